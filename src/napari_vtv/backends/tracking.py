"""Follow windows of a movie from frame to frame, by their least squared distance."""

import numpy as np
from numpy.typing import NDArray

from .arrays import beside
from .matching import BLOCK, Whole, assert_within, distances, offsets_of

#: How far a track can move from one frame to the next, in planes and in rows.
_PLANES, _ROWS = 1, 7
#: A move of a pixel has to lower the distance by this share, or noise would move the track.
_INERTIA = 0.06
#: A window is compared at every so-manieth row and column.
_SAMPLING = 2


def track(
    guide: NDArray[np.float32], strides: Whole, extent: Whole, window: Whole, starts: Whole,
    frames: int,
) -> Whole:  # fmt: skip
    """Return how far (z, y, x) each window has moved in each of so many frames from its t on.

    `starts` has a row (t, z, y, x) for each: that is where it lies in the middle one of its frames.
    `window` has its three sides, `extent` the number of places that it can have along each axis,
    and `strides` are those of t, z and y in `guide`, which ends in `BLOCK` spare values.
    """
    planes, lines = np.arange(window[0]), np.arange(0, window[1], _SAMPLING)
    rows, length = np.add.outer(strides[1] * planes, strides[2] * lines).ravel(), int(window[2])
    room = len(guide) - BLOCK - (frames - 1) * strides[0] - length + 1
    assert_within(starts, extent, strides, rows, room)
    middle, deep = frames // 2, min(_PLANES, int(extent[1]) - 1)
    patches = offsets_of(starts, strides) + middle * int(strides[0])
    (_, depth, height, width), (per_frame, per_plane, per_row) = extent.tolist(), strides.tolist()
    places, each = (
        np.repeat(starts[:, None, 1:], frames, axis=1),
        beside(starts, range(len(starts))),
    )
    spans = range(-deep, deep + 1), range(-_ROWS, _ROWS + 1), range(min(BLOCK, width))
    planes, lines, columns = (beside(starts, span) for span in spans)
    for frame in (*range(middle - 1, -1, -1), *range(middle + 1, frames)) if len(starts) else ():
        z, y, x = places[:, frame + (1 if frame < middle else -1)].T[..., None]
        zs, ys = np.clip(z + planes, 0, depth - 1), np.clip(y + lines, 0, height - 1)
        first = np.maximum(np.minimum(x - BLOCK // 2, width - BLOCK), 0)
        xs = first + columns
        runs = (starts[:, :1] + frame) * per_frame + first + zs * per_plane
        runs = (runs[..., None] + ys[:, None] * per_row).reshape(len(starts), -1)
        found = distances(guide, rows, length, _SAMPLING, patches, runs)[..., : xs.shape[1]]
        dz, dy, dx = (np.square(step.astype(np.float32)) for step in (zs - z, ys - y, xs - x))
        moves = np.sqrt((dz[..., None] + dy[:, None]).reshape(*runs.shape, 1) + dx[:, None])
        best = ((found + 1e-6) * (1 + _INERTIA * moves)).reshape(len(starts), -1).argmin(axis=1)
        sides = xs.shape[1], ys.shape[1]
        k, j, i = best // sides[0] // sides[1], best // sides[0] % sides[1], best % sides[0]
        places[:, frame] = np.stack([zs[each, k], ys[each, j], xs[each, i]], axis=1)
    return places - starts[:, None, 1:]
