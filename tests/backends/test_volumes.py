"""The CPU's own convolution of volumes, against SciPy's."""

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_vtv.backends import lane_fft, volumes
from napari_vtv.backends.cpu import CpuWorkspace
from napari_vtv.backends.grid import Grid
from napari_vtv.operators.blended import BlendedBlur
from napari_vtv.operators.wrapped import WrappedBlur


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 11, 8, 60, 121, 165, 1155])
@pytest.mark.parametrize("inverse", [False, True])
def test_each_lane_gets_its_fourier_transform(length, inverse):
    line = np.random.default_rng(0).random((length, 2, lane_fft.element_size() // 2), np.float32)
    values, spare = line[:, 0] + 1j * line[:, 1].astype(float), np.empty(2 * line.size, np.float32)
    lane_fft.transform(*lane_fft.plan_for(length), inverse, line, line, spare)
    expected = length * fft.ifft(values, axis=0) if inverse else fft.fft(values, axis=0)
    np.testing.assert_allclose(line[:, 0] + 1j * line[:, 1], expected, atol=1e-6 * length)


def applied(blur, image, data, threads):
    workspace = CpuWorkspace(Grid(blur.domain, len(image)), threads)
    ready = workspace.ready(blur)
    found = ready.apply(image), ready.adjoint(data, out=np.empty_like(image)), ready.norm()
    workspace.close()
    return found


@pytest.mark.parametrize("depths", [1, 3])
@pytest.mark.parametrize("each", [1, 2], ids=["one PSF", "one a channel"])
@pytest.mark.parametrize(
    ("shape", "support"),
    [((5, 9, 32), (3, 3, 2)), ((3, 30, 45), (5, 4, 3)), ((9, 31, 70), (3, 3, 5)),
     ((2, 1, 33), (2, 2, 1))],
    ids=str,
)  # fmt: skip
def test_a_volume_is_convolved_periodically_with_the_right_adjoint(shape, support, each, depths):
    rng = np.random.default_rng(0)
    psfs = rng.random((depths, each, *support))
    psfs /= psfs.sum(axis=(2, 3, 4), keepdims=True)
    blur = BlendedBlur(psfs, shape, exact=False) if depths > 1 else WrappedBlur(psfs[0], shape)
    assert volumes.suits(blur.kernels())
    image, data = (rng.random(s, np.float32) for s in ((2, *blur.domain), (1, 2, *shape)))
    blurred, back, norm = applied(blur, image, data, threads=1)
    planes, nodes = np.arange(blur.domain[0]) - blur.inside[0].start, np.linspace(0, 1, depths)
    weights = [np.interp(planes / (shape[0] - 1), nodes, w)[:, None, None] for w in np.eye(depths)]
    for c in range(2):
        pairs = zip(weights, psfs[:, c % each], strict=True)
        expected = sum(ndimage.convolve(w * image[c], psf, mode="wrap") for w, psf in pairs)
        np.testing.assert_allclose(blurred[0, c], expected[blur.inside], atol=1e-5)
    assert np.vdot(blurred.astype(float), data) == pytest.approx(np.vdot(image, back), rel=1e-5)
    assert norm == pytest.approx(1, abs=0.1)
    for alone, shared in zip((blurred, back), applied(blur, image, data, threads=3), strict=False):
        np.testing.assert_array_equal(alone, shared)


@pytest.mark.parametrize(("shape", "support"), [((4, 8, 31), (3, 3, 3)), ((13, 8, 40), (1, 3, 3))])
def test_a_narrow_volume_and_a_prime_length_are_left_to_the_library(shape, support):
    assert not volumes.suits(WrappedBlur(np.ones((1, *support)), shape).kernels())
