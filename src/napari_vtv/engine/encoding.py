"""Deblur values that a camera has clipped and gamma-encoded after the light was blurred.

The unknown image u stays in encoded values, because there a photograph's noise is about uniform and
errors count as the eye sees them. The camera records ``g(A g⁻¹(u))``, where A is the blur and
``g(x) = x^(1/gamma)``, but the solvers can only fit the linear model ``A u``. So every few
iterations the solver's data are shifted by the difference between the two predictions, as Tai and
others (2013) do. At a fixed point, the solver's residual equals the residual of the camera model.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside
from .plan import Plan

Image = NDArray[np.float32]

#: `PERIOD` is the number of iterations between two updates of the solver's data. `_DAMPING` is the
#: fraction of the way to their target that the data move in each update.
PERIOD, _DAMPING = 2, 0.5
#: The iteration at which the updates end, so that the solver then has one fixed problem. At a large
#: lam the updates would not converge, since the solver's adjoint only approximates the camera's.
UNTIL = 40
#: A value counts as clipped if it is within this fraction of the clipping level, because noise and
#: compression scatter clipped values about that far below the level.
NEARLY = 0.03


class Encoding:
    """The camera's nonlinear model for one solve, and the update of the solver's data.

    `measured` is the recorded data, ``(frames, channels, *spatial)``, and `blur` applies A to an
    image. All arrays are in the solver's units, in which black is 0.
    """

    def __init__(self, plan: Plan, measured: Image, blur: Callable[[Image], Image]) -> None:
        self._gamma, self._blur = np.float32(plan.instrument.gamma), blur
        weights = np.array(plan.energy.channel_weights or [1.0], np.float32)
        level = (1 - NEARLY) * (plan.instrument.clipped_at or np.inf) / plan.data_range
        self._ceilings = beside(measured, level * weights.reshape(-1, *[1] * (measured.ndim - 2)))
        self.measured = measured.copy()

    def predicted(self, image: Image) -> Image:
        """Return the data that the camera would record of an image.

        Negative values cannot be decoded, so they are blurred linearly.
        """
        return self._recorded(np.maximum(image, 0)) + self._blur(np.minimum(image, 0))

    def move(self, data: Image, image: Image) -> Image:
        """Return the solver's next data, given its present `data` and its present `image`."""
        lit = np.maximum(image, 0)
        target = self.measured - self._recorded(lit)
        target += self._blur(lit)
        target -= data
        target *= np.float32(_DAMPING)
        target += data
        return target

    def _recorded(self, lit: Image) -> Image:
        """Return a non-negative image after it is decoded, blurred and encoded again.

        A clipped measurement is only a lower bound on the light. So the prediction is capped at
        such a measurement, and a brighter image leaves no residual there.
        """
        seen: Image = np.maximum(self._blur(lit**self._gamma), 0) ** (1 / self._gamma)
        capped = (self.measured >= self._ceilings) & (seen > self.measured)
        np.copyto(seen, self.measured, where=capped)
        return seen
