"""Blur by a PSF that changes with depth."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocol import Transform
from .wrapped import WrappedBlur


class BlendedBlur(WrappedBlur):
    """The `Operator` ``sum_k psf_k * (w_k u)`` on a volume (Preza and Conchello 2004).

    The PSFs belong to evenly spaced planes from the first to the last, and w_k falls linearly from
    its own plane to its neighbours'. They share the transforms along the rows and the columns.
    """

    def __init__(self, psfs: NDArray[np.float64], shape: tuple[int, ...], exact: bool) -> None:
        """`psfs` is ``(depths, 1 or channels, *support)``. An `exact` margin is as wide as they."""
        super().__init__(psfs[len(psfs) // 2], shape, exact)
        self._each = psfs

    def apply(self, image: Any) -> Any:
        planes, total = self._spectrum(image, first=1), 0
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            spectrum = self._transform("fft", weights * planes, axis=1, overwrite_x=True)
            spectrum *= transfer
            total += spectrum
        return self._values(total, self._shape)[None]

    def adjoint(self, data: Any) -> Any:
        # Conjugated before and after, so that the transfer functions need not be.
        spectrum, total = self._xp.conjugate(self._spectrum(data[0])), 0
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            planes = self._transform("fft", spectrum * transfer, axis=1, overwrite_x=True)
            planes *= weights / np.float32(self.domain[0])
            total += planes
        return self._values(self._xp.conjugate(total), self.domain, first=1)

    def norm(self) -> float:
        """Schur's bound: no value is negative, and no column sums to more than 1."""
        ones = self._xp.ones((len(self._psfs), *self.domain), np.float32)
        return math.sqrt(float(self.apply(ones).max()))

    def power(self) -> NDArray[np.float32]:
        return np.full((1, *self.domain), self.norm() ** 2, np.float32)

    def working_values(self, channels: int, copies: int) -> int:
        more = (len(self._each) - 1) * len(self._psfs) + 2 * channels
        return super().working_values(channels, copies) + more * math.prod(self.domain)

    def _prepare(self, xp: ModuleType, transform: Transform) -> None:
        self._xp, self._transform, last = xp, transform, len(self._each) - 1
        self._transfers = [self._transfer_of(psfs) for psfs in self._each]
        planes = np.arange(self.domain[0]) - self.inside[0].start
        places = np.clip(last * planes / max(self._shape[0] - 1, 1), 0, last)
        weights = np.maximum(1 - np.abs(places - np.arange(last + 1)[:, None]), 0)
        self._weights = [xp.asarray(row[:, None, None], dtype=np.float32) for row in weights]
