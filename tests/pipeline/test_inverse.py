import numpy as np
import pytest
from oracles import noisy, psnr
from scipy import ndimage
from skimage import data, restoration, transform

import napari_vtv as vtv
from napari_vtv import samples

SCENE = data.coffee()[100:228, 200:328] / 255
PSF = samples.shake(13, seed=1)


def test_a_crop_of_a_blurred_scene_gets_no_ringing_rim():
    clean, crop = (
        SCENE[12:-12, 12:-12],
        noisy(ndimage.convolve(SCENE, PSF[..., None])[12:-12, 12:-12], 0.005),
    )
    rim = np.ones(clean.shape, bool)
    rim[7:-7, 7:-7] = False
    result, reflected = (
        vtv.restore(crop, psf=PSF, lam=1500, border=b) for b in ("auto", "reflect")
    )
    assert result.recipe["border"] == "open"
    assert psnr(result.image[rim], clean[rim]) > psnr(crop[rim], clean[rim]) + 2
    assert psnr(result.image[rim], clean[rim]) > psnr(reflected.image[rim], clean[rim]) + 1


def test_deblurring_with_nothing_tuned_beats_wiener_at_its_best():
    blurred = noisy(ndimage.convolve(SCENE, PSF[..., None]), 0.01)
    padded = np.pad(blurred, ((20, 20), (20, 20), (0, 0)), "symmetric")
    wiener = max(
        psnr(
            np.dstack([restoration.wiener(padded[..., c], PSF, b, clip=False) for c in range(3)])[
                20:-20, 20:-20
            ],
            SCENE,
        )
        for b in (0.003, 0.01, 0.03)
    )
    assert (
        psnr(vtv.restore(blurred, psf=PSF, **vtv.suggest(blurred, psf=PSF)).image, SCENE)
        > wiener + 1
    )


def test_each_channel_can_have_its_own_psf():
    psfs = [np.roll(np.eye(1, 9, 4).reshape(3, 3), k - 1, axis=1) for k in range(3)]
    moved = np.dstack([ndimage.convolve(SCENE[..., c], psfs[c]) for c in range(3)])
    result = vtv.restore(moved, psf=np.dstack(psfs), lam=1e4, border="reflect")
    assert psnr(result.image[:, 1:-1], SCENE[:, 1:-1]) > 45


@pytest.mark.parametrize(
    "extra", [{}, {"q": 0.7}, {"psf": PSF}], ids=["convex", "nonconvex", "blurred"]
)
def test_what_lies_under_the_mask_has_no_effect(extra):
    mask = np.random.default_rng(0).random(SCENE.shape[:2]) < 0.3
    seen = noisy(ndimage.convolve(SCENE, extra.get("psf", np.ones((1, 1)))[..., None]), 0.01)
    first, second = (
        vtv.restore(np.where(mask[..., None], junk, seen), mask=mask, max_iter=120, **extra)
        for junk in (0, 1e4)
    )
    assert np.array_equal(first.image, second.image)
    assert psnr(first.image, SCENE) > 22


def test_an_edge_is_carried_across_a_wide_hole():
    clean = np.repeat([0.2, 0.8], 80)[:, None] * np.ones(160)
    mask = np.zeros(clean.shape, bool)
    mask[20:140, 45:115] = True
    result = vtv.restore(clean, mask=mask, lam=1000, max_iter=1500)
    assert result.energy == pytest.approx(160, rel=1e-3)  # the length of the edge
    assert np.abs(result.image - clean).mean() < 0.001


def test_l1_removes_specks_better_than_a_median():
    rng = np.random.default_rng(0)
    specked = np.where(rng.random((128, 128, 1)) < 0.15, rng.random(SCENE.shape), SCENE)
    settings = vtv.suggest(specked)
    assert settings["data_term"] == "l1"
    assert (
        psnr(vtv.restore(specked, **settings).image, SCENE)
        > psnr(ndimage.median_filter(specked, (3, 3, 1)), SCENE) + 2
    )


def test_a_burst_is_registered_and_beats_averaging():
    frames, shifts = samples.shifted_frames(SCENE, 8, 2)
    frames = noisy(frames, 0.02)
    result = vtv.restore(frames, upscale=2, lam="auto")
    np.testing.assert_allclose(result.recipe["made_for"]["shifts"], shifts, atol=0.06)
    mean = np.mean(
        [ndimage.shift(f, (*-s, 0), mode="nearest") for f, s in zip(frames, shifts, strict=True)],
        axis=0,
    )
    assert (
        psnr(result.image, SCENE)
        > psnr(transform.rescale(mean, 2, order=3, channel_axis=2), SCENE) + 1.5
    )
    assert result.components["residual"].shape == frames.shape


def test_a_list_of_three_3x3_kernels_is_one_for_each_colour():
    image = np.random.default_rng(0).random((12, 14, 3))
    kernel = np.array([[0, 0, 0], [1, 2, 4], [0, 0, 0]])
    shared = {"lam": 200, "border": "reflect", "tol": 0, "max_iter": 1500}
    each, one = (vtv.restore(image, psf=psf, **shared) for psf in ([kernel] * 3, kernel))
    np.testing.assert_allclose(each.image, one.image, atol=2e-3)
