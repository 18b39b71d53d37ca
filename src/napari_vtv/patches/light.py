"""Give the data the last word: hold a result against them, and give back the light that it lacks.

There are two tests. *Lost* structure is whatever stands far out of the noise in the residual, at
any level of a pyramid, and is given back by its local Wiener gain. An *object* is a structure that
the data plainly show and that stands out of its surroundings. Smoothing takes about as much light
from every object, which is much of a faint one's, so its height is fitted to the data again
(compare Deledalle, Papadakis, Salmon and Vaiter 2017).

Arrays are ``(channels, t, z, y, x)`` in units of the data range, and each channel and frame is
tested by itself.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..backends.arrays import beside, ndimage_for
from ..checks import on_host
from ..measure.fitted import FITTED
from ..model.bands import NYQUIST, band_shares
from .noise import PatchNoise
from .passes import Four, binned, unbinned

#: Of float32, on either device.
Array = Any

#: The pyramid's levels, as the sides of their bins. Objects are sought in the first.
_SIDES = 2, 4, 8
#: Standard deviations of Gaussians, in bins: that which shows a structure, that of its ground, and
#: those of its wide and its close surroundings. Along z, which is not binned, they are `_DEEP`
#: times the side as wide.
_WIDTH, _GROUND, _AROUND, _DEEP = 0.7, 3.3, (9.0, 3.0), 0.6
#: The surroundings are measured on bins of so many bins, which spares most of the work.
_SKEW_BINS = 2
#: Between these signal-to-noise ratios the fit fades out, since so bright an object loses little.
_BRIGHT = 25.0, 40.0
#: Of pure noise's bins, the first share holds a structure whose ratio exceeds the second. The
#: logarithm of that share falls with the ratio at the third rate.
_BY_CHANCE = 2.6e-4, 4.0, 2.7
#: The noise's spectrum is integrated over this many frequencies along each axis.
_FREQUENCIES = 8, 64, 64


class _Level(NamedTuple):
    """The residual and its noise, as means over bins."""

    side: int
    residual: Array
    #: The variance of a single pixel's noise: the model's, or more if the residual shows more.
    variance: Array
    #: For each channel, the noise's spectrum as `PatchNoise` holds it.
    spectra: tuple[tuple[float, ...], ...]

    def blurred(self, values: Array, width: float, bins: int = 1) -> Array:
        """`values` may be binned further, by `bins` of this level's."""
        widths = _widths(self.side * bins, width / bins, values.shape[2:])
        return ndimage_for(values).gaussian_filter(values, (0, 0, *widths), truncate=2.7)

    def gains(self, ground: float = 0.0, white: bool = False) -> Array:
        """Return the share of the variance that `_WIDTH` passes, less a blur of width `ground`."""
        flat = tuple(n == 1 for n in self.residual.shape[2:])
        spectra = [(1.0,)] if white else self.spectra
        found = np.array([_gain(each, self.side, flat, ground) for each in spectra], np.float32)
        return beside(self.residual, found.reshape(-1, 1, 1, 1, 1))


def give_back(data: Array, estimate: Array, noise: PatchNoise, colour: bool) -> None:
    """Add to the estimate what the data show it to lack. `data` may hold NaN.

    With `colour`, the noise's spectra are those of luminance and chroma. A movie's objects are not
    fitted, since each frame would then have all the noise of its own data.
    """
    shape, spectra = data.shape[1:], noise.spectra
    spectra = np.resize(spectra.mean(axis=0), spectra.shape) if colour else spectra
    if max(shape[2:]) < 4 * _SIDES[0]:
        return
    residual, bins = np.nan_to_num(data - estimate, copy=False), _bins(shape)
    coarse, means = binned(residual, bins), binned(estimate, bins)
    within = (binned(residual * residual, bins) - coarse * coarse) / (1 - 1 / math.prod(bins))
    level = _Level(_SIDES[0], coarse, within, tuple(map(tuple, spectra.tolist())))
    # The noise may be stronger in places than its model says, and an outlier is no structure.
    finest = beside(within, np.array([_finest(each) for each in level.spectra], np.float32))
    within /= finest.reshape(-1, 1, 1, 1, 1)
    variance = noise.variance((means + 2 * level.blurred(means, _GROUND)) / 3)
    for width, share in zip((_WIDTH, _GROUND), FITTED.local_noise, strict=True):
        np.maximum(variance, np.float32(share) * level.blurred(within, width), out=variance)
    change, lost = _from_level(level._replace(variance=variance), means)
    change = unbinned(change, bins, shape)
    if lost.any():  # where much was lost, the finest detail was too
        rest = residual - change
        power = ndimage_for(rest).uniform_filter(rest * rest, 5, axes=(3, 4))
        gain = np.maximum(1 - noise.variance(estimate + change) / (power + 1e-30), 0)
        change += gain * unbinned(lost, bins, shape) * rest
    estimate += change


def _from_level(level: _Level, means: Array = None) -> tuple[Array, Array]:
    """Return the change that this level and the coarser ones ask for, and where structure was lost.

    Objects are fitted only if `means`, the estimate at this level, is given.
    """
    shape = level.residual.shape[1:]
    change, lost = np.zeros((2, *level.residual.shape), np.float32, like=level.residual)
    if level.side < _SIDES[-1] and max(shape[2:]) >= 8:
        bins = _bins(shape)
        residual, variance = binned(level.residual, bins), binned(level.variance, bins)
        above = _from_level(
            level._replace(side=2 * level.side, residual=residual, variance=variance)
        )
        if above[1].any():
            change, lost = (unbinned(each, bins, shape) for each in above)
    rest = level.blurred(level.residual - change, _WIDTH)
    power = level.blurred(rest * rest / (level.variance * level.gains()), _WIDTH)
    lost = np.maximum(lost, _ramp(power, *FITTED.lost_power))
    change += lost * (1 - 1 / np.maximum(power, 1)) * rest
    if means is not None and shape[0] == 1:
        change += _objects(level._replace(residual=level.residual - change), means + change)
    return change, lost


def _objects(level: _Level, image: Array) -> Array:
    """Return the change that fits each object's height to the data."""
    ground = level.blurred(image, _GROUND)
    seen = image + np.float32(FITTED.object_from_data) * level.residual
    shape, gains = level.blurred(seen, _WIDTH) - ground, level.gains(_GROUND)
    scores = shape / np.sqrt(level.variance * gains)
    skew = _skew(level, scores)
    inside = np.sign(skew) * scores > FITTED.object_outline
    ndimage, within_plane = ndimage_for(image), np.zeros((3,) * 4, bool)
    within_plane[1] = ndimage_for(within_plane).generate_binary_structure(3, 1)
    labels, count = ndimage.label(inside[:, 0], beside(image, within_plane))
    labels, form = labels[inside[:, 0]], shape[inside]

    def sums(values: Array) -> Array:
        return np.bincount(labels, values, count + 1)

    residual = level.residual[inside]
    grain = gains / level.gains(_GROUND, white=True) / math.prod(_bins(image.shape[1:], level.side))
    noise = np.sqrt(sums(form * form * (level.variance * grain)[inside])) + 1e-30
    ratios = sums(form * ((image - ground)[inside] + residual)) / noise
    stands_out = sums(form * skew[inside]) / (sums(np.abs(form)) + 1e-30)
    trust = _ramp(stands_out, *FITTED.object_skew) * (1 - _ramp(ratios, *_BRIGHT))
    trust *= beside(trust, _reality(on_host(ratios), on_host(trust), image.size))
    # The blurs have widened the form, and its square is about as wide as the object.
    narrow = form * np.abs(form)
    heights = trust * sums(form * residual) / (sums(form * narrow) + 1e-30)
    change = np.zeros_like(image)
    change[inside] = heights[labels] * narrow
    return change


def _reality(ratios: NDArray[Any], counted: NDArray[Any], bins: int) -> NDArray[Any]:
    """Return from 0 to 1 how surely each structure with these signal-to-noise ratios is no noise.

    A high ratio is enough. A lower one will do where far more structures reach it than noise would
    make among so many `bins`, so that the rate of false discoveries is low (Benjamini and Hochberg
    1995). Each structure is `counted` for a share.
    """
    order, found = np.argsort(-ratios), np.empty_like(ratios)
    found[order] = np.cumsum((counted * (ratios < 2 * FITTED.object_ratio[1]))[order])
    rate, least, fall = _BY_CHANCE
    false = rate * bins * np.exp(-fall * (np.maximum(ratios, 0) - least)) / np.maximum(found, 1e-3)
    among_many = _ramp(ratios, *FITTED.crowd_ratio) * _ramp(-false, -FITTED.most_false, 0)
    return np.asarray(np.maximum(_ramp(ratios, *FITTED.object_ratio), among_many))


def _skew(level: _Level, scores: Array) -> Array:
    """Return from -1 to 1 how much the surroundings of each place lean to one sign.

    An object skews them its own way. An edge, a texture and a valley do not. An edge nearby hides
    that, so the close surroundings count too, if they lean far enough.
    """
    cubes, shape = scores * scores * scores, scores.shape[1:]
    bins = _bins(shape, _SKEW_BINS)
    signed, total = binned(cubes, bins), binned(np.abs(cubes), bins)
    wide, close = (
        level.blurred(signed, width, _SKEW_BINS) / (level.blurred(total, width, _SKEW_BINS) + 1e-6)
        for width in _AROUND
    )
    close -= np.clip(close, -FITTED.close_skew, FITTED.close_skew)
    return unbinned(np.where(np.abs(close) > np.abs(wide), close, wide), bins, shape)


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.clip((values - low) / (high - low), 0, 1)


def _bins(shape: Four, side: int = 2) -> Four:
    return 1, 1, *(side if n > 1 else 1 for n in shape[2:])


def _widths(side: int, width: float, spatial: tuple[int, ...]) -> list[float]:
    return [
        each * (n > 1)
        for each, n in zip((_DEEP * side * width, width, width), spatial, strict=True)
    ]


def _power(spectrum: tuple[float, ...], cycles: list[Any]) -> Any:
    radii = 2 * NYQUIST * np.hypot(*cycles[-2:])
    return np.tensordot(spectrum, band_shares(radii), 1) if len(spectrum) > 1 else spectrum[0]


@lru_cache(256)
def _gain(spectrum: tuple[float, ...], side: int, flat: tuple[bool, ...], ground: float) -> float:
    """See `_Level.gains`. `flat` says which of z, y and x have a single value."""
    counts = [1 if single else n for single, n in zip(flat, _FREQUENCIES, strict=True)]
    cycles = list(np.meshgrid(*map(fft.fftfreq, counts), indexing="ij"))

    def blur(width: float) -> Any:
        widths = np.multiply(_widths(side, width, tuple(counts)), (1, side, side))
        return np.exp(
            -2 * np.pi**2 * sum((w * k) ** 2 for w, k in zip(widths, cycles, strict=True))
        )

    bins = math.prod(np.sinc(side * k) / np.sinc(k) for k in cycles[1:])
    passed = bins * (blur(_WIDTH) - (blur(ground) if ground else 0))
    return float(np.mean(passed**2 * _power(spectrum, cycles))) + 1e-12


@lru_cache(256)
def _finest(spectrum: tuple[float, ...]) -> float:
    """Return the noise's variance within a bin of the first level, over that of white noise."""
    cycles = list(np.meshgrid(*map(fft.fftfreq, _FREQUENCIES[1:])))
    within = 1 - np.prod(np.cos(np.pi * np.array(cycles)) ** 2, axis=0)
    return float(np.mean(within * _power(spectrum, cycles)) / within.mean()) + 1e-3
