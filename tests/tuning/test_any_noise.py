"""The automatic result on noise of kinds that no model is named for, against the best blur."""

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from recordings import automatic, best_blur, blobs, error, record
from scipy import ndimage, signal
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.pipeline import tiles

RNG = np.random.default_rng
LIGHT = 0.05 + blobs((144, 144), RNG(0))


def multiplied(rng):
    return 500 + 60 * rng.standard_gamma(rng.poisson(0.6 * LIGHT)) + rng.normal(0, 10, LIGHT.shape)


def speckled(rng):
    fields = ndimage.gaussian_filter(rng.standard_normal((4, *LIGHT.shape)), (0, 0.6, 0.6))
    return LIGHT * np.mean((fields / fields.std()) ** 2, axis=0)


def coarse(rng):
    return np.rint(1.5 + 6 * rng.poisson(40 * LIGHT) / 40)


def trailing(rng):
    return signal.lfilter([0.4], [1, -0.6], rng.poisson(10 * LIGHT))


def logarithmic(rng):
    return np.log(speckled(rng) + 1e-3)


DETECTORS = multiplied, speckled, coarse, trailing, logarithmic


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_result_is_no_worse_than_a_blur_and_keeps_the_light(detector):
    rng = RNG(1)
    image, truth = detector(rng), np.mean([detector(rng) for _ in range(300)], axis=0)
    result = automatic(image)
    assert error(result.image, truth) < best_blur(image, truth) + 0.7
    assert result.image.mean() == pytest.approx(image.mean(), abs=0.01 * truth.std())
    assert "specks" not in result.report


@pytest.mark.parametrize("detector", DETECTORS)
def test_all_of_the_noise_is_measured_tails_included(detector):
    rng = RNG(2)
    sigma = np.sqrt(np.var([detector(rng) for _ in range(100)], axis=0).mean())
    assert vtv.estimate_noise(detector(rng)).sigma[0] == pytest.approx(sigma, rel=0.17)


def test_the_correlation_is_found_along_each_axis():
    assert "along the rows, 0.0" in str(vtv.estimate_noise(trailing(RNG(0)))).replace("-0.0", "0.0")
    noise = ndimage.uniform_filter1d(RNG(0).normal(size=(12, 64, 64)), 2, axis=0)
    assert "planes share it (correlation 0.5" in str(vtv.estimate_noise(noise)).replace(
        "0.49", "0.5"
    )


def test_text_that_hidden_pixels_cannot_predict_is_not_taken_for_noise():
    clean = data.page()[20:164, :144] / 255
    image = clean + ndimage.gaussian_filter(RNG(0).normal(0, 0.25, clean.shape), 0.5)
    assert error(automatic(image).image, clean) < best_blur(image, clean) + 0.7


def test_the_safe_model_is_the_linear_filter_that_its_trial_takes_it_for():
    image = LIGHT + RNG(0).normal(0, 0.2, LIGHT.shape)
    model = {"regularizer": "hessian", "norm": "frobenius", "alpha": 0, "huber": 1}
    result = vtv.restore(image, **model)
    assert "plain smoothing filter" in result.report
    twice = vtv.restore(2 * image, **result.recipe).image
    np.testing.assert_allclose(twice, 2 * result.image, atol=0.01)
    assert error(result.image, LIGHT) < best_blur(image, LIGHT) + 0.2


def test_faint_stars_keep_their_light_beside_bright_ones():
    rng, points = RNG(0), np.zeros((160, 160))
    points[10::20, 10::20] = rng.uniform(300, 2000, (8, 8))
    faint = points > 0
    points[30::80, 30::80], faint[30::80, 30::80] = 2e5, False
    stars = ndimage.gaussian_filter(points, 1.6)
    result = automatic(rng.poisson(100 + stars) + rng.normal(0, 3, stars.shape)).image - 100
    kept, light = (ndimage.uniform_filter(image, 11)[faint] for image in (result, stars))
    assert np.median(kept / light) > 0.85


def test_many_bands_are_restored_as_well_as_by_their_principal_components():
    maps = np.array([blobs((48, 48), RNG(k)) for k in range(2)])
    spectra = np.exp(-(((np.arange(16)[:, None] - [4, 11]) / 3) ** 2)) + 0.05
    image = RNG(0).poisson(truth := 30 * np.tensordot(spectra, maps + 0.05, 1))
    axes = np.linalg.svd(image.reshape(16, -1), full_matrices=False)[0][:, :2]
    projected = np.tensordot(axes @ axes.T, image, 1)
    assert error(automatic(image, channel_axis=0).image, truth) < error(projected, truth)


def mosaic_of(shape):
    colours = 20 + data.chelsea()[60:, 150:][: shape[0], : shape[1]] * [0.3, 1.0, 0.5]
    y, x = np.indices(shape)
    return record(colours[y, x, y % 2 + x % 2], RNG(0))


def test_a_raw_mosaic_keeps_its_colours_whole_and_in_tiles(monkeypatch):
    image, truth = mosaic_of((151, 193))
    result = automatic(image)
    assert result.recipe["mosaic"] == [2, 2]
    assert "raw mosaic" in result.report
    assert error(result.image, truth) < error(image, truth) - 2
    np.testing.assert_allclose(result.image + result.components["residual"], image, atol=1e-3)
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    tiled = vtv.restore(da.from_array(image), **result.recipe | {"lam": 30, "low_rank": 0})
    assert tiled.image.npartitions > 1
    assert error(tiled.image.compute(), vtv.restore(image, **tiled.recipe).image) < 5


@pytest.mark.parametrize("distance", [-3, 1.2])
def test_a_bidirectional_scan_is_aligned_on_whichever_row_it_starts(distance):
    seen, truth = 60 * LIGHT, 60 * LIGHT
    for first, sign in ((0, 1), (1, -1)):
        seen[first::2] = ndimage.shift(truth, (0, sign * distance / 2), mode="reflect")[first::2]
    result = automatic(image := RNG(0).poisson(seen))
    assert result.recipe["line_shift"] == pytest.approx(abs(distance), abs=0.25)
    tidy = error(automatic(RNG(0).poisson(truth)).image, truth)
    assert error(result.image, truth) < tidy + 1
    assert error(vtv.restore(image[1:], **result.recipe).image, truth[1:]) < tidy + 1


@pytest.mark.parametrize("name", ["brick", "text", "grass", "checkerboard"])
def test_an_ordinary_picture_has_no_structure_of_period_two(name):
    image = getattr(data, name)()[:160, :160] + RNG(0).normal(0, 4, (160, 160))
    settings = vtv.suggest(image, lam=10, regularizer="tv", low_rank=0)
    assert (settings["mosaic"], settings["line_shift"]) == (None, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mosaic": (3, 1)}, "each 1 or 2"),
        ({"mosaic": (2, 2), "psf": np.ones((3, 3))}, "cannot go with a psf"),
        ({"line_shift": -1}, "line_shift must be"),
        ({"noise_curve": [1, 0, 1]}, "a lowest and a highest"),
    ],
)
def test_a_bad_rule_names_its_fault(arguments, message):
    with pytest.raises(ValueError, match=message):
        vtv.restore(LIGHT, **arguments)


def test_lost_light_is_always_doubted():
    report = vtv.restore(multiplied(RNG(0)), data_term="l1", lam=1, max_iter=200).report
    assert "Doubt: Channel 1's mean signal has changed by -" in report


@pytest.mark.parametrize("noise", ["photons", "even"])
def test_a_recipe_is_doubted_on_a_dimmer_copy_and_not_on_its_like(noise, tmp_path, capsys):
    def recorded(seed):
        even = 200 * LIGHT + RNG(seed).normal(0, 20, LIGHT.shape)
        return even if noise == "even" else RNG(seed).poisson(200 * LIGHT)

    for name, image in {"a": recorded(0), "like": recorded(1), "dim": recorded(1) / 8}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", image.astype("f4"))
    reports = {}
    for name in ("a", "like", "dim"):
        options = (
            ["--low-rank", "off"] if name == "a" else ["--recipe", tmp_path / "a2.tif.vtv.json"]
        )
        words = ["restore", tmp_path / f"{name}.tif", "-o", tmp_path / f"{name}2.tif", *options]
        assert main(list(map(str, words))) == 0
        reports[name] = capsys.readouterr().out
    assert "Doubt" not in reports["like"]
    assert "have them chosen for this one" in reports["dim"]


def test_a_pinned_value_that_cannot_be_kept_is_named():
    movie = RNG(0).poisson(20 * np.array([LIGHT[:24, :24]] * 4))
    with pytest.warns(UserWarning, match="low_rank is 1.0 and not 0.3"):
        assert vtv.suggest(movie, time_axis=0, low_rank=0.3)["low_rank"] == 1
    with pytest.warns(UserWarning, match="q is 1.0 and not 0.5"):
        vtv.restore(movie[0], psf=np.ones((3, 3)), solver="richardson-lucy", q=0.5, max_iter=2)


@pytest.mark.parametrize("name", ["coffee", "rocket", "camera"])
@pytest.mark.parametrize("share", [0.1, 0.25])
def test_salt_and_pepper_are_specks_on_any_photograph(name, share):
    clean, rng = getattr(data, name)()[100:300, 200:400] / 255, RNG(0)
    image = np.where(rng.random(clean.shape) < share, rng.integers(0, 2, clean.shape), clean)
    assert "specks, unlike" in str(vtv.estimate_noise(image))


def test_a_scene_that_many_bands_share_is_not_taken_for_their_noise():
    maps = [ndimage.gaussian_filter(RNG(k).standard_normal((64, 64)), 1) for k in range(3)]
    clean = np.tensordot(RNG(3).random((24, 3)), maps, 1)
    found = vtv.estimate_noise(RNG(4).normal(clean, 0.05), channel_axis=0)
    assert found.correlation < 0.1
    assert np.mean(found.sigma) == pytest.approx(0.05, rel=0.2)


def test_a_few_grey_levels_on_a_blank_ground_are_not_passed_as_clean_in_silence():
    light = np.maximum(blobs((144, 144), RNG(0)) - 0.45, 0)
    result = automatic(np.rint(8 * RNG(1).poisson(30 * light) / 30))
    assert "Almost no noise" not in result.report or "Doubt" in result.report


def test_settings_from_a_quieter_image_of_the_same_range_are_doubted():
    settings = vtv.suggest(RNG(0).normal(LIGHT, 0.01), low_rank=0, keep_light=False)
    assert "leave most of the noise" in vtv.restore(RNG(1).normal(LIGHT, 0.08), **settings).report


def test_light_that_is_taken_for_hot_pixels_is_doubted():
    image = RNG(0).normal(0.2 * LIGHT, 0.01)
    image[::12, ::12] += 3
    assert "mean signal has changed by -4" in vtv.restore(image, hot_pixels=0.5, lam=5).report


def saved(picture, quality):
    return iio.imread(iio.imwrite("<bytes>", picture, extension=".jpg", quality=quality))


@pytest.mark.parametrize("scene", [data.astronaut, data.chelsea])
def test_a_heavy_jpeg_gains_as_much_as_by_compressing_it_again_at_all_shifts(scene):
    """That remedy is Nosratinia's (2001)."""
    clean = scene()[40:232, 120:312]
    image = saved(clean, 20)
    moved = (np.pad(image, [(a, 8), (b, 8), (0, 0)], "reflect") for a, b in np.ndindex(8, 8))
    plain = np.mean([saved(each, 20)[-200:-8, -200:-8] for each in moved], axis=0)
    assert error(automatic(image).image, 1.0 * clean) < error(plain, 1.0 * clean) + 0.05


def test_a_clean_texture_that_is_enlarged_still_explains_its_input():
    small = data.immunohistochemistry()[:256, :256].reshape(64, 4, 64, 4, 3).mean(axis=(1, 3))
    back = vtv.restore(small, upscale=2).image.reshape(64, 2, 64, 2, 3).mean(axis=(1, 3))
    assert np.std(back - small) < 2
