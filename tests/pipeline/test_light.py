"""The automatic result keeps what is faint or rare, and its verdict says how well."""

import re

import dask.array as da
import numpy as np
import pytest
from oracles import psnr
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv.measure import sample
from napari_vtv.pipeline import tiles

RNG = np.random.default_rng


def puncta(strength, seed=0, shape=(200, 200), sigma=2.0):
    """Return spots of this signal-to-noise ratio under a matched filter, and their recording."""
    points = np.zeros(shape)
    points[20::30, 20::30] = 1
    spots = ndimage.gaussian_filter(points, 1.5)
    spots *= strength * sigma / np.sqrt(np.sum(spots**2) / points.sum())
    return spots, RNG(seed).normal(20 + spots, sigma)


def kept(image, spots):
    """The light in the spots, above the ground between them, over the true light."""
    core = spots > 0.1 * spots.max()
    ground = image[spots < 1e-4 * spots.max()].mean()
    return (image - ground)[core].sum() / spots[core].sum()


def stated(result):
    return int(re.search(r"Faint objects keep (\d+)% of their light", result.report)[1]) / 100


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
def test_faint_spots_keep_their_light_at_no_cost(sign):
    spots, image = puncta(8)
    ours, without = (
        sign * vtv.restore(sign * image, **o).image for o in ({}, {"keep_light": False})
    )
    assert kept(ours, spots) == pytest.approx(kept(image, spots), abs=0.06)
    assert kept(without, spots) < kept(ours, spots) - 0.03
    assert psnr(ours, 20 + spots) > psnr(without, 20 + spots) - 0.2
    assert ours.mean() == pytest.approx(image.mean(), abs=1e-3)


def height(image, spots):
    ground = image[spots < 1e-4 * spots.max()].mean()
    return (image - ground)[spots == spots.max()].mean() / spots.max()


def test_a_twofold_difference_between_faint_spots_stays_twofold():
    (dim, first), (bright, second) = (puncta(k, k, shape=(320, 320)) for k in (6, 12))
    weak, strong = (vtv.restore(image).image for image in (first, second))
    assert kept(strong, bright) / kept(weak, dim) == pytest.approx(1, abs=0.1)
    assert height(strong, bright) / height(weak, dim) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("tail", ["short", "long"])
@pytest.mark.parametrize("shape", [(400, 400), (16, 100, 100)])
def test_noise_makes_up_hardly_any_object(shape, tail):
    image = RNG(3).normal(5, 1, shape) if tail == "short" else RNG(3).exponential(1, shape)
    settings = {"lam": 1, "regularizer": "hessian", "data_range": 5, "max_iter": 60}
    ours, without = (vtv.restore(image, **settings, keep_light=k).image for k in (True, False))
    assert ndimage.label(ndimage.maximum_filter(np.abs(ours - without) > 0.3, 5))[1] <= 3


def test_a_faint_spot_beside_a_bright_one_keeps_its_light():
    spots, image = puncta(8, shape=(290, 290))
    bright = 6 * np.roll(spots, 10, axis=1)
    ours = vtv.restore(image + bright).image - bright
    assert kept(ours, spots) == pytest.approx(kept(image, spots), abs=0.05)


def test_still_spots_that_no_one_frame_shows_keep_their_light_in_a_movie():
    spots, _ = puncta(4, shape=(100, 100))
    movie = RNG(0).normal(20 + spots, 2, (16, 100, 100))
    result = vtv.restore(movie, time_axis=0).image
    ours, raw = (np.median([kept(frame, spots) for frame in each]) for each in (result, movie))
    assert ours == pytest.approx(raw, abs=0.12)


def test_a_lost_texture_is_given_back():
    truth = np.full((128, 192), 100.0)
    truth[32:96, 64:128] += ndimage.gaussian_filter(RNG(0).normal(0, 25, (64, 64)), 1.5)
    image, settings = RNG(1).normal(truth, 3), {"lam": 2, "regularizer": "hessian"}
    ours, without = (vtv.restore(image, **settings, keep_light=k).image for k in (True, False))
    assert psnr(ours, truth) > psnr(without, truth) + 2


def test_pure_noise_gains_next_to_nothing():
    image = RNG(1).normal(20, 2, (256, 256))
    settings = {"lam": 3, "regularizer": "hessian"}
    ours, without = (vtv.restore(image, **settings, keep_light=k).image for k in (True, False))
    assert np.abs(ours - without).max() < 2  # a faint spot is 6 high
    assert np.mean(np.abs(ours - without) > 0.2) < 0.001


def test_the_verdict_says_how_much_light_is_kept():
    spots, image = puncta(8)
    smooth = vtv.restore(image, lam=4, regularizer="hessian")
    assert stated(smooth) < 0.8
    assert stated(smooth) == pytest.approx(kept(smooth.image, spots), abs=0.12)
    assert stated(vtv.restore(image)) == pytest.approx(1, abs=0.1)
    assert stated(vtv.restore(image, lam=1e6)) == 1


def test_tiles_keep_the_light_and_get_a_verdict(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1e6)
    spots, image = puncta(8, shape=(110, 1400))
    result = vtv.restore(da.from_array(image), low_rank=False)
    assert result.image.npartitions > 1
    assert kept(result.image.compute(), spots) == pytest.approx(kept(image, spots), abs=0.06)
    assert "no fault in a piece" in result.report
    assert stated(result) > 0.9


def with_a_cell(shape, corner):
    truth = np.full(shape, 100.0)
    cell = data.camera()[100:164, 200:264] * np.outer(*[np.hanning(64)] * 2)
    truth[where := tuple(slice(k, k + 64) for k in corner)] += cell
    return truth, RNG(0).normal(truth, 3), where


def test_settings_for_an_empty_field_do_not_erase_a_cell():
    settings = vtv.suggest(RNG(1).normal(100, 3, (128, 128)))
    truth, image, where = with_a_cell((160, 160), (40, 50))
    result = vtv.restore(image, **settings).image
    assert psnr(result[where], truth[where]) > psnr(image[where], truth[where])


def test_a_lone_cell_has_a_say_in_the_settings():
    truth, image, where = with_a_cell((1200, 1200), (700, 130))
    result = vtv.restore(image[where], **vtv.suggest(image) | {"keep_light": False}).image
    assert psnr(result, truth[where]) > psnr(image[where], truth[where])


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_sample_takes_in_a_cell_that_its_even_patches_miss(monkeypatch, wrap):
    monkeypatch.setattr(sample, "_SAMPLE_VALUES", 70_000)
    truth, image, _ = with_a_cell((700, 700), (620, 10))
    span = vtv.restore(wrap(image), lam=10, max_iter=1).recipe["data_range"]
    assert span == pytest.approx(np.ptp(truth), rel=0.15)


@pytest.mark.parametrize("kind", ["stitched", "flat-fielded"])
def test_the_smoothing_follows_noise_that_depends_on_the_place(kind):
    truth, across = data.camera()[60:220, 150:310] / 255, np.linspace(0, 1, 160)
    sigmas = 0.03 + 0.12 * (across > 0.5 if kind == "stitched" else across**2)
    image = RNG(0).normal(truth, sigmas)
    result, even = vtv.restore(image), vtv.restore(image, uneven_noise=False)
    assert "stronger in some places" in result.report
    assert psnr(result.image, truth) > psnr(even.image, truth) + 1


@pytest.mark.parametrize("scene", [data.camera, data.gravel])
def test_texture_and_photon_noise_are_not_taken_for_uneven_noise(scene):
    light = scene()[100:260, 100:260] / 255
    for image in (RNG(0).normal(light, 0.02), RNG(0).normal(RNG(1).poisson(60 * light), 1.5)):
        assert not vtv.suggest(image, lam=10)["uneven_noise"]


@pytest.mark.parametrize("scene", [data.grass, data.gravel])
def test_a_texture_under_white_noise_is_not_taken_for_grain(scene):
    found = vtv.estimate_noise(RNG(0).normal(scene()[250:442, 250:442], 25))
    assert (found.correlation, found.sigma[0]) == (0, pytest.approx(25, rel=0.2))


def test_a_still_texture_in_a_movie_is_not_taken_for_grain():
    texture = ndimage.gaussian_filter(RNG(0).normal(0, 40, (96, 96)), 1)
    movie = RNG(1).normal(texture, 3, (8, 96, 96))
    assert vtv.estimate_noise(movie[0]).sigma[0] > 6  # one frame cannot tell
    settings = vtv.suggest(movie, time_axis=0, lam=10, fixed_pattern=None)
    assert settings["noise_model"][0][1] == pytest.approx(9, rel=0.4)


def test_a_frame_of_single_bits_is_denoised():
    chance = 0.1 + 0.6 * ndimage.gaussian_filter(data.camera()[::4, ::4] / 255, 3)
    image = (RNG(0).random(chance.shape) < chance).astype("u1")
    assert psnr(vtv.restore(image).image, chance) > psnr(image, chance) + 12


def test_a_line_of_the_scene_is_no_stripe():
    truth = np.zeros((128, 160))
    truth[:, 80] = 40
    truth = ndimage.gaussian_filter1d(truth, 0.8, axis=1)
    result = vtv.restore(RNG(0).normal(truth, 2) + RNG(1).normal(0, 1, 160))
    assert result.recipe["stripes"][1] > 0.5
    assert result.image[:, 78:83].sum() == pytest.approx(truth.sum(), rel=0.15)


def test_an_erratic_column_is_filled_in():
    truth = data.camera()[:128, :128] / 255
    image = RNG(0).normal(truth, 0.01)
    image[:, 50] += np.repeat(RNG(1).normal(0, 0.4, 16), 8)
    assert np.std(vtv.restore(image).image[:, 50] - truth[:, 50]) < 0.02


def test_a_burst_may_begin_with_a_dark_frame():
    scene, shifts = data.camera()[100:228, 180:308] / 255, [(0, 0), (1, 0), (0, 1), (2.5, -1.5)]
    moved = np.array([ndimage.shift(scene, each, mode="reflect") for each in shifts])
    frames = np.r_[np.zeros((1, 64, 64)), moved.reshape(4, 64, 2, 64, 2).mean(axis=(2, 4))]
    result = vtv.restore(RNG(0).normal(frames, 0.01), upscale=2, lam=300, max_iter=3)
    np.testing.assert_allclose(
        result.recipe["made_for"]["shifts"][1:], np.divide(shifts, 2), atol=0.15
    )
