"""The operator of super-resolution."""

import math
from functools import reduce

import numpy as np
import scipy
from numpy.typing import NDArray

from .convolution import Convolution, correlation_of


class Sampling(Convolution):
    """Each frame is the image shifted, blurred, and averaged over blocks of `upscale` a side.

    `shifts` has a row for each frame, in its own pixels. `psfs` are as for `Blur`.
    """

    def __init__(
        self,
        psfs: NDArray[np.float64],
        shape: tuple[int, ...],
        border: str,
        upscale: int,
        shifts: NDArray[np.float64],
    ) -> None:
        blur, lead = correlation_of(psfs)
        moves = upscale * shifts
        reach = [math.ceil(np.abs(column).max()) + 1 if column.any() else 0 for column in moves.T]

        def weights(move: NDArray[np.float64]) -> NDArray[np.float64]:
            lines = [
                np.convolve(cubic(np.arange(-r, r + 1) + m), np.full(upscale, 1 / upscale))
                for r, m in zip(reach, move, strict=True)
            ]
            return np.asarray(scipy.signal.convolve(blur, reduce(np.multiply.outer, lines)[None]))

        lead = tuple(a + r for a, r in zip(lead, reach, strict=True))
        super().__init__(np.stack([weights(move) for move in moves]), lead, upscale, shape, border)


def cubic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keys' interpolation kernel, with a = -1/2."""
    x = np.abs(x)
    far = np.where(x < 2, ((-0.5 * x + 2.5) * x - 4) * x + 2, 0.0)
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, far)
