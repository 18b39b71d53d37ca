import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_vtv.api.problems import problem_of
from napari_vtv.api.settings import Settings
from napari_vtv.model import imaging
from napari_vtv.model.arrays import ArrayPixel
from napari_vtv.model.regularizers import REGULARIZERS, SECOND_ORDERS
from napari_vtv.solvers import steps

MODELS = [
    *({"regularizer": r, "second_order": s} for r in REGULARIZERS for s in SECOND_ORDERS),
    {"regularizer": "ic", "second_order": "diagonal", "xi": (0.1, -0.2)},
    {"regularizer": "hessian", "gradient": "balanced", "color_space": "opponent"},
]


@pytest.mark.parametrize("shape", [(6,), (4, 5), (1, 4), (3, 2, 4)])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_differences_match_their_adjoint_and_their_bound(model, shape):
    rng = np.random.default_rng(0)
    settings = Settings(lam=1, spacing=(2.5, 1, 1.5)[: len(shape)], **model)
    problem = problem_of(settings, np.zeros((1, 3, *shape), np.float32))
    stencil = problem.model.stencil
    x, y = (rng.standard_normal((len(n), 3, *shape)) for n in (stencil.orders, stencil.operator))
    pixel = ArrayPixel({"x": x, "y": y}, problem.parameters)
    kx = np.concatenate(
        [problem.model.derivatives(pixel, "x", t) for t in range(len(stencil.terms))]
    )
    pulls = [problem.model.adjoint(pixel, "y", unknown) for unknown in range(len(x))]
    assert np.vdot(kx, y) == pytest.approx(np.vdot(x, pulls), rel=1e-5)
    assert np.vdot(kx, kx) <= steps.squared_norm(problem, steps.Balance()) * np.vdot(x, x)


def operator(psf, frame, upscale=1, shifts=None, border="reflect"):
    shifts = np.zeros((1, len(frame))) if shifts is None else np.asarray(shifts, float)
    optics = imaging.optics(psf, upscale, shifts, border)
    transform = lambda name, array, **options: getattr(scipy.fft, name)(array, **options)  # noqa: E731
    return imaging.Imaging(optics, frame, np, transform), optics.unknown(frame)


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
    np.testing.assert_allclose(operator(psf, frame)[0].forward(image)[0], expected, rtol=1e-4)


@given(sides, st.integers(1, 3), st.integers(1, 3), st.sampled_from(imaging.BORDERS))
def test_imaging_matches_its_adjoint(pairs, upscale, frames, border):
    frame, size = zip(*pairs, strict=True)
    rng = np.random.default_rng(0)
    shifts = rng.uniform(-1, 1, (frames, len(frame)))
    a, unknown = operator(rng.random((1, *size)), frame, upscale, shifts, border)
    x, y = rng.random((2, *unknown), np.float32), rng.random((frames, 2, *frame), np.float32)
    assert np.vdot(a.forward(x).astype(float), y) == pytest.approx(
        np.vdot(x, a.adjoint(y).astype(float)), rel=1e-4
    )


@pytest.mark.parametrize("upscale", [1, 2])
def test_norm_bound_holds_where_reflection_piles_light_up(upscale):
    psf = np.zeros((1, 7, 7))
    psf[0, 0, 0], psf[0, 3, 3] = 0.7, 0.3
    a, unknown = operator(psf, (9, 8), upscale, [[0, 0], [0.4, -0.7]])
    points = np.eye(np.prod(unknown), dtype=np.float32).reshape(-1, 1, *unknown)
    true = np.linalg.norm([a.forward(point).ravel() for point in points], 2) ** 2
    assert true <= 1.001 * a.squared_norm() <= 1.5 * true


def test_a_frame_is_the_shifted_image_averaged_over_blocks():
    image = ndimage.gaussian_filter(np.random.default_rng(0).random((36, 36)), 3).astype(np.float32)
    frame = operator(np.ones((1, 1, 1)), (12, 12), 3, [[0.5, -0.8]])[0].forward(image[None])[0, 0]
    moved = ndimage.shift(image, (1.5, -2.4), mode="reflect")
    np.testing.assert_allclose(frame, moved.reshape(12, 3, 12, 3).mean(axis=(1, 3)), atol=2e-4)
