"""Find the planes of a stack that were recorded with the light off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A plane is examined in blocks of this side, of which it needs `_FEWEST` along each axis.
_SIDE, _FEWEST = 8, 3
#: The step down to an unlit plane is this many times the largest step between lit ones.
_ABRUPT = 5.0
#: Its blocks vary by at most this many times as much as its noise makes them.
_FLAT = 2.5


def unlit_planes(volume: NDArray[Any]) -> NDArray[np.bool_]:
    """Return which planes hold only noise, at a level far below that of all the others.

    A blur lets no specimen end so abruptly. Planes with a missing value are judged by the rest.
    """
    none, counts = np.zeros(len(volume), bool), [n // _SIDE for n in volume.shape[1:]]
    if len(volume) < 6 or min(counts) < _FEWEST:
        return none
    present = np.flatnonzero(np.isfinite(volume).mean(axis=(1, 2)) > 0.5)
    if len(present) < 6:
        return none
    means = _means(volume, (1, 2))[present]
    gaps = np.diff(ranked := np.sort(means))
    dark = means <= ranked[gaps.argmax()]
    if 3 * dark.sum() > len(dark) or gaps.max() <= _ABRUPT * np.abs(np.diff(means[~dark])).max():
        return none
    planes = volume[present[dark], : counts[0] * _SIDE, : counts[1] * _SIDE].astype(float)
    blocks = planes.reshape(len(planes), counts[0], _SIDE, counts[1], _SIDE)
    spread = np.std(_means(blocks, (2, 4)), axis=(1, 2))
    noise = np.sqrt(_means(np.diff(planes) ** 2, (1, 2)) / 2)
    none[present[dark]] = spread <= _FLAT * noise / _SIDE
    return none


def _means(values: NDArray[Any], axes: tuple[int, ...]) -> NDArray[np.float64]:
    known = np.isfinite(values)
    return np.asarray(np.sum(values, axes, float, where=known) / known.sum(axes).clip(1))
