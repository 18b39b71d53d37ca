"""The kernel of the low-rank stage: group patches, shrink each group's spectrum, and add them up.

Let X hold a group's patches of the estimate as rows, Y those of the data, m be the mean of X's rows
and S the covariance of the noise in a patch. The group's new estimate is

    Y - (Y - m) (C + S)^-1 S,    C = cov(X) + g c c^T,

where c is m less its mean, which with g = 1 lets the contrast of m come back. For white noise of
variance s, that scales each principal component of C, with eigenvalue e, by e / (e + s). It is the
second step of non-local Bayes (Lebrun, Buades and Morel 2013), about the estimate's mean.

Arrays are flat, ``(channels, t, z, y, x)`` with `BLOCK` spare values at the end. A patch is read
and written as short rows, each in one vector.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from .cache import compiled
from .matching import assert_within, measure, nearest
from .matrices import TILE, invert, multiply
from .vectors import BLOCK, LANES, full, fused, load, minus, part, store, times

#: The most values in a row of a patch, which fits a vector on every processor.
LONGEST_ROW = 8
#: Added to the diagonal, as a share of it, so that rounding cannot make a matrix indefinite.
_LOADING = 3e-5


@part
def _candidates(
    place: Any, moves: Any, strides: Any, extent: Any, reach: Any, runs: Any
) -> tuple[int, int]:
    """Write the runs around a patch that stay within the array as they make its moves.

    Return their number, and how many places in each are valid.
    """
    low_z = low_y = low_x = 0
    high_z, high_y, high_x = extent[1], extent[2], extent[3]
    for f in range(len(moves)):
        low_z, high_z = max(low_z, -moves[f, 0]), min(high_z, extent[1] - moves[f, 0])
        low_y, high_y = max(low_y, -moves[f, 1]), min(high_y, extent[2] - moves[f, 1])
        low_x, high_x = max(low_x, -moves[f, 2]), min(high_x, extent[3] - moves[f, 2])
    t, z, y, x = place[0], place[1], place[2], place[3]
    wide = max(1, min(2 * reach[3], high_x - low_x) // BLOCK)
    first, count = max(low_x, min(x - wide * BLOCK // 2, high_x - wide * BLOCK)), 0
    for tt in range(max(0, t - reach[0]), min(extent[0], t + reach[0] + 1)):
        for zz in range(max(low_z, z - reach[1]), min(high_z, z + reach[1] + 1)):
            for yy in range(max(low_y, y - reach[2]), min(high_y, y + reach[2] + 1)):
                for k in range(wide):
                    runs[count] = tt * strides[0] + zz * strides[1] + yy * strides[2]
                    runs[count] += first + k * BLOCK
                    count += 1
    return count, min(BLOCK, high_x - low_x)


@part
def _gather(
    image: Any, base: int, group: Any, count: int, step: int, rows: Any, length: int, width: int,
    out: Any,
) -> None:  # fmt: skip
    """Copy patches into a matrix. Each vector overshoots its row, and the next one covers that."""
    at = 0
    for k in range(0, count, step):
        patch = base + group[k]
        for r in range(len(rows)):
            store(out, at + r * length, load(image, patch + rows[r]))
        at += width


@part
def _average(matrix: Any, count: int, width: int, mean: Any) -> None:
    for j in range(0, width, LANES):
        total = full(0.0)
        for k in range(count):
            total = fused(load(matrix, k * width + j), full(1 / count), total)
        store(mean, j, total)


@part
def _scatter(
    matrix: Any, pitch: int, group: Any, count: int, rows: Any, length: int, mask: Any, sums: Any,
    base: int, weight: float,
) -> None:  # fmt: skip
    keep = times(load(mask, 0), full(weight))
    for k in range(count):
        patch = base + group[k]
        for r in range(len(rows)):
            at = patch + rows[r]
            store(sums, at, fused(load(matrix, k * pitch + r * length), keep, load(sums, at)))


@part
def _shrink(
    x: Any, y: Any, count: int, size: int, width: int, deviations: Any, correlation: Any,
    white: bool, gain: float, identity: Any, a: Any, s: Any, product: Any, mean: Any, spare: Any,
) -> None:  # fmt: skip
    """Replace x by its new estimate. y, and the last five arrays, are overwritten."""
    _average(x, count, width, mean)
    level = np.float32(0)
    for i in range(size):
        level += mean[i] / np.float32(size)
    for j in range(0, width, LANES):
        centre = load(mean, j)
        for k in range(count):
            at = k * width + j
            store(x, at, minus(load(x, at), centre))
            store(y, at, minus(load(y, at), centre))
        store(x, count * width + j, times(minus(centre, full(level)), full(np.sqrt(gain * count))))
    multiply(x, 1, width, x, a, size, count + 1, width)
    for i in range(size):
        own = full(deviations[i])
        for j in range(0, width, LANES):
            at = i * width + j
            noise = times(times(load(correlation, at), load(deviations, j)), own)
            total = fused(load(a, at), full(1 / count), noise)
            store(s, at, noise)
            store(a, at, fused(times(total, load(identity, at)), full(_LOADING), total))
    invert(a, size, width, identity, spare)
    if white:
        for j in range(0, width, LANES):
            variances = times(load(deviations, j), load(deviations, j))
            variances = times(variances, full(correlation[0]))
            for i in range(size):
                store(product, i * width + j, times(load(a, i * width + j), variances))
    else:
        multiply(a, width, 1, s, product, size, size, width)
    multiply(y, width, 1, product, x, count, size, width)
    for j in range(0, width, LANES):
        centre = load(mean, j)
        for k in range(count):
            at = k * width + j
            store(x, at, fused(load(y, at), full(1.0), fused(load(x, at), full(1.0), centre)))


def _filter(
    data: Any, estimate: Any, variance: Any, correlations: Any, white: bool, gain: float,
    weighted: bool, guides: int, strides: Any, extent: Any, reach: Any, rows: Any, length: int,
    most: int, places: Any, moves: Any, sums: Any, counts: Any,
) -> None:  # fmt: skip
    channels, pitch, size = len(correlations), len(counts) - BLOCK, len(rows) * length
    width = -(-size // BLOCK) * BLOCK
    room = max(1, 2 * reach[3] // BLOCK)
    for axis in range(3):
        room *= 2 * reach[axis] + 1
    runs, group = np.empty(room, np.int64), np.empty(most + 1, np.int64)
    distances = np.empty((room + 3) * BLOCK, np.float32)
    moved, offsets = np.empty(len(rows), np.int64), np.empty(guides * size, np.int64)
    done = np.zeros(pitch, np.uint8)
    # One allocation, so that every matrix starts on a cache line.
    tall = (max(most, width) + 2 * TILE) * width
    memory = np.zeros(11 * tall + BLOCK, np.float32)
    memory = memory[(BLOCK - np.int64(memory.ctypes.data) // 4 % BLOCK) % BLOCK :]
    x, y, a, s = memory[:tall], memory[tall:], memory[2 * tall :], memory[3 * tall :]
    product, identity, mean = memory[4 * tall :], memory[5 * tall :], memory[6 * tall :]
    deviations, spare = memory[7 * tall :], memory[8 * tall :]
    mask, ones = memory[9 * tall :], memory[10 * tall :]
    for i in range(width):
        identity[i * width + i], mask[i], ones[i], ones[width + i] = 1, i < length, 1, 1
    for p in range(len(places)):
        place, own = places[p], moves[p]
        patch = place[0] * strides[0] + place[1] * strides[1] + place[2] * strides[2] + place[3]
        if done[patch]:
            continue
        for r in range(len(rows)):
            f = r * len(own) // len(rows)
            moved[r] = rows[r] + own[f, 0] * strides[1] + own[f, 1] * strides[2] + own[f, 2]
            for c in range(guides):
                for i in range(length):
                    offsets[(c * len(rows) + r) * length + i] = c * pitch + moved[r] + i
        found, valid = _candidates(place, own, strides, extent, reach, runs)
        measure(estimate, offsets, patch, runs, found, distances)
        count = nearest(distances.view(np.int32), patch, runs, found, valid, group)
        for k in range(count):
            done[group[k]] = 1
        weight = 1.0
        for c in range(channels):
            _gather(variance, c * pitch, group, count, 4, moved, length, width, x)
            _average(x, (count + 3) // 4, width, deviations)
            for i in range(width):
                deviations[i] = np.sqrt(deviations[i]) if i < size else 0
            _gather(estimate, c * pitch, group, count, 1, moved, length, width, x)
            _gather(data, c * pitch, group, count, 1, moved, length, width, y)
            _shrink(
                x, y, count, size, width, deviations, correlations[c], white, gain, identity,
                a, s, product, mean, spare,
            )  # fmt: skip
            if weighted and c == 0:  # the trace of the shrinkage is the noise that it keeps
                kept = size + 0.5
                for i in range(size):
                    kept += product[i * width + i]
                weight = 1 / max(kept, 0.5)
            _scatter(x, width, group, count, moved, length, mask, sums, c * pitch, weight)
        _scatter(ones, 0, group, count, moved, length, mask, counts, 0, weight)


@cache
def compiled_filter() -> Any:
    floats, indices, number = types.float32[::1], types.int64[::1], types.int64
    signature = types.void(
        floats, floats, floats, types.float32[:, ::1], types.boolean, types.float64, types.boolean,
        number, indices, indices, indices, indices, number, number, types.int64[:, ::1],
        types.int64[:, :, ::1], floats, floats,
    )  # fmt: skip
    return compiled(_filter, signature)


def filter_groups(
    data: Any, estimate: Any, variance: Any, correlations: Any, white: bool, gain: float,
    weighted: bool, guides: int, strides: Any, extent: Any, reach: Any, rows: Any, length: int,
    most: int, places: Any, moves: Any, sums: Any, counts: Any,
) -> None:  # fmt: skip
    """Add the groups' estimates to `sums`, and their weights to `counts`.

    The kernel checks no bounds, so they are asserted here. The arguments are, in order:

    - `data`, `estimate`, and the `variance` of the noise at each value;
    - `correlations`: for each channel, that of the noise within a patch, as a flat square whose
      side is the patch's size rounded up to `BLOCK`; and whether all are `white`;
    - g, as `gain`; and whether a group is `weighted` by the inverse of the noise that it keeps;
    - the number of leading channels that are matched, as `guides`;
    - the `strides` of t, z and y; the number of places for a patch along each axis, as `extent`;
      and how far to `reach` along each for similar ones;
    - the offsets of a patch's `rows`, their `length`, and the `most` patches in a group;
    - the `places` (t, z, y, x) of the patches to start groups from, unless they are in one already;
      and for each, the `moves` (z, y, x) of its frames;
    - `sums` and `counts`.
    """
    channels, pitch, size = len(correlations), len(counts) - BLOCK, len(rows) * length
    assert len(data) == len(estimate) == len(variance) == len(sums) == channels * pitch + BLOCK
    assert correlations.shape[1] == (-(-size // BLOCK) * BLOCK) ** 2
    assert 1 <= length <= LONGEST_ROW
    assert 1 <= guides <= channels
    assert (reach.shape, moves.shape[::2]) == ((4,), (len(places), 3))
    assert most >= 1 > -reach.min()
    assert_within(places, extent, strides, rows, pitch - length + 1)
    moved = places[:, None, 1:] + moves
    assert ((moved >= 0) & (moved < extent[1:])).all()
    compiled_filter()(
        data, estimate, variance, correlations, white, gain, weighted, guides, strides, extent,
        reach, rows, length, most, places, moves, sums, counts,
    )  # fmt: skip
