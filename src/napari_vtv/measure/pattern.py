"""Measure fixed-pattern noise, which a camera adds alike to every frame of a movie."""

import numpy as np

from ..engine.layout import FRAMES
from ..engine.source import Source
from .blocks import planes
from .estimate import estimate_noise, fine_variances

#: The middle `_SIDE` pixels along each lateral axis are measured, in a movie of at least `_FEWEST`
#: frames.
_SIDE, _FEWEST = 384, 4
#: The noise variance of the frames' mean has to exceed this many times the variance that their
#: temporal noise leaves in that mean.
_PLAINLY = 1.5
#: That variance is at most this many times the one that the median difference gives.
_ROBUST = 1.1


def fixed_pattern(source: Source, data_range: float) -> tuple[float, ...] | None:
    """Return each channel's standard deviation of fixed-pattern noise in image units, or None.

    It is measured in the middle of the first frames. The pattern's variance is the noise variance
    of their mean, less the temporal part, which is the variance of half the difference between the
    means of the even and the odd frames.

    The result is None if `source` is no movie or too short, if no channel shows a pattern, or if
    the noise of the mean is correlated, is specks or could be a texture.
    """
    layout = source.layout
    if layout.time_axis is None or layout.batch[-1] < _FEWEST:
        return None
    middle = [slice(max(0, (n - _SIDE) // 2), (n + _SIDE) // 2) for n in layout.spatial]
    middle[:-2] = [slice(max(0, n // 2 - 2), n // 2 + 2) for n in layout.spatial[:-2]]
    count = min(layout.batch[-1], FRAMES) // 2 * 2
    frames = source.read((*[0] * (len(layout.batch) - 1), slice(count), ..., *middle)).astype(float)
    frames[np.isinf(frames)] = np.nan
    if not np.isfinite(mean := frames.mean(axis=0, keepdims=True)).any():
        return None
    noise = estimate_noise(mean, data_range)
    passing = (frames[::2] - frames[1::2]).mean(axis=0, keepdims=True) / 2
    own = np.nanvar(passing, axis=(0, 1, *range(3, frames.ndim)))
    whole = np.array([channel.sigma * data_range for channel in noise.channels]) ** 2
    # Sharp edges all over the frame would add to that, and not to a median.
    whole = np.minimum(whole, _ROBUST * fine_variances(planes(mean)))
    sizes = np.sqrt(np.where(whole > _PLAINLY * own, whole - own, 0))
    if noise.textured or noise.correlated or noise.impulsive or not sizes.any():
        return None
    return tuple(float(f"{size:.3g}") for size in sizes)
