"""Describe how the variance of noise is spread over frequencies, directions and channels.

Grain is noise that is correlated between neighbouring pixels, so that its spectrum is not white.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.bands import band_shares
from . import blocks

#: A negligible variance, which is added to avoid dividing by zero or taking its logarithm.
TINY = 1e-16


@dataclass(frozen=True)
class Spectrum:
    """The noise's power spectrum within a plane, scaled so that each channel's variance is 1."""

    #: The channels' covariance in each band of `model.bands`, as ``(bands, channels, channels)``.
    #: White noise has a single band for all frequencies.
    bands: NDArray[np.float64]
    #: A factor on the covariance for each DCT coefficient of a block, since noise may differ by
    #: direction. None means that it does not.
    directions: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, bands: NDArray[Any], weights: NDArray[Any], directions: Any = None) -> "Spectrum":
        """Return the spectrum with the covariances `bands`, scaled to a variance of 1 per channel.

        `weights` is each band's weight in the variance. A channel with no noise is made white.
        """
        bands = bands + (1e-6 * bands.mean() + TINY) * np.eye(bands.shape[1])
        scale = np.sqrt(np.einsum("b,bii->i", weights, bands))
        return cls(bands / np.outer(scale, scale), directions)

    @classmethod
    def of_white(cls, channels: int) -> "Spectrum":
        """Return the spectrum of white noise that is independent between the channels."""
        return cls(np.eye(channels)[None])

    @property
    def white(self) -> bool:
        """Whether the noise has the same power at all frequencies."""
        return len(self.bands) == 1

    def shares(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return each band's weight in each DCT coefficient of a plane, as ``(bands, *shape)``."""
        return np.ones((1, *shape)) if self.white else band_shares(blocks.radii(shape))

    def by_direction(self, shape: tuple[int, ...]) -> Any:
        """Return `directions` interpolated to a plane's DCT coefficients, or 1 without them."""
        if (factors := self.directions) is None or len(shape) != 2 or min(factors.shape) == 1:
            return 1.0
        rows, columns = (
            np.array([np.interp(np.arange(n) * side / n, range(side), one) for one in np.eye(side)])
            for n, side in zip(shape, factors.shape, strict=True)
        )
        return rows.T @ factors @ columns

    def power(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return the variance of each DCT coefficient of a plane, as ``(channels, *shape)``."""
        radial = np.tensordot(np.einsum("bii->ib", self.bands), self.shares(shape), 1)
        return np.asarray(radial * self.by_direction(shape))

    def correlations(self, lags: Any = 1) -> NDArray[np.float64]:
        """Return the correlation of pixels `lags` apart: down the columns, and along the rows."""
        power = self.power((32, 32)).mean(axis=0)
        waves = np.cos(np.multiply.outer(np.pi * (np.arange(32) + 0.5) / 32, lags))
        return np.asarray(np.array([power.sum(1), power.sum(0)]) @ waves / power.sum())


def channel_correlation(covariance: NDArray[np.float64]) -> float:
    """Return the mean correlation of all pairs of channels, or 0 if there is only one channel."""
    scale = np.sqrt(np.diag(covariance)) + 1e-30
    pairs = (covariance / np.outer(scale, scale))[np.triu_indices(len(scale), 1)]
    return float(pairs.mean()) if pairs.size else 0.0
