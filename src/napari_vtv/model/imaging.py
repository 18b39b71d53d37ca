"""The operator A of deblurring and super-resolution: shift, blur, and average over blocks.

Each frame is one convolution, sampled at every `upscale`-th pixel. The image is split into its
``upscale^d`` interleaved phases, so all transforms have the size of a frame.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

BORDERS = ("reflect", "open")

#: ``transform(name, array, **options)`` calls a function of `scipy.fft`, or its counterpart.
Transform = Callable[..., Any]

_NORM_STEPS = 6


@dataclass(frozen=True, eq=False)
class Optics:
    """The optics: ``frame[k, c, i] = sum_j weights[k, c, j] u[c, upscale i + j - lead]``."""

    weights: NDArray[np.float64]
    lead: tuple[int, ...]
    upscale: int
    #: With an open border, what lies beyond the image is unknown too, and is not its reflection.
    open: bool

    def padded(self, frame: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of all that a frame sees."""
        sizes = self.weights.shape[2:]
        return tuple(self.upscale * (n - 1) + k for n, k in zip(frame, sizes, strict=True))

    def inside(self, frame: tuple[int, ...]) -> tuple[slice, ...]:
        """Return where the image lies within `padded`."""
        return tuple(slice(a, a + self.upscale * n) for a, n in zip(self.lead, frame, strict=True))

    def unknown(self, frame: tuple[int, ...]) -> tuple[int, ...]:
        return self.padded(frame) if self.open else tuple(self.upscale * n for n in frame)


def optics(
    psfs: NDArray[np.float64], upscale: int, shifts: NDArray[np.float64], border: str
) -> Optics:
    """Combine PSFs (one, or one a channel) with each frame's shift, in pixels of a frame."""
    moves = upscale * shifts
    reach = [math.ceil(np.abs(column).max()) + 1 if column.any() else 0 for column in moves.T]
    flipped = np.flip(psfs, axis=tuple(range(1, psfs.ndim)))

    def weights(move: NDArray[np.float64]) -> NDArray[np.float64]:
        lines = [
            np.convolve(_cubic(np.arange(-r, r + 1) + m), np.full(upscale, 1 / upscale))
            for r, m in zip(reach, move, strict=True)
        ]
        return np.asarray(signal.convolve(flipped, reduce(np.multiply.outer, lines)[None]))

    # scipy.ndimage.convolve puts the centre of a kernel at index size // 2.
    lead = tuple(r + (size - 1) // 2 for r, size in zip(reach, psfs.shape[1:], strict=True))
    return Optics(np.stack([weights(move) for move in moves]), lead, upscale, border == "open")


def _cubic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keys' interpolation kernel, with a = -1/2."""
    x = np.abs(x)
    far = np.where(x < 2, ((-0.5 * x + 2.5) * x - 4) * x + 2, 0.0)
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, far)


class Imaging:
    """A, from ``(channels, ...)`` to ``(frames, channels, ...)``, and its adjoint."""

    def __init__(
        self, optics: Optics, frame: tuple[int, ...], xp: ModuleType, transform: Transform
    ) -> None:
        self._xp, self._transform, self._optics, self._frame = xp, transform, optics, frame
        self._axes = tuple(range(-len(frame), 0))
        padded = optics.padded(frame)
        self._size = tuple(fft.next_fast_len(-(-n // optics.upscale), real=True) for n in padded)
        self._known = (..., *(map(slice, padded) if optics.open else optics.inside(frame)))
        self._mirrors = [] if optics.open else list(_mirrors(optics.inside(frame), padded))
        self._phases = [
            (..., *(slice(start, None, optics.upscale) for start in starts))
            for starts in np.ndindex(*[optics.upscale] * len(frame))
        ]
        weights = xp.asarray(optics.weights, dtype=np.float32)
        self._backward = [self._spectrum(weights[phase]) for phase in self._phases]
        self._forward = [transfer.conj() for transfer in self._backward]

    def forward(self, image: Any) -> Any:
        padded = self._blank(len(image))
        padded[self._known] = image
        for outer, inner in self._mirrors:
            padded[outer] = padded[inner]
        products = (
            transfer * self._spectrum(padded[phase])
            for transfer, phase in zip(self._forward, self._phases, strict=True)
        )
        return self._values(reduce(_add_to, products))[(..., *map(slice, self._frame))]

    def adjoint(self, frames: Any) -> Any:
        spectra = self._spectrum(frames)
        if len(self._phases) == 1:
            padded = self._values(reduce(_add_to, self._backward[0] * spectra))
        else:
            padded = self._blank(frames.shape[1])
            for transfer, phase in zip(self._backward, self._phases, strict=True):
                padded[phase] = self._values(reduce(_add_to, transfer * spectra))
        for outer, inner in reversed(self._mirrors):
            padded[inner] += padded[outer]
        return padded[self._known]

    def squared_norm(self) -> float:
        """Bound ``|A|^2``, which a reflecting border can raise above the transfer function's."""
        xp = self._xp
        power: Any = sum(xp.abs(transfer) ** 2 for transfer in self._backward)
        bound = float(power.sum(axis=0).max())
        if not self._mirrors:
            return bound
        # Collatz and Wielandt: for a positive v, max(A^T A v / v) bounds the largest eigenvalue.
        shape = self._optics.weights.shape[1], *self._optics.unknown(self._frame)
        vector = xp.ones(shape, np.float32)
        for _ in range(_NORM_STEPS):
            image = xp.abs(self.adjoint(self.forward(vector)))
            ratio = float((image / vector).max())
            vector = image / image.max() + np.float32(1e-3)
        return max(bound, ratio)

    def _blank(self, channels: int) -> Any:
        shape = (self._optics.upscale * n for n in self._size)
        return self._xp.zeros((channels, *shape), np.float32)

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
