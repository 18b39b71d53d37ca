"""Give the data the last word: hold a result against them, and give back the light that it lacks.

*Lost* structure is whatever stands far out of the noise in the residual, at any level of a pyramid.
It is given back by its local Wiener gain. Then `objects` fits the faint objects to the data again.

Arrays are ``(channels, t, z, y, x)`` in units of the data range, and each channel and frame is
tested by itself.
"""

import math

import numpy as np

from ..backends.arrays import beside, ndimage_for
from ..checks import on_host
from ..measure.fitted import FITTED
from . import objects
from .noise import PatchNoise
from .passes import binned, unbinned
from .pyramid import GROUND, WIDTH, Array, Level, bins_for, finest, ramp

#: The pyramid's levels, as the sides of their bins. Objects are sought in the first.
_SIDES = 2, 4, 8
#: The sides of the windows in both of which single pixels have to show more than noise.
_WINDOWS = 5, 15


def give_back(data: Array, estimate: Array, noise: PatchNoise, colour: bool) -> None:
    """Add to the estimate what the data show it to lack. `data` may hold NaN.

    With `colour`, the noise's spectra are those of luminance and chroma. Objects are not fitted
    in several frames at once, since each would then have all the noise of its own data.
    """
    shape, spectra = data.shape[1:], noise.spectra
    spectra = np.resize(spectra.mean(axis=0), spectra.shape) if colour else spectra
    if max(shape[2:]) < 4 * _SIDES[0]:
        return
    residual, bins = np.nan_to_num(data - estimate, copy=False), bins_for(shape)
    coarse, means = binned(residual, bins), binned(estimate, bins)
    within = (binned(residual * residual, bins) - coarse * coarse) / (1 - 1 / math.prod(bins))
    level = Level(_SIDES[0], coarse, within, tuple(map(tuple, spectra.tolist())))
    # The noise may be stronger in places than its model says, and an outlier is no structure.
    shares = beside(within, np.array([finest(each) for each in level.spectra], np.float32))
    within /= shares.reshape(-1, 1, 1, 1, 1)
    variance = noise.variance((means + 2 * level.blurred(means, GROUND)) / 3)
    for width, share in zip((WIDTH, GROUND), FITTED.local_noise, strict=True):
        np.maximum(variance, np.float32(share) * level.blurred(within, width), out=variance)
    level = level._replace(variance=variance)
    coarse, lost = _from_level(level)
    change = unbinned(coarse, bins, shape) if lost.any() else np.zeros_like(estimate)
    if shape[0] == 1:
        level = level._replace(residual=level.residual - coarse)
        objects.refit(level, means + coarse, estimate, residual, change)
    estimate += change
    if lost.any():  # where much was lost, the finest detail was too
        rows, columns = (_span(lost, axis, bins[axis - 1]) for axis in (3, 4))
        near = unbinned(lost, bins, shape)[..., rows, columns]
        rest = residual[..., rows, columns] - change[..., rows, columns]
        part, mean = estimate[..., rows, columns], ndimage_for(rest).uniform_filter
        power = np.minimum(*(mean(rest * rest, side, axes=(3, 4)) for side in _WINDOWS))
        part += near * np.maximum(1 - noise.variance(part) / (power + 1e-30), 0) * rest


def _span(lost: Array, axis: int, side: int) -> slice:
    """Return the pixels along an axis that hold all the bins with a loss, and their windows."""
    held = np.flatnonzero(on_host(lost.any(axis=tuple({0, 1, 2, 3, 4} - {axis}))))
    return slice(max(side * held[0] - _WINDOWS[1], 0), side * (held[-1] + 1) + _WINDOWS[1])


def _from_level(level: Level) -> tuple[Array, Array]:
    """Return the change that this level and coarser ones ask for, and where structure was lost."""
    shape = level.residual.shape[1:]
    change, lost = np.zeros((2, *level.residual.shape), np.float32, like=level.residual)
    if level.side < _SIDES[-1] and max(shape[2:]) >= 8:
        bins = bins_for(shape)
        residual, variance = binned(level.residual, bins), binned(level.variance, bins)
        above = _from_level(
            level._replace(side=2 * level.side, residual=residual, variance=variance)
        )
        if above[1].any():
            change, lost = (unbinned(each, bins, shape) for each in above)
    rest = level.blurred(level.residual - change, WIDTH)
    power = level.blurred(rest * rest / (level.variance * level.gains()), WIDTH)
    around = level.blurred(np.minimum(power, FITTED.lost_power[1]), GROUND)
    here = ramp(power, *FITTED.lost_power)
    # One place has more power by chance too, so a slight excess counts only as it does around.
    power = np.minimum(power, around + here * power)
    lost = np.maximum(np.maximum(lost, here), ramp(around, *FITTED.lost_around))
    change += lost * (1 - 1 / np.maximum(power, 1)) * rest
    return change, lost
