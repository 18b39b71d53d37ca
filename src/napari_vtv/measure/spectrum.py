"""How noise is spread over frequencies, directions and channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.bands import band_shares
from . import blocks

TINY = 1e-16


@dataclass(frozen=True)
class Spectrum:
    """The shape of the noise within a plane. Each channel's variance over all frequencies is 1."""

    #: The channels' covariance in each band of `bands.EDGES`. White noise has one for all.
    bands: NDArray[np.float64]
    #: A factor on that for each of a block's coefficients, since noise may differ by direction.
    directions: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, bands: NDArray[Any], weights: NDArray[Any], directions: Any = None) -> "Spectrum":
        """Scale covariances, given each band's weight. A channel with no noise is made white."""
        bands = bands + (1e-6 * bands.mean() + TINY) * np.eye(bands.shape[1])
        scale = np.sqrt(np.einsum("b,bii->i", weights, bands))
        return cls(bands / np.outer(scale, scale), directions)

    @classmethod
    def of_white(cls, channels: int) -> "Spectrum":
        return cls(np.eye(channels)[None])

    @property
    def white(self) -> bool:
        return len(self.bands) == 1

    def shares(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return each band's share in each cosine coefficient of a plane."""
        return np.ones((1, *shape)) if self.white else band_shares(blocks.radii(shape))

    def by_direction(self, shape: tuple[int, ...]) -> Any:
        """Return the factor on the power of each cosine coefficient of a plane."""
        if (factors := self.directions) is None or len(shape) != 2 or min(factors.shape) == 1:
            return 1.0
        rows, columns = (
            np.array([np.interp(np.arange(n) * side / n, range(side), one) for one in np.eye(side)])
            for n, side in zip(shape, factors.shape, strict=True)
        )
        return rows.T @ factors @ columns

    def power(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return the variance of each cosine coefficient, ``(channels, *shape)``."""
        radial = np.tensordot(np.einsum("bii->ib", self.bands), self.shares(shape), 1)
        return np.asarray(radial * self.by_direction(shape))

    def correlations(self, lags: Any = 1) -> NDArray[np.float64]:
        """Return the correlation of pixels `lags` apart: down the columns, and along the rows."""
        power = self.power((32, 32)).mean(axis=0)
        waves = np.cos(np.multiply.outer(np.pi * (np.arange(32) + 0.5) / 32, lags))
        return np.asarray(np.array([power.sum(1), power.sum(0)]) @ waves / power.sum())


def channel_correlation(covariance: NDArray[np.float64]) -> float:
    scale = np.sqrt(np.diag(covariance)) + 1e-30
    pairs = (covariance / np.outer(scale, scale))[np.triu_indices(len(scale), 1)]
    return float(pairs.mean()) if pairs.size else 0.0
