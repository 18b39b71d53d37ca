"""The automatic result on flawed recordings, against the same recording without the flaw."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from recordings import GAIN, OFFSET, automatic, best_blur, blobs, error, record
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.pipeline import tiles

RNG = np.random.default_rng
SCENE = blobs((192, 192), RNG(0))
PLAIN, TRUTH = record(5 + 50 * SCENE, RNG(1))
Y, X = np.indices(SCENE.shape)
HOT = RNG(2).random(SCENE.shape) < 3e-3
PSF = vtv.psf.gaussian(1.6)


@pytest.fixture(scope="module")
def tidy():
    return automatic(PLAIN).image


def test_padding_stays_as_it_is_and_does_no_harm(tidy):
    valid = (X > 0.3 * Y) & (Y < 170)
    result = automatic(np.where(valid, PLAIN, 7))
    assert (result.image[~valid] == 7).all()
    assert error(result.image, TRUTH, valid) < error(tidy, TRUTH, valid) + 0.6
    assert "Padding" in result.report


def test_hot_pixels_and_bad_lines_are_filled_in(tidy):
    flawed = np.where(HOT, 4095, PLAIN)
    flawed[50], flawed[:, 120] = 0, flawed[:, 120] + 500
    result = automatic(flawed)
    assert error(result.image, TRUTH) < error(tidy, TRUTH) + 0.4
    assert "Hot or dead pixels" in result.report
    assert "rows or columns" in result.report


@pytest.mark.parametrize("shape", [(192, 1), (1, 192)], ids=["rows", "columns"])
def test_stripes_are_solved_for(tidy, shape):
    offsets = RNG(3).normal(0, 8, shape)
    result = automatic(PLAIN + offsets)
    assert error(result.image, TRUTH) < error(tidy, TRUTH) + 3.5
    assert np.std(result.components["stripes"] - offsets) < 0.3 * offsets.std()


@pytest.mark.parametrize("flaw", ["hot", "padding", "saturation"])
def test_a_flaw_is_not_deconvolved(flaw):
    photons = 5 + 400 * SCENE[:96, :96]
    plain, truth = record(ndimage.convolve(photons, PSF), RNG(1))[0], OFFSET + GAIN * photons
    y, x = Y[:96, :96], X[:96, :96]
    glare = 3e4 * np.exp(-((y - 40) ** 2 + (x - 50) ** 2) / (2 * 1.6**2))
    flawed, away = {
        "hot": (np.where(HOT[:96, :96], 4095, plain), ...),
        "padding": (plain * (x > 0.3 * y), x > 0.3 * y + 6),
        "saturation": (np.minimum(plain + glare, 4095), np.hypot(y - 40, x - 50) > 9),
    }[flaw]
    got, right = (error(automatic(image, psf=PSF).image, truth, away) for image in (flawed, plain))
    assert got < right + 1.2


@pytest.mark.parametrize("peak", [0.5, 4])
def test_few_photons_are_all_kept_and_do_as_well_as_any_blur(peak):
    truth = peak * (0.03 + SCENE)
    result = automatic(counts := RNG(0).poisson(truth).astype("u1"))
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.005)
    assert error(result.image, truth) < best_blur(counts, truth) + 0.3
    assert "whole counts" in result.report


def test_each_channel_gets_its_own_strength():
    truth = np.stack([0.1 + k * blobs((96, 96), RNG(k)) for k in (2, 10, 60, 300, 2000)])
    image = RNG(0).poisson(truth)
    for ours, noisy, clean in zip(
        automatic(image, channel_axis=0).image, image, truth, strict=True
    ):
        assert error(ours, clean) < best_blur(noisy, clean) + 0.7


def test_every_image_of_a_bleaching_series_keeps_its_signal():
    series = record(np.multiply.outer([1, 0.2, 0.02], 2 + 200 * SCENE[:96]), RNG(0))[0]
    signal = (automatic(series, batch_axes=(0,)).image - OFFSET).sum(axis=(1, 2), dtype=float)
    np.testing.assert_allclose(signal, (series - OFFSET).sum(axis=(1, 2)), rtol=0.01)


@pytest.mark.parametrize("order", [1, 3])
def test_interpolated_noise_is_removed(order):
    image, truth = (
        ndimage.shift(a, (0.5, 0.4), order=order, mode="reflect") for a in (PLAIN, TRUTH)
    )
    assert error(automatic(image).image, truth) < best_blur(image, truth)


def test_a_jpegs_noise_is_found_although_its_flattest_blocks_have_none(tmp_path):
    from PIL import Image

    clean = 1.0 * data.rocket()[40:296, 200:456]
    grain = ndimage.gaussian_filter(
        RNG(0).normal(0, 9, (256, 256, 1)) + RNG(1).normal(0, 5, clean.shape), (0.7, 0.7, 0)
    )
    Image.fromarray(np.clip(clean + grain, 0, 255).astype("u1")).save(
        tmp_path / "a.jpg", quality=75
    )
    image = np.asarray(Image.open(tmp_path / "a.jpg"))
    result = automatic(image)
    assert "JPEG" in result.report
    assert error(result.image, clean) < error(image, clean) - 0.5


def test_dim_spots_keep_their_photons():
    points = (Y % 24 == 12) & (X % 24 == 12)
    image, truth = record(12 + 300 * ndimage.gaussian_filter(1.0 * points, 1.2), RNG(0))
    near, ground = ndimage.maximum_filter(points, 7), OFFSET + 12 * GAIN
    kept = (automatic(image).image - ground)[near].sum() / (truth - ground)[near].sum()
    assert kept == pytest.approx(1, abs=0.09)


def test_a_dark_background_that_varies_like_counts_does_not_set_the_gain():
    rng, cells = RNG(0), 10.0 * ((Y < 64) & (X < 128))
    image = rng.poisson(0.5, Y.shape) + 4 * rng.poisson(cells)
    assert vtv.estimate_noise(image).noise_model[0][2] > 2.5


def test_a_very_noisy_photograph_is_still_seen_to_have_colours():
    image = data.chelsea()[:200, 100:300] / 255 + RNG(0).normal(0, 0.2, (200, 200, 3))
    assert vtv.suggest(image)["color_space"] == "opponent"


def test_pixels_between_holes_are_no_defects_and_keep_their_colours():
    clean, mask = data.astronaut()[100:228, 150:278] / 255, RNG(0).random((128, 128)) < 0.6
    result = automatic(clean * ~mask[..., None], mask=mask)
    assert result.recipe["color_space"] == "opponent"
    assert np.abs(result.image - clean)[~mask].max() < 0.1


@pytest.mark.parametrize("name", ["padding", "hot_pixels", "bad_lines", "stripes", "contrast"])
def test_each_correction_can_be_turned_off(name):
    flawed = np.where(HOT, 4095, PLAIN + RNG(3).normal(0, 8, (192, 1))) * (X > 20)
    off = 0.0 if name == "contrast" else False
    assert not vtv.suggest(flawed, **{name: off})[name]


def test_a_recipe_holds_the_rules_so_it_serves_another_image_and_tiles(monkeypatch, tidy):
    recipe = json.loads(json.dumps(vtv.suggest(PLAIN)))
    valid = Y < 160
    flawed = np.tile(np.where(valid, np.where(HOT, 4095, PLAIN), 0), (1, 3))
    whole = vtv.restore(flawed, **recipe).image
    assert error(whole[:, :192], TRUTH, valid) < error(tidy, TRUTH, valid) + 0.5
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    recipe |= {"lam": max(recipe["lam"], 8), "low_rank": 0}  # tiles form other groups of patches
    tiled = vtv.restore(da.from_array(flawed), **recipe)
    assert tiled.image.npartitions > 1
    np.testing.assert_allclose(tiled.image, vtv.restore(flawed, **tiled.recipe).image, atol=2)
    assert "in tiles" in tiled.report


def test_the_report_measures_what_was_lost_and_doubts_a_lam_that_is_too_small():
    image = record(12 + 300 * ndimage.gaussian_filter(1.0 * (Y % 24 + X % 24 == 0), 2) * 4, RNG(0))[
        0
    ]
    report = pickle.loads(pickle.dumps(vtv.restore(image, lam=1))).report
    assert "Channel 1: the mean +0.0%, bright peaks -" in report
    assert "Doubt: Channel 1's bright peaks" in report
    assert "Doubt: What was removed is more than noise" in report
    assert "Doubt" not in automatic(PLAIN).report


def test_the_command_line_shows_the_report_and_writes_it(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "a.tif", np.where(HOT, 4095, PLAIN).astype("u2"))
    words = ["restore", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif"), "--overwrite"]
    assert main(words) == 0
    saved = json.loads((tmp_path / "b.tif.vtv.json").read_text(encoding="utf-8"))["report"]
    assert "Hot or dead pixels" in saved[1]
    assert saved[1] in capsys.readouterr().out
    assert main([*words, "--hot-pixels", "off"]) == 0
    assert "Hot or dead" not in capsys.readouterr().out


def flawed_at_random(rng):
    """Return a recording without and with some flaws, its truth, where it counts, and its axes."""
    lead = [(), (), (3,), (6,)][rng.integers(4)]
    shape = (*lead, *rng.integers(70, 150, 2))
    axes = {"batch_axes": (0,)} if lead == (3,) and rng.random() < 0.5 else {}
    axes = axes or {"channel_axis": 0 if lead == (3,) else None}
    plain, truth = record(rng.uniform(3, 20) + rng.uniform(20, 200) * blobs(shape, rng), rng)
    flawed, valid = plain.copy(), np.ones(shape, bool)
    y, x = np.indices(shape[-2:])
    if rng.random() < 0.6:
        flawed[..., rng.random(shape[-2:]) < 10 ** rng.uniform(-3.5, -2.2)] = rng.uniform(2e3, 6e4)
    if rng.random() < 0.4:
        np.moveaxis(flawed, rng.choice([-1, -2]), 0)[rng.integers(5, 60)] = rng.choice([0, 4095])
    if rng.random() < 0.6:
        angle = rng.uniform(0, 2 * np.pi)
        along = np.cos(angle) * y + np.sin(angle) * x
        valid[..., along > np.quantile(along, rng.uniform(0.7, 0.95))] = False
        flawed[~valid] = rng.choice([0, OFFSET, 255])
    dtype, unit = [("u2", 1), (">i4", 1), ("f4", 1e-4), ("f8", 1e3)][rng.integers(4)]
    plain, flawed = ((unit * np.rint(image)).astype(dtype) for image in (plain, flawed))
    return plain, flawed, unit * truth, valid, axes


@pytest.mark.parametrize("seed", range(12))
def test_flaws_in_any_combination_do_no_harm(seed):
    plain, flawed, truth, valid, axes = flawed_at_random(RNG(seed))
    result = automatic(flawed, **axes).image
    assert error(result, truth, valid) < error(automatic(plain, **axes).image, truth, valid) + 1
    assert np.isclose(result[~valid], flawed[~valid], rtol=1e-6).sum() >= 0.99 * (~valid).sum()
