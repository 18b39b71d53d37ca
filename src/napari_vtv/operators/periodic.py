"""Periodic convolution over a domain, of which the data are the first part along each axis."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .protocol import Transform, into
from .psfs import folded


class Kernels(NamedTuple):
    """The map ``sum_k psf_k * (w_k u)``, in which each w_k varies along the first axis only."""

    #: ``(k, 1 or channels, *support)`` and ``(k, domain[0])``. A single w is 1 throughout.
    psfs: NDArray[np.float64]
    weights: NDArray[np.float64]
    domain: tuple[int, ...]
    #: The shape of the data, and where in the domain of the image they begin.
    shape: tuple[int, ...]
    starts: tuple[int, ...]

    def folded(self, k: int, channels: Sequence[int] | slice = slice(None)) -> NDArray[np.float32]:
        """Return PSFs over the domain, moved so that the data come out at the start of an axis."""
        return folded(self.psfs[k][channels], self.domain, self.starts)


class Convolver(Protocol):
    """Applies `Kernels` on a device. Arrays have a first axis for the channels.

    A result is written to `out`, unless that is None.
    """

    def convolve(self, image: Any, out: Any) -> Any:
        """Return the data of an image over the domain."""

    def correlate(self, data: Any, out: Any) -> Any:
        """Return the adjoint of `convolve`."""

    def peak(self) -> float:
        """Return the largest magnitude of any transfer function."""


class ByTransforms:
    """The `Convolver` for any device, with one call to its FFT for each axis.

    Rows that hold only zeros, or that are cropped off, are not transformed. Several kernels share
    the transforms along all axes but the first.
    """

    def __init__(self, kernels: Kernels, xp: ModuleType, transform: Transform) -> None:
        self._xp, self._transform = xp, transform
        self._domain, self._shape = kernels.domain, kernels.shape
        each = range(len(kernels.psfs))
        self._transfers = [self._spectrum(xp.asarray(kernels.folded(k))) for k in each]
        rows = kernels.weights[:, :, None, None] if len(each) > 1 else ()
        self._weights = [xp.asarray(row, dtype=np.float32) for row in rows]

    def convolve(self, image: Any, out: Any) -> Any:
        if not self._weights:
            spectrum = self._spectrum(image)
            spectrum *= self._transfers[0]
            return into(out, self._values(spectrum, self._shape))
        planes, total = self._spectrum(image, first=1), 0
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            spectrum = self._transform("fft", weights * planes, axis=1, overwrite_x=True)
            spectrum *= transfer
            total += spectrum
        return into(out, self._values(total, self._shape))

    def correlate(self, data: Any, out: Any) -> Any:
        # Conjugated before and after, so that the transfer functions need not be.
        spectrum, conjugate, total = self._spectrum(data), self._xp.conjugate, 0
        conjugate(spectrum, out=spectrum)
        if not self._weights:
            spectrum *= self._transfers[0]
            return into(out, self._values(conjugate(spectrum, out=spectrum), self._domain))
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            planes = self._transform("fft", spectrum * transfer, axis=1, overwrite_x=True)
            planes *= weights / np.float32(self._domain[0])
            total += planes
        return into(out, self._values(conjugate(total), self._domain, first=1))

    def peak(self) -> float:
        return max(float(self._xp.abs(transfer).max()) for transfer in self._transfers)

    def _spectrum(self, values: Any, first: int = 0) -> Any:
        """Transform ``(channels, *spatial)`` from the `first` spatial axis on, with zeros added."""
        values = self._transform("rfft", values, n=self._domain[-1], axis=-1)
        for axis in range(len(self._domain) - 1, first, -1):
            length = self._domain[axis - 1]
            values = self._transform("fft", values, n=length, axis=axis, overwrite_x=True)
        return values

    def _values(self, spectrum: Any, shape: tuple[int, ...], first: int = 0) -> Any:
        for axis, length in enumerate(shape[first:-1], first + 1):
            spectrum = self._transform("ifft", spectrum, axis=axis, overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(length),)]
        return self._transform("irfft", spectrum, n=self._domain[-1], axis=-1)[..., : shape[-1]]
