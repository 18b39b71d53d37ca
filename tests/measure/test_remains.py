import numpy as np
import pytest
from scipy import ndimage

from napari_vtv.measure.remains import structured_places

NOISE = np.random.default_rng(0).normal(size=(3, 400, 500))
GRAIN = ndimage.gaussian_filter(NOISE, (0, 0.7, 0.7))


@pytest.mark.parametrize(
    "noise",
    [
        NOISE,
        NOISE * np.linspace(0.2, 3, 500),
        GRAIN,
        0 * NOISE,
    ],
    ids=["white", "uneven", "grain", "none"],
)
def test_noise_has_no_place_with_structure(noise):
    assert not len(structured_places(noise))


def test_lost_objects_are_found_with_the_strongest_first():
    lost = np.zeros(NOISE.shape)
    lost[2, 100, 300], lost[0, 250, 60] = 200, -400
    found = structured_places(NOISE + ndimage.gaussian_filter(lost, (0, 3, 3)))
    np.testing.assert_allclose(found, [(0, 250, 60), (2, 100, 300)], atol=3)
