"""Strided convolution by FFT, which blur and sampling share.

The image is split into its ``stride^d`` interleaved phases, so every transform has the size of a
frame of the data.
"""

import copy
import math
from collections.abc import Iterator
from functools import reduce
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .protocol import Transform, into
from .spectra import power_bound

_NORM_STEPS = 6


def correlation_of(psfs: NDArray[np.float64]) -> tuple[NDArray[np.float64], tuple[int, ...]]:
    """Return the weights and the lead that convolve with PSFs whose centre is at ``size // 2``."""
    flipped = np.flip(psfs, axis=tuple(range(1, psfs.ndim)))
    return flipped, tuple((size - 1) // 2 for size in psfs.shape[1:])


class Convolution:
    """The `Operator` ``data[k, c, i] = sum_j weights[k, c, j] u[c, stride i + j - lead]``.

    Beyond the image, u is its reflection, or with an open border further unknowns. Making one is
    cheap: the transfer functions are computed by `on`, which has to come before `apply`.
    """

    pointwise = False

    def __init__(
        self,
        weights: NDArray[np.float64],
        lead: tuple[int, ...],
        stride: int,
        shape: tuple[int, ...],
        border: str,
    ) -> None:
        self._weights, self._stride, self._shape = weights, stride, shape
        self._lead = lead
        self.open, self.support = border != "reflect", weights.shape[2:]
        #: The shape of all that the data depend on.
        self._seen = tuple(stride * (n - 1) + k for n, k in zip(shape, self.support, strict=True))
        image = tuple(slice(a, a + stride * n) for a, n in zip(lead, shape, strict=True))
        self.domain = self._seen if self.open else tuple(stride * n for n in shape)
        self.inside = image if self.open else tuple(slice(0, n) for n in self.domain)
        self._known = (..., *(map(slice, self._seen) if self.open else image))
        self._mirrors = [] if self.open else list(_mirrors(image, self._seen))
        self._axes = tuple(range(-len(shape), 0))
        self._size = tuple(fft.next_fast_len(-(-n // stride), real=True) for n in self._seen)
        self._phases = [
            (..., *(slice(start, None, stride) for start in starts))
            for starts in np.ndindex(*[stride] * len(shape))
        ]

    def on(self, xp: ModuleType, transform: Transform) -> Self:
        ready = copy.copy(self)
        ready._prepare(xp, transform)
        return ready

    def apply(self, image: Any, out: Any = None) -> Any:
        padded = self._blank(len(image))
        padded[self._known] = image
        for outer, inner in self._mirrors:
            padded[outer] = padded[inner]
        products = (
            transfer * self._spectrum(padded[phase])
            for transfer, phase in zip(self._forward, self._phases, strict=True)
        )
        return into(out, self._values(reduce(_add_to, products))[(..., *map(slice, self._shape))])

    def adjoint(self, data: Any, out: Any = None) -> Any:
        spectra = self._spectrum(data)
        if len(self._phases) == 1:
            padded = self._values(reduce(_add_to, self._backward[0] * spectra))
        else:
            padded = self._blank(data.shape[1])
            for transfer, phase in zip(self._backward, self._phases, strict=True):
                padded[phase] = self._values(reduce(_add_to, transfer * spectra))
        for outer, inner in reversed(self._mirrors):
            padded[inner] += padded[outer]
        return into(out, padded[self._known])

    def norm(self) -> float:
        """A reflecting border can raise the norm above that of the transfer function."""
        xp = self._xp
        power: Any = sum(xp.abs(transfer) ** 2 for transfer in self._backward)
        bound = float(power.sum(axis=0).max())
        if not self._mirrors:
            return math.sqrt(bound)
        # Collatz and Wielandt: for a positive v, max(A^T A v / v) bounds the largest eigenvalue.
        vector = xp.ones((self._weights.shape[1], *self.domain), np.float32)
        for _ in range(_NORM_STEPS):
            image = xp.abs(self.adjoint(self.apply(vector)))
            ratio = float((image / vector).max())
            vector = image / image.max() + np.float32(1e-3)
        return math.sqrt(max(bound, ratio))

    def noise_gain(self) -> float:
        return float(np.sqrt((self._weights**2).sum() / self._weights.shape[1]))

    def power(self) -> NDArray[np.float32]:
        return power_bound(self._weights, self._lead, self.domain)

    def working_values(self, channels: int, copies: int) -> int:
        (frames, kernels), seen = self._weights.shape[:2], math.prod(self._seen)
        transfers, data = 3 * frames * kernels * seen, 6 * frames * seen // len(self._phases)
        return int(transfers + channels * ((copies + 4) * seen + data))

    def _prepare(self, xp: ModuleType, transform: Transform) -> None:
        self._xp, self._transform = xp, transform
        weights = xp.asarray(self._weights, dtype=np.float32)
        self._backward = [self._spectrum(weights[phase]) for phase in self._phases]
        self._forward = [transfer.conj() for transfer in self._backward]

    def _blank(self, channels: int) -> Any:
        return self._xp.zeros((channels, *(self._stride * n for n in self._size)), np.float32)

    def _spectrum(self, values: Any) -> Any:
        return self._transform("rfftn", values, s=self._size, axes=self._axes)

    def _values(self, spectrum: Any) -> Any:
        return self._transform("irfftn", spectrum, s=self._size, axes=self._axes, overwrite_x=True)


def _add_to(total: Any, term: Any) -> Any:
    total += term
    return total


def _mirrors(inside: tuple[slice, ...], padded: tuple[int, ...]) -> Iterator[tuple[Any, Any]]:
    """Yield pairs of (outer, inner) indices: copied in order, they reflect the image outwards."""
    for axis, (span, length) in enumerate(zip(inside, padded, strict=True)):
        size, rest = span.stop - span.start, [slice(None)] * (len(padded) - axis - 1)
        for edge in range(span.start, 0, -size):
            count = min(size, edge)
            inner = slice(edge + count - 1, edge - 1, -1)
            yield (..., slice(edge - count, edge), *rest), (..., inner, *rest)
        for edge in range(span.stop, length, size):
            count = min(size, length - edge)
            inner = slice(edge - 1, edge - count - 1 if edge > count else None, -1)
            yield (..., slice(edge, edge + count), *rest), (..., inner, *rest)
