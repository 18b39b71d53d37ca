"""The kernels of the low-rank stage, against NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_vtv.backends.matching import track
from napari_vtv.backends.patch_groups import filter_groups
from napari_vtv.backends.vectors import BLOCK


def flat(array):
    return np.append(array, np.zeros(BLOCK)).astype(np.float32)


@pytest.mark.parametrize("gain", [0.0, 1.0])
@pytest.mark.parametrize("white", [True, False])
@pytest.mark.parametrize(("patch", "width"), [((6, 8), 39), ((3, 3), 34), ((4, 5), 11)], ids=str)
def test_a_group_is_its_nearest_patches_shrunk_along_their_principal_axes(
    patch, width, white, gain
):
    rng, shape, size, most = np.random.default_rng(0), (20, width), patch[0] * patch[1], 40
    estimate = 9 * ndimage.gaussian_filter(rng.standard_normal(shape), 1.5)
    data = estimate + rng.standard_normal(shape)
    places = np.indices(patch).reshape(2, -1)
    apart = np.abs(places[:, :, None] - places[:, None]).sum(axis=0)
    correlation = np.eye(size) if white else 0.5**apart
    padded = np.pad(correlation, (0, -size % BLOCK)).astype(np.float32).reshape(1, -1)
    extent = np.array([1, 1, shape[0] - patch[0] + 1, width - patch[1] + 1])
    sums, counts = flat(0 * data), flat(0 * data)
    filter_groups(
        flat(data), flat(estimate), flat(np.full(shape, 0.7)), padded, white, gain, False, 1,
        np.array([data.size, data.size, width]), extent, np.array([0, 0, 20, 16]),
        width * np.arange(patch[0]), patch[1], most, np.array([[0, 0, 7, 3]]),
        np.zeros((1, 1, 3), np.int64), sums, counts,
    )  # fmt: skip

    x, y = (sliding_window_view(a, patch).reshape(-1, size) for a in (estimate, data))
    nearest = np.argsort(np.square(x - x[7 * extent[3] + 3]).sum(axis=1))[:most]
    mean = x[nearest].mean(axis=0)
    covariance = np.cov(x[nearest].T, bias=True) + gain * np.outer(*[mean - mean.mean()] * 2)
    root = np.linalg.cholesky(0.7 * correlation)
    whiten = np.linalg.inv(root)
    values, axes = np.linalg.eigh(whiten @ covariance @ whiten.T)
    shrink = root @ axes @ np.diag(values / (values + 1)) @ axes.T @ whiten
    expected, covered = np.zeros(shape), np.zeros(shape)
    for number, new in zip(nearest, mean + (y[nearest] - mean) @ shrink.T, strict=True):
        row, column = divmod(number, extent[3])
        expected[row : row + patch[0], column : column + patch[1]] += new.reshape(patch)
        covered[row : row + patch[0], column : column + patch[1]] += 1
    np.testing.assert_array_equal(counts, flat(covered))
    np.testing.assert_allclose(*(np.array([sums, flat(expected)]) / counts.clip(1)), atol=5e-3)


def filtered(data, **changed):
    """Return the sums and the counts of one group of 4×4 patches, in a 20×20 image."""
    arguments = {
        "data": flat(data), "estimate": flat(data), "variance": flat(np.ones(400)),
        "correlations": np.eye(16, dtype=np.float32).reshape(1, -1), "white": True, "gain": 0.0,
        "weighted": False, "guides": 1, "strides": np.array([400, 400, 20]),
        "extent": np.array([1, 1, 17, 17]), "reach": np.array([0, 0, 8, 8]),
        "rows": 20 * np.arange(4), "length": 4, "most": 32, "places": np.array([[0, 0, 16, 16]]),
        "moves": np.zeros((1, 1, 3), np.int64), "sums": flat(0 * data), "counts": flat(0 * data),
    } | changed  # fmt: skip
    filter_groups(**arguments)
    return arguments["sums"], arguments["counts"]


@pytest.mark.parametrize(("contrast", "kept"), [(1e-3, 0), (100.0, 16)])
def test_a_group_is_weighted_by_the_noise_that_it_keeps(contrast, kept):
    data = contrast * np.random.default_rng(0).standard_normal(400)
    weighted, plain = filtered(data, weighted=True), filtered(data)
    np.testing.assert_allclose(np.multiply(weighted, kept + 0.5), plain, 0.01, 0.01 * contrast)


@pytest.mark.parametrize(
    "changed",
    [
        {"sums": np.zeros(400, np.float32)},
        {"extent": np.array([1, 1, 18, 17])},
        {"places": np.array([[0, 0, 17, 0]])},
        {"moves": np.ones((1, 1, 3), np.int64)},
        {"rows": 20 * np.arange(5), "length": 3},
        {"correlations": np.ones((1, 4), np.float32)},
        {"guides": 2},
    ],
    ids=lambda changed: next(iter(changed)),
)
def test_nothing_out_of_bounds_reaches_the_kernel(changed):
    with pytest.raises(AssertionError):
        filtered(np.zeros(400), **changed)


def test_a_window_is_followed_through_the_frames():
    scene = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((64, 64)), 2)
    moves = np.array([(-9, 7), (-4, 3), (0, 0), (2, -5), (3, -11)])
    movie = np.array([np.roll(scene, move, (0, 1)) for move in moves])
    offsets = (64 * np.arange(16)[:, None] + np.arange(16)).ravel()
    found = np.zeros((1, 5, 3), np.int64)
    strides, extent = np.array([64 * 64, 64 * 64, 64]), np.array([1, 1, 49, 49])
    track(flat(movie), strides, extent, offsets, np.array([[0, 0, 24, 24]]), found)
    np.testing.assert_array_equal(found[0, :, 1:], moves)
