"""Give a frame of a movie back what happened in it, and its neighbours have outvoted."""

from typing import Any

import numpy as np

from ..backends.arrays import beside, ndimage_for
from ..checks import on_host
from ..model.anscombe import NoiseCurve
from .noise import PatchNoise

#: Of float32, on either device.
Array = Any

#: The standard deviations, in pixels, of the blurs under which an event is sought.
_FLASH_WIDTHS, _CELL_WIDTH, _PLACE = (4.0, 1.5), 2.5, 8.0
#: In standard deviations of the blurred noise: the cores of a flash and of an onset, and the
#: surroundings of any event.
_FLASH, _ONSET, _LIKELY = 5.0, 3.0, 2.5
#: The same for a spike: by itself, and at the least if it and another in its place add up to the
#: third. Noise passes now and then, and that place then shows what the data do.
_ALONE, _FAINTEST, _BOTH = 4.0, 2.5, 6.2
#: Where spikes are common, a lower one of these heights will do: see `_least`.
_HEIGHTS, _FALSE = np.linspace(2.75, _ALONE, 13), 0.4
#: A flash and an onset are fitted only where the estimate is off by so many standard deviations.
_FLASH_OFF, _ONSET_OFF = 3.0, 1.5
#: The estimate has to lack this share of a spike, as it does not of an edge that moves past.
_LACKED = 0.4
#: A flash's shape is what the estimate holds of it, and this share of the noisier residual.
_NOISY = 0.45
#: The frames on each side that an event is held against, and the pixels that a spike is grown by.
_AROUND, _RIM = 3, 2


def give_back(data: Array, estimate: Array, noise: PatchNoise) -> None:
    """Fit the size of each event in the estimate to the data, by least squares.

    A flash is a region in which a frame's data differ clearly from the frames beside it. Spikes
    that barely do so count too, as do onsets. Both arrays are ``(channels, t, z, y, x)``, and
    `data` may hold NaN.
    """
    for curve, frames, images in zip(noise.curves, data, estimate, strict=True):
        _spikes(frames, images, curve)
        _flashes(frames, images, curve)
        _onsets(frames, images, curve)


def usual_at(images: Array, t: int) -> Array:
    """Return the median of the frames beside one."""
    near = [k for k in range(t - _AROUND, t + _AROUND + 1) if k != t and 0 <= k < len(images)]
    return np.median(np.stack([images[k] for k in near]), axis=0)


class _Frame:
    """One frame under one blur."""

    def __init__(self, data: Array, image: Array, curve: NoiseCurve, width: float) -> None:
        self._sigmas = min(width / 2, 1.0) * (len(data) > 1), width, width
        self._image, self._curve, self._width = image, curve, width
        self.known = ~np.isnan(data)
        self.residual = np.nan_to_num(data - image, copy=False)
        self.rest = self.blurred(self.residual)
        self.level = image + self.rest

    def blurred(self, values: Array) -> Array:
        blur = ndimage_for(values).gaussian_filter
        return blur(values, self._sigmas, mode="constant", truncate=3)

    def scores(self, change: Array, other: Array) -> Array:
        """Return a blurred change from `other` in standard deviations of the residual."""
        noise = self.noise(np.maximum(self.level, other))
        usual = self.spread(self.rest / noise)
        return change / (usual * noise) * self.known if usual else np.zeros_like(change)

    def noise(self, levels: Array) -> Array:
        """One photon is no event, however dark its place."""
        least = (self._curve.gain / self._width) ** 2
        return np.sqrt(self._curve.variance(levels) + least)

    def spread(self, values: Array) -> float:
        sizes = np.abs(values)[..., ::2, ::2][self.known[..., ::2, ::2]]
        return 1.4826 * float(np.median(sizes)) if sizes.size else 0.0

    def fit(
        self, shape: Array, scores: Array, cores: Any, least: float = 0.0, rim: int = 0
    ) -> None:
        """Add to each region with a core what it lacks of a shape, if that is by `least` σ."""
        if not cores.any():
            return
        ndimage = ndimage_for(scores)
        labels, count = ndimage.label(np.abs(scores) > _LIKELY)
        labels *= (np.bincount(labels[cores], minlength=count + 1) > 0)[labels]
        if rim:
            labels = np.where(
                labels, labels, ndimage.maximum_filter(labels, 2 * rim + 1, axes=(1, 2))
            )
        shape = shape * (self.known & (inside := labels > 0))
        missed, whole, spread = (
            np.bincount(labels[inside], (shape * x)[inside], count + 1)
            for x in (self.residual, shape, shape * self._curve.variance(self._image))
        )
        sizes = (missed**2 >= least**2 * spread) * missed / (whole + 1e-30)
        self._image += sizes[labels] * shape


def _flashes(frames: Array, images: Array, curve: NoiseCurve) -> None:
    before = images[1]
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        beside = (before + images[t + 1]) / 2 if t + 1 < len(frames) else before
        before = image.copy()
        for width in _FLASH_WIDTHS:
            frame, seen = _Frame(data, image, curve, width), image - beside
            scores = frame.scores(frame.rest + frame.blurred(seen), beside)
            frame.fit(_NOISY * frame.rest + seen, scores, np.abs(scores) > _FLASH, _FLASH_OFF)


def _spikes(frames: Array, images: Array, curve: NoiseCurve) -> None:
    """These are too faint for the estimate to hold their shape, which the residual then gives."""
    scores, spreads = np.empty_like(images), np.zeros(len(images), np.float32)
    powers = np.zeros((2, *images.shape[1:]), np.float32, like=images)
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        usual, frame = usual_at(images, t), _Frame(data, image, curve, _CELL_WIDTH)
        change = frame.rest + frame.blurred(image - usual)
        most = frame.rest / np.float32(_LACKED)
        lacked = np.clip(change, np.minimum(most, 0), np.maximum(most, 0))
        noise = frame.noise((frame.level + usual) * np.float32(0.5))
        scores[t], spreads[t] = lacked / noise * frame.known, frame.spread(change / noise)
        powers[0] += np.maximum(scores[t], 0) ** 2
        powers[1] += np.minimum(scores[t], 0) ** 2
    if not spreads.any():
        return
    # A small frame has too few values for a spread of its own, unless that is plainly larger.
    spreads = np.maximum(np.median(spreads[spreads > 0]), spreads / 1.5)
    scores /= beside(scores, spreads.reshape(-1, 1, 1, 1))
    scores /= _unrest(powers)
    rises, falls = _peaks(scores), _peaks(-scores)
    cores = _believed(scores, _least(rises, falls)) | _believed(-scores, _least(falls, rises))
    for data, image, own, core in zip(frames, images, scores, cores, strict=True):
        if core.any():
            frame = _Frame(data, image, curve, _CELL_WIDTH)
            frame.fit(frame.rest, own, core, rim=_RIM)


def _unrest(powers: Array) -> Array:
    """Return how much noisier than usual each place is, from its rises' and its falls' power.

    Events have one sign and noise has both, so the lesser counts.
    """
    least = ndimage_for(powers).gaussian_filter(powers, _PLACE, axes=(2, 3)).min(axis=0)
    usual = np.median(least[least > 0]) if least.any() else 1.0
    return np.maximum(np.sqrt(least / (1.3 * usual)), 1)


def _peaks(scores: Array) -> Any:
    """Return how many local maxima within the frames exceed each of `_HEIGHTS`."""
    *before, y, x = np.nonzero(scores[..., 1:-1, 1:-1] > _HEIGHTS[0])
    around = np.stack([scores[(*before, y + a, x + b)] for a, b in np.ndindex(3, 3)])
    peaks = on_host(around[4][around[4] == around.max(axis=0)])
    return np.sum(peaks[:, None] > _HEIGHTS, axis=0)


def _least(peaks: Any, opposite: Any) -> float:
    """Return the height above which at most the share `_FALSE` of the peaks is noise.

    Noise has as many peaks of the opposite sign (Barber and Candès 2015).
    """
    real = (opposite + 2 <= _FALSE * peaks) | (_HEIGHTS == _ALONE)
    return float(_HEIGHTS[np.argmax(real)])


def _believed(scores: Array, least: float) -> Any:
    """Return the rises above `least`, or fairly high where another frame has such a one too."""
    second, first = np.partition(scores, -2, axis=0)[-2:].copy()
    both = scores + np.where(scores == first, second, first) > _BOTH
    return (scores > least) | (both & (scores > _FAINTEST))


def _onsets(frames: Array, images: Array, curve: NoiseCurve) -> None:
    last, earlier = len(frames) - 1, [images[0].copy()] * _AROUND
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        earlier.append(image.copy())
        before, frame = earlier.pop(0), _Frame(data, image, curve, _CELL_WIDTH)
        step = images[min(t + _AROUND, last)] - before
        scores = frame.scores(frame.blurred(step), before)
        frame.fit(step, scores, np.abs(scores) > _ONSET, _ONSET_OFF)
