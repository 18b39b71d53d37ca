"""What a restoration has changed, on samples of ``(patches, frames, channels, *patch)``."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.scaling import thinned

_MOST_VALUES = 1_000_000
#: The peak of a result lies on noise of up to so many standard deviations.
_LUCKY = 1.5


class Change(NamedTuple):
    """As shares of the input's signal above the channel's darkest level. NaN: there is none."""

    mean: float
    peaks: float
    #: How much of that the peaks' own noise can explain, since noise helps to make a peak.
    chance: float = 0.0


def change_of(before: NDArray[Any], after: NDArray[Any], removed: NDArray[Any]) -> Change:
    """For one channel, ``(patches, frames, *patch)``. Peaks are compared over 3×3 pixels.

    The mean is that of the light that the result predicts, which is `before` less `removed`: under
    a blur, some of the result's own light falls beyond the border.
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
    """Return the correlation of what was removed between pixels `lag` apart. Noise has none."""
    residual = residual[:: -(-residual.size // _MOST_VALUES)].astype(float)
    residual = np.nan_to_num(residual / (np.fmax.reduce(np.abs(residual), axis=None) or 1.0))
    along = [np.moveaxis(residual, k, 0) for k in range(3, residual.ndim)[-2:]]
    products = [np.mean(r[lag:] * r[:-lag]) for r in along if len(r) > 4 * lag]
    power = np.mean(residual**2)
    return float(np.mean(products) / power) if products and power else 0.0


def _share(change: float, signal: float) -> float:
    return float(change / signal) if signal > 0 else np.nan
