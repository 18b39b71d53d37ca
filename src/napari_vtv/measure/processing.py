"""Recognise processed noise: the faint noise that a camera's software or JPEG leaves in a picture.

Both smooth flat areas far more than busy ones, and the remaining noise is as coarse as the
picture's own detail. So neither the flattest blocks nor the prediction of hidden pixels tell its
strength. That is taken from the quieter blocks instead, times a factor that was fitted on real
pairs of a noisy picture and the mean of many.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ..model.bands import EDGES, band_shares
from .fitted import FITTED
from .flattest import Flattest, Spectra
from .spectrum import Spectrum

#: Processed noise has at least this many times the power at middle frequencies as at the highest.
_STEEP = 15.0
#: Demosaicing mixes the channels, so that their noise has at least this correlation.
_SHARED = 0.2
#: As a share of the range, processed noise has less than this amplitude in the quietest blocks.
_FAINT = 0.04
#: Noise below this amplitude is removed even if it looks like a texture, since little can be lost.
_SURELY_FAINT = 0.025
#: In a busy picture, the amplitude of the quieter blocks is capped at this multiple of the quietest
#: blocks' amplitude.
_MOST_SPREAD = 2.5
#: JPEG's quantisation can hide noise of up to this amplitude, as a share of the range, so for a
#: JPEG that cap is never lower.
_MOST_HIDDEN = 0.02
#: Blocks with less than this amplitude, as a share of the range, are a blank background.
_BLANK = 1e-3
#: In a coarsely rounded JPEG of a texture, at most this much other noise is assumed.
_BESIDE_ROUNDING = 0.01
#: A smaller plane shows no grid of blocks.
_LEAST_SIDE = 48
#: JPEG's weights of red, green and blue, and the steps of its rounding that are tried.
_LUMA, _STEPS = (0.299, 0.587, 0.114), np.geomspace(0.015, 0.8, 160)


def processed_noise(
    spectra: Spectra, flattest: Flattest, images: NDArray[np.float32]
) -> tuple[str, Spectrum, NDArray[np.float64]] | None:
    """Return the name of the processing, the noise's spectrum and each channel's variance.

    The result is None unless the noise is faint and smooth, and either has JPEG's blocks or is
    shared by three colours. `images` is ``(planes, channels, rows, columns)`` in units of the data
    range, and `spectra` and `flattest` are of its blocks.
    """
    middle = (spectra.radii >= EDGES[2]) & (spectra.radii < EDGES[5])
    floor, usual = np.sqrt(np.percentile(spectra.power(middle).mean(axis=1), [2, 30]))
    if flattest.power[2] < _STEEP * flattest.power[6] or floor > _FAINT:
        return None
    if usual < _BLANK:  # a blank background says nothing of the noise on the specimen
        return None
    rounding = math.sqrt(FITTED.jpeg_step * _quantisation(images[0]))
    compressed = has_jpeg_blocks(images)
    if floor > max(_SURELY_FAINT, 1.5 * rounding) and flattest.textured:
        return None
    if not (compressed or (images.shape[1] == 3 and min(flattest.shared) > _SHARED)):
        return None
    most = max(_MOST_SPREAD * floor, _MOST_HIDDEN * compressed)
    level = FITTED.processed_level * min(usual, most)
    level = min(level, FITTED.processed_uneven / (flattest.unevenness + 1e-6))
    if rounding:  # that error is certain, and any more in a texture is as likely the texture's
        busy = flattest.textured and usual > _FAINT
        most = math.hypot(rounding, _BESIDE_ROUNDING) if busy else math.inf
        level = min(max(level, rounding), most)
    weights, bands = band_shares(spectra.radii), flattest.unscaled
    bands = (
        bands * level**2 * bands.shape[1] / np.einsum("b,bii->", weights[:, middle].mean(1), bands)
    )
    variances = np.einsum("b,bii->i", weights.mean(axis=1), bands)
    source = "JPEG" if compressed else "a camera's processing"
    return source, Spectrum.of(bands, weights.mean(axis=1)), variances


def has_jpeg_blocks(images: NDArray[Any]) -> bool:
    """Return whether ``(planes, channels, rows, columns)`` shows JPEG's grid of 8×8 blocks."""
    return min(images.shape[2:]) >= _LEAST_SIDE and any(
        all(steps.max() > 1.1 * np.sort(steps)[-2] for steps in map(_steps, (grey, grey.T)))
        for grey in images[:4].mean(axis=1)
    )


def _steps(grey: NDArray[Any]) -> NDArray[Any]:
    """Return the size of the small steps after every eighth row, for each of the first eight.

    They are largest between JPEG's blocks, whose grid a crop may have shifted.
    """
    steps = np.nan_to_num(np.abs(np.diff(grey[:, :: 1 + grey.shape[1] // 128], axis=0)))
    sizes = np.minimum(steps, 2 * steps.mean()).mean(axis=1)
    return np.array([np.median(sizes[k::8]) for k in range(8)])


def _quantisation(image: NDArray[np.float32]) -> float:
    """Return the step to which JPEG has rounded its blocks' slopes, or 0 if it is not coarse.

    `image` is ``(channels, rows, columns)``.
    """
    if min(image.shape[1:]) < _LEAST_SIDE:
        return 0.0
    luma = np.tensordot(_LUMA, image, 1) if len(image) == 3 else image[0]
    top, left = (_steps(turned).argmax() + 1 for turned in (luma, luma.T))
    blocks = sliding_window_view(luma, (8, 8))[top::8, left::8].mean(axis=2)
    slopes = np.abs(fft.dct(blocks, norm="ortho")[..., 1]).ravel()[:: 1 + luma.size // 100_000]
    multiples = math.sqrt(8) * slopes / _STEPS[:, None]
    counted = (multiples > 0.5) & (multiples < 3.5)
    whole = np.sum(np.cos(2 * np.pi * multiples), axis=1, where=counted) / (counted.sum(1) + 20)
    return float(_STEPS[whole > 0.6].max(initial=0.0))
