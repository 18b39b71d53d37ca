"""One level of the pyramid on which the closing step tests a residual against the noise.

Arrays are ``(channels, t, z, y, x)`` in units of the data range.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..backends.arrays import beside, ndimage_for
from ..model.bands import NYQUIST, band_shares
from .passes import Four

#: Of float32, on either device.
Array = Any

#: Standard deviations of Gaussians, in bins: that which shows a structure, and that of its ground.
#: Along z, which is not binned, they are `_DEEP` times a bin's side as wide.
WIDTH, GROUND, _DEEP = 0.7, 3.3, 0.6
#: The noise's spectrum is integrated over this many frequencies along each axis.
_FREQUENCIES = 8, 64, 64


class Level(NamedTuple):
    """The residual and its noise, as means over bins."""

    side: int
    residual: Array
    #: The variance of a single pixel's noise: the model's, or more if the residual shows more.
    variance: Array
    #: For each channel, the noise's spectrum as `PatchNoise` holds it.
    spectra: tuple[tuple[float, ...], ...]

    def blurred(self, values: Array, width: float, bins: float = 1) -> Array:
        """`values` have bins that are `bins` times as wide as this level's."""
        widths = _widths(self.side * bins, width / bins, values.shape[2:])
        return ndimage_for(values).gaussian_filter(values, (0, 0, *widths), truncate=2.7)

    def gains(self, ground: float = 0.0, white: bool = False) -> Array:
        """Return the share of the variance that `WIDTH` passes, less a blur of width `ground`."""
        flat = tuple(n == 1 for n in self.residual.shape[2:])
        spectra = [(1.0,)] if white else self.spectra
        found = np.array([_gain(each, self.side, flat, ground) for each in spectra], np.float32)
        return beside(self.residual, found.reshape(-1, 1, 1, 1, 1))


def ramp(values: Array, low: float, high: float) -> Array:
    """Return 0 up to `low` and 1 from `high`, with a straight line between."""
    return np.clip((values - low) / (high - low), 0, 1)


def bins_for(shape: Four, side: int = 2) -> Four:
    """Return the bins of this side along the rows and the columns of a shape (t, z, y, x)."""
    return 1, 1, *(side if n > 1 else 1 for n in shape[2:])


def _widths(side: float, width: float, spatial: tuple[int, ...]) -> list[float]:
    return [
        each * (n > 1)
        for each, n in zip((_DEEP * side * width, width, width), spatial, strict=True)
    ]


def _power(spectrum: tuple[float, ...], cycles: list[Any]) -> Any:
    radii = 2 * NYQUIST * np.hypot(*cycles[-2:])
    return np.tensordot(spectrum, band_shares(radii), 1) if len(spectrum) > 1 else spectrum[0]


@lru_cache(256)
def _gain(spectrum: tuple[float, ...], side: int, flat: tuple[bool, ...], ground: float) -> float:
    """See `Level.gains`. `flat` says which of z, y and x have a single value."""
    counts = [1 if single else n for single, n in zip(flat, _FREQUENCIES, strict=True)]
    cycles = list(np.meshgrid(*map(fft.fftfreq, counts), indexing="ij"))

    def blur(width: float) -> Any:
        widths = np.multiply(_widths(side, width, tuple(counts)), (1, side, side))
        return np.exp(
            -2 * np.pi**2 * sum((w * k) ** 2 for w, k in zip(widths, cycles, strict=True))
        )

    bins = math.prod(np.sinc(side * k) / np.sinc(k) for k in cycles[1:])
    passed = bins * (blur(WIDTH) - (blur(ground) if ground else 0))
    return float(np.mean(passed**2 * _power(spectrum, cycles))) + 1e-12


@lru_cache(256)
def finest(spectrum: tuple[float, ...]) -> float:
    """Return the noise's variance within a bin of the first level, over that of white noise."""
    cycles = list(np.meshgrid(*map(fft.fftfreq, _FREQUENCIES[1:])))
    within = 1 - np.prod(np.cos(np.pi * np.array(cycles)) ** 2, axis=0)
    return float(np.mean(within * _power(spectrum, cycles)) / within.mean()) + 1e-3
