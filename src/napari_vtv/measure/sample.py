"""Take the sample of an image: the part of bounded size on which its statistics are measured.

A sample is an array ``(patches, frames, channels, *patch)`` in the image's units, with NaN for what
is missing. If the whole batch is small, each of its images is one patch. Otherwise the patches are
small pieces, spread evenly over the batch and over the spatial axes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.layout import Layout
from ..engine.source import Source, blanked

#: A sample has at most this many values, unless a single patch has more.
_SAMPLE_VALUES = 4_000_000
#: About this many values are paired with those of the next frame.
_PAIRED_VALUES = 200_000
#: The largest shape of a patch cut from a large image, for each number of spatial axes.
_PATCH_SIDES = {1: (65536,), 2: (256, 256), 3: (16, 96, 96)}

#: Where a patch lies in `Source.values`.
Index = tuple[Any, ...]


def sample_of(source: Source, indices: Sequence[Index] | None = None) -> NDArray[Any]:
    """Return patches from all over the image, as ``(patches, frames, channels, *patch)``.

    By default their positions depend on the image's shape alone, so an image gives the same sample
    however it is stored. Missing and infinite values become NaN.
    """
    values, mask, indices = source.values, source.mask, indices or indices_for(source.layout)
    pieces = [(values[i], None if mask is None else mask[i]) for i in indices]
    if source.lazy:
        from dask.base import compute

        # Compute a few patches at a time, since each may load a whole chunk.
        batches = (pieces[k : k + 4] for k in range(0, len(pieces), 4))
        pieces = [piece for batch in batches for piece in _detached(compute(*batch))]
    kind = np.float32 if np.can_cast(source.dtype, np.float32) else np.float64
    sample = np.array([blanked(*piece) for piece in pieces], kind)
    sample[np.isinf(sample)] = np.nan
    return sample


def pairs_of(source: Source) -> NDArray[np.float64] | None:
    """Return pieces of a movie and the same one frame later, as ``(2, pieces, channels, *piece)``.

    The result is None if there is only one frame.
    """
    layout = source.layout
    if layout.batch[-1] < 2:
        return None
    sides = tuple(map(min, layout.spatial, _PATCH_SIDES[len(layout.spatial)]))
    count = min(max(_PAIRED_VALUES // (layout.channels * math.prod(sides)), 1), layout.batch[-1])
    pieces, time = [], len(layout.batch) - 1
    for index in _spread(layout, sides, count):
        first = min(index[time], layout.batch[-1] - 2)
        pieces.append(source.read((*index[:time], slice(first, first + 2), *index[time + 1 :])))
    pairs = np.array(pieces, float)[:, :, 0].swapaxes(0, 1)
    return np.where(np.isinf(pairs), np.nan, pairs)


def corners_of(layout: Layout) -> list[tuple[int, ...]]:
    """Return the spatial coordinates of the first pixel of each patch of the sample."""
    ndim = len(layout.spatial)
    parts = (
        [part.start for part in index if isinstance(part, slice)] for index in indices_for(layout)
    )
    return [tuple(starts) or (0,) * ndim for starts in parts]


def indices_for(layout: Layout) -> list[Index]:
    """Return where the patches of a sample lie by default."""
    depth, patch = layout.frames * layout.channels, layout.spatial
    if math.prod(layout.batch) * depth * math.prod(patch) <= _SAMPLE_VALUES:
        return list(np.ndindex(layout.batch))
    patch = tuple(map(min, patch, _PATCH_SIDES[len(patch)]))
    return _spread(layout, patch, max(1, _SAMPLE_VALUES // (depth * math.prod(patch))))


def _spread(layout: Layout, patch: tuple[int, ...], count: int) -> list[tuple[Any, ...]]:
    """Return the indices of `count` patches, spread evenly by an additive recurrence.

    The recurrence covers the image evenly whatever the count.
    """
    batch = layout.batch
    room = [*batch, *(n - p + 1 for n, p in zip(layout.spatial, patch, strict=True))]
    steps = np.resize(np.sqrt([2, 3, 5, 7, 11, 13]), len(room))
    corners = ((0.5 + np.arange(count)[:, None] * steps) % 1 * room).astype(int).tolist()
    return [
        (
            *corner[: len(batch)],
            ...,
            *(slice(a, a + p) for a, p in zip(corner[len(batch) :], patch, strict=True)),
        )
        for corner in corners
    ]


def _detached(pieces: Any) -> list[tuple[Any, Any]]:
    """Copy patches, which as views would keep their chunks in memory."""
    return [(np.array(values), None if mask is None else np.array(mask)) for values, mask in pieces]
