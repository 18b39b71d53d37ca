"""The nonlocal low-rank stage: passes of group shrinkage, each guided by the one before.

The first guide is the variational result, called the pilot. The work is cut into blocks by the
image's shape alone, and they are added up in order, so the thread count does not change the result.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import events
from .patch_noise import PatchNoise
from .patch_passes import Four, Pass, change_in, unbinned
from .plan import Plan


class Schedule(NamedTuple):
    passes: tuple[Pass, ...]
    #: The longest sides of a block, and how far its groups may reach beyond it, in bins.
    block: Four
    margin: Four


def _rising(usual: Pass, last: Pass) -> tuple[Pass, ...]:
    turned = (*usual.patch[:2], *usual.patch[:1:-1]) if usual.patch[2] > 1 else usual.patch
    second = replace(usual, patch=turned, strength=0.77)
    return (*_coarse_to_fine(usual, second), replace(last, strength=1.0))


def _for_grain(passes: tuple[Pass, ...]) -> tuple[Pass, ...]:
    """Correlated noise is mostly of low frequencies."""
    return *passes, replace(passes[1], strength=0.77)


def _coarse_to_fine(usual: Pass, last: Pass) -> tuple[Pass, ...]:
    return replace(usual, scale=4), replace(usual, scale=2), usual, last


_LINE = Pass((1, 1, 1, 16), (1, 1, 1, 4), (0, 0, 0, 256), 32, 0.56)
_PLANE = Pass((1, 1, 6, 8), (1, 1, 6, 6), (0, 0, 15, 16), 64, 0.56)
_WIDE = replace(_PLANE, step=(1, 1, 4, 4), reach=(0, 0, 23, 24))
_VOLUME = Pass((1, 3, 4, 4), (1, 3, 4, 4), (0, 2, 6, 8), 96, 0.56)
#: A patch of a movie is long and thin, since what does not change from frame to frame is redundant.
_MOVIE = Pass((12, 1, 2, 2), (4, 1, 2, 2), (1, 0, 6, 8), 128, 0.7)
_VOLUME_MOVIE = Pass((8, 2, 2, 2), (4, 2, 2, 2), (1, 1, 3, 8), 128, 0.7)
_WHOLE = 1 << 30

#: By whether there is time, and by the number of spatial axes.
_SCHEDULES = {
    (False, 1): Schedule(_rising(_LINE, _LINE), (1, 1, 1, 16384), (0, 0, 0, 288)),
    (False, 2): Schedule(_rising(_PLANE, _WIDE), (1, 1, 160, 192), (0, 0, 30, 32)),
    (False, 3): Schedule(_rising(_VOLUME, _VOLUME), (1, 32, 64, 96), (0, 5, 10, 12)),
    (True, 2): Schedule(
        _coarse_to_fine(_MOVIE, replace(_MOVIE, patch=(8, 1, 2, 3))),
        (_WHOLE, 1, 128, 128),
        (0, 0, 28, 28),
    ),
    (True, 3): Schedule(
        _coarse_to_fine(_VOLUME_MOVIE, _VOLUME_MOVIE), (_WHOLE, 16, 64, 64), (0, 4, 16, 16)
    ),
}


class Stage:
    """Iterate over it to do the work. Each step yields whether `change` has been brought forward.

    Arrays are ``(channels, time, *spatial)``, in the image's units.
    """

    def __init__(self, plan: Plan, pilot: NDArray[Any], residual: NDArray[Any]) -> None:
        """`residual` is the data less the pilot, with NaN where there is no measurement."""
        self._plan, self._noise, self._shape = plan, PatchNoise.of(plan), pilot.shape
        sides = [n for n in pilot.shape[2:] if n > 1]
        shape = (*pilot.shape[:2], *(1, 1, 1, *sides)[-3:])
        timed = shape[1] > 1
        self._schedule = _SCHEDULES[timed, max(len(sides), 1 + timed)]
        self._pilot = np.empty(shape, np.float32)
        for own, channel, dark in zip(self._pilot, pilot, self._noise.darks.tolist(), strict=True):
            own[...] = ((channel - dark) / plan.data_range).reshape(own.shape)
        self._data = np.asarray(residual / plan.data_range, np.float32).reshape(shape)
        if plan.energy.term.robust:  # specks are no measurements
            self._data[self._data**2 > 16 * self._noise.variance(self._pilot)] = np.nan
        self._data += self._pilot
        self._noise = self._noise.checked(self._data, self._pilot)
        self._estimate = self._pilot.copy()
        self.progress = 0.0

    def change(self) -> NDArray[np.float32]:
        """Return what is to be added to the pilot. It leaves each channel's sum in each frame.

        Where nothing was measured, it is not held to that.
        """
        change = self._estimate - self._pilot
        for c, curve in enumerate(self._noise.curves):
            for frame, pilot, data in zip(change[c], self._pilot[c], self._data[c], strict=True):
                known, room = ~np.isnan(data), np.sqrt(curve.variance(pilot))
                if total := room.sum(where=known, dtype=float):
                    frame -= np.float32(frame.sum(where=known, dtype=float) / total) * room
        change *= self._plan.corrections.low_rank * self._plan.data_range
        return change.reshape(self._shape)

    def __iter__(self) -> Iterator[bool]:
        from ..backends.cpu import available_threads
        from ..backends.matching import tracker
        from ..backends.patch_groups import group_filter

        plan, shape, channels = self._plan, self._data.shape[1:], len(self._data)
        group_filter()  # here, and not in a thread that nobody watches
        if shape[0] > 1:
            tracker()
        wanted = self._schedule.passes
        wanted = wanted if self._noise.white or shape[0] > 1 else _for_grain(wanted)
        passes = [fitted for each in wanted if (fitted := each.fitted(shape))]
        apart = plan.energy.uncoupled
        sets = [slice(c, c + 1) for c in range(channels)] if apart else [slice(None)]
        costs = np.array([each.scale**-2 for each in passes])
        threads = plan.solving.device.threads or available_threads()
        with ThreadPoolExecutor(threads, thread_name_prefix="vtv-groups") as pool:
            for number, each in enumerate(passes):
                settings = replace(
                    each, strength=each.strength * (plan.corrections.low_rank_strength or 1.0)
                )
                for share in self._pass(settings, sets, partial(_in_order, pool, threads)):
                    self.progress = (costs[:number].sum() + share * costs[number]) / costs.sum()
                    yield False
                if shape[0] > 1 and number == len(passes) - 1:
                    events.give_back(self._data, self._estimate, self._noise)
                yield True

    def _pass(self, settings: Pass, sets: list[slice], run: Any) -> Iterator[float]:
        shape, colour = self._data.shape[1:], self._plan.energy.in_colour
        bins = settings.bins(shape)
        sides = [-(-n // b) for n, b in zip(shape, bins, strict=True)]
        sums = np.zeros((len(self._data), *sides), np.float32)
        counts = np.zeros((len(sets), *sides), np.float32)

        def work(job: tuple[int, tuple[tuple[slice, slice], ...]]) -> Any:
            channels, (outer, core) = sets[job[0]], zip(*job[1], strict=True)
            pixels = (slice(s.start * b, s.stop * b) for s, b in zip(outer, bins, strict=True))
            part = (channels, *pixels)
            data, estimate = self._data[part], self._estimate[part]
            data = np.where(np.isnan(data), estimate, data)
            noise = self._noise.of_channels(channels)
            return outer, change_in(data, estimate, noise, settings, bins, core, colour)

        blocks = product(*map(_spans, sides, self._schedule.block, self._schedule.margin))
        jobs = list(product(range(len(sets)), blocks))
        for done, (outer, (change, count)) in enumerate(run(work, jobs)):
            number = jobs[done][0]
            sums[(sets[number], *outer)] += change
            counts[(number, *outer)] += count
            yield (done + 1) / len(jobs)
        sums /= np.maximum(counts, 1.0, out=counts)
        self._estimate += unbinned(sums, bins, shape)


def _spans(length: int, longest: int, margin: int) -> list[tuple[slice, slice]]:
    """Return the blocks along an axis: each with its margins, and its core within that."""
    count = math.ceil(length / longest)
    edges = [k * length // count for k in range(count + 1)]
    return [
        (slice(first, min(stop + margin, length)), slice(start - first, stop - first))
        for start, stop in pairwise(edges)
        for first in [max(start - margin, 0)]
    ]


def _in_order(
    pool: ThreadPoolExecutor, threads: int, work: Callable[[Any], Any], jobs: list[Any]
) -> Iterator[Any]:
    """Like `map`, with few jobs ahead, which bounds the memory and the wait for a stop."""
    pending: deque[Future[Any]] = deque()
    for job in jobs:
        pending.append(pool.submit(work, job))
        if len(pending) > threads:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
