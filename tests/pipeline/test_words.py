"""The verdict, the report's own words, and the curve of a run that is watched."""

import threading

import numpy as np
import pytest
from oracles import steps_and_noise
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv import watch
from napari_vtv.engine.findings import Reach
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration
from napari_vtv.pipeline.verdict import of_stop

IMAGE = steps_and_noise((40, 48))


def test_a_report_leads_with_a_verdict_and_does_not_contradict_itself():
    counts = np.random.default_rng(0).poisson(np.linspace(2, 200, 96) * np.ones((96, 1)))
    report = vtv.restore(counts, lam=20, low_rank=0.2).report
    assert report.startswith("Verdict: The checks found no fault. Mean +0.0%, bright peaks ")
    assert "although they have less noise" in report
    assert not any(word in report for word in ("pilot", "stage", "share", "Gaussian"))


def test_a_result_that_rings_is_doubted():
    blurred = ndimage.gaussian_filter(data.camera()[60:156, 200:296] / 255, 1.5)
    for sigma, rings in ((1.5, False), (2.5, True)):
        psf = vtv.psf.gaussian(sigma, (1, 1))
        report = vtv.restore(blurred, psf=psf, lam=1e5, max_iter=300).report
        assert ("Doubt: The result rings" in report) == rings


def test_one_slice_that_is_stopped_is_repeated_by_its_recipe():
    stop = threading.Event()
    run = Restoration.of(Picture(IMAGE[None]), {"lam": 5, "low_rank": 1, "batch_axes": [0]}).run()
    with watch.watching(stop=stop):
        for _ in run:
            stop.set()
    again = vtv.restore(IMAGE[None], **run.result().recipe)
    np.testing.assert_allclose(again.image, run.result().image, atol=1e-6)


@pytest.mark.parametrize(
    ("reach", "text"),
    [
        (Reach(2, 0), "the first is restored only in part, and the last is not restored at all."),
        (Reach(2, 1), "the first is restored, and the next is restored only in part."),
        (Reach(5, 2, "Low rank"), "the last 2 are not restored at all. None has had Low rank."),
        (Reach(5, 5, "Low rank", 3), "first 3 of 5 frames have had. The others went back"),
    ],
)
def test_a_stop_accounts_for_every_frame(reach, text):
    assert text in of_stop(reach)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"q": 0.5},
        {"q": 0.5, "solver": "irl1"},
        {"solver": "fgp"},
        {"solver": "pdhg-adaptive"},
        {"solver": "admm"},
        {"psf": np.ones((3, 3)), "solver": "admm-fourier"},
        {"psf": np.ones((3, 3)), "data_term": "camera"},
    ],
    ids=str,
)
def test_tracing_the_first_iterates_does_not_change_the_result(settings):
    settings = {"lam": 10, "max_iter": 30, **settings}
    run = Restoration.of(Picture(IMAGE), settings).run()
    run.traced = True
    result, plain = run.finish(), vtv.restore(IMAGE, **settings)
    np.testing.assert_array_equal(result.image, plain.image)
    assert run.curve[0][0] <= 2
    assert [point[2] for point in run.curve[-len(plain.history) :]] == list(plain.history.energy)
