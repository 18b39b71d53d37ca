"""Find what a sample has missed: rare content that is far brighter or darker than all of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.arrays import loaded
from ..engine.source import Source
from .sample import Index

#: The recording is looked through at every `_STEP`-th row and column. Of a recording with over
#: `_MOST_VALUES` values, only so many are read, from evenly spaced images.
_STEP, _MOST_VALUES = 4, 2**28
#: Content is unseen if it lies beyond the sample's values by this share of their span.
_BEYOND = 0.5


def unseen(source: Source, sample: NDArray[Any]) -> list[Index]:
    """Return the places of patches around the brightest and the darkest content, if it is unseen.

    Content has to cover two of the pixels that are looked at, as a hot pixel does not.
    """
    layout, patch = source.layout, sample.shape[3:]
    total, images = math.prod(layout.shape), math.prod(layout.batch)
    if sample.size >= total or total // images > _MOST_VALUES or not np.isfinite(sample).any():
        return []
    steps = [1] * (source.values.ndim - 2) + [_STEP] * 2
    if layout.batch:
        longest = int(np.argmax(layout.batch))
        steps[longest] = -(-total // _MOST_VALUES)
        if steps[longest] > layout.batch[longest]:
            return []
    steps[len(layout.batch) : len(layout.batch) + 2] = 1, 1
    thin = tuple(slice(None, None, step) for step in steps)
    seen = np.asarray(loaded(source.values[thin]), sample.dtype)
    if seen.shape[-1] < 2:
        return []
    low, high = np.fmin.reduce(sample, None), np.fmax.reduce(sample, None)
    sound = np.isfinite(seen)
    if source.mask is not None:
        sound &= ~np.asarray(loaded(source.mask[thin]))
    seen, found = np.where(sound, seen, low), []
    for sign, pick in ((1, np.minimum), (-1, np.maximum)):
        pairs = sign * pick(seen[..., 1:], seen[..., :-1])
        place = np.unravel_index(pairs.argmax(), pairs.shape)
        if pairs[place] > max(sign * low, sign * high) + _BEYOND * (high - low):
            *batch, _, _ = (middle := np.multiply(place, steps))[: -len(patch)].tolist()
            room = np.subtract(layout.spatial, patch)
            corner = np.clip(middle[-len(patch) :] - np.floor_divide(patch, 2), 0, room)
            found.append((*batch, ..., *map(slice, corner.tolist(), (corner + patch).tolist())))
    return found
