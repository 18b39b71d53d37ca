"""Find similar patches in a flat array. A patch is its first value's index, plus some offsets.

Candidates come in runs of `BLOCK` neighbours along a row, whose distances are computed together.
The array needs `BLOCK` spare values at its end.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from .cache import compiled
from .vectors import BLOCK, LANES, full, fused, load, minus, part, spread, store

#: The bits of the largest float32. Distances are not negative, so their bits have their order.
_FARTHEST = 0x7F7FFFFF
#: How far a track can move from one frame to the next, in planes and in rows.
_TRACK_PLANES, _TRACK_ROWS = 1, 7
#: A move of a pixel has to lower the distance by this share, or noise would move the track.
_INERTIA = 0.06


@part
def measure(guide: Any, offsets: Any, patch: int, runs: Any, count: int, out: Any) -> None:
    """Write the squared distances from a patch. `out` needs room for three more runs."""
    for r in range(0, count, 4):
        last = count - 1
        a, b = runs[r], runs[min(r + 1, last)]
        c, d = runs[min(r + 2, last)], runs[min(r + 3, last)]
        for j in range(0, BLOCK, LANES):
            s0 = s1 = s2 = s3 = full(0.0)
            for offset in offsets:
                own, at = spread(guide, patch + offset), offset + j
                e0, e1 = minus(load(guide, a + at), own), minus(load(guide, b + at), own)
                e2, e3 = minus(load(guide, c + at), own), minus(load(guide, d + at), own)
                s0, s1 = fused(e0, e0, s0), fused(e1, e1, s1)
                s2, s3 = fused(e2, e2, s2), fused(e3, e3, s3)
            for k, total in enumerate((s0, s1, s2, s3)):
                store(out, (r + k) * BLOCK + j, total)


@part
def nearest(bits: Any, patch: int, runs: Any, count: int, valid: int, group: Any) -> int:
    """Fill all but the last place of `group`, if there are enough candidates. Return how many.

    `bits` are the distances as int32. Only the first `valid` of each run's places count. The patch
    itself is always taken. The limit is found by bisection, which has no branch to mispredict.
    """
    for r in range(count):
        for k in range(valid, BLOCK):
            bits[r * BLOCK + k] = _FARTHEST + 1
        if 0 <= patch - runs[r] < valid:
            bits[r * BLOCK + patch - runs[r]] = -1
    wanted, total = len(group) - 1, np.uint64(count * BLOCK)
    low, high = -1, _FARTHEST
    while high - low > 1:
        middle, below = np.int32((low + high) // 2), np.int32(0)
        for i in range(total):
            below = np.int32(below + np.int32(bits[i] <= middle))
        if below > wanted:
            high = int(middle)
        else:
            low = int(middle)
            if below == wanted:
                break
    found = 0
    for r in range(count):
        for k in range(BLOCK):
            group[np.uint64(found)] = runs[r] + k
            found += bits[np.uint64(r * BLOCK + k)] <= low
    for r in range(count if found < wanted else 0):  # ties
        for k in range(BLOCK):
            if found < wanted and bits[r * BLOCK + k] == high:
                group[found] = runs[r] + k
                found += 1
    return min(found, wanted)


def _track(guide: Any, strides: Any, extent: Any, offsets: Any, starts: Any, out: Any) -> None:
    runs = np.empty((2 * _TRACK_PLANES + 1) * (2 * _TRACK_ROWS + 1), np.int64)
    distances = np.empty((len(runs) + 3) * BLOCK, np.float32)
    frames = out.shape[1]
    for k in range(len(starts)):
        t, z0, y0, x0 = starts[k, 0], starts[k, 1], starts[k, 2], starts[k, 3]
        patch = (t + frames // 2) * strides[0] + z0 * strides[1] + y0 * strides[2] + x0
        for direction in (-1, 1):
            z, y, x = z0, y0, x0
            for frame in range(frames // 2 + direction, frames if direction > 0 else -1, direction):
                first, count = max(0, min(x - BLOCK // 2, extent[3] - BLOCK)), 0
                for zz in range(max(0, z - _TRACK_PLANES), min(extent[1], z + _TRACK_PLANES + 1)):
                    for yy in range(max(0, y - _TRACK_ROWS), min(extent[2], y + _TRACK_ROWS + 1)):
                        runs[count] = (t + frame) * strides[0] + zz * strides[1] + yy * strides[2]
                        runs[count] += first
                        count += 1
                measure(guide, offsets, patch, runs, count, distances)
                least, best = np.inf, (z, y, x)
                for r in range(count):
                    zz, yy = runs[r] % strides[0] // strides[1], runs[r] % strides[1] // strides[2]
                    for i in range(min(BLOCK, extent[3])):
                        move = np.sqrt((zz - z) ** 2 + (yy - y) ** 2 + (first + i - x) ** 2)
                        cost = (distances[r * BLOCK + i] + 1e-6) * (1 + _INERTIA * move)
                        if cost < least:
                            least, best = cost, (zz, yy, first + i)
                z, y, x = best
                out[k, frame, 0], out[k, frame, 1], out[k, frame, 2] = z - z0, y - y0, x - x0


@cache
def compiled_tracker() -> Any:
    floats, indices = types.float32[::1], types.int64[::1]
    tables = types.int64[:, ::1], types.int64[:, :, ::1]
    return compiled(_track, types.void(floats, indices, indices, indices, *tables))


def track(guide: Any, strides: Any, extent: Any, offsets: Any, starts: Any, out: Any) -> None:
    """Follow some windows through the frames.

    `starts` has a row (t, z, y, x) for each. ``out[k, f]`` is set to how far the window that lies
    there in the middle one of the frames from t on has moved in frame ``t + f``. `extent` is the
    number of places that a window can have along each axis, and `strides` are those of t, z and y.
    """
    assert out.shape[::2] == (len(starts), 3)
    room = len(guide) - BLOCK - (out.shape[1] - 1) * strides[0]
    assert_within(starts, extent, strides, offsets, room)
    compiled_tracker()(guide, strides, extent, offsets, starts, out)


def assert_within(places: Any, extent: Any, strides: Any, offsets: Any, room: int) -> None:
    """Assert that places lie in their extent, and that no offset from any such reaches `room`."""
    assert (places.shape[1:], extent.shape, strides.shape) == ((4,), (4,), (3,))
    assert ((places >= 0) & (places < extent)).all()
    assert min(offsets.min(), strides.min(), extent.min() - 1) >= 0
    assert np.append(strides, 1) @ (extent - 1) + offsets.max() < room
