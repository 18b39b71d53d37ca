"""Accept the kinds of array that a caller may pass, whether or not they are in memory."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .. import checks, watch


def is_lazy(array: Any) -> bool:
    """Return whether an array is a dask collection, whose values are computed on demand."""
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def as_array(image: Any, name: str = "image") -> Any:
    """Return the input as a NumPy array, a dask array, or an unread store such as zarr.

    A multiscale image gives its finest level, and the masked values of a masked array become NaN.
    Raise TypeError unless the values are real numbers, and ValueError if the rows differ in length.
    `name` is what those messages call the argument.
    """
    if _is_multiscale(image):
        image = image[0]
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    image = checks.on_host(image)
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "biuf":
        image = np.where(np.ma.getmaskarray(image), np.nan, image.data)
    if isinstance(image, np.ndarray) or not isinstance(getattr(image, "dtype", None), np.dtype):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise ValueError(f"{name} must be an array with rows of one length.") from error
    if image.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex. Pass its magnitude, or its real and imaginary parts as channels."
        )
    if image.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {image.dtype}.")
    return image


def _is_multiscale(image: Any) -> bool:
    """Return whether the input is a pyramid of resolutions.

    A pyramid is napari's multiscale data, or a list of arrays in which each has at most two thirds
    as many values as the one before.
    """
    if not isinstance(image, Sequence) or hasattr(image, "shapes"):
        return isinstance(image, Sequence)
    if len(image) < 2 or not all(len(getattr(level, "shape", ())) > 1 for level in image):
        return False
    return all(
        len(coarse.shape) == len(fine.shape)
        and np.less_equal(coarse.shape, fine.shape).all()
        and 3 * math.prod(coarse.shape) <= 2 * math.prod(fine.shape)
        for fine, coarse in pairwise(image)
    )


def loaded(array: Any) -> Any:
    """Return the computed values of a dask array, or any other array unchanged.

    The computation raises `watch.Cancelled` between two dask tasks if it is asked to stop.
    """
    if not is_lazy(array):
        return array
    stoppable = [(None, None, lambda *_: watch.check(), None, None)]
    return array.compute(scheduler="synchronous", callbacks=stoppable)
