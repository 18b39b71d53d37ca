"""Find padding: constant regions that were never measured, such as bars and letterboxes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

#: A region has to hold constant squares of `_SIDE` pixels a side, which together cover at least
#: `_LEAST_PIXELS` pixels.
_SIDE, _LEAST_PIXELS = 4, 64
#: The width, in pixels, of the ring around a region in which noise is sought.
_RING = 3
#: A region ends abruptly if the pixels beside it differ by `_APART` quantisation steps, or by
#: `_AMID` steps if its value lies among those of its surroundings.
_APART, _AMID = 1.75, 6.0


def padding(image: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of the constant regions of one channel that end abruptly in noise.

    Darkness without photons, a clipped shadow and a block that JPEG has flattened are constant too.
    They are spared, because the pixels around them often have the same value, or lie within one
    quantisation step of it.
    """
    found = np.zeros(image.shape, bool)
    axes = [axis for axis in range(image.ndim)[-2:] if image.shape[axis] >= 2 * _SIDE]
    if not axes or not (cores := _constant_squares(image, axes)).any():
        return found
    labels, _ = ndimage.label(cores)
    sizes = np.bincount(labels.ravel())
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if sizes[number] < _LEAST_PIXELS:
            continue
        box = tuple(slice(max(part.start - 4 * _RING, 0), part.stop + 4 * _RING) for part in box)
        near, core = image[box], labels[box] == number
        ring = ndimage.maximum_filter(core, 2 * _RING + 1) & ~cores[box]
        rim = ndimage.binary_dilation(core) & ring
        # Two constant regions may touch, so each value in the core is a region of its own.
        for value in np.unique(near[core])[:8]:
            if _abrupt(*(near[r & ~np.isnan(near)] - float(value) for r in (ring, rim))):
                found[box] |= _grown(core & (near == value), near == value)
    return found


def _abrupt(steps: NDArray[Any], nearest: NDArray[Any]) -> bool:
    """Return whether a constant region ends abruptly, and does not fade into its surroundings.

    Both arguments are differences from the region's value: `steps` for the ring of pixels
    around the region, and `nearest` for the pixels that touch it.
    """
    others, nearest = np.abs(steps[steps != 0]), np.abs(nearest[nearest != 0])
    if len(others) <= 0.75 * len(steps) or not len(nearest):
        return False
    # A value that the surroundings have too, or nearly, may well be a measured one.
    amid = steps.min() <= 0 <= steps.max()
    # The least gap alone would mislead where a few values lie off the grid of the others.
    quantum = np.percentile(np.diff(np.unique(others), prepend=0.0), 25, method="lower")
    return bool(nearest.mean() > (_AMID if amid else _APART) * quantum)


def _constant_squares(image: NDArray[Any], axes: list[int]) -> NDArray[np.bool_]:
    """Return a mask of the pixels in a constant square, or in one dimension a constant run."""
    side = _SIDE if len(axes) == 2 else _SIDE**2
    same = np.ones(image.shape, bool)
    for axis in axes:
        same &= image == np.roll(image, -1, axis)
        np.moveaxis(same, axis, 0)[-1] = False
    same &= image == np.roll(image, [-1] * len(axes), axes)
    for spread, count in ((np.logical_and, -1), (np.logical_or, 1)):
        for axis in axes if same.any() else ():
            for _ in range(side - 2 + (count > 0)):
                same = spread(same, np.roll(same, count, axis))
    return same


def _grown(core: NDArray[np.bool_], same: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return `core` grown within the mask `same`, to add tips that are too thin for a square."""
    return np.asarray(ndimage.binary_dilation(core, iterations=4 * _RING, mask=same))
