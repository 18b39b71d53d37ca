"""Work that the choice has done is not done again, and what is skipped would not have won."""

from unittest import mock

import numpy as np
import pytest
from oracles import noisy, psnr
from skimage import data

import napari_vtv as vtv
from napari_vtv import samples
from napari_vtv.measure import survey
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration
from napari_vtv.tuning.risk import Trial, Trials

PHOTO = data.chelsea()[40:168, 120:248] / 255


def test_a_pilot_between_two_that_were_tried_needs_no_solve():
    work = Restoration.of(Picture(noisy(PHOTO)), {"lam": 10})
    trials = Trials(survey.Survey(work.source), plan := work.plan())
    with Trial(trials, plan) as trial:
        trial.error(8.0), trial.error(11.6)
    with Trial(trials, plan.but(low_rank=1.0)) as trial:
        assert trial.from_earlier(20.0) is None
        guessed, solved = trial.from_earlier(10.0)[0], trial.output(0, 10.0)
    assert np.std(guessed - solved) < 0.03 * np.std(trials.images[0] - solved)
    with Trial(trials, plan.but(norm="frobenius")) as trial:
        assert trial.from_earlier(10.0) is None


def test_a_rough_pilot_serves_a_photograph_as_well_as_the_nuclear_norm():
    image = noisy(PHOTO)
    rough, nuclear = vtv.suggest(image), vtv.suggest(image, norm="nuclear")
    assert (rough["norm"], nuclear["norm"], rough["low_rank"]) == ("frobenius", "nuclear", 1)
    scores = [psnr(vtv.restore(image, **each).image, PHOTO) for each in (rough, nuclear)]
    assert scores[0] > scores[1] - 0.05
    assert vtv.suggest(image, low_rank=False)["norm"] == "nuclear"


@pytest.mark.parametrize("sigma", [0.015, 0.2])
def test_a_glance_does_not_rule_out_flat_colours(sigma):
    clean = samples.ellipses()[::2, ::2]
    assert vtv.suggest(np.random.default_rng(0).normal(clean, sigma))["q"] == 0.5


def test_the_report_takes_the_noise_that_the_choice_has_measured():
    image = noisy(PHOTO)
    result = Restoration.of(Picture(image), {}, choose_model=True).result()
    with mock.patch.object(survey, "estimate_noise", side_effect=AssertionError):
        report = result.report
    assert report == vtv.restore(image, **result.recipe).report


def test_a_stage_that_nobody_watches_ends_where_a_watched_one_does():
    settings = {"lam": 12, "low_rank": True}
    *_, watched = vtv.iterate(noisy(PHOTO), **settings)
    unwatched = vtv.restore(noisy(PHOTO), **settings)
    np.testing.assert_array_equal(watched.image, unwatched.image)
    residual = unwatched.components["residual"]
    np.testing.assert_allclose(residual, noisy(PHOTO) - unwatched.image, atol=1e-6)
