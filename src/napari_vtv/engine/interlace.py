"""Undo structure with a period of two pixels: misaligned scan lines, and sensor mosaics.

A *mosaic* is an image whose odd and even rows or columns see the scene differently, such as a
colour camera's raw image. Its *parts* are the subimages of like pixels. The last two axes of every
array here are rows and columns.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def order_of(length: int, period: int) -> NDArray[np.intp]:
    """Return the indices that separate the parts of a mosaic along an axis of this length.

    For a period of 2, these are the even indices and then the odd ones in reverse. Each part is
    then an image of its own, and the reversal makes neighbouring parts meet at the same edge of the
    scene. For a period of 1 the order is unchanged.
    """
    places = np.arange(length)
    return places if period == 1 else np.concatenate([places[::2], places[1::2][::-1]])


def apart(values: NDArray[Any], periods: tuple[int, ...] | None, undo: bool = False) -> Any:
    """Return the parts of a mosaic side by side, or with `undo` interleave them again.

    `periods` is 1 or 2 for the rows and for the columns. None leaves the values as they are.
    """
    for axis, period in zip((-2, -1), periods or (), strict=False):
        order = order_of(values.shape[axis], period)
        values = values.take(np.argsort(order) if undo else order, axis)
    return values


def aligned(values: NDArray[Any], distance: float | None) -> NDArray[Any]:
    """Return the image with its even and odd rows shifted sideways into alignment.

    `distance` is the offset between the two sets of rows in pixels, and each set moves by half of
    it. The direction is whichever makes neighbouring rows more alike. So a tile or a crop is
    aligned as the whole image is, whether it starts on an even or an odd row.
    """
    if not distance or values.shape[-2] < 2:
        return values
    values = values.astype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64)
    half, pairs = distance / 2, values.shape[-2] // 2
    even, odd = values[..., ::2, :], values[..., 1::2, :]

    def misfit(shift: float) -> float:
        moved = _shifted(odd, -shift)
        steps = (_shifted(even, shift)[..., k : k + pairs, :] for k in (0, 1))
        return sum(np.nansum(np.abs(step - moved[..., : step.shape[-2], :])) for step in steps)

    half = min(half, -half, key=misfit)
    even[...], odd[...] = _shifted(even, half), _shifted(odd, -half)
    return values


def _shifted(values: NDArray[Any], shift: float) -> NDArray[Any]:
    """Return the values moved `shift` pixels along the rows, by cubic interpolation.

    Where the interpolation would use a missing value, the nearest pixel is taken instead.
    """
    whole = math.floor(-shift)
    t, length = -shift - whole, values.shape[-1]
    weights = [
        -t * (1 - t) * (2 - t) / 6, (1 + t) * (1 - t) * (2 - t) / 2,
        (1 + t) * t * (2 - t) / 2, -(1 + t) * t * (1 - t) / 6,
    ]  # fmt: skip
    far = abs(whole) + 2
    places = np.pad(np.arange(length), far, "symmetric")[far + whole - 1 :]
    taps = [values.take(places[k : k + length], -1) for k in range(4)]
    with np.errstate(invalid="ignore"):
        between = sum(weight * tap for weight, tap in zip(weights, taps, strict=True))
    return np.where(np.isfinite(between), between, taps[1 + round(t)])
