"""Measures of image quality, for comparing one result with another."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.metrics import structural_similarity

from ..engine.layout import Layout


def white_of(reference: NDArray[Any]) -> float:
    """Return the peak value for PSNR: 255 for uint8, 1 for images on [0, 1], and else the span."""
    low, high = float(reference.min()), float(reference.max())
    if reference.dtype == np.uint8:
        return 255.0
    return 1.0 if low >= 0 and 0.1 < high <= 1 else (high - low or 1.0)


def rms(values: NDArray[Any]) -> float:
    """Return the root mean square of the values."""
    return math.sqrt(np.mean(np.square(values, dtype=np.float64)))


def psnr(rmse: float, white: float) -> float:
    """Return the peak signal-to-noise ratio in dB, for an RMS error and the peak value `white`."""
    return 20 * math.log10(white / rmse) if rmse else math.inf


def ssim(image: NDArray[Any], reference: NDArray[Any], layout: Layout, white: float) -> float:
    """Return the structural similarity (SSIM), averaged over the channels and the batch.

    `white` is the data range. A spatial axis that is shorter than SSIM's window of 7 pixels counts
    as a batch axis, and the result is NaN if all are.
    """
    ours, theirs = (layout.arranged_result(np.asarray(a, np.float64)) for a in (image, reference))
    start = ours.ndim - len(layout.spatial)
    wide = [axis for axis in range(start, ours.ndim) if ours.shape[axis] >= 7]
    if not wide:
        return math.nan
    shape = (-1, *(ours.shape[axis] for axis in wide))
    pairs = (np.moveaxis(a, wide, range(-len(wide), 0)).reshape(shape) for a in (ours, theirs))
    scores = [structural_similarity(a, b, data_range=white) for a, b in zip(*pairs, strict=True)]
    return float(np.mean(scores))


def grey_variation(image: NDArray[Any], layout: Layout) -> float:
    """Return the total variation of the channels' mean (Duran and others 2016, (19))."""
    ndim = len(layout.spatial)
    grey = layout.arranged_result(image).mean(axis=-1 - ndim, dtype=np.float64)
    steps = (np.diff(grey, axis=k, append=grey.take([-1], axis=k)) for k in range(-ndim, 0))
    return float(np.sqrt(sum(step**2 for step in steps)).sum())
