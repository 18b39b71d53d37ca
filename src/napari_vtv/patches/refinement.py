"""Apply the low-rank stage to a run's results, an image or a window of frames at a time."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..backends.arrays import beside
from ..engine.layout import FRAME_OVERLAP, frame_cuts
from ..engine.plan import Plan
from ..engine.screening import Screened
from ..engine.source import Source
from ..solvers.start import filled
from .alternation import Alternation
from .denoising import Denoising

_UNMEASURED, _FIXED = 1, 2


class _InTurn:
    """A `Refinement` that takes one image of the batch, or one movie, after another."""

    def __init__(self, source: Source, plan: Plan, memory: int) -> None:
        self._source, self._plan, self._layout, self.memory = source, plan, plan.layout, memory
        self.status, self.progress, self.off = (
            "running",
            0.0,
            {"low_rank": 0.0, "keep_light": False},
        )
        self.label = "Low rank" if plan.corrections.low_rank else "Keep the light"
        self.seconds_left: float | None = None
        self.done, self._live = 0, True

    def note_solution(self, index: tuple[int, ...], unknown: NDArray[np.float32]) -> None:
        pass

    def close(self) -> None:
        pass

    def run(self, image: NDArray[np.float32], parts: dict[str, Any], live: bool) -> Iterator[bool]:
        layout, start, self._live = self._layout, time.perf_counter(), live
        series = list(np.ndindex(layout.batch if layout.time_axis is None else layout.batch[:-1]))
        others = [parts["residual"], parts.get("stripes")]
        arrays = [layout.arranged_result(image)]
        arrays += [a if a is None else layout.arranged(a) for a in others]
        for number, index in enumerate(series):
            for share, changed in self._one(index, *(a if a is None else a[index] for a in arrays)):
                self.progress = (number + share) / len(series)
                if (spent := time.perf_counter() - start) > 1 and self.progress > 0.02:
                    self.seconds_left = spent * (1 / self.progress - 1)
                yield changed
            if self.status == "stopped":
                break
        else:
            self.status = "done"
        yield True

    def _one(
        self, index: tuple[int, ...], image: Any, residual: Any, stripes: Any
    ) -> Iterator[tuple[float, bool]]:
        """Yield the share that is done, and whether the arrays have just changed."""
        raise NotImplementedError


class Inverse(_InTurn):
    """Under a blur or a sampling."""

    def __init__(self, source: Source, plan: Plan, memory: int) -> None:
        super().__init__(source, plan, memory)
        self._found: dict[tuple[int, ...], Screened] = {}
        self._pilots: dict[tuple[int, ...], NDArray[np.float32]] = {}

    def note_data(self, index: tuple[int, ...], values: NDArray[Any], found: Screened) -> None:
        self._found[index] = found

    def note_solution(self, index: tuple[int, ...], unknown: NDArray[np.float32]) -> None:
        self._pilots[index] = unknown

    def close(self) -> None:
        self._pilots.clear()

    def _one(
        self, index: tuple[int, ...], image: Any, residual: Any, stripes: Any
    ) -> Iterator[tuple[float, bool]]:
        unknown, found = self._pilots.pop(index), self._found.pop(index)
        values = beside(image, self._source.read(index))
        present = np.isfinite(values)
        known = present if found.unmeasured is None else present & ~beside(image, found.unmeasured)
        data = np.where(known, values if stripes is None else values - stripes, np.float32("nan"))
        # A channel that has no data at all is not made up from the others.
        free = known.any(axis=(0, *range(2, known.ndim)), keepdims=True)
        if found.padding is not None and not self._plan.instrument.enlarges:
            free = free & ~beside(image, found.padding)
        stage, before = Alternation(self._plan, unknown, data), (image.copy(), residual.copy())
        del unknown, data
        for changed in stage:
            if watch.stopping():
                self.status, image[...], residual[...] = "stopped", *before
                return
            if changed := changed and (self._live or stage.finished):
                result, predicted = stage.image()
                np.copyto(image, result, where=free)
                np.copyto(residual, values - predicted, "unsafe", where=present)
            yield stage.progress, changed
        self.done += 1


class Pointwise(_InTurn):
    """Without an operator. A movie goes through in windows of frames."""

    def __init__(self, source: Source, plan: Plan, memory: int) -> None:
        super().__init__(source, plan, memory)
        #: For each value, in the engine's order, whether it is unmeasured and whether fixed.
        self._kinds: NDArray[np.uint8] | None = None

    def note_data(self, index: tuple[int, ...], values: NDArray[Any], found: Screened) -> None:
        """Remember which of an image's values are no measurements, and which have to stay."""
        known = np.isfinite(values)
        fixed = known if self._plan.corrections.keep_known else np.False_
        if found.unmeasured is not None:
            known = known & ~found.unmeasured
        if found.padding is not None:
            fixed = fixed | found.padding
        # A channel or a frame that is blank, or has no data at all, is not made up from the others.
        blank = np.zeros(values.shape[:2] + (1,) * (values.ndim - 2), bool)
        for part in np.ndindex(values.shape[:2]):
            blank[part] = not (_varies(values[part]) and known[part].any())
        fixed = fixed | blank
        if fixed.any() or not known.all():
            if self._kinds is None:
                self._kinds = np.zeros(self._layout.batch + values.shape, np.uint8)
            self._kinds[index] = ~known * np.uint8(_UNMEASURED) + fixed * np.uint8(_FIXED)

    def _one(
        self, index: tuple[int, ...], image: Any, residual: Any, stripes: Any
    ) -> Iterator[tuple[float, bool]]:
        timed = self._layout.time_axis is not None
        kinds = None if self._kinds is None else beside(image, self._kinds[index])
        arrays = image, residual, stripes, kinds
        cuts = frame_cuts(len(image)) if timed else (1,)
        return self._windows(cuts, *(a if a is None else _channels_first(a, timed) for a in arrays))

    def _windows(
        self, cuts: tuple[int, ...], image: Any, residual: Any, stripes: Any, kinds: Any
    ) -> Iterator[tuple[float, bool]]:
        # What the window before has added to the frames that this one sees too.
        stop, earlier = 0, image[:, :0]
        for length in cuts:
            start, stop = stop, stop + length
            lead = earlier.shape[1]
            seen, own = np.s_[:, start - lead : stop + FRAME_OVERLAP], np.s_[:, start:stop]
            pilot, misfit = image[seen].copy(), residual[seen].copy()
            pilot[:, :lead] -= earlier
            misfit[:, :lead] += earlier
            if stripes is not None:
                misfit -= stripes[seen]
            guide = pilot
            if kinds is not None:
                misfit[kinds[seen] & _UNMEASURED > 0] = np.nan
                guide = _continued(pilot, kinds[seen] == _UNMEASURED | _FIXED)
            stage, pilot = Denoising(self._plan, guide, misfit), pilot[:, lead : lead + length]
            del misfit, guide
            for changed in stage:
                changed &= self._live or stage.finished
                if stopped := watch.stopping():
                    self.status = "stopped"
                if changed or stopped:
                    change = stage.change()[:, lead : lead + length]
                    if stopped or kinds is not None:
                        change[... if stopped else kinds[own] & _FIXED > 0] = 0.0
                    earlier = change[:, -FRAME_OVERLAP:].copy()
                    change += pilot
                    moved = image[own] - change
                    # The residual of a missing value stays zero.
                    residual[own] += moved if kinds is None else moved * _has(residual, kinds, own)
                    image[own] = change
                    del change, moved
                if stopped:
                    return
                yield (start + stage.progress * length) / sum(cuts), changed
            self.done += length


def _varies(values: NDArray[Any]) -> bool:
    """A few values nearly always show it, which spares a pass over them all."""
    parts = values[(slice(None, None, 16),) * values.ndim], values
    return any(np.fmax.reduce(part, None) > np.fmin.reduce(part, None) for part in parts)


def _continued(pilot: NDArray[np.float32], padding: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Continue the image into its padding, whose edge would govern the groups along it."""
    if not padding.any():
        return pilot
    frames = np.where(padding, np.float32("nan"), pilot).swapaxes(0, 1)
    return np.stack([filled(frame) for frame in frames], axis=1)


def _has(residual: Any, kinds: Any, part: Any) -> Any:
    """Whether the input has a value, as a defect does and a missing pixel does not."""
    return (kinds[part] & _UNMEASURED == 0) | (residual[part] != 0)


def _channels_first(array: Any, timed: bool) -> Any:
    """Return a view ``(channels, time, *spatial)``, of one in the engine's order."""
    return (array[:, 0] if timed else array).swapaxes(0, 1)
