"""Cut a piece that represents a large image, so that a trial has a fixed cost.

A tile's *activity* is its mean squared difference between nearby pixels. Each `sample` is
``(patches, frames, channels, *patch)``, in the image's units.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The shape of a tile, by the number of spatial axes.
_TILES = {1: (1024,), 2: (48, 48), 3: (12, 32, 32)}
#: The shape of a crop in the result's pixels, by the number of spatial axes.
_CROPS = {1: (8192,), 2: (176, 176), 3: (24, 64, 64)}
#: The number of values that a row of tiles aims to hold.
_VALUES = 120_000
#: A row has at least `_FEWEST_TILES` tiles if the sample holds that many. They are chosen among
#: at most `_MOST_CANDIDATES` random ones.
_FEWEST_TILES, _MOST_CANDIDATES = 4, 2000
#: The width in pixels of the rim of each tile in which errors are not counted.
_SEAM = 2


@dataclass(frozen=True)
class Piece:
    """The small image on which trials run: a row of tiles, or a single crop."""

    #: The image, ``(frames, channels, *spatial)``, in the original's units.
    values: NDArray[np.float64]
    #: True where errors count: on known values, away from the seams between tiles.
    counted: NDArray[np.bool_]
    #: For a crop, the index of its patch in the sample, followed by its corner within that patch.
    place: tuple[int, ...] = ()
    #: The arguments of `restore` that differ for this piece from those of the whole image.
    options: dict[str, Any] = field(default_factory=dict)


def tiles(sample: NDArray[np.float64]) -> Piece:
    """Return a row of tiles whose activities span the sample's, from flat to busy.

    A sample that is one small patch is returned whole.
    """
    patch = sample.shape[3:]
    if len(sample) == 1 and sample.size <= 1.5 * _VALUES:
        return Piece(sample[0].astype(float), ~np.isnan(sample[0]))
    tile = tuple(map(min, patch, _TILES[len(patch)]))
    ranked = [values for values, _ in _by_activity(sample, tile)]
    count = min(len(ranked), max(_FEWEST_TILES, _VALUES // ranked[0].size))
    chosen = [ranked[int((k + 0.5) / count * len(ranked))] for k in range(count)]
    chosen[-1] = ranked[-1]  # however rare, the busiest content has a say
    chosen.sort(key=lambda values: float(np.nan_to_num(values).mean()))  # to soften the seams
    inner = np.zeros(tile, bool)
    inner[tuple(slice(_SEAM, -_SEAM) if n > 4 * _SEAM else slice(None) for n in tile)] = True
    values = np.concatenate(chosen, axis=-1, dtype=float)
    return Piece(values, np.concatenate([inner] * count, axis=-1) & ~np.isnan(values))


def crop(sample: NDArray[np.float64], upscale: int) -> Piece:
    """Return one piece of the sample, of middling activity.

    Trials under a blur use this, because the blur would mix a row of tiles. The piece's
    sides are divided by `upscale`, so that its result has a fixed size.
    """
    patch = sample.shape[3:]
    size = tuple(
        min(n, -(-side // upscale)) for n, side in zip(patch, _CROPS[len(patch)], strict=True)
    )
    ranked = _by_activity(sample, size)
    values, place = ranked[int(0.6 * len(ranked))]
    return Piece(values.astype(float), ~np.isnan(values), place)


def _by_activity(
    sample: NDArray[np.float64], tile: tuple[int, ...]
) -> list[tuple[NDArray[np.float64], tuple[int, ...]]]:
    starts = [
        np.linspace(0, n - side, -(-n // side)).astype(int)
        for n, side in zip(sample.shape[3:], tile, strict=True)
    ]
    corners = list(product(range(len(sample)), *starts))
    picks = np.random.default_rng(0).permutation(len(corners))[:_MOST_CANDIDATES]
    tiles = [
        sample[(patch, ..., *(slice(a, a + n) for a, n in zip(corner, tile, strict=True)))]
        for patch, *corner in (corners[k] for k in picks)
    ]
    scores = [_activity(values) for values in tiles]
    order = [k for k in np.argsort(scores, kind="stable") if scores[k] >= 0] or [0]
    return [(tiles[k], corners[picks[k]]) for k in order]


def _activity(values: NDArray[Any]) -> float:
    """Return the mean squared difference between nearby pixels, or -1 if none is known.

    Only the first frame and every other column are used.
    """
    steps = [np.diff(values[0, :, ..., ::2], axis=axis) for axis in range(1, values.ndim - 1)]
    known = sum(int(np.isfinite(step).sum()) for step in steps)
    return (
        math.fsum(np.nansum(np.square(step, dtype=float)) for step in steps) / known
        if known
        else -1.0
    )
