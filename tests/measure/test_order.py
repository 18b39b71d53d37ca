import numpy as np
import pytest
from scipy import ndimage

from napari_vtv.measure import order


@pytest.mark.parametrize("length", [1, 2, 7, 100])
def test_the_median_is_numpys(length):
    values = np.random.default_rng(0).random((3, length), np.float32)
    np.testing.assert_array_equal(order.median(values), np.median(values, axis=-1))


@pytest.mark.parametrize("shape", [(2, 3, 16, 16), (4, 1, 40), (2, 2)])
def test_the_median_of_nine_is_scipys(shape):
    images = np.random.default_rng(0).integers(0, 9, shape).astype(np.float32)
    expected = ndimage.median_filter(images, 3, axes=(-2, -1), mode="mirror")
    np.testing.assert_array_equal(order.median_of_nine(images), expected)
