"""Measure what a restoration has changed: the mean, the peaks, and structure in the residual.

The arrays are samples, ``(patches, frames, channels, *patch)``, or one channel of a sample.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.scaling import thinned

#: Patches are skipped so that about this many values remain at most.
_MOST_VALUES = 1_000_000
#: At a peak of the result, noise is taken to have raised the input by up to this many standard
#: deviations.
_LUCKY = 1.5


class Change(NamedTuple):
    """The relative change of one channel's mean and of its peaks. A negative value is a loss.

    Both are shares of the input's signal above the channel's darkest level, and are NaN if there is
    no such signal.
    """

    mean: float
    peaks: float
    #: The loss of the peaks that their own noise can explain, in the units of `peaks`. Noise helps
    #: to make a peak, so even a perfect result has lower peaks than its input.
    chance: float = 0.0


def change_of(before: NDArray[Any], after: NDArray[Any], removed: NDArray[Any]) -> Change:
    """Return how a restoration has changed the mean and the peaks of one channel.

    The input `before`, the result `after` and the residual `removed` are each
    ``(patches, frames, *patch)``. Peaks are compared as means over 3×3 pixels, and their change is
    NaN if the result is enlarged.

    The change of the mean is that of the data which the result predicts, ``before - removed``. The
    result's own mean would mislead under a blur, where some of its light falls beyond the border.
    """
    if not (known := np.isfinite(before)).any():
        return Change(np.nan, np.nan)
    signal = before[known].mean(dtype=float) - np.percentile(thinned(after), 0.5)
    mean = _share(-np.nan_to_num(removed[known]).mean(dtype=float), signal)
    if before.shape != after.shape:  # enlarged, so peaks cannot be compared
        return Change(mean, np.nan)
    stride = -(-before.size // _MOST_VALUES)
    before, after, known = before[::stride], after[::stride].astype(float), known[::stride]
    if not known.any():
        return Change(mean, np.nan)
    before, axes = np.where(known, before, after), tuple(range(2, before.ndim))[-2:]
    was, now = (ndimage.uniform_filter(image, 3, axes=axes) for image in (before, after))
    dark, bright = np.percentile(thinned(now[known]), [0.5, 99.0])
    peaks = known & (now >= bright) & (now == ndimage.maximum_filter(now, 5, axes=axes))
    height, top = (was[peaks] - dark).sum(), known & (now >= bright)
    return Change(
        mean,
        _share((now - was)[peaks].sum(), height),
        _share(_LUCKY * np.std((now - was)[top]) * peaks.sum(), height),
    )


def structure_in(residual: NDArray[Any], lag: int) -> float:
    """Return the autocorrelation of a sample of the residual, between pixels `lag` apart.

    It is averaged over the rows and the columns. It is about 0 if only noise was removed, and
    higher if the residual holds some of the scene.
    """
    residual = residual[:: -(-residual.size // _MOST_VALUES)].astype(float)
    residual = np.nan_to_num(residual / (np.fmax.reduce(np.abs(residual), axis=None) or 1.0))
    along = [np.moveaxis(residual, k, 0) for k in range(3, residual.ndim)[-2:]]
    products = [np.mean(r[lag:] * r[:-lag]) for r in along if len(r) > 4 * lag]
    power = np.mean(residual**2)
    return float(np.mean(products) / power) if products and power else 0.0


def _share(change: float, signal: float) -> float:
    return float(change / signal) if signal > 0 else np.nan
