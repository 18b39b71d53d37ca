"""The kernels of the low-rank stage, against NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_vtv.backends.matching import BLOCK, Patches, find_groups
from napari_vtv.backends.patch_groups import Shrinkage, filter_groups
from napari_vtv.backends.tracking import track


def flat(array):
    return np.append(array, np.zeros(BLOCK)).astype(np.float32)


def patches_of(shape, patch, places):
    strides = np.array([np.prod(shape)] * 2 + [shape[1]])
    extent, rows = np.array([1, 1, *np.subtract(shape, patch) + 1]), shape[1] * np.arange(patch[0])
    places = np.array([[0, 0, *place] for place in places])
    return Patches(strides, extent, rows, patch[1], places, np.zeros((len(places), 1, 3), np.int64))


@pytest.mark.parametrize("patch", [(6, 8), (3, 5), (2, 2)], ids=str)
@pytest.mark.parametrize("shape", [(9, 20), (31, 33)], ids=str)
@pytest.mark.parametrize("levels", [2, 1000])
def test_groups_are_the_nearest_patches_and_a_member_starts_none(shape, patch, levels):
    """With two levels most distances are tied, and then the first patches are taken."""
    guides = np.random.default_rng(0).integers(0, levels, (2, *shape)) // 4 ** (levels > 2)
    guides = guides[..., : patch[1] + BLOCK - 1]  # every patch lies in the one run of its row
    shape, windows = guides.shape[1:], sliding_window_view(guides, patch, axis=(1, 2))
    places = list(np.ndindex(windows.shape[1:3]))
    patches, reach = patches_of(shape, patch, places), np.array([0, 0, 40, 8])
    groups = find_groups(flat(guides), 2, guides[0].size, patches, reach, 12)
    indices, taken = np.array(places) @ (shape[1], 1), set()
    for (y, x), members, size in zip(places, *groups, strict=True):
        squares = np.square(windows - windows[:, y, x, None, None]).sum(axis=(0, 3, 4))
        squares[y, x] = -1
        nearest = indices[np.argsort(squares, axis=None, kind="stable")[:12]]
        expected = set() if y * shape[1] + x in taken else set(nearest)
        assert (set(members[:size]), size) == (expected, len(expected))
        taken |= expected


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
    patches = patches_of(shape, patch, [(7, 3)])
    extent, reach = patches.extent, np.array([0, 0, 20, 16])
    groups = find_groups(flat(estimate), 1, data.size, patches, reach, most)
    arrays = flat(data), flat(estimate), flat(np.full(shape, 0.7))
    shrinkage = Shrinkage(correlation[None], white, gain, weighted=False)
    sums, counts = filter_groups(*arrays, patches, groups, shrinkage)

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


def filtered(data, weighted=False, guides=1, variance=400, correlations=16, **changed):
    """Return the sums and the counts of one group of 4×4 patches, in a 20×20 image."""
    patches = patches_of((20, 20), (4, 4), [(16, 16)])._replace(**changed)
    groups = find_groups(flat(data), guides, 400, patches, np.array([0, 0, 8, 8]), 32)
    shrinkage = Shrinkage(np.eye(correlations)[None], True, 0.0, weighted)
    return filter_groups(*map(flat, (data, data, np.ones(variance))), patches, groups, shrinkage)


@pytest.mark.parametrize(("contrast", "kept"), [(1e-3, 0), (100.0, 16)])
def test_a_group_is_weighted_by_the_noise_that_it_keeps(contrast, kept):
    data = contrast * np.random.default_rng(0).standard_normal(400)
    weighted, plain = filtered(data, weighted=True), filtered(data)
    np.testing.assert_allclose(np.multiply(weighted, kept + 0.5), plain, 0.01, 0.01 * contrast)


@pytest.mark.parametrize(
    "changed",
    [
        {"variance": 399},
        {"extent": np.array([1, 1, 18, 17])},
        {"places": np.array([[0, 0, 17, 0]])},
        {"moves": np.ones((1, 1, 3), np.int64)},
        {"rows": 20 * np.arange(5), "length": 3},
        {"correlations": 2},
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
    strides, extent = np.array([64 * 64, 64 * 64, 64]), np.array([1, 1, 49, 49])
    found = track(flat(movie), strides, extent, (1, 16, 16), np.array([[0, 0, 24, 24]]), 5)
    np.testing.assert_array_equal(found[0, :, 1:], moves)
