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
#: A pass over patches on a GPU adds its threads' own arrays, and this multiple of a stage's memory.
#: It takes a bounded number of blocks at once, and so no more than `_PASS_BYTES`.
_SPARE_BYTES, _PASS_FACTOR, _PASS_BYTES = 256_000_000, 10, 1_100_000_000
#: On a GPU, the transposed interpolation of a warped frame takes so many bytes for each pixel.
_WARP_BYTES = 300
#: A stage takes at least so many times as long as a solve, on the CPU.
_STAGE_WORK = 5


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
        """Estimate the working memory on a GPU, where CuPy's pool and FFT plans add to it."""
        operator, channels = self.outline.operator(shape), self.outline.layout.channels
        plans = _PLAN_COPIES * 4 * channels * math.prod(operator.domain) * (not operator.pointwise)
        spatial, frames = self.outline.layout.spatial, self.outline.layout.frames
        if self.outline.instrument.warps is not None:
            plans += _WARP_BYTES * frames * math.prod(shape or spatial)
        stage = self.stage_bytes * math.prod(shape or spatial) // math.prod(spatial)
        passes = min(_PASS_FACTOR * stage + _SPARE_BYTES, _PASS_BYTES) if stage else 0
        return _POOL_FACTOR * max(self.solver_bytes(shape), stage) + passes + plans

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


def device_for(
    plan: Plan, wanted: str, stage_bytes: int, shape: tuple[int, ...] | None = None
) -> devices.Device:
    """Return the device on which to restore the image, or a piece of the given spatial shape.

    `wanted` is "cpu", "gpu" or "auto". "auto" takes a GPU if there is one with enough memory and
    the work is large enough to gain from it. "gpu" raises an error if no GPU works.
    """
    layout = plan.layout
    values = layout.channels * math.prod(shape or layout.spatial) * layout.upscale**2
    if stage_bytes:  # a movie's frames go through it together
        values *= 1 + _STAGE_WORK * (1 if layout.time_axis is None else layout.batch[-1])
    return devices.select(wanted, values, Demand.of(plan, stage_bytes).gpu_bytes(shape))


def holds_results(plan: Plan, stage_bytes: int) -> bool:
    """Return whether the plan's device is a GPU with room for the whole batch beside the work."""
    layout, device = plan.layout, plan.solving.device
    if not device.on_gpu:
        return False
    components = 2 * len(layout.spatial) * (len(plan.model.stencil.orders) > 1)
    values = (2 + components) * math.prod(layout.result_shape) + 6 * math.prod(layout.shape)
    return device.has_room_for(4 * values + Demand.of(plan, stage_bytes).gpu_bytes())
