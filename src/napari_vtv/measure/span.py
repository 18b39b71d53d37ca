"""Measure the data range: the span of an image's values that counts as 1 in the energy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.scaling import thinned


def measure_range(sample: NDArray[np.float64], from_zero: bool = False) -> float:
    """Return the positive span of the values of a sample from `sample_of`, in their units.

    The span runs from the 0.5th to the 99.5th percentile, which ignores hot pixels. That would also
    ignore a few bright objects on a dark field, so the span is widened to any level that a whole
    cell of two pixels a side reaches. With `from_zero`, the span starts no higher than 0.

    If that span is 0, the full span is used instead, or else the absolute level, or else 1.
    """
    values = thinned(sample)
    if not values.size:
        return 1.0
    low, high = np.percentile(values.astype(float), [0.5, 99.5])

    def of_blocks(within: Any, across: Any, extremes: NDArray[Any]) -> float:
        for axis in range(2, extremes.ndim):
            if extremes.shape[axis] > 1:
                along = np.moveaxis(extremes, axis, 0)
                extremes = np.moveaxis(within(along[:-1], along[1:]), 0, axis)
        return float(across.reduce(extremes, axis=None))

    for channel in np.moveaxis(sample, 2, 0):
        low = float(np.fmin(low, of_blocks(np.maximum, np.fmin, channel)))
        high = float(np.fmax(high, of_blocks(np.minimum, np.fmax, channel)))
    whole = float(np.fmax.reduce(sample, axis=None)) - float(np.fmin.reduce(sample, axis=None))
    spans = high - (min(low, 0.0) if from_zero else low), whole, abs(high)
    return next((span for span in spans if span > 0), 1.0)
