"""Deblur values that a camera has clipped and encoded after the light was blurred.

The unknown stays in the encoded values, where a photograph's noise is about even and where the eye
judges it. The camera predicts ``g(A g⁻¹(u))`` with ``g(x) = x^(1/gamma)``, and the solvers know
only ``A u``. So every few iterations their data are moved by the difference of the two, as Tai and
others (2013) do. At a fixed point the solver's misfit is the camera's.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .plan import Plan

Image = NDArray[np.float32]

#: The iterations between two moves of the data, and the share of the way that each one goes.
PERIOD, _DAMPING = 2, 0.5
#: The moves end here, and the solver then has one fixed problem. At a large lam they would not
#: settle, since its adjoint is only roughly the camera's.
UNTIL = 40
#: Noise and compression scatter clipped values below the level by about this share of it.
NEARLY = 0.03


class Encoding:
    """Arrays are in the solver's units, in which black is 0."""

    def __init__(self, plan: Plan, measured: Image, blur: Callable[[Image], Image]) -> None:
        self._gamma, self._blur = np.float32(plan.instrument.gamma), blur
        weights = np.array(plan.energy.channel_weights or [1.0], np.float32)
        level = (1 - NEARLY) * (plan.instrument.clipped_at or np.inf) / plan.data_range
        self._ceilings = level * weights.reshape(-1, *[1] * (measured.ndim - 2))
        self.measured = measured.copy()

    def predicted(self, image: Image) -> Image:
        """Return what the camera would record. Values below black are blurred as they are."""
        return self._recorded(np.maximum(image, 0)) + self._blur(np.minimum(image, 0))

    def move(self, data: Image, image: Image) -> Image:
        """Return the solver's next data."""
        lit = np.maximum(image, 0)
        target = self.measured - self._recorded(lit)
        target += self._blur(lit)
        target -= data
        target *= np.float32(_DAMPING)
        target += data
        return target

    def _recorded(self, lit: Image) -> Image:
        """A clipped value only says that the light was at least so bright."""
        seen = np.maximum(self._blur(lit**self._gamma), 0) ** (1 / self._gamma)
        np.minimum(seen, self.measured, out=seen, where=self.measured >= self._ceilings)
        return np.asarray(seen)
