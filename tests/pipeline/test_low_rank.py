import threading

import dask.array as da
import numpy as np
import pytest
from oracles import noisy, psnr
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_nl_means

import napari_vtv as vtv
from napari_vtv import watch
from napari_vtv.patches.noise import PatchNoise
from napari_vtv.patches.passes import unbinned
from napari_vtv.pipeline import tiles

PHOTO = data.astronaut()[20:212, 120:330] / 255
BRICKS = data.brick()[:160, :160] / 255
PILOT = {"regularizer": "hessian", "alpha": 0.5}


def gain(image, clean, where=..., **settings):
    plain = vtv.restore(image, **PILOT | settings)
    staged = vtv.restore(image, **plain.recipe | settings | {"low_rank": True})
    return psnr(staged.image[where], clean[where]) - psnr(plain.image[where], clean[where])


def test_a_photograph_gets_the_stage_and_beats_tuned_nonlocal_means():
    image = noisy(PHOTO)
    settings = vtv.suggest(image)
    result = vtv.restore(image, **settings)
    peer = max(
        psnr(denoise_nl_means(image, 5, 8, h, sigma=0.1, channel_axis=-1), PHOTO)
        for h in (0.04, 0.06, 0.08)
    )
    assert settings["low_rank"] == 1
    assert psnr(result.image, PHOTO) > peer + 1.5
    assert "Similar patches then restored" in result.report
    np.testing.assert_array_equal(vtv.restore(image, **result.recipe).image, result.image)
    np.testing.assert_allclose(result.image + result.components["residual"], image, atol=1e-5)
    np.testing.assert_allclose(result.image.mean((0, 1)), image.mean((0, 1)), atol=1e-4)
    assert vtv.suggest(image, low_rank=False)["low_rank"] == 0


def test_the_share_blends_with_the_pilot_whose_energy_is_reported():
    none, some, whole = (vtv.restore(noisy(BRICKS), lam=12, low_rank=s) for s in (0, 0.3, 1))
    np.testing.assert_allclose(some.image, 0.7 * none.image + 0.3 * whole.image, atol=1e-5)
    assert none.energy == whole.energy


def test_the_thread_count_does_not_change_the_result(monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        results.append(vtv.restore(noisy(PHOTO), lam=12, low_rank=True).image)
    np.testing.assert_array_equal(*results)


def test_it_helps_a_volume():
    clean = ndimage.gaussian_filter(0.5 * data.binary_blobs(48, n_dim=3, rng=0), 1)[:24]
    assert gain(noisy(clean), clean) > 0.5


def test_it_helps_a_signal():
    clean = np.tile(np.r_[np.linspace(0, 1, 9), np.zeros(8)], 120)
    assert gain(noisy(clean), clean) > 3


@pytest.mark.parametrize("norm", ["nuclear", "channelwise"])
def test_it_helps_many_channels(norm):
    clean = np.array([k / 7 * BRICKS + (1 - k / 7) * BRICKS.T for k in range(7)])[:, :96, :96]
    assert gain(noisy(clean, 0.06), clean, channel_axis=0, norm=norm) > 1


def test_it_follows_photon_noise():
    counts = np.random.default_rng(0).poisson(40 * BRICKS**2)
    assert gain(counts, 40 * BRICKS**2, data_term="anscombe") > 0.7


def test_it_knows_the_grain_of_the_noise():
    grain = ndimage.gaussian_filter(noisy(0 * BRICKS), 0.8)
    image = BRICKS + 0.06 * grain / grain.std()
    assert gain(image, BRICKS) > max(gain(image, BRICKS, noise_spectrum=[1.0]) + 0.3, 0.7)


def test_the_covariance_of_binned_noise_is_that_of_noise_with_its_spectrum():
    noise = ndimage.gaussian_filter(noisy(np.zeros((1024, 1024)), 1), 0.7, mode="wrap")
    # The power of that filter at the bands' frequencies, in which 16 is Nyquist's.
    taps = np.exp(-(np.arange(-3, 4) ** 2) / (2 * 0.7**2))
    angles = np.pi / 16 * np.array([2.5, 4.1, 6.0, 8.2, 11.0, 14.2, 18.0]) / 2**0.5
    spectrum = (np.cos(np.outer(angles, np.arange(-3, 4))) @ taps / taps.sum()) ** 4
    found = PatchNoise(None, (), spectrum[None]).correlations((1, 1, 2, 2), (1, 1, 2, 2))[0]
    patches = noise.reshape(256, 2, 2, 256, 2, 2).mean(axis=(2, 5)).transpose(1, 3, 0, 2)
    np.testing.assert_allclose(found, np.cov(patches.reshape(4, -1)), atol=0.01)


def test_each_image_of_a_batch_gets_its_own_level_of_noise():
    batch = np.array([noisy(BRICKS, sigma) for sigma in (0.02, 0.02, 0.08)])
    model = PILOT | {"lam": 20, "data_range": 1, "low_rank": True}
    together = vtv.restore(batch, batch_axes=[0], **model).image
    for image, result in zip(batch, together, strict=True):
        assert psnr(result, BRICKS) > psnr(vtv.restore(image, **model).image, BRICKS) - 0.5


@pytest.mark.parametrize("sigma", [0.015, 0.25])
def test_another_file_s_noise_model_does_no_harm(sigma):
    image = noisy(BRICKS, 0.06)
    assert gain(image, BRICKS, noise_model=[0, sigma**2, 0]) > gain(image, BRICKS) - 0.7


@pytest.mark.parametrize("seed", range(8))
def test_faint_spots_keep_their_height(seed):
    rng, points = np.random.default_rng(seed), np.zeros((256, 256))
    points[tuple(rng.integers(8, 248, (2, 60)))] = 1
    photons = 15 + 300 * ndimage.gaussian_filter(points, 1.2)
    image = 100 + 2 * rng.poisson(photons) + rng.normal(0, 3, photons.shape)
    chosen, plain = (
        vtv.restore(image, **vtv.suggest(image, **k)).image for k in ({}, {"low_rank": 0})
    )
    assert (chosen - 130)[points > 0].sum() > 0.98 * (plain - 130)[points > 0].sum()


def test_missing_pixels_are_filled_and_known_ones_can_be_kept():
    image, mask = noisy(BRICKS, 0.06), np.random.default_rng(1).random(BRICKS.shape) < 0.2
    assert gain(np.where(mask, 99, image), BRICKS, mask, mask=mask) > 0.7
    kept = vtv.restore(image, mask=mask, keep_known=True, low_rank=True)
    np.testing.assert_allclose(kept.image[~mask], image[~mask], atol=1e-6)
    assert not kept.components["residual"][mask].any()


def test_padding_stays_and_defects_do_not_come_back():
    image = noisy(BRICKS, 0.05)
    image[:, :30], image[50::40, 60::40] = 0.0, 9.0
    result = vtv.restore(image, **vtv.suggest(image, low_rank=True))
    assert not result.image[:, :30].any()
    assert np.abs(result.image - BRICKS)[:, 30:].max() < 0.25


def test_padding_does_not_harm_the_pixels_beside_it():
    row, column = np.indices(BRICKS.shape)
    valid, image = column > 20 + 0.35 * row, noisy(BRICKS + 3, 0.05)
    rim, model = valid & (column < 25 + 0.35 * row), {"padding": True, "lam": 8, "data_range": 1}
    assert gain(image * valid, BRICKS + 3, rim, **model) > 0.5


def test_specks_do_not_come_back():
    image = np.where(np.random.default_rng(2).random(BRICKS.shape) < 0.05, 1, noisy(BRICKS, 0.02))
    assert gain(image, BRICKS, data_term="l1") > 1


@pytest.mark.parametrize(
    "shape", [(1,), (5,), (1, 1), (1, 40), (40, 1), (7, 9), (2, 30, 30), (30, 2, 2)], ids=str
)
@pytest.mark.parametrize("timed", [False, True])
def test_any_shape_keeps_its_level(shape, timed):
    shape, extra = ((3, *shape), {"time_axis": 0}) if timed else (shape, {"low_rank": True})
    for image in (np.full(shape, 7.0), noisy(np.full(shape, 7.0))):
        result = vtv.restore(image, lam=5, channel_axis=None, **extra).image
        assert result.mean() == pytest.approx(image.mean(), abs=1e-3)
        assert result.std() <= image.std() + 1e-5


def test_scale_and_pedestal_do_not_matter():
    image = noisy(BRICKS)
    plain = vtv.restore(image, lam=12, low_rank=True).image
    for factor, pedestal in ((1e-20, 0), (4000, 30000)):
        other = vtv.restore(factor * image + pedestal, lam=12, low_rank=True).image
        assert psnr((other - pedestal) / factor, plain) > 48


def test_tiles_leave_no_seam(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 2e6)
    clean = data.camera()[:400, :400] / 255
    settings = vtv.suggest(image := noisy(clean), keep_light=False)
    lazy = vtv.restore(da.from_array(image), **settings).image
    whole = vtv.restore(image, **settings).image
    assert settings["low_rank"]
    assert lazy.npartitions > 1
    assert psnr(lazy.compute(), clean) > psnr(whole, clean) - 0.05
    assert np.abs((lazy.compute() - whole).mean(axis=0)).max() < 2e-3


def test_it_shows_its_passes_and_a_stop_leaves_a_pilot_that_repeats(monkeypatch):
    monkeypatch.setattr("napari_vtv.pipeline.public._YIELD_SECONDS", -1)
    image, stop, seen = noisy(BRICKS), threading.Event(), []
    pilot = vtv.restore(image, lam=12)
    with watch.watching(stop=stop):
        for result in vtv.iterate(image, lam=12, low_rank=True):
            if result.iterations == pilot.iterations:
                seen.append(result.image)
            if len(seen) == 3:
                stop.set()
    assert psnr(seen[2], BRICKS) > psnr(seen[1], BRICKS) > psnr(seen[0], BRICKS)
    assert not result.converged
    np.testing.assert_allclose(result.image, vtv.restore(image, **result.recipe).image, atol=1e-6)


def test_it_is_a_variant_whose_error_is_estimated():
    image = noisy(BRICKS, 0.06)
    for row in vtv.compare(image, [{}, {"low_rank": True}], **PILOT):
        real = 10 ** (-psnr(row["result"].image, BRICKS) / 20)
        assert row["estimated_rmse"] == pytest.approx(real, rel=0.3)
    assert row["name"] == "low rank"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"low_rank_rounds": 0}, "low_rank_rounds must be"),
        ({"low_rank": 2}, "low_rank must be"),
        ({"low_rank_strength": 0}, "low_rank_strength must be"),
        ({"noise_spectrum": [1, 2]}, "noise_spectrum must hold"),
        ({"time_axis": 0, "psf": np.ones((3, 3))}, "time_axis is for denoising"),
        ({"time_axis": 0, "channel_axis": 0}, "must be different axes"),
        ({"time_axis": 3}, "time_axis"),
    ],
)
def test_what_cannot_be_done_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        vtv.restore(np.zeros((5, 9, 9)), **settings)


@pytest.mark.parametrize("side", [2, 4])
def test_a_coarse_change_is_interpolated_between_the_centres_of_its_bins(side):
    coarse = np.random.default_rng(0).random((1, 1, 1, 5, 7), np.float32)
    expected = ndimage.zoom(coarse[0, 0, 0], side, order=1, mode="nearest", grid_mode=True)
    found = unbinned(coarse, (1, 1, side, side), (1, 1, 5 * side - 1, 7 * side))
    np.testing.assert_allclose(found[0, 0, 0], expected[:-1], atol=1e-6)
