"""A restoration in memory, frame by frame, that can be watched and stopped."""

import math
import traceback
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from .. import watch
from ..backends import devices
from ..solvers.loop import Loop, Record
from . import automatic, components, problems
from .frame import Frame
from .layout import Layout
from .result import HISTORY, Result
from .scaling import Scaling
from .settings import Settings
from .source import Source


class TooLargeError(MemoryError, ValueError):
    """The work would not fit in memory, and was not started."""


def device_for(layout: Layout, settings: Settings) -> devices.Device:
    values = layout.channels * math.prod(layout.spatial) * (settings.upscale or 1) ** 2
    return devices.select(settings.device, values, problems.working_bytes(settings, layout))


def check_memory(source: Source, settings: Settings, remedy: str = "") -> None:
    """Raise unless the solver and the result fit in memory."""
    layout = source.layout
    working = problems.working_bytes(settings, layout)
    if settings.solver == "lifting":
        watch.say(f"Lifting needs about {working / 1e6:,.0f} MB of memory.")
    result = math.prod(layout.result_shape(settings.upscale or 1)) + math.prod(layout.shape)
    needed, free = working + 4 * result, psutil.virtual_memory().available
    if needed > free:
        usual = "Pass a dask array, which is restored tile by tile."
        if settings.solver == "lifting":
            usual = "Pass fewer labels, or a crop."
        raise TooLargeError(
            f"An image of shape {layout.shape} needs about {needed / 1e9:,.1f} GB of memory with "
            f"these settings, and {free / 1e9:,.1f} GB is free. {remedy or usual}"
        )


class Run:
    """Iterate over it to do the work. Each step yields whether it ended on a checkpoint."""

    def __init__(self, source: Source, settings: Settings, threads: int | None = None) -> None:
        problems.check_fit(settings, source.layout)
        check_memory(source, settings)
        layout, self._wanted = source.layout, settings.device
        self.device = replace(device_for(layout, settings), threads=threads)
        self.source = source
        with source.sampling():
            self.settings = automatic.resolve(source, settings)
        self._optics = problems.optics_of(self.settings, layout)
        #: The place in the batch that is being restored.
        self.index: tuple[int, ...] = (0,) * len(layout.batch)
        self.loops: list[tuple[list[Record], str]] = []
        self.loop: Loop | None = None
        self._frame: Frame | None = None
        self._image: NDArray[np.float32] | None = None
        self._parts: dict[str, NDArray[np.float32]] = {}

    @property
    def recipe(self) -> dict[str, Any]:
        return self.settings.recipe() | {"device": self.device.kind}

    @property
    def status(self) -> str:
        ended = [status for _, status in self.loops]
        if "stopped" in ended:
            return "stopped"
        if len(ended) < math.prod(self.source.layout.batch):
            return "running"
        return "max_iter" if "max_iter" in ended else "converged"

    @property
    def history(self) -> list[Record]:
        """The checkpoints of the latest frame that has any."""
        if self.loop and self.loop.history:
            return self.loop.history
        return self.loops[-1][0] if self.loops else []

    @property
    def progress(self) -> float:
        share = self.loop.progress if self.loop and self._frame else 0.0
        return (len(self.loops) + share) / math.prod(self.source.layout.batch)

    def __iter__(self) -> Generator[bool, None, None]:
        for index in np.ndindex(self.source.layout.batch):
            self.index = index
            try:
                yield from self._restore_frame()
            except MemoryError as error:
                if self.device.kind != "gpu":
                    raise
                traceback.clear_frames(error.__traceback__)  # they hold arrays on the device
                self.device.release_memory()
                self.device = devices.instead_of_gpu(self._wanted, "the GPU ran out of memory")
                watch.warn("The GPU ran out of memory, so the CPU takes over.")
                yield from self._restore_frame()
            finally:
                self.device.release_memory()
            yield True
            if self.status == "stopped":
                return

    def finish(self) -> Result:
        """Run to the end, or raise `watch.Cancelled`."""
        for _ in self:
            watch.check()
        return self.result()

    def image_so_far(self) -> NDArray[np.float32]:
        """Return the result's own array, brought up to date. The run goes on writing to it."""
        if self._frame is not None:
            self._store_image(self._frame.image())
        assert self._image is not None
        return self._image

    def result(self) -> Result:
        """Return the state at the last checkpoint. Frames not yet begun hold the input."""
        loops, image, parts = self.loops, self._image, self._parts
        if self._frame is not None:
            assert self.loop is not None
            self._store(self._frame)
            loops, image = [*loops, (self.loop.history, "running")], self._image
        if self.status == "running":
            image, parts = np.array(image), {name: part.copy() for name, part in parts.items()}
        if not self.settings.blurred:
            parts = {**parts, "cartoon": np.asarray(image), "texture": parts["residual"]}
        rows = [(*record, frame) for frame, (history, _) in enumerate(loops) for record in history]
        return Result(
            image=image,
            energy=sum(history[-1].energy for history, _ in loops),
            history=np.array(rows, HISTORY).view(np.recarray),
            iterations=max(history[-1].iteration for history, _ in loops),
            converged=self.status == "converged",
            components=parts,
            recipe=self.recipe,
            device=str(self.device),
        )

    def _restore_frame(self) -> Iterator[bool]:
        values, settings, guess = self.source.read(self.index), self.settings, None
        self._scaling = Scaling(settings, values)
        channels = values.swapaxes(0, 1)
        if self.source.has_missing and not all(np.isfinite(c).any() for c in channels):
            watch.warn("A channel or frame has no data at all, so it is set to zero.")
        if isinstance(settings.init, np.ndarray):
            arranged = self.source.layout.arranged_result(settings.init)
            guess = self._scaling.forward(arranged[self.index][0])
        frame = Frame(self._scaling.forward(values), settings, self._optics, self.device, guess)
        del values, channels, guess
        try:
            with frame:
                self._frame, self.loop = frame, frame.loop()
                for checkpoint in self.loop:
                    if self.loop.status == "running":
                        yield checkpoint
                ended = self.loop.history, self.loop.status
                self.loop = None
                frame.state.workspace.keep("primal")
                self._store(frame)
                self.loops.append(ended)
        finally:
            self._frame = self.loop = None

    def _store_image(self, scaled: NDArray[np.float32]) -> NDArray[np.float32]:
        layout = self.source.layout
        if self._image is None:
            self._image = np.zeros(layout.result_shape(self.settings.upscale or 1), np.float32)
            if layout.batch and self._image.shape == layout.shape:
                layout.arranged(self._image)[...] = self.source.values
        return self._scaling.inverse(scaled, layout.arranged_result(self._image)[self.index][0])

    def _store(self, frame: Frame) -> None:
        """Write a frame's image and components into the arrays of the whole batch."""
        layout, scaling, index = self.source.layout, self._scaling, self.index
        shape = layout.result_shape(self.settings.upscale or 1)
        if not self._parts:
            self._parts["residual"] = np.zeros(layout.shape, np.float32)
        unknowns = frame.unknowns()
        image = self._store_image(unknowns[0])
        predicted = scaling.inverse(frame.predicted()) if self._optics else image
        residual = layout.arranged(self._parts["residual"])[index]
        np.subtract(self.source.read(index), predicted, out=residual, casting="unsafe")
        if frame.state.problem.model.fidelity.has_missing:
            np.nan_to_num(residual, copy=False, posinf=0.0, neginf=0.0)
        for name, part in components.parts(frame.state.problem, unknowns, scaling).items():
            directions = part.shape[: part.ndim - image.ndim]
            if name not in self._parts:
                self._parts[name] = np.zeros(directions + shape, np.float32)
            for direction in np.ndindex(directions):
                layout.arranged_result(self._parts[name][direction])[index][0] = part[direction]
