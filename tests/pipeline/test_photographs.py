"""Deblurring pictures that a camera has clipped, encoded and compressed."""

import json
import threading

import dask.array as da
import numpy as np
import pytest
from photographs import disc, hook, psnr, shot
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import napari_vtv as vtv
from napari_vtv import watch
from napari_vtv.cli import main
from napari_vtv.io import recipes
from napari_vtv.pipeline import tiles
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration

MODEL = {"regularizer": "hessian", "alpha": 0.6, "solver": "admm-fourier", "border": "wrap"}


def untuned(image, **given):
    return vtv.restore(image, **given | vtv.suggest(image, **given))


@pytest.fixture(scope="module")
def shaken():
    image, truth = shot(hook(), quality=95)
    return image, truth, untuned(image, psf="auto")


@pytest.mark.parametrize("solver", ["admm-fourier", "pdhg"])
def test_gamma_undoes_a_blur_of_the_light(solver):
    image, truth = shot(hook(), side=96)
    given = MODEL | {"psf": hook(), "lam": 1500, "solver": solver}
    plain, encoded = (vtv.restore(image, **given, gamma=gamma).image for gamma in (1, 2.2))
    assert psnr(encoded, truth) > psnr(plain, truth) + 2


def test_the_residual_is_what_the_camera_would_not_have_recorded():
    image = shot(disc(2), side=64)[0]
    result = vtv.restore(image, **MODEL | {"border": "reflect"}, psf=disc(2), lam=200, gamma=2.2)
    lit = np.maximum(result.image, 0).astype(float)
    seen = ndimage.convolve(lit**2.2, disc(2)[..., None]) ** (1 / 2.2)
    seen += ndimage.convolve(result.image - lit, disc(2)[..., None])
    np.testing.assert_allclose(result.components["residual"], image - seen, atol=0.1)


def test_clipped_highlights_are_lower_bounds():
    light = np.full((64, 64), 60.0)
    light[28:36, 28:36] = 500
    image = np.minimum(ndimage.convolve(light, disc(4)), 255)
    given = MODEL | {"psf": disc(4), "lam": 3000, "tol": 0, "max_iter": 80}
    trusting, bounded = (vtv.restore(image, **given, clipped_at=c).image for c in (None, 255))
    assert bounded[28:36, 28:36].mean() > trusting[28:36, 28:36].mean() + 40
    truth = np.minimum(light, 255)
    assert psnr(bounded, truth) > psnr(trusting, truth) + 2


@pytest.mark.parametrize("gamma", [1.0, 2.2])
def test_the_encoding_is_told_from_the_picture(gamma):
    image = shot(hook(), gamma)[0]
    assert vtv.suggest(image, psf=hook())["gamma"] == gamma
    assert vtv.suggest(image / 255, psf=hook())["clipped_at"] == 1


@pytest.mark.parametrize("exposure", [1, 2.5])
def test_a_jpeg_with_a_psf_that_is_too_wide_still_gains(exposure):
    image, truth = shot(disc(3), exposure=exposure, quality=85, noise=0.002)
    assert psnr(untuned(image, psf=disc(3.3)).image, truth) > psnr(image, truth) + 1.5


def test_lam_alone_is_not_misled_by_a_jpegs_missing_noise():
    image, truth = shot(disc(3), gamma=1, quality=80, noise=0.002)
    assert psnr(vtv.restore(image, psf=disc(3)).image, truth) > psnr(image, truth) + 1.5


def test_a_wrong_psf_and_a_lam_that_rings_are_doubted(shaken):
    image = shaken[0]
    assert "does not show the blur" in untuned(image, psf=disc(4)).report
    assert "rings" in vtv.restore(image, **MODEL, psf=hook(), gamma=2.2, lam=5e4, max_iter=9).report
    assert "Doubt" not in untuned(image, psf=hook()).report


def test_a_shake_is_found_and_undone(shaken):
    image, truth, result = shaken
    likeness = signal.correlate(result.psf, hook()).max()
    assert likeness > 0.85 * np.linalg.norm(result.psf) * np.linalg.norm(hook())
    assert result.psf.sum() == pytest.approx(1)
    assert psnr(result.image, truth, 4) > psnr(image, truth, 4) + 3
    assert "found from the picture" in result.report
    assert "Doubt" not in result.report


def test_a_defocus_is_found_with_its_radius():
    found = np.array(vtv.suggest(shot(disc(4), quality=90)[0], psf="auto")["made_for"]["found_psf"])
    squares = np.sum((np.indices(found.shape) - len(found) // 2) ** 2, axis=0)
    assert np.sqrt(2 * np.average(squares, weights=found)) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("quality", [0, 90])
def test_a_sharp_picture_comes_back_unharmed(quality):
    image, truth = shot(np.ones((1, 1)), quality=quality)
    result = untuned(image, psf="auto")
    assert result.psf.tolist() == [[1]]
    assert "No blur was found" in result.report
    assert psnr(result.image, truth) > psnr(image, truth) - 0.1


def test_the_recipe_repeats_the_run_however_the_psf_is_passed_again(shaken):
    image, _, result = shaken
    recipe = json.loads(json.dumps(result.recipe))
    for again in ({}, {"psf": "auto"}, {"psf": result.psf}):
        np.testing.assert_allclose(
            vtv.restore(image, **recipe, **again).image, result.image, atol=0.05
        )
    assert "psf='auto'" in recipes.as_python(recipe)
    assert len(recipes.as_command(recipe)) < 600


def test_another_pictures_blur_is_doubted(shaken):
    other = shot(disc(4))[0]
    assert (
        "does not show the blur" in vtv.restore(other, **shaken[2].recipe, psf=shaken[2].psf).report
    )


@pytest.mark.parametrize("version", [2, 3])
def test_a_recipe_finds_another_pictures_own_blur(shaken, version, tmp_path):
    (other, truth), settings = shot(disc(4)), shaken[2].recipe
    if version == 2:
        settings = {name: settings[name] for name in settings.keys() - {"made_for"}}
        settings["found_psf"] = shaken[2].psf.tolist()
    content = {"format": recipes.FORMAT, "version": version, "settings": settings}
    (tmp_path / "r.json").write_text(json.dumps(content))
    result = vtv.restore(other, **recipes.load(tmp_path / "r.json"))
    assert psnr(result.image, truth, 4) > psnr(other, truth, 4) + 2


def test_a_sharp_pictures_recipe_does_not_call_another_one_sharp(shaken):
    recipe = vtv.suggest(shot(np.ones((1, 1)))[0], psf="auto")
    with pytest.warns(UserWarning, match="made for a picture with no blur"):
        assert "No blur was found" not in vtv.restore(shaken[0], **recipe).report
    image, truth, _ = shaken
    asked = Restoration.of(Picture(image), {"psf": "auto"}, recipe).result()
    assert psnr(asked.image, truth, 4) > psnr(image, truth, 4) + 2


def test_stop_ends_the_reports_checks_and_not_the_report(shaken):
    result, stop = vtv.restore(shaken[0], **shaken[2].recipe), threading.Event()
    stop.set()
    with watch.watching(stop=stop):
        assert "stopped before the settings could be checked" in result.report


def test_tiles_give_the_same_picture(shaken, monkeypatch):
    image, _, result = shaken
    image = np.hstack([image, image, image])
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1e6)
    lazy = vtv.restore(da.from_array(image), **result.recipe)
    assert lazy.image.numblocks[1] > 1
    assert np.std(lazy.image.compute() - vtv.restore(image, **result.recipe).image) < 1.5


def test_the_blur_comes_from_the_region_and_one_that_differs_is_doubted():
    sharp = data.camera()[40:380, 100:440].astype(float)
    image = np.where(np.arange(340) < 170, ndimage.convolve(sharp, disc(4)), sharp)
    image = np.random.default_rng(0).normal(image, 1)
    found = vtv.suggest(image, psf="auto", psf_region=(0, 0, 340, 160))
    assert 9 <= len(found["made_for"]["found_psf"]) <= 13
    everywhere = {"psf_region": None, "max_iter": 5, "found_psf": found["made_for"]["found_psf"]}
    assert "Doubt" in vtv.restore(image, **found | everywhere).report


def test_missing_pixels_and_a_blank_picture_do_not_stop_the_search():
    image = shot(disc(3), side=128)[0] / 255
    image[40:50, 60:70] = np.nan
    with pytest.warns(UserWarning, match="missing"):
        result = vtv.restore(image, psf="auto", max_iter=20)
    assert np.isfinite(result.image).all()
    assert 7 <= len(result.psf) <= 13
    np.testing.assert_allclose(untuned(np.full((64, 64), 7.0), psf="auto").image, 7)


def test_the_command_finds_each_files_own_blur(tmp_path):
    for name, radius in (("a", 2.5), ("b", 4.5)):
        Image.fromarray(shot(disc(radius), side=128)[0]).save(tmp_path / f"{name}.png")
    assert main(["restore", str(tmp_path), "-o", str(tmp_path / "out"), "--psf", "auto"]) == 0
    small, large = (recipes.load(tmp_path / f"out/{name}.png.vtv.json") for name in "ab")
    assert small["psf"] == "auto"
    assert len(small["made_for"]["found_psf"]) + 2 <= len(large["made_for"]["found_psf"])


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        ((20, 200), {"psf": "auto"}, "at least 48"),
        ((8, 64, 64), {"found_psf": disc(2)}, "batch_axes"),
        ((64,), {"psf": "auto"}, "a plane or a volume"),
        ((64, 64), {"psf": "auto", "upscale": 2}, "upscale"),
        ((64, 64), {"psf": "auto", "psf_region": (0, 0, 64, 99)}, "within the image"),
        ((64, 64), {"psf": "auto", "psf_region": (9, 9, 3, 20)}, "top, left"),
        ((64, 64), {"psf": disc(2), "gamma": 0.45}, "from 1 to 4"),
        ((64, 64), {"psf": disc(2), "gamma": 2.2, "data_term": "poisson"}, "photon"),
        ((64, 64), {"psf": "auto", "mask": np.indices((64, 64))[0] % 4 == 0}, "is missing"),
        ((64, 64), {"found_psf": [[0.0]]}, "found_psf"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(shape, arguments, message):
    with pytest.raises(ValueError, match=message):
        vtv.restore(np.random.default_rng(0).random(shape), **arguments)


def test_a_shake_through_a_lens_is_found_and_not_taken_for_the_lens():
    lens, psf = vtv.psf.microscope(1.2, 0.52, 1.33, (0.085, 0.085)), vtv.psf.motion(6, 30)
    seen = ndimage.convolve(data.camera()[60:316, 130:386] / 255, lens)
    image = np.random.default_rng(0).normal(ndimage.convolve(seen, psf), 0.0003)
    result = vtv.restore(image, psf="auto", low_rank=False)
    assert result.recipe["optics"] is None
    assert psnr(result.image, seen) > psnr(image, seen) + 1
