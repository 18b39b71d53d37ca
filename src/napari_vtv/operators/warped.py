"""The operator of super-resolution, for frames that have turned, changed scale or bent."""

import copy
import math
from types import ModuleType
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from .convolution import Convolution, correlation_of
from .protocol import Transform, into
from .sampling import cubic
from .warps import sources

_NORM_STEPS, _NORM_MARGIN = 12, 1.05
_TAPS = np.arange(-1, 3)


class _Gathering:
    """A sparse matrix on a GPU, with its rows padded to one length.

    Unlike cuSPARSE's, its products are the same on every run.
    """

    def __init__(self, matrix: Any, xp: ModuleType) -> None:
        starts, columns, weights = map(xp.asarray, (matrix.indptr, matrix.indices, matrix.data))
        places = starts[:-1] + xp.arange(int(np.diff(matrix.indptr).max()))[:, None]
        inside, places = places < starts[1:], xp.minimum(places, matrix.nnz - 1)
        self._columns, self._weights = columns[places], weights[places] * inside

    def __matmul__(self, vector: Any) -> Any:
        return (self._weights * vector.take(self._columns)).sum(axis=0)


class WarpedSampling:
    """The `Operator` that blurs a plane, averages it over blocks, and interpolates each frame.

    The border is always open.
    """

    pointwise, open = False, True

    def __init__(
        self,
        psfs: NDArray[np.float64],
        shape: tuple[int, ...],
        upscale: int,
        motion: NDArray[np.float64],
    ) -> None:
        """`motion` is as `warps.with_shifts` returns it, and `psfs` are as for `Blur`."""
        self._shape, self._upscale, self._motion = shape, upscale, motion
        blur, lead = correlation_of(psfs)
        weights = scipy.signal.convolve(blur, np.full((1, upscale, upscale), upscale**-2.0))
        self._reach = [math.ceil(upscale * far) + 2 for far in np.abs(motion).max(axis=(0, 1, 2))]
        sides = [(upscale * n, r) for n, r in zip(shape, self._reach, strict=True)]
        self._blurred = tuple(n + 2 * r for n, r in sides)
        self._blur = Convolution(weights[None], lead, 1, self._blurred, "open")
        self.domain = self._blur.domain
        self.inside = tuple(slice(a + r, a + r + n) for a, (n, r) in zip(lead, sides, strict=True))
        self.support = tuple(k + 2 * r for k, r in zip(weights.shape[1:], self._reach, strict=True))

    def on(self, xp: ModuleType, transform: Transform) -> Self:
        ready = copy.copy(self)
        ready._prepare(xp, transform)
        return ready

    def apply(self, image: Any, out: Any = None) -> Any:
        blurred = self._blur.apply(image)[0].reshape(len(image), -1)
        data = np.stack([matrix @ channel for matrix in self._matrices for channel in blurred])
        return into(out, data.reshape(-1, len(image), *self._shape))

    def adjoint(self, data: Any, out: Any = None) -> Any:
        data = data.reshape(*data.shape[:2], -1)
        spread = self._xp.zeros((data.shape[1], math.prod(self._blurred)), np.float32)
        for matrix, frame in zip(self._transposed, data, strict=True):
            for total, channel in zip(spread, frame, strict=True):
                total += matrix @ channel
        return self._blur.adjoint(spread.reshape(1, -1, *self._blurred), out)

    def norm(self) -> float:
        """As for a `Convolution`, with a margin for the interpolation's negative weights."""
        vector = self._xp.ones((len(self._blur.power()), *self.domain), np.float32)
        for _ in range(_NORM_STEPS):
            image = self._xp.abs(self.adjoint(self.apply(vector)))
            ratio = float((image / vector).max())
            vector = image / image.max() + np.float32(1e-2)
        return _NORM_MARGIN * math.sqrt(ratio)

    def noise_gain(self) -> float:
        return self._blur.noise_gain() * math.sqrt(len(self._motion))

    def power(self) -> NDArray[np.float32]:
        return self._blur.power() * np.float32(len(self._motion))

    def working_values(self, channels: int, copies: int) -> int:
        data = len(self._motion) * math.prod(self._shape)
        return self._blur.working_values(channels, copies) + data * (6 * channels + 33)

    def _prepare(self, xp: ModuleType, transform: Transform) -> None:
        self._xp, self._blur = xp, self._blur.on(xp, transform)
        self._matrices = [self._interpolation(warp) for warp in self._motion]
        self._transposed = [matrix.T for matrix in self._matrices]
        if xp is not np:
            self._matrices, self._transposed = (
                [_Gathering(matrix.tocsr(), xp) for matrix in each]
                for each in (self._matrices, self._transposed)
            )

    def _interpolation(self, warp: NDArray[np.float64]) -> Any:
        places = self._upscale * sources(warp, self._shape).reshape(2, -1, 1)
        places += np.reshape(self._reach, (2, 1, 1))
        taps = np.floor(places).astype(np.int32) + _TAPS.astype(np.int32)
        weights = cubic(taps - places).astype(np.float32)
        values = weights[0][:, :, None] * weights[1][:, None]
        columns = taps[0][:, :, None] * self._blurred[1] + taps[1][:, None]
        starts = np.arange(0, values.size + 1, len(_TAPS) ** 2, dtype=np.int32)
        shape = len(values), math.prod(self._blurred)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)
