"""Code for whole arrays is written once, in NumPy's words, and runs where its arrays lie.

NumPy hands a call on a CuPy array over to CuPy, and ``like=`` makes a new array beside another.
This module has the little that those two do not cover. The two kinds of array cannot be mixed.
"""

from typing import Any

import numpy as np

from ..checks import is_on_gpu, on_host


def beside(other: Any, array: Any) -> Any:
    """Return an array on the device of another. It is copied only if it has to move there."""
    if not is_on_gpu(other):
        return None if array is None else np.asarray(on_host(array))
    return to_gpu(array)


def to_gpu(array: Any) -> Any:
    """Return an array on the GPU, in a type that exists there. None stays None."""
    if array is None or is_on_gpu(array):
        return array
    from .cuda import cupy

    values = np.asarray(array)
    kind = np.float64 if values.dtype == np.longdouble else values.dtype.newbyteorder("=")
    return cupy.asarray(values.astype(kind, copy=False))


def ndimage_for(array: Any) -> Any:
    """Return `scipy.ndimage`, or its counterpart on a GPU."""
    if is_on_gpu(array):
        from .cuda import ndimage
    else:
        from scipy import ndimage  # type: ignore[no-redef]
    return ndimage


def total(values: Any, axes: tuple[int, ...] | None) -> Any:
    """Return the float64 sum over some axes, which are kept. They have to include the last."""
    if is_on_gpu(values):  # CuPy spreads a sum over its outputs, so the first step keeps many
        values = values.sum(-1, np.float64, keepdims=True)
    return values.sum(axes, np.float64, keepdims=True)


def sum_where(values: Any, known: Any, axis: Any = None) -> Any:
    """Return on the host the float64 sum of the `known` values. CuPy has no argument for that."""
    if is_on_gpu(values):
        return on_host(total(np.where(known, values, np.float32(0)), axis).squeeze(axis))[()]
    return np.sum(values, axis, np.float64, where=known)
