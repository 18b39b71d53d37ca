"""Blur with a narrow margin of unobserved pixels, which opposite sides of the image share."""

import copy
import math
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .convolution import correlation_of
from .protocol import Transform
from .psfs import folded
from .spectra import power_bound

#: In a volume the margin has at least so many voxels, for what lies just outside the image.
_LEAST_MARGIN = 28


def margins_for(support: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the margin along each axis, for its two sides together.

    One of the PSF's size less 1 is exact. With nearly half of that, hardly any light from within
    the image wraps around onto it, which is enough for the faint haze of a widefield PSF.
    """
    return tuple(
        min(side - 1, max(_LEAST_MARGIN, min(int(0.45 * side), n)) if len(shape) == 3 else side)
        for side, n in zip(support, shape, strict=True)
    )


class WrappedBlur:
    """The `Operator` that convolves periodically over `domain`, and keeps what is `inside`.

    A PSF that is larger than the domain is folded into it. Rows that hold only zeros, or that are
    cropped off, are not transformed.
    """

    pointwise, open = False, True

    def __init__(
        self, psfs: NDArray[np.float64], shape: tuple[int, ...], exact: bool = False
    ) -> None:
        """`psfs` holds one PSF, or one a channel. An `exact` margin is as wide as they are."""
        self._psfs, self._shape, self.support = psfs, shape, psfs.shape[1:]
        margins = [n - 1 for n in self.support] if exact else margins_for(self.support, shape)
        self.domain = tuple(
            fft.next_fast_len(n + margin, real=axis == len(shape) - 1) if margin else n
            for axis, (n, margin) in enumerate(zip(shape, margins, strict=True))
        )
        starts = [(length - n) // 2 for length, n in zip(self.domain, shape, strict=True)]
        self.inside = tuple(slice(a, a + n) for a, n in zip(starts, shape, strict=True))

    def on(self, xp: ModuleType, transform: Transform) -> Self:
        ready = copy.copy(self)
        ready._prepare(xp, transform)
        return ready

    def apply(self, image: Any) -> Any:
        spectrum = self._spectrum(image)
        spectrum *= self._transfer
        return self._values(spectrum, self._shape)[None]

    def adjoint(self, data: Any) -> Any:
        spectrum, conjugate = self._spectrum(data[0]), self._xp.conjugate
        conjugate(spectrum, out=spectrum)  # twice over, to spare a second transfer function
        spectrum *= self._transfer
        return self._values(conjugate(spectrum, out=spectrum), self.domain)

    def norm(self) -> float:
        return float(self._xp.abs(self._transfer).max())

    def noise_gain(self) -> float:
        return float(np.sqrt((self._psfs**2).sum() / len(self._psfs)))

    def power(self) -> NDArray[np.float32]:
        weights, lead = correlation_of(self._psfs)
        return power_bound(weights[None], lead, self.domain)

    def working_values(self, channels: int, copies: int) -> int:
        domain, data = math.prod(self.domain), math.prod(self._shape)
        return (len(self._psfs) + 1) * domain + channels * ((copies + 2) * domain + 2 * data)

    def _prepare(self, xp: ModuleType, transform: Transform) -> None:
        self._xp, self._transform = xp, transform
        self._transfer = self._transfer_of(self._psfs)

    def _transfer_of(self, psfs: NDArray[np.float64]) -> Any:
        # The PSF is moved so that the data come out at the start of each axis.
        starts = [part.start for part in self.inside]
        return self._spectrum(self._xp.asarray(folded(psfs, self.domain, starts)))

    def _spectrum(self, values: Any, first: int = 0) -> Any:
        """Transform ``(channels, *spatial)`` from the `first` spatial axis on, with zeros added."""
        values = self._transform("rfft", values, n=self.domain[-1], axis=-1)
        for axis in range(len(self.domain) - 1, first, -1):
            length = self.domain[axis - 1]
            values = self._transform("fft", values, n=length, axis=axis, overwrite_x=True)
        return values

    def _values(self, spectrum: Any, shape: tuple[int, ...], first: int = 0) -> Any:
        for axis, length in enumerate(shape[first:-1], first + 1):
            spectrum = self._transform("ifft", spectrum, axis=axis, overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(length),)]
        return self._transform("irfft", spectrum, n=self.domain[-1], axis=-1)[..., : shape[-1]]
