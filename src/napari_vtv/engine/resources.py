"""Estimate the memory that a plan needs, and choose the device that it runs on."""

import math
from dataclasses import dataclass
from typing import Any

import psutil

from .. import watch
from ..backends import devices
from ..checks import in_bytes
from ..solvers.table import SOLVERS
from .outline import Outline
from .plan import Plan

#: The extra copies of the image that are needed to deblur clipped or gamma-encoded values.
_ENCODING_COPIES = 3
#: CuPy's memory pool raises the peak on a GPU to at most this multiple of a solver's own memory.
_POOL_FACTOR = 2
#: CuPy keeps an FFT plan for each shape and axis that an operator transforms, and each holds a work
#: area as large as its array. Together they take at most this many copies of the unknown image.
_PLAN_COPIES = 12


class TooLargeError(MemoryError, ValueError):
    """The work would not fit in memory, and was not started."""


@dataclass(frozen=True)
class Demand:
    """Everything that decides the memory of a run, all known before any pixel is read."""

    outline: Outline
    solver: str
    options: dict[str, Any]
    #: The number of bytes needed by the stages that follow the solves.
    stage_bytes: int

    @classmethod
    def of(cls, plan: Plan, stage_bytes: int = 0) -> "Demand":
        """Return the demand of a plan whose stages need `stage_bytes`."""
        return cls(plan, plan.solving.solver, plan.solver_options, stage_bytes)

    def solver_bytes(self, shape: tuple[int, ...] | None = None) -> int:
        """Estimate the solver's bytes for one image, or for a piece of this spatial shape."""
        outline, layout = self.outline, self.outline.layout
        solver = SOLVERS[self.solver].solver
        copies = solver.copies(outline.model, len(layout.spatial), **self.options)
        copies += _ENCODING_COPIES * outline.instrument.encodes
        return 4 * outline.operator(shape).working_values(layout.channels, copies)

    def gpu_bytes(self, shape: tuple[int, ...] | None = None) -> int:
        """Estimate `solver_bytes` on a GPU, where CuPy's pool and FFT plans add to them."""
        operator, channels = self.outline.operator(shape), self.outline.layout.channels
        plans = _PLAN_COPIES * 4 * channels * math.prod(operator.domain) * (not operator.pointwise)
        return _POOL_FACTOR * self.solver_bytes(shape) + plans

    def working_bytes(self) -> int:
        """Estimate the peak working memory: the solver's or the stages', whichever is more."""
        return max(self.solver_bytes(), self.stage_bytes)

    def check(self, remedy: str = "") -> None:
        """Raise `TooLargeError` unless the work and the result fit in the free memory.

        The message ends with `remedy`, unless the solver has advice of its own.
        """
        layout, working = self.outline.layout, self.working_bytes()
        if advice := SOLVERS[self.solver].solver.memory_advice:
            watch.say(f"This solver needs about {working / 1e6:,.0f} MB of memory.")
        needed = working + 4 * (math.prod(layout.result_shape) + math.prod(layout.shape))
        if needed > (free := psutil.virtual_memory().available):
            remedy = advice or remedy or "Pass a dask array, which is restored tile by tile."
            raise TooLargeError(
                f"An image of shape {layout.shape} needs about {in_bytes(needed)} of memory "
                f"with these settings, and {in_bytes(free)} is free. {remedy}"
            )


def device_for(plan: Plan, wanted: str, shape: tuple[int, ...] | None = None) -> devices.Device:
    """Return the device on which to solve the image, or a piece of the given spatial shape.

    `wanted` is "cpu", "gpu" or "auto". "auto" takes a GPU if there is one with enough memory and
    the image is large enough to gain from it. "gpu" raises an error if no GPU can be used.
    """
    layout = plan.layout
    values = layout.channels * math.prod(shape or layout.spatial) * layout.upscale**2
    return devices.select(wanted, values, Demand.of(plan).gpu_bytes(shape))
