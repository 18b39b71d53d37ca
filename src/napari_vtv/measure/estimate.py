"""Estimate the noise of a sample: its variance by channel and by level, and its spectrum."""

from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..engine.scaling import thinned
from . import counts, impulses
from .blocks import Blocks, planes
from .defects import has_noisy_rest
from .fitted import FITTED
from .flattest import Flattest, Spectra
from .levels import Channel, measure_channel
from .noise import Noise
from .processing import processed_noise
from .spectrum import TINY, Spectrum

#: With fewer blocks than this, no spectrum is estimated and the noise is taken as white.
_FOR_A_SPECTRUM = 100
#: `_LEAST_IN_DEPTH` is the least correlation between neighbouring planes that is reported. A
#: drawing is ragged if over the share `_RAGGED` of the pixels at its edges are local extremes.
_LEAST_IN_DEPTH, _RAGGED = 0.12, 0.025
#: Processed noise that may be a texture is doubted if its standard deviation exceeds this share of
#: the data range.
_COSTLY = 0.018


def estimate_noise(sample: NDArray[np.float64], data_range: float, blurred: bool = False) -> Noise:
    """Return a description of the noise in a sample from `sample_of`.

    `data_range` is the span of values that counts as 1 in the result. If the image is `blurred`,
    the noise is taken as white, because blurred texture cannot be told from correlated noise.

    Drawings, images too small for a few blocks, noise that a camera or JPEG has processed, and
    whole counts are each recognised and treated on their own. Otherwise `flattest` gives the
    spectrum, and `levels` gives the variance at each level.
    """
    origin = float(np.nan_to_num(np.fmin.reduce(sample, axis=None)))
    images = planes(((sample - origin) / data_range).astype(np.float32))
    # A dropped frame is blank at any level, and would pass for the flattest part.
    varying = (np.fmax.reduce(images, axis=(2, 3)) > np.fmin.reduce(images, axis=(2, 3))).any(
        axis=1
    )
    images = images[varying] if varying.any() and not varying.all() else images
    limits = [
        extreme.reduce(images, axis=(0, 2, 3), keepdims=True) for extreme in (np.fmin, np.fmax)
    ]
    blocks = Blocks.of(images)
    constant = blocks.values[..., 0, 0][np.ptp(blocks.values, axis=(2, 3)) == 0]
    blocks = replace(blocks, values=blocks.values[~_saturated(blocks.values, *limits)])
    clipped = float(np.mean((images == limits[0]) | (images == limits[1])))
    if len(blocks.values) < 3 or blocks.values[0, 0].size < 32:
        return Noise(origin, data_range, *_roughly(images))
    specks = impulses.detect(blocks.values, blocks.independent)
    found = partial(
        Noise, origin, data_range, clipped=clipped, impulses=specks[0], impulsive=specks[1]
    )
    if _is_drawing(sample, images, constant):
        return found(*_roughly(images), textured=_is_ragged(images))
    spectra = Spectra(blocks)
    flattest = Flattest(spectra)
    plenty = not blurred and len(blocks.values) >= _FOR_A_SPECTRUM
    if plenty and (processed := processed_noise(spectra, flattest, images)):
        source, spectrum, variances = processed
        busy = flattest.textured and variances.mean() > _COSTLY**2
        channels = tuple(map(Channel.even, variances))
        return found(channels, spectrum, processed_by=source, textured=bool(busy))
    spectrum, flat = flattest.noise(white=not plenty or flattest.textured)
    powers = spectrum.power(spectra.shape)
    textured = len(blocks.values) >= _FOR_A_SPECTRUM and flattest.textured
    channels = tuple(
        measure_channel(spectra, c, *own, textured)
        for c, own in enumerate(zip(powers, flat, strict=True))
    )
    # Zero counts lie at the value 0, or at an offset. An offset shows as a lowest value that is
    # common, because many pixels have no photon.
    whole = [
        counts.as_counts(
            channel,
            float(spectra.levels[:, c].mean()),
            counts.quantum(sample[:, :, c]) / data_range,
            [-origin / data_range, *[low] * bool(np.mean(images[:, c] == low) > 0.02)],
        )
        for c, (channel, low) in enumerate(zip(channels, limits[0].ravel().tolist(), strict=True))
        if spectrum.white
    ]
    if whole and all(whole):
        return found(
            tuple(filter(None, whole)), Spectrum.of_white(len(whole)), counts=True, clipped=0.0
        )
    channels = tuple(own or channel for own, channel in zip_longest(whole, channels))
    kept = max(flattest.swing, np.log(flattest.power[2] / flattest.power[-1]))
    doubtful = bool(not blurred and spectrum.white and kept > 2 * FITTED.white_within)
    depth = 0.0 if blurred else _depth_correlation(sample)
    return found(channels, spectrum, textured=doubtful, depth_correlation=depth)


def _is_drawing(sample: NDArray[Any], images: NDArray[Any], constant: NDArray[Any]) -> bool:
    """Return whether the image has only flat colours and the edges between them.

    `constant` holds the values of the constant blocks. A specimen can have a noiseless background
    too, but it has no second value that is common.
    """
    if not len(constant):
        return False
    some = thinned(images)
    repeats = np.unique(some[np.abs(some - np.median(constant)) > 0.2], return_counts=True)[1]
    return bool(repeats.max(initial=0) >= 0.25 * repeats.sum()) and not has_noisy_rest(sample)


def _is_ragged(images: NDArray[Any]) -> bool:
    """Return whether many pixels lie above or below all four neighbours, unlike a drawn edge."""
    inner, sides = images[..., 1:-1, 1:-1], (np.s_[:-2], np.s_[2:])
    beside = [images[..., k, 1:-1] for k in sides] + [images[..., 1:-1, k] for k in sides]
    signs = np.array([np.sign(np.nan_to_num(inner - other)) for other in beside], np.int8)
    return bool(np.sum(np.abs(signs.sum(axis=0)) == 4) > _RAGGED * signs.any(axis=0).sum())


def _depth_correlation(sample: NDArray[Any]) -> float:
    """Return the correlation of the noise in neighbouring planes of a volume, or 0 if it is weak.

    It is the correlation of the finest detail one plane apart, less that three planes apart, which
    is put down to the scene. Both come from the signs of the detail, by the arcsine law.
    """
    if sample.ndim < 6 or sample.shape[3] < 5 or min(sample.shape[4:]) < 8:
        return 0.0
    some = sample[:2, 0, :4, :16, :128, :128]
    signs = np.sign(np.nan_to_num(np.diff(np.diff(some, 2, axis=-1), 2, axis=-2)))
    near, far = (
        np.mean(signs[:, :, k:] * signs[:, :, :-k]) / (np.mean(signs**2) + TINY) for k in (1, 3)
    )
    found = float(np.sin(np.pi / 2 * near) - np.sin(np.pi / 2 * max(far, 0.0)))
    return found if found > _LEAST_IN_DEPTH else 0.0


def _saturated(values: NDArray[np.float32], low: Any, high: Any) -> NDArray[np.bool_]:
    """Return which blocks are clipped at a channel's `low` or `high` limit, which hides noise.

    A block is clipped if over half of one channel is at the high limit. At the low limit all of its
    values have to be, because counts are often zero in a dark block that is not clipped.
    """
    varying = (high > low)[0, :, 0, 0]
    black, white = (values == low).all(axis=(2, 3)), (values == high).mean(axis=(2, 3)) > 0.5
    return np.asarray(black.all(axis=1) | white[:, varying].any(axis=1))


def _roughly(images: NDArray[np.float32]) -> tuple[tuple[Channel, ...], Spectrum]:
    return tuple(map(Channel.even, _quietest_variances(images))), Spectrum.of_white(images.shape[1])


def _quietest_variances(images: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return each channel's noise variance without using blocks, as when none is whole.

    It is the 20th percentile over parts of about 64×64 pixels, since quiet parts hold less texture.
    """
    rows, columns = (max(1, n // 64) for n in images.shape[2:])
    strips = np.array_split(images, rows, axis=2)
    parts = [part for strip in strips for part in np.array_split(strip, columns, axis=3)]
    known = [fine_variances(part) for part in parts if np.isfinite(part).mean() > 0.05]
    return np.percentile(known, 20, axis=0) if known else fine_variances(images)


def fine_variances(images: NDArray[Any], percent: int = 50) -> NDArray[np.float64]:
    """Return each channel's noise variance from a percentile of its absolute finest differences.

    The noise is taken as white and Gaussian. This needs few pixels, and tolerates missing ones.
    """
    detail = images
    for axis in (3, 2):
        finer = np.diff(detail, axis=axis) / np.float32(np.sqrt(2))
        detail = finer if np.isfinite(finer).any() else detail
    known = [np.abs(channel[np.isfinite(channel)]) for channel in detail.swapaxes(0, 1)]
    sizes = [
        np.percentile(values, percent) if values.size and detail is not images else 0.0
        for values in known
    ]
    return np.asarray((np.array(sizes, np.float64) / special.ndtri(0.5 + percent / 200)) ** 2)
