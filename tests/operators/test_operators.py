import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_vtv.operators.blur import Blur
from napari_vtv.operators.identity import Identity
from napari_vtv.operators.protocol import BORDERS
from napari_vtv.operators.sampling import Sampling
from napari_vtv.operators.warped import WarpedSampling


def on_cpu(made):
    return made.on(np, lambda name, array, **options: getattr(scipy.fft, name)(array, **options))


def operator(psf, shape, upscale=1, shifts=None, border="reflect"):
    if shifts is None:
        made = Blur(psf, shape, border)
    else:
        made = Sampling(psf, shape, border, upscale, np.asarray(shifts, float))
    return on_cpu(made), made.domain


sides = st.lists(st.tuples(st.integers(1, 7), st.integers(1, 12)), min_size=1, max_size=3)


@given(sides)
def test_blur_is_scipys_for_odd_even_and_oversized_kernels(pairs):
    frame, size = zip(*pairs, strict=True)
    rng = np.random.default_rng(0)
    image, psf = rng.random((2, *frame), np.float32), rng.random((2, *size))
    expected = [
        # Mirroring first keeps scipy within the one reflection that it gets right in every version.
        ndimage.convolve(np.pad(channel, 12, "symmetric"), kernel)[(slice(12, -12),) * len(frame)]
        for channel, kernel in zip(image, psf, strict=True)
    ]
    np.testing.assert_allclose(operator(psf, frame)[0].apply(image)[0], expected, rtol=1e-4)


@given(sides, st.integers(1, 3), st.integers(1, 3), st.sampled_from(BORDERS))
def test_sampling_matches_its_adjoint(pairs, upscale, frames, border):
    frame, size = zip(*pairs, strict=True)
    rng = np.random.default_rng(0)
    shifts = rng.uniform(-1, 1, (frames, len(frame)))
    a, unknown = operator(rng.random((1, *size)), frame, upscale, shifts, border)
    x, y = rng.random((2, *unknown), np.float32), rng.random((frames, 2, *frame), np.float32)
    assert np.vdot(a.apply(x).astype(float), y) == pytest.approx(
        np.vdot(x, a.adjoint(y).astype(float)), rel=1e-4
    )


@pytest.mark.parametrize("upscale", [1, 2])
def test_norm_bound_holds_where_reflection_piles_light_up(upscale):
    psf = np.zeros((1, 7, 7))
    psf[0, 0, 0], psf[0, 3, 3] = 0.7, 0.3
    a, unknown = operator(psf, (9, 8), upscale, [[0, 0], [0.4, -0.7]])
    points = np.eye(np.prod(unknown), dtype=np.float32).reshape(-1, 1, *unknown)
    true = np.linalg.norm([a.apply(point).ravel() for point in points], 2) ** 2
    assert true <= 1.001 * a.norm() ** 2 <= 1.5 * true


def test_a_frame_is_the_shifted_image_averaged_over_blocks():
    image = ndimage.gaussian_filter(np.random.default_rng(0).random((36, 36)), 3).astype(np.float32)
    frame = operator(np.ones((1, 1, 1)), (12, 12), 3, [[0.5, -0.8]])[0].apply(image[None])[0, 0]
    moved = ndimage.shift(image, (1.5, -2.4), mode="reflect")
    np.testing.assert_allclose(frame, moved.reshape(12, 3, 12, 3).mean(axis=(1, 3)), atol=2e-4)


@pytest.mark.parametrize(
    "made",
    [
        Identity((9, 8)),
        Blur(np.full((1, 3, 2), 1 / 6), (9, 8), "open"),
        Sampling(np.full((1, 3, 3), 1 / 9), (9, 8), "open", 2, np.zeros((1, 2))),
    ],
    ids=lambda made: type(made).__name__,
)
def test_an_operator_describes_its_own_matrix(made):
    a = on_cpu(made)
    points = np.eye(np.prod(a.domain), dtype=np.float32).reshape(-1, 1, *a.domain)
    matrix = np.transpose([a.apply(point).ravel() for point in points])
    row = matrix[35].reshape(a.domain)
    assert tuple(np.ptp(places) + 1 for places in np.nonzero(row > 1e-5)) == a.support
    assert np.linalg.norm(row) == pytest.approx(a.noise_gain(), rel=1e-5)
    assert np.linalg.norm(matrix, 2) <= 1.001 * a.norm() <= 1.1 * np.linalg.norm(matrix, 2)
    data = np.random.default_rng(0).random((1, 1, 9, 8), np.float32)
    np.testing.assert_allclose(a.adjoint(data).ravel(), matrix.T @ data.ravel(), atol=1e-5)


def test_a_warped_frame_is_the_turned_image_averaged_over_blocks():
    corners, angle = np.moveaxis(np.indices((2, 2)) * 19.0 - 9.5, 0, -1), np.radians(4)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    a = on_cpu(WarpedSampling(np.ones((1, 1, 1)), (20, 20), 2, (corners - corners @ turn.T)[None]))
    image = ndimage.gaussian_filter(np.random.default_rng(0).random(a.domain), 3).astype(np.float32)
    turned = ndimage.rotate(image[a.inside], 4, reshape=False).reshape(20, 2, 20, 2).mean((1, 3))
    np.testing.assert_allclose(
        a.apply(image[None])[0, 0, 3:-3, 3:-3], turned[3:-3, 3:-3], atol=2e-4
    )


@pytest.mark.parametrize(("upscale", "nodes"), [(1, 2), (2, 3), (3, 1)])
def test_warped_sampling_matches_its_adjoint_and_its_norm(upscale, nodes):
    rng = np.random.default_rng(nodes)
    motion = rng.uniform(-1, 1, (3, nodes, nodes, 2))
    a = on_cpu(WarpedSampling(rng.random((1, 2, 3)), (4, 5), upscale, motion))
    points = np.eye(60, dtype=np.float32).reshape(-1, 3, 1, 4, 5)
    matrix = np.array([a.adjoint(point).ravel() for point in points])
    x = rng.random((1, *a.domain), np.float32)
    np.testing.assert_allclose(a.apply(x).ravel(), matrix @ x.ravel(), rtol=1e-4)
    assert 1 <= a.norm() / np.linalg.norm(matrix, 2) < 1.5
