"""Give a frame of a movie back what happened in it, and its neighbours have outvoted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...model.anscombe import NoiseCurve
from .noise import PatchNoise

Array = NDArray[np.float32]

#: The standard deviations, in pixels, of the blurs under which an event is sought.
_WIDTHS = 4.0, 2.5, 1.5
#: In standard deviations of the blurred noise: an event's core, and its surroundings.
_SURE, _LIKELY = 5.0, 2.5
#: Events of one sign are believed from as low as this, while those of the other sign, which stand
#: for chance, are at most this share of them.
_FAINTEST, _BY_CHANCE = 3.0, 0.3
#: An onset is sought between the frames that lie so many before and after it. Its size is fitted
#: where it is off by so many standard deviations.
_AROUND, _OFF = 3, 1.5


def give_back(data: Array, estimate: Array, noise: PatchNoise) -> None:
    """Fit the size of each event in the estimate to the data, by least squares.

    An event is a region in which a frame's data differ from the frames beside it by more than
    noise, or those before it from those after it. Both arrays are ``(channels, t, z, y, x)``, and
    `data` may hold NaN.
    """
    for curve, frames, images in zip(noise.curves, data, estimate, strict=True):
        _spikes(frames, images, curve)
        for width in _WIDTHS[::2]:
            _flashes(frames, images, curve, width)
        _onsets(frames, images, curve)


class _Frame:
    """One frame under one blur."""

    def __init__(self, data: Array, image: Array, curve: NoiseCurve, width: float) -> None:
        self._image, self._curve, self._width = image, curve, width
        self.known = ~np.isnan(data)
        self.residual = np.nan_to_num(data - image, copy=False)
        self.rest = self.blurred(self.residual)

    def blurred(self, values: Array) -> Array:
        sigmas = [min(self._width / 2, 1.0) * (len(values) > 1), self._width, self._width]
        return np.asarray(ndimage.gaussian_filter(values, sigmas, mode="constant", truncate=3))

    def scores(self, change: Array, other: Array, like: Array | None = None) -> Array:
        """Return a blurred change from `other` in standard deviations: `like`'s, or the noise's."""
        # One photon is no event, however dark its place.
        own = self._image + self.rest
        variance = self._curve.variance(
            np.maximum(own, other) if like is None else (own + other) / 2
        )
        noise = np.sqrt(variance + (self._curve.gain / self._width) ** 2)
        sizes = np.abs((self.rest if like is None else like) / noise)
        sizes = sizes[..., ::2, ::2][self.known[..., ::2, ::2]]
        usual = 1.4826 * float(np.median(sizes)) if sizes.size else 0.0
        return change / (usual * noise) * self.known if usual else np.zeros_like(change)

    def fit(
        self, shape: Array, scores: Array, cores: Any, least: float = 0.0, rim: int = 0
    ) -> None:
        """Add to each region with a core what it lacks of a shape, if that is by `least` σ."""
        if not cores.any():
            return
        labels, count = ndimage.label(np.abs(scores) > _LIKELY)
        labels *= (np.bincount(labels[cores], minlength=count + 1) > 0)[labels]
        if rim:
            labels = np.where(
                labels, labels, ndimage.maximum_filter(labels, 2 * rim + 1, axes=(1, 2))
            )
        shape = shape * (self.known & (labels > 0))
        missed, whole, spread = (
            np.bincount(labels.ravel(), (shape * x).ravel(), count + 1)
            for x in (self.residual, shape, shape * self._curve.variance(self._image))
        )
        sizes = (missed**2 >= least**2 * spread) * missed / (whole + 1e-30)
        self._image += sizes[labels] * shape


def _flashes(frames: Array, images: Array, curve: NoiseCurve, width: float) -> None:
    before = images[1]
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        beside = (before + images[t + 1]) / 2 if t + 1 < len(frames) else before
        before, frame = image.copy(), _Frame(data, image, curve, width)
        scores = frame.scores(frame.rest + frame.blurred(seen := image - beside), beside)
        frame.fit(frame.rest + seen, scores, np.abs(scores) > _SURE)


def _spikes(frames: Array, images: Array, curve: NoiseCurve) -> None:
    """Where many events of one sign stand a little out of the noise, believe fainter ones."""
    scores = np.empty_like(images)
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        near = [k for k in range(t - _AROUND, t + _AROUND + 1) if k != t and 0 <= k < len(frames)]
        usual, frame = np.median(images[near], axis=0), _Frame(data, image, curve, _WIDTHS[1])
        change = frame.rest + frame.blurred(image - usual)
        scores[t] = frame.scores(change, usual, like=change)
    scores = _recurring(scores) - _recurring(-scores)
    peaks = np.concatenate([_peaks(each) for each in scores])
    high, low = _threshold(peaks), -_threshold(-peaks)
    for data, image, own in zip(frames, images, scores, strict=True):
        if (cores := (own > high) | (own < low)).any():
            frame = _Frame(data, image, curve, _WIDTHS[1])
            frame.fit(frame.rest, own, cores, rim=_RIM)


def _recurring(scores: Array) -> Array:
    """Return the rises, each raised if another frame has a high one in its place."""
    second, first = np.partition(scores, -2, axis=0)[-2:]
    others = np.where(scores == first, second, first)
    others = np.clip(others - _FROM, 0, _UPTO) * _AGAIN
    return np.maximum(scores, 0) * (1 + others)


def _peaks(scores: Array) -> NDArray[np.float64]:
    """Return the extreme of each region that could be an event."""
    labels, count = ndimage.label(np.abs(scores) > _LIKELY)
    inside, highs, lows = labels > 0, np.zeros(count + 1), np.zeros(count + 1)
    np.maximum.at(highs, labels[inside], scores[inside].astype(float))
    np.minimum.at(lows, labels[inside], scores[inside].astype(float))
    return np.where(highs > -lows, highs, lows)[1:]


def _threshold(peaks: NDArray[np.float64]) -> float:
    """Return the score from which rises are believed. Noise and motion make as many falls."""
    for least in np.arange(_FAINTEST, _SURE, 0.1).tolist():
        rises, falls = (np.sum(each > least) for each in (peaks, -peaks))
        if falls + 2 <= _BY_CHANCE * rises:
            return float(least)
    return np.inf


def _onsets(frames: Array, images: Array, curve: NoiseCurve) -> None:
    last, width, earlier = len(frames) - 1, _WIDTHS[1], [images[0].copy()] * _AROUND
    for t, (data, image) in enumerate(zip(frames, images, strict=True)):
        earlier.append(image.copy())
        before, frame = earlier.pop(0), _Frame(data, image, curve, width)
        step = images[min(t + _AROUND, last)] - before
        scores = frame.scores(frame.blurred(step), before)
        frame.fit(step, scores, np.abs(scores) > _STEP, _OFF)


_RIM = 2
_FROM = 3.0
_UPTO = 1.5
_AGAIN = 0.25
_STEP = 3.0
