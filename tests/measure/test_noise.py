import numpy as np
import pytest
from oracles import noisy
from scipy import ndimage
from skimage import data

from napari_vtv.measure.estimate import estimate_noise
from napari_vtv.tuning import probe

CLEAN = data.rocket()[:384, :384] / 255
RNG = np.random.default_rng


def estimate(image):
    return estimate_noise(np.moveaxis(image, 2, 0)[None, None], 1.0)


def test_each_channels_level_is_found():
    noise = estimate(noisy(CLEAN, np.array([0.03, 0.06, 0.12])))
    assert [channel.sigma for channel in noise.channels] == pytest.approx(
        [0.03, 0.06, 0.12], rel=0.07
    )
    assert (noise.grows, noise.correlated, noise.impulsive) == (False, False, False)
    assert "differs between channels" in noise.describe()


def test_the_gain_of_photon_noise_is_found():
    noise = estimate(0.01 * RNG(0).poisson(CLEAN / 0.01) + 0.2)
    assert [gain for _, _, gain in noise.model()] == pytest.approx([0.01] * 3, rel=0.2)
    assert "grows with brightness" in noise.describe()


def test_grain_is_measured_in_full_and_drawn_again():
    grain = ndimage.gaussian_filter(RNG(0).standard_normal(CLEAN.shape), (0.8, 0.8, 0))
    grain *= 0.05 / grain.std()
    neighbours = np.mean(grain[1:] * grain[:-1]) / grain.var()
    noise = estimate(CLEAN + grain)
    assert noise.sigma == pytest.approx(0.05, rel=0.15)
    assert noise.spectrum.correlations() == pytest.approx([neighbours] * 2, abs=0.08)
    drawn = probe.draw(noise, np.moveaxis(CLEAN + grain, 2, 0)[None]).values
    assert np.mean(drawn[..., 1:] * drawn[..., :-1]) == pytest.approx(
        neighbours * 0.05**2, rel=0.35
    )


def test_noise_that_the_channels_share_is_reported():
    shared = 0.05 * RNG(1).standard_normal((384, 384, 1))
    spectrum = estimate(noisy(CLEAN, 0.05) + shared).spectrum
    assert spectrum.bands[0, 0, 1] == pytest.approx(0.5, abs=0.06)


def test_clipping_is_reported_and_not_taken_for_growth():
    clipped = np.clip(noisy(data.astronaut() / 255, 0.08), 0, 1)
    noise = estimate(clipped)
    assert noise.clipped == pytest.approx(np.isin(clipped, (0, 1)).mean(), rel=0.01)
    assert not noise.grows


@pytest.mark.parametrize("share", [0.03, 0.15, 0.4])
def test_impulses_are_found(share):
    assert estimate(
        np.where(RNG(0).random((384, 384, 1)) < share, RNG(1).random(CLEAN.shape), CLEAN)
    ).impulsive


def test_single_photons_are_not_impulses():
    assert not estimate(RNG(0).poisson(0.3 * CLEAN) / 3).impulsive
