"""A slanted wave is taken off if the electronics added it, and stays if it is the specimen's."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_vtv as vtv

SCENE = 0.4 * ndimage.gaussian_filter(1.0 * data.camera()[80:240, 120:312], 1)
Y, X = np.indices(SCENE.shape)


def wave(down, along):
    return np.sin(2 * np.pi * (down * Y + along * X) + 1)


def noisy(light):
    return np.random.default_rng(0).normal(light, 4)


@pytest.mark.parametrize("cycles", [(0.017, 0.227), (-0.31, 0.12), (0.09, 0.05)])
def test_an_added_wave_is_found_and_taken_off(cycles):
    result = vtv.restore(noisy(SCENE + 5 * wave(*cycles)))
    assert result.recipe["ripple"] == pytest.approx(cycles, abs=5e-4)
    assert np.std(result.components["stripes"] - 5 * wave(*cycles)) < 0.4
    assert np.std(result.image - SCENE) < 1.05 * np.std(vtv.restore(noisy(SCENE)).image - SCENE)
    assert "ripple" in result.report


@pytest.mark.parametrize(
    "light",
    [
        SCENE * (1 + 0.2 * wave(0.1, 0.2)),
        SCENE + 5 * wave(0.1, 0.2) * (X > 70),
        SCENE + 5 * wave(0.1, 0.2) + 5 * wave(-0.2, 0.1),
        50 + 5 * wave(0.1, 0.2),
    ],
    ids=["structured light", "a grating in a part", "a lattice", "a grating by itself"],
)
def test_a_grating_stays(light):
    assert vtv.suggest(noisy(light), lam=10, low_rank=False)["ripple"] is None


@pytest.mark.filterwarnings("ignore:.*treated as missing")
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_stated_wave_need_not_be_exact_and_holes_do_no_harm(wrap):
    image = noisy(SCENE + 5 * wave(0.1, 0.2))
    image[40:70, 50:90] = np.nan
    result = np.asarray(vtv.restore(wrap(image), lam=1e4, ripple=(0.1005, 0.1995)).image)
    assert np.nanstd(result - image + 5 * wave(0.1, 0.2)) < 0.5


@pytest.mark.parametrize("value", [0.2, (0, 0), (0.1, 0.7), "slanted"])
def test_a_wrong_wave_is_refused(value):
    with pytest.raises((ValueError, TypeError), match="ripple"):
        vtv.restore(SCENE, lam=10, ripple=value)
