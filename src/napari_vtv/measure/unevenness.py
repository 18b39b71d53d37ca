"""Tell whether the noise is stronger in some places than its dependence on the level explains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.evenness import Evener
from .fitted import FITTED
from .noise import Noise

#: The sample is cut into squares of this side, of which `_VALUES` values in all are examined.
_SIDE, _VALUES = 48, 60_000
#: Noise below this share of the range is not worth following.
_FAINT = 0.005
#: The values have to take so many levels, and are split into so many bins of brightness.
_FEWEST_LEVELS, _LEVEL_BINS = 8, 6


def is_uneven(images: NDArray[Any], noise: Noise) -> bool:
    """Return whether white noise is clearly uneven in ``(planes, channels, rows, columns)``.

    Texture adds fine detail in places too, but then coarser detail still more.
    """
    unfit = noise.correlated or noise.impulsive or noise.counts or noise.sigma < _FAINT
    if unfit or min(images.shape[2:]) < _SIDE:
        return False
    room = [len(images), *(n - _SIDE + 1 for n in images.shape[2:])]
    count = max(_VALUES // (images.shape[1] * _SIDE**2), 8)
    corners = (0.5 + np.arange(count)[:, None] * np.sqrt([5, 2, 3])) % 1 * room
    squares = np.array(
        [images[k, :, y : y + _SIDE, x : x + _SIDE] for k, y, x in corners.astype(int)]
    )
    if len(np.unique(squares[:, 0, ::4, ::4])) < _FEWEST_LEVELS:  # rounding would decide
        return False
    evener = Evener(squares, noise.model(), noise.data_range)
    # What the channels share is the place's, and not an error of one channel's model.
    spreads = -np.log(evener.weights).mean(axis=1)[:, ::4, ::4]
    # What goes with the level is an error of the model, and no matter of the place.
    levels = ndimage.uniform_filter(np.nan_to_num(squares).mean(axis=1), 7, axes=(1, 2))[
        :, ::4, ::4
    ]
    for members in np.array_split(np.argsort(levels, axis=None), _LEVEL_BINS):
        spreads.flat[members] -= np.median(spreads.flat[members])
    # Chance and long tails vary from spot to spot, and even out over a square.
    spreads = np.median(spreads, axis=(1, 2))
    low, high = np.percentile(spreads, [10, 90])
    rough = np.median(evener.roughness[spreads >= high])
    return bool(np.exp(high - low) > FITTED.uneven_from and rough < FITTED.uneven_rough)
