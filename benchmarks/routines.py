"""Our own compiled routines beside plain numba and the libraries, which they have to beat."""

from functools import partial

import numpy as np
from datasets import with_noise
from measuring import benchmark, in_turns, installed, once, scipy_alone, table
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage import data

from napari_vtv.backends.cpu import CpuWorkspace
from napari_vtv.backends.grid import Grid
from napari_vtv.backends.matching import BLOCK, Patches, find_groups
from napari_vtv.backends.patch_groups import Shrinkage, filter_groups
from napari_vtv.operators.wrapped import WrappedBlur

#: One of the stage's passes over a block of a colour photograph, whose noise has a variance of 1.
SIDE, TALL, WIDE, MOST, REACH = 200, 6, 8, 64, 16
SIZE = TALL * WIDE


def window(y, x):
    """Return the first row and column of a patch's candidates, and how many rows there are."""
    top, bottom = max(y - REACH + 1, 0), min(y + REACH, SIDE - TALL + 1)
    return top, max(min(x - REACH, SIDE - WIDE + 1 - 2 * REACH), 0), bottom - top


def match_by_loops(guide, windows):
    groups = np.empty((len(windows), MOST), np.int64)
    for p, (y, x, top, left, rows) in enumerate(windows):
        squares = np.zeros((rows, 2 * REACH), np.float32)
        for row in range(rows):
            total = squares[row]
            for c in range(len(guide)):
                for i in range(TALL):
                    for j in range(WIDE):
                        own, line = guide[c, y + i, x + j], guide[c, top + row + i, left + j :]
                        for k in range(2 * REACH):
                            total[k] += (line[k] - own) * (line[k] - own)
        best = np.argpartition(squares.ravel(), MOST)[:MOST]
        groups[p] = (top + best // (2 * REACH)) * SIDE + left + best % (2 * REACH)
    return groups


def match_by_blas(guide, windows):
    """The squared distance is the candidate's own square, less twice its product with the patch."""
    patches = np.moveaxis(sliding_window_view(guide, (TALL, WIDE), axis=(1, 2)), 0, 2)
    patches = patches.reshape(*patches.shape[:2], -1)
    norms, groups = np.square(patches).sum(axis=2), []
    for y, x, top, left, rows in windows.tolist():
        near = np.s_[top : top + rows, left : left + 2 * REACH]
        squares = norms[near] - 2 * (patches[near] @ patches[y, x])
        row, column = np.divmod(np.argpartition(squares.ravel(), MOST)[:MOST], 2 * REACH)
        groups.append((top + row) * SIDE + left + column)
    return np.array(groups)


def filter_by_loops(noisy, guide, groups, offsets, lapack):
    sums = np.zeros_like(noisy)
    x, y = np.empty((MOST, SIZE), np.float32), np.empty((MOST, SIZE), np.float32)
    for group in groups:
        for c in range(len(guide)):
            for k in range(MOST):
                for i in range(SIZE):
                    place = group[k] + offsets[i]
                    x[k, i], y[k, i] = guide[c, place], noisy[c, place]
            mean = x.sum(axis=0) / np.float32(MOST)
            x -= mean
            a, centred = np.eye(SIZE, dtype=np.float32), y - mean
            if lapack:
                change = np.linalg.solve(a + x.T @ x / np.float32(MOST), centred.T).T.copy()
            else:
                for k in range(MOST):
                    for i in range(SIZE):
                        factor = x[k, i] / np.float32(MOST)
                        for j in range(SIZE):
                            a[i, j] += factor * x[k, j]
                for k in range(SIZE):  # Gauss and Jordan's inversion, in place
                    pivot, a[k, k] = a[k, k], 1
                    row = a[k] / pivot
                    for i in range(SIZE):
                        factor, a[i, k] = a[i, k], 0
                        for j in range(SIZE):
                            a[i, j] -= factor * row[j]
                    a[k] = row
                change = np.zeros_like(y)
                for k in range(MOST):
                    for i in range(SIZE):
                        factor = centred[k, i]
                        for j in range(SIZE):
                            change[k, j] += factor * a[i, j]
            for k in range(MOST):
                for i in range(SIZE):
                    sums[c, group[k] + offsets[i]] += y[k, i] - change[k, i]
    return sums


def filter_by_blas(noisy, guide, groups, offsets):
    places, sums = groups[..., None] + offsets, []
    for x, y in zip(guide[:, places], noisy[:, places], strict=True):
        mean = x.mean(axis=1, keepdims=True)
        x = x - mean
        a = x.swapaxes(1, 2) @ x / MOST + np.eye(SIZE, dtype=np.float32)
        new = y - (y - mean) @ np.linalg.inv(a)
        sums.append(np.bincount(places.ravel(), new.ravel(), SIDE**2))
    return np.array(sums)


@benchmark
def stage_routines(folder):
    if not installed("numba"):
        return None
    import numba

    noisy = 10 * with_noise(data.astronaut()[:SIDE, 100 : 100 + SIDE].T / 255 - 0.5, 0.1)
    noisy = np.ascontiguousarray(noisy, np.float32)
    guide = ndimage.gaussian_filter(noisy, (0, 1, 1))
    starts = [(0, 0, y, x) for y in range(0, SIDE - TALL, 6) for x in range(0, SIDE - WIDE, 6)]
    patches = Patches(
        np.array([SIDE**2, SIDE**2, SIDE]), np.array([1, 1, SIDE - TALL + 1, SIDE - WIDE + 1]),
        SIDE * np.arange(TALL), WIDE, np.array(starts), np.zeros((len(starts), 1, 3), np.int64),
    )  # fmt: skip
    flat = [np.pad(a.ravel(), (0, BLOCK)) for a in (noisy, guide, np.ones_like(noisy))]
    reach = np.array([0, 0, REACH - 1, REACH])
    match = partial(find_groups, flat[1], 3, SIDE**2, patches, reach, MOST)
    groups, shrinkage = match(), Shrinkage(np.array([np.eye(SIZE)] * 3), True, 0.0, False)
    taken = groups.sizes > 0
    windows = np.array([(y, x, *window(y, x)) for *_, y, x in patches.places[taken]])
    offsets = np.add.outer(patches.rows, range(WIDE)).ravel()
    given = noisy.reshape(3, -1), guide.reshape(3, -1), groups.members[taken], offsets
    plain = numba.njit(fastmath=True, error_model="numpy")
    filtering = plain(filter_by_loops)
    searches = {
        "ours": match,
        "plain numba": partial(plain(match_by_loops), guide, windows),
        "NumPy with BLAS": partial(match_by_blas, guide, windows),
    }
    filters = {
        "ours": partial(filter_groups, *flat, patches, groups, shrinkage),
        "plain numba": partial(filtering, *given, False),
        "NumPy with BLAS": partial(filter_by_blas, *given),
        "numba with BLAS": partial(filtering, *given, True),
    }
    for search in list(searches.values())[1:]:
        assert np.mean(np.sort(search()) == given[2]) > 0.98
    for each in list(filters.values())[1:]:
        ours = filters["ours"]()[0][:-BLOCK]
        assert np.abs(each().ravel() - ours).max() < 1e-3 * np.abs(ours).max()
    rows = []
    for name, calls in (("finding a group", searches), ("filtering it", filters)):
        own, *others = in_turns([partial(once, call) for call in calls.values()], 8)
        ratios = [f"{time / own:.1f}" for time in others]
        rows.append([name, f"{1e6 * own / taken.sum():.1f}", *ratios, *[""] * (3 - len(others))])
    peers = (f"{name}, over ours" for name in list(filters)[1:])
    return table(("on one thread", "our µs", *peers), rows)


@benchmark
def volume_routines(folder):
    rng, rows = np.random.default_rng(0), []
    for shape in ((32, 128, 128), (48, 512, 512)):
        blur = WrappedBlur(rng.random((1, 63, 81, 81)), shape)
        workspace = CpuWorkspace(Grid(blur.domain, 1))
        image = rng.random((1, *blur.domain), np.float32)

        def there_and_back(operator, image=image):
            return once(lambda: operator.adjoint(operator.apply(image)))

        def by_scipy(operator):
            with scipy_alone():
                return there_and_back(operator)

        own, library = workspace.ready(blur), blur.on(np, workspace.transform)
        measures = [partial(*pair) for pair in ((there_and_back, own), (by_scipy, library))]
        ours, *others = in_turns([*measures, partial(there_and_back, library)], 8)
        workspace.close()
        rows.append(["×".join(map(str, shape)), f"{1e3 * ours:.0f}", *np.divide(others, ours)])
    headings = "our ms", "SciPy's time over ours", "with the `fft` extra"
    return table(("a blur and its adjoint", *headings), rows)
