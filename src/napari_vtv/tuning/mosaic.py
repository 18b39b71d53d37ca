"""A small image that stands for a large one, so that trying a setting has a fixed cost."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TILES = {1: (1024,), 2: (48, 48), 3: (12, 32, 32)}
_CROPS = {1: (8192,), 2: (176, 176), 3: (24, 64, 64)}
_VALUES = 120_000
_FEWEST_TILES, _MOST_CANDIDATES = 4, 600
_SEAM = 2


@dataclass(frozen=True)
class Mosaic:
    #: ``(frames, channels, *spatial)``, in the image's units.
    values: NDArray[np.float64]
    #: Where errors count: on known values, away from the seams.
    counted: NDArray[np.bool_]
    #: Of a crop: which patch of the sample it is from, and where in that it begins.
    place: tuple[int, ...] = ()


def mosaic(sample: NDArray[np.float64]) -> Mosaic:
    """Join tiles that span the image's range from flat to busy."""
    patch = sample.shape[3:]
    if len(sample) == 1 and sample.size <= 1.5 * _VALUES:
        return Mosaic(sample[0].astype(float), ~np.isnan(sample[0]))
    tile = tuple(map(min, patch, _TILES[len(patch)]))
    ranked = [values for values, _ in _by_activity(sample, tile)]
    count = min(len(ranked), max(_FEWEST_TILES, _VALUES // ranked[0].size))
    chosen = [ranked[int((k + 0.5) / count * len(ranked))] for k in range(count)]
    chosen.sort(key=lambda values: float(np.nan_to_num(values).mean()))  # for lower seams
    inner = np.zeros(tile, bool)
    inner[tuple(slice(_SEAM, -_SEAM) if n > 4 * _SEAM else slice(None) for n in tile)] = True
    values = np.concatenate(chosen, axis=-1, dtype=float)
    return Mosaic(values, np.concatenate([inner] * count, axis=-1) & ~np.isnan(values))


def crop(sample: NDArray[np.float64], upscale: int) -> Mosaic:
    """Take one piece of middling activity, for a blur that would mix a mosaic's tiles."""
    patch = sample.shape[3:]
    size = tuple(
        min(n, -(-side // upscale)) for n, side in zip(patch, _CROPS[len(patch)], strict=True)
    )
    ranked = _by_activity(sample, size)
    values, place = ranked[int(0.6 * len(ranked))]
    return Mosaic(values.astype(float), ~np.isnan(values), place)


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
    """Return the mean square step over two pixels, or -1 if nothing is known."""
    steps = [np.diff(values[0, :, ..., ::2], axis=axis) for axis in range(1, values.ndim - 1)]
    known = sum(int(np.isfinite(step).sum()) for step in steps)
    return (
        math.fsum(np.nansum(np.square(step, dtype=float)) for step in steps) / known
        if known
        else -1.0
    )
