"""Medians by sorting and by comparisons, which NumPy does with vector instructions.

They are several times as fast as `numpy.median` and `numpy.percentile`, and give the same values.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def median(values: NDArray[Any]) -> Any:
    """Return the median along the last axis, of values that hold no NaN."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def median_of_nine(images: NDArray[Any]) -> NDArray[Any]:
    """Return the 3×3 median filter over the last two axes, with a mirrored border.

    `images` must hold no NaN. Once each column of three is sorted, the median of the nine is the
    median of three values: the largest minimum, the median of the medians and the smallest maximum.
    """
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(1, 1)] * 2, "reflect")
    columns = _in_order(padded[..., :-2, :], padded[..., 1:-1, :], padded[..., 2:, :])
    lows, middles, highs = ((c[..., :-2], c[..., 1:-1], c[..., 2:]) for c in columns)
    low = np.maximum(np.maximum(lows[0], lows[1]), lows[2])
    high = np.minimum(np.minimum(highs[0], highs[1]), highs[2])
    return np.asarray(_in_order(low, _in_order(*middles)[1], high)[1])


def _in_order(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)
