"""The verdict, the report's own words, and the curve of a run that is watched."""

import numpy as np
import pytest
from oracles import steps_and_noise

import napari_vtv as vtv
from napari_vtv.engine.findings import Reach
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration
from napari_vtv.pipeline.verdict import of_stop

IMAGE = steps_and_noise((40, 48))


def test_a_report_leads_with_a_verdict_and_does_not_contradict_itself():
    counts = np.random.default_rng(0).poisson(np.linspace(2, 200, 96) * np.ones((96, 1)))
    report = vtv.restore(counts, lam=20, low_rank=0.2).report
    assert report.startswith("Verdict: No sign of harm. Mean +0.0%, bright peaks ")
    assert "although they have less noise" in report
    assert not any(word in report for word in ("pilot", "stage", "share", "Gaussian"))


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
