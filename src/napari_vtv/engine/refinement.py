"""Apply the low-rank stage to a run's results, an image or a window of frames at a time."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..solvers.start import filled
from .low_rank import Stage
from .plan import Plan
from .screening import Screened

#: A window of a movie finishes this many frames, and sees this many more on each side.
FRAMES, FRAME_OVERLAP = 24, 6
_UNMEASURED, _FIXED = 1, 2


def frame_cuts(length: int) -> tuple[int, ...]:
    """Return how many frames each window finishes."""
    if length <= FRAMES + 2 * FRAME_OVERLAP:
        return (length,)
    whole, rest = divmod(length, FRAMES)
    return (FRAMES,) * (whole - 1) + ((FRAMES, rest) if rest >= FRAME_OVERLAP else (FRAMES + rest,))


class Refinement:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._layout = plan, plan.layout
        #: "running", "done" or "stopped".
        self.status = "running"
        self.progress = 0.0
        self.seconds_left: float | None = None
        #: For each value, in the engine's order, whether it is unmeasured and whether fixed.
        self._kinds: NDArray[np.uint8] | None = None

    def note(self, index: tuple[int, ...], values: NDArray[Any], found: Screened) -> None:
        """Remember which of an image's values are no measurements, and which have to stay."""
        known = np.isfinite(values)
        fixed = known if self._plan.corrections.keep_known else np.False_
        if found.unmeasured is not None:
            known = known & ~found.unmeasured
        if found.padding is not None:
            fixed = fixed | found.padding
        # A channel or a frame that is blank, or has no data at all, is not made up from the others.
        space = tuple(range(2, known.ndim))
        low, high = (end.reduce(values, space, keepdims=True) for end in (np.fmin, np.fmax))
        fixed = fixed | ~((high > low) & known.any(axis=space, keepdims=True))
        if fixed.any() or not known.all():
            if self._kinds is None:
                self._kinds = np.zeros(self._layout.batch + values.shape, np.uint8)
            self._kinds[index] = ~known * np.uint8(_UNMEASURED) + fixed * np.uint8(_FIXED)

    def run(self, image: NDArray[np.float32], parts: dict[str, Any]) -> Iterator[bool]:
        """Change the image and its residual in place, and yield whether they have just changed.

        If it is asked to stop, the image or window in hand goes back to its pilot.
        """
        layout, start = self._layout, time.perf_counter()
        timed = layout.time_axis is not None
        cuts = frame_cuts(layout.batch[-1]) if timed else (1,)
        series = list(np.ndindex(layout.batch[:-1] if timed else layout.batch))
        arrays = [image, parts["residual"], parts.get("stripes")]
        arrays = [*(a if a is None else layout.arranged(a) for a in arrays), self._kinds]
        for number, index in enumerate(series):
            movie = [a if a is None else _channels_first(a[index], timed) for a in arrays]
            for share, changed in self._windows(cuts, *movie):
                self.progress = (number + share) / len(series)
                if (spent := time.perf_counter() - start) > 1 and self.progress > 0.02:
                    self.seconds_left = spent * (1 / self.progress - 1)
                yield changed
            if self.status == "stopped":
                break
        else:
            self.status = "done"
        yield True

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
            stage, pilot = Stage(self._plan, guide, misfit), pilot[:, lead : lead + length]
            del misfit, guide
            for changed in stage:
                if stopped := watch.stopping():
                    self.status = "stopped"
                if changed or stopped:
                    change = stage.change()[:, lead : lead + length]
                    change[stopped or (kinds is not None and kinds[own] & _FIXED > 0)] = 0.0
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
