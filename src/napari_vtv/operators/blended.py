"""Blur by a PSF that changes with depth."""

import math

import numpy as np
from numpy.typing import NDArray

from .periodic import Kernels
from .wrapped import WrappedBlur


class BlendedBlur(WrappedBlur):
    """The `Operator` ``sum_k psf_k * (w_k u)`` on a volume (Preza and Conchello 2004).

    The PSFs belong to evenly spaced planes from the first to the last, and w_k falls linearly from
    its own plane to its neighbours'.
    """

    def __init__(self, psfs: NDArray[np.float64], shape: tuple[int, ...], exact: bool) -> None:
        """`psfs` is ``(depths, 1 or channels, *support)``. An `exact` margin is as wide as they."""
        super().__init__(psfs[len(psfs) // 2], shape, exact)
        self._each = psfs

    def kernels(self) -> Kernels:
        last, planes = len(self._each) - 1, np.arange(self.domain[0]) - self.inside[0].start
        places = np.clip(last * planes / max(self._shape[0] - 1, 1), 0, last)
        weights = np.maximum(1 - np.abs(places - np.arange(last + 1)[:, None]), 0)
        return super().kernels()._replace(psfs=self._each, weights=weights)

    def norm(self) -> float:
        """Schur's bound: no value is negative, and no column sums to more than 1."""
        ones = self._xp.ones((len(self._psfs), *self.domain), np.float32)
        return math.sqrt(float(self.apply(ones).max()))

    def power(self) -> NDArray[np.float32]:
        return np.full((1, *self.domain), self.norm() ** 2, np.float32)

    def working_values(self, channels: int, copies: int) -> int:
        more = (len(self._each) - 1) * len(self._psfs) + 2 * channels
        return super().working_values(channels, copies) + more * math.prod(self.domain)
