"""Work that the choice has done is not done again, and what is skipped would not have won."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from oracles import noisy, psnr
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv import samples
from napari_vtv.imaging.photograph import ladder
from napari_vtv.measure import survey

PHOTO = data.chelsea()[40:168, 120:248] / 255


def test_a_rough_pilot_serves_a_photograph_as_well_as_the_nuclear_norm():
    image = noisy(PHOTO)
    rough, nuclear = vtv.suggest(image), vtv.suggest(image, norm="nuclear")
    assert (rough["norm"], nuclear["norm"], rough["low_rank"]) == ("frobenius", "nuclear", 1)
    scores = [psnr(vtv.restore(image, **each).image, PHOTO) for each in (rough, nuclear)]
    assert scores[0] > scores[1] - 0.05
    assert vtv.suggest(image, low_rank=False)["norm"] == "nuclear"


@pytest.mark.parametrize("sigma", [0.015, 0.2])
def test_flat_colours_are_not_given_up_too_early(sigma):
    clean = samples.ellipses()[::2, ::2]
    assert vtv.suggest(np.random.default_rng(0).normal(clean, sigma))["q"] == 0.5


@pytest.mark.parametrize("task", ["photograph", "scratches", "blurred"])
def test_one_call_and_its_report_cut_one_sample_and_measure_one_noise(task):
    image, given = noisy(PHOTO), {}
    if task == "scratches":
        given = {"mask": np.indices(PHOTO.shape[:2])[0] % 17 == 0}
    if task == "blurred":
        given = {"psf": vtv.psf.disc(2)}
        image = np.uint8(
            255 * noisy(ndimage.convolve(PHOTO, given["psf"][..., None]), 0.01).clip(0, 1)
        )
    watched = [(survey, "sample_of"), (survey, "estimate_noise"), (ladder, "signs")]
    with ExitStack() as stack:
        calls = [stack.enter_context(mock.patch.object(*w, wraps=getattr(*w))) for w in watched]
        result = vtv.restore(image, **given)
        report = result.report
    of_input = [call for call in calls[0].call_args_list if call.args[0].image is image]
    assert [len(of_input), calls[1].call_count, calls[2].call_count] == [1, 1, task == "blurred"]
    assert report == vtv.restore(image, **result.recipe, **given).report


def test_a_stage_that_nobody_watches_ends_where_a_watched_one_does():
    settings = {"lam": 12, "low_rank": True}
    *_, watched = vtv.iterate(noisy(PHOTO), **settings)
    unwatched = vtv.restore(noisy(PHOTO), **settings)
    np.testing.assert_array_equal(watched.image, unwatched.image)
    residual = unwatched.components["residual"]
    np.testing.assert_allclose(residual, noisy(PHOTO) - unwatched.image, atol=1e-6)
