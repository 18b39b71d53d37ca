"""Blur with a narrow margin of unobserved pixels, which opposite sides of the image share."""

import copy
import math
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .convolution import correlation_of
from .periodic import ByTransforms, Convolver, Kernels
from .protocol import Transform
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

    A PSF that is larger than the domain is folded into it.
    """

    pointwise, open = False, True
    _convolver: Convolver
    _xp: ModuleType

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

    def kernels(self) -> Kernels:
        starts = tuple(part.start for part in self.inside)
        weights = np.ones((1, self.domain[0]))
        return Kernels(self._psfs[None], weights, self.domain, self._shape, starts)

    def on(self, xp: ModuleType, transform: Transform) -> Self:
        return self.by(ByTransforms(self.kernels(), xp, transform), xp)

    def by(self, convolver: Convolver, xp: ModuleType) -> Self:
        """Return this operator for a device that has its own way to apply its `kernels`."""
        ready = copy.copy(self)
        ready._convolver, ready._xp = convolver, xp
        return ready

    def apply(self, image: Any, out: Any = None) -> Any:
        return self._convolver.convolve(image, None if out is None else out[0])[None]

    def adjoint(self, data: Any, out: Any = None) -> Any:
        return self._convolver.correlate(data[0], out)

    def norm(self) -> float:
        return self._convolver.peak()

    def noise_gain(self) -> float:
        return float(np.sqrt((self._psfs**2).sum() / len(self._psfs)))

    def power(self) -> NDArray[np.float32]:
        weights, lead = correlation_of(self._psfs)
        return power_bound(weights[None], lead, self.domain)

    def working_values(self, channels: int, copies: int) -> int:
        domain, data = math.prod(self.domain), math.prod(self._shape)
        return (len(self._psfs) + 1) * domain + channels * ((copies + 2) * domain + 2 * data)
