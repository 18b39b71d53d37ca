"""Bursts that turn, drift, and contradict themselves."""

import json

import dask.array as da
import numpy as np
import pytest
from oracles import psnr
from scipy import ndimage
from skimage import data

import napari_vtv as vtv

SCENE = data.astronaut()[20:220, 120:320].mean(axis=2) / 255
TRUTH, SIGMA = SCENE[52:148, 52:148], 0.008
SHIFTS = np.random.default_rng(0).uniform(-2, 2, (6, 2)) * (np.arange(6) > 0)[:, None]
MODEL = {"upscale": 2, "regularizer": "hessian", "lam": 300, "max_iter": 200, "data_range": 1}
FOLLOWING = {"warps": "auto", "ghosts": True}


def burst(change=lambda scene, k: scene):
    seen = [ndimage.shift(change(SCENE, k), s)[52:148, 52:148] for k, s in enumerate(SHIFTS)]
    frames = np.reshape(seen, (6, 48, 2, 48, 2)).mean(axis=(2, 4))
    return np.random.default_rng(1).normal(frames, SIGMA)


def rolling(scene, k):
    return ndimage.rotate(scene, (0, 3, -2, 1, -3, 2)[k], reshape=False)


def crossed(scene, k):
    scene = scene.copy()
    scene[90:100, 40 + 14 * k : 50 + 14 * k] = 0.0
    return scene


def drifting(scene, k):
    return np.roll(scene, (2 * k, 5 * k), (0, 1))


def swapped(scene, k):
    return scene.T if k == 3 else scene


def fading(scene, k):
    return scene * (1 - k / 15)


@pytest.fixture(scope="module")
def flawless():
    return vtv.restore(burst(), **MODEL, **FOLLOWING)


def test_a_plain_burst_is_left_as_it_is(flawless):
    assert flawless.recipe["made_for"]["warps"] is None
    assert "left out" not in flawless.report


@pytest.mark.parametrize(
    ("change", "said", "loss"),
    [
        (rolling, r"turn by up to 3.0°", 0.7),
        (crossed, "in frames 1, 2, 3, 4, 5.", 0.7),
        (drifting, "", 1.5),
        (fading, "from 67% to 100%", 0.7),
    ],
)
def test_a_flaw_costs_little_and_is_named(flawless, change, said, loss):
    result = vtv.restore(burst(change), **MODEL, **FOLLOWING)
    assert psnr(result.image, TRUTH) > psnr(flawless.image, TRUTH) - loss
    assert said in result.report


@pytest.mark.parametrize("turns", range(4))
def test_a_ghost_is_left_out_up_to_the_rim_of_a_frame(turns):
    def passing(scene, k):
        scene = scene.copy()
        scene[90:106, 56:68] *= k > 0
        return np.roll(scene, -2 * k, 1)

    frames, truth = (np.rot90(a, turns, (-2, -1)) for a in (burst(passing), passing(SCENE, 0)))
    result = vtv.restore(frames, **MODEL, **FOLLOWING)
    one = ndimage.zoom(frames[0], 2, grid_mode=True, mode="reflect")
    assert psnr(result.image, truth[52:148, 52:148]) > psnr(one, truth[52:148, 52:148]) + 2


def test_a_frame_of_something_else_is_as_if_it_were_not_there():
    result = vtv.restore(burst(swapped), **MODEL, **FOLLOWING)
    assert psnr(result.image, vtv.restore(np.delete(burst(), 3, 0), **MODEL).image) > 50
    assert "are left out: 3." in result.report


@pytest.mark.parametrize(("change", "advice"), [(rolling, "Follow motion"), (crossed, "Ghosts")])
def test_a_flaw_that_is_not_allowed_for_is_a_doubt(change, advice):
    quick = MODEL | {"max_iter": 5}
    assert (
        f"Turn on {advice}" in vtv.restore(burst(change), **quick, warps=None, ghosts=False).report
    )
    assert "Turn on" not in vtv.restore(burst(change), **quick).report


def test_suggest_follows_the_motion_and_measures_the_noise_between_frames():
    frames = burst(rolling)
    settings = json.loads(json.dumps(vtv.suggest(frames, upscale=2)))
    dark, floor, gain = settings["noise_model"][0]
    assert (np.shape(settings["made_for"]["warps"]), settings["ghosts"]) == ((6, 2, 2, 2), True)
    assert np.sqrt(floor + gain * (frames.mean() - dark)) == pytest.approx(SIGMA, rel=0.4)


def test_tiles_follow_the_motion_too(monkeypatch):
    monkeypatch.setattr("napari_vtv.pipeline.tiles._cuts", lambda *_: [(48,), (24, 24)])
    monkeypatch.setattr("napari_vtv.pipeline.tiles.overlaps", lambda *_: (12, 12))
    whole = vtv.restore(frames := burst(rolling), **MODEL, **FOLLOWING)
    lazy = vtv.restore(da.from_array(frames, (6, 24, 48)), **whole.recipe).image
    assert lazy.npartitions > 1
    assert psnr(lazy.compute(), whole.image) > 45


@pytest.mark.parametrize(
    ("warps", "message"),
    [
        (np.zeros((5, 2, 2, 2)), "a grid for each frame"),
        (np.zeros((6, 2)), "warps must"),
        (np.full((6, 2, 2, 2), 99), "within a frame"),
    ],
)
def test_warps_that_do_not_suit_are_refused(warps, message):
    with pytest.raises(ValueError, match=message):
        vtv.restore(burst(), **MODEL, warps=warps)
