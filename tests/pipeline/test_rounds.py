"""The low-rank stage under a blur, a mask and a sampling."""

import threading

import numpy as np
import pytest
from oracles import noisy, psnr
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv import samples, watch

SCENE = data.astronaut()[60:140, 180:260].mean(axis=2) / 255
PSF = np.eye(7) / 7
BLURRED = noisy(ndimage.convolve(SCENE, PSF), 0.01)
HOLES = np.random.default_rng(0).random(SCENE.shape) < 0.6
FRAMES = samples.shifted_frames(SCENE[..., None], 4, 2, 0)[0][..., 0]


@pytest.mark.parametrize(
    ("image", "task", "lead"),
    [
        (BLURRED, {"psf": PSF}, 0.7),
        (SCENE * ~HOLES, {"mask": HOLES, "keep_known": True}, 0.25),
        (noisy(FRAMES, 0.015), {"upscale": 2}, 0.3),
    ],
    ids=["blur", "holes", "burst"],
)
def test_it_is_chosen_and_beats_the_model_alone(image, task, lead):
    settings = task | vtv.suggest(image, **task)
    staged, alone = (vtv.restore(image, **settings | more) for more in ({}, {"low_rank": 0}))
    assert psnr(staged.image, SCENE) > psnr(alone.image, SCENE) + lead
    np.testing.assert_array_equal(vtv.restore(image, **task | staged.recipe).image, staged.image)
    if "mask" in task:
        np.testing.assert_allclose(staged.image[~HOLES], SCENE[~HOLES], atol=1e-7)
    if "psf" in task:
        explained = ndimage.convolve(staged.image, PSF) + staged.components["residual"]
        np.testing.assert_allclose(explained[3:-3, 3:-3], BLURRED[3:-3, 3:-3], atol=1e-5)


def test_rounds_polish_a_grey_picture():
    image, settings = noisy(SCENE), {"regularizer": "hessian", "lam": 15, "low_rank": True}
    plain, polished = (vtv.restore(image, **settings, low_rank_rounds=n).image for n in (None, 4))
    assert psnr(polished, SCENE) > psnr(plain, SCENE) + 0.1


def test_it_keeps_the_measured_sum():
    counts = np.random.default_rng(0).poisson(ndimage.convolve(20 * SCENE**3, PSF))
    settings = {"psf": PSF, "data_term": "poisson", "lam": 30, "keep_mean": True}
    result = vtv.restore(counts, **settings, low_rank=True, low_rank_rounds=3, border="reflect")
    assert ndimage.convolve(result.image, PSF).sum() == pytest.approx(counts.sum(), rel=1e-4)


def test_it_shows_its_rounds_and_a_stop_leaves_a_pilot_that_repeats(monkeypatch):
    monkeypatch.setattr("napari_vtv.pipeline.public._YIELD_SECONDS", -1)
    settings, stop, seen = {"psf": PSF, "lam": 500}, threading.Event(), []
    pilot = vtv.restore(BLURRED, **settings)
    with watch.watching(stop=stop):
        for result in vtv.iterate(BLURRED, **settings, low_rank=True):
            if result.iterations == pilot.iterations and np.any(result.image != pilot.image):
                seen.append(result.image)
            if len(seen) == 3:
                stop.set()
    assert len({each.tobytes() for each in seen}) == 3
    assert (result.converged, result.recipe["low_rank"]) == (False, 0)
    np.testing.assert_array_equal(result.image, pilot.image)


def test_under_a_found_psf_that_is_wrong_bright_counts_lose_nothing_to_the_rounds():
    counts = np.random.default_rng(0).poisson(ndimage.convolve(1e6 * SCENE, PSF)) / 1e6
    camera = {"data_term": "camera", "noise_model": (0, 0, 1e-6), "background": 0, "lam": 2000}
    blur = {
        "psf": "auto",
        "found_psf": PSF * [1.3, 0.7, 1.3, 1.3, 0.7, 0.7, 1],
        "border": "reflect",
    }
    pilot, staged = (vtv.restore(counts, **camera, **blur, low_rank=k).image for k in (0, 1))
    assert psnr(staged, SCENE) > psnr(pilot, SCENE) - 0.2
