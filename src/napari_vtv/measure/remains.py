"""Find the places where a residual holds structure, and so not only noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

#: The residual is averaged in bins of this side, and examined in squares of `SIDE` pixels.
_BIN, SIDE = 3, 21
#: A place holds structure if its bins vary this many times as much as noise would make them.
_CLEARLY = 3.0
_MOST_PLACES = 12


def structured_places(residual: NDArray[Any]) -> NDArray[np.intp]:
    """Return the middles of the squares with the most structure, as ``(places, axes)``.

    The last two axes are rows and columns. The noise is taken from the finest detail in each
    square, so it may differ from place to place, and its grain from the image's usual square.
    """
    rows, columns = (n // _BIN for n in residual.shape[-2:])
    if min(rows, columns) < (side := SIDE // _BIN):
        return np.zeros((0, residual.ndim), np.intp)
    values = np.nan_to_num(residual[..., : rows * _BIN, : columns * _BIN])
    values = values / (np.abs(values).max() or 1)
    parts = [values[..., a::_BIN, b::_BIN] for a, b in np.ndindex(_BIN, _BIN)]
    means, squares = (sum(each) / _BIN**2 for each in (parts, map(np.square, parts)))
    coarse, fine = (
        ndimage.uniform_filter(power, side, axes=(-2, -1), mode="constant")
        for power in (means**2 * (_BIN**2 - 1), squares - means**2)
    )
    ratios = coarse / (fine + 0.05 * fine.mean() + 1e-12)
    centred = ndimage.gaussian_filter(means**2, side / 4, axes=(-2, -1), mode="constant")
    excess = centred * (ratios > _CLEARLY * max(np.median(ratios), 1.0))
    peaks = (excess > 0) & (excess == ndimage.maximum_filter(excess, 2 * side + 1, axes=(-2, -1)))
    places = np.argwhere(peaks)[np.argsort(-excess[peaks])[:_MOST_PLACES]]
    places[:, -2:] = places[:, -2:] * _BIN + _BIN // 2
    return places
