"""The memory that a plan needs, and the device that it runs on."""

import math
from dataclasses import dataclass
from typing import Any

import psutil

from .. import watch
from ..backends import devices
from ..solvers.table import SOLVERS
from .outline import Outline
from .plan import Plan
from .refinement import FRAME_OVERLAP, FRAMES

_STAGE_COPIES, _ENCODING_COPIES = 8, 3


class TooLargeError(MemoryError, ValueError):
    """The work would not fit in memory, and was not started."""


@dataclass(frozen=True)
class Demand:
    """All that the memory of a run depends on. It is known before any pixel is read."""

    outline: Outline
    solver: str
    options: dict[str, Any]
    #: Whether the low-rank stage follows the solve.
    staged: bool

    @classmethod
    def of(cls, plan: Plan) -> "Demand":
        return cls(plan, plan.solving.solver, plan.solver_options, plan.corrections.low_rank > 0)

    def solver_bytes(self, shape: tuple[int, ...] | None = None) -> int:
        """Estimate what the solver needs for one image of the batch, or a piece of this shape."""
        outline, layout = self.outline, self.outline.layout
        solver = SOLVERS[self.solver].solver
        copies = solver.copies(outline.model, len(layout.spatial), **self.options)
        copies += _ENCODING_COPIES * outline.instrument.encodes
        return 4 * outline.operator(shape).working_values(layout.channels, copies)

    def working_bytes(self) -> int:
        """Return that, or what the stage needs for an image or a window of frames if it is more."""
        layout, window = self.outline.layout, FRAMES + 2 * FRAME_OVERLAP
        frames = 1 if layout.time_axis is None else min(layout.batch[-1], window)
        values = frames * layout.channels * math.prod(layout.spatial)
        return max(self.solver_bytes(), 4 * _STAGE_COPIES * values * self.staged)

    def check(self, remedy: str = "") -> None:
        """Raise unless the work and the result fit in memory."""
        layout, working = self.outline.layout, self.working_bytes()
        if advice := SOLVERS[self.solver].solver.memory_advice:
            watch.say(f"This solver needs about {working / 1e6:,.0f} MB of memory.")
        needed = working + 4 * (math.prod(layout.result_shape) + math.prod(layout.shape))
        if needed > (free := psutil.virtual_memory().available):
            remedy = advice or remedy or "Pass a dask array, which is restored tile by tile."
            raise TooLargeError(
                f"An image of shape {layout.shape} needs about {needed / 1e9:,.1f} GB of memory "
                f"with these settings, and {free / 1e9:,.1f} GB is free. {remedy}"
            )


def device_for(plan: Plan, wanted: str, shape: tuple[int, ...] | None = None) -> devices.Device:
    layout = plan.layout
    values = layout.channels * math.prod(shape or layout.spatial) * layout.upscale**2
    return devices.select(wanted, values, Demand.of(plan).solver_bytes(shape))
