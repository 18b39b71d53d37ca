"""Recognise processed noise: the faint noise that a camera's software or JPEG leaves in a picture.

Both smooth flat areas far more than busy ones, and the remaining noise is as coarse as the
picture's own detail. So neither the flattest blocks nor the prediction of hidden pixels tell its
strength. That is taken from the quieter blocks instead, times a factor that was fitted on real
pairs of a noisy picture and the mean of many.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    if floor > _SURELY_FAINT and flattest.textured:
        return None
    compressed = has_jpeg_blocks(images)
    if not (compressed or (images.shape[1] == 3 and min(flattest.shared) > _SHARED)):
        return None
    most = max(_MOST_SPREAD * floor, _MOST_HIDDEN * compressed)
    level = FITTED.processed_level * min(usual, most)
    level = min(level, FITTED.processed_uneven / (flattest.unevenness + 1e-6))
    weights, bands = band_shares(spectra.radii), flattest.unscaled
    bands = (
        bands * level**2 * bands.shape[1] / np.einsum("b,bii->", weights[:, middle].mean(1), bands)
    )
    variances = np.einsum("b,bii->i", weights.mean(axis=1), bands)
    source = "JPEG" if compressed else "a camera's processing"
    return source, Spectrum.of(bands, weights.mean(axis=1)), variances


def has_jpeg_blocks(images: NDArray[Any]) -> bool:
    """Return whether ``(planes, channels, rows, columns)`` shows JPEG's grid of 8×8 blocks.

    The sign is that small steps between neighbouring pixels are larger at every eighth row and
    column. The grid may have any offset, since a crop shifts it.
    """
    for grey in images[:4].mean(axis=1):
        if min(grey.shape) < 48:
            return False
        for turned in (grey, grey.T):
            steps = np.nan_to_num(np.abs(np.diff(turned[:, :: 1 + turned.shape[1] // 128], axis=0)))
            sizes = np.minimum(steps, 2 * steps.mean()).mean(axis=1)
            phases = np.array([np.median(sizes[k::8]) for k in range(8)])
            if phases.max() <= 1.1 * np.sort(phases)[-2]:
                break
        else:
            return True
    return False
