"""One pass over a whole array ``(channels, t, z, y, x)``, in threads.

The work is cut into blocks by the array's shape alone, and they are added up in order, so the
thread count does not change the result.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.plan import Plan
from .noise import PatchNoise
from .passes import Block, Pass, change_in, unbinned
from .schedules import schedule_for

Array = NDArray[np.float32]


def sweep(
    plan: Plan,
    settings: Pass,
    data: Array,
    estimate: Array,
    noise: PatchNoise,
    *,
    factors: Array | None = None,
    near: NDArray[np.bool_] | None = None,
) -> Iterator[float]:
    """Filter the data, guided by the estimate, which the result replaces. Yield the share done.

    Where the data are NaN, they follow the estimate. A pass at full scale can take `factors` on
    the noise's variance at each value, and start groups only `near` some pixels (t, z, y, x).
    """
    from ...backends import matching, patch_groups
    from ...backends.processor import available_threads

    shape, channels = data.shape[1:], len(data)
    matching.prepare(moving=shape[0] > 1)  # here, and not in a thread that nobody watches
    patch_groups.prepare(math.prod(settings.patch))
    apart, schedule, bins = plan.energy.uncoupled, schedule_for(shape), settings.bins(shape)
    sets = [slice(c, c + 1) for c in range(channels)] if apart else [slice(None)]
    sides = [-(-n // b) for n, b in zip(shape, bins, strict=True)]
    sums = np.zeros((channels, *sides), np.float32)
    counts = np.zeros((len(sets), *sides), np.float32)

    def work(job: tuple[int, tuple[tuple[slice, slice], ...]]) -> Any:
        own, (outer, core) = sets[job[0]], zip(*job[1], strict=True)
        part = (own, *(slice(s.start * b, s.stop * b) for s, b in zip(outer, bins, strict=True)))
        block = Block(
            np.where(np.isnan(data[part]), estimate[part], data[part]),
            estimate[part],
            core,
            None if factors is None else factors[part],
            None if near is None else near[outer],
        )
        return outer, change_in(block, noise.of_channels(own), settings, bins, colour)

    blocks = list(product(*map(_spans, sides, schedule.block, schedule.margin)))
    if near is not None:
        blocks = [each for each in blocks if near[tuple(outer for outer, _ in each)].any()]
    jobs, colour = list(product(range(len(sets)), blocks)), plan.energy.in_colour
    threads = plan.solving.device.threads or available_threads()
    for done, (outer, (change, count)) in enumerate(_in_order(threads, work, jobs)):
        number = jobs[done][0]
        sums[(sets[number], *outer)] += change
        counts[(number, *outer)] += count
        yield (done + 1) / len(jobs)
    sums /= np.maximum(counts, 1e-6, out=counts)
    estimate += unbinned(sums, bins, shape)


def _spans(length: int, longest: int, margin: int) -> list[tuple[slice, slice]]:
    """Return the blocks along an axis: each with its margins, and its core within that."""
    count = math.ceil(length / longest)
    edges = [k * length // count for k in range(count + 1)]
    return [
        (slice(first, min(stop + margin, length)), slice(start - first, stop - first))
        for start, stop in pairwise(edges)
        for first in [max(start - margin, 0)]
    ]


def _in_order(threads: int, work: Callable[[Any], Any], jobs: list[Any]) -> Iterator[Any]:
    """Like `map`, with few jobs ahead, which bounds the memory and the wait for a stop."""
    pending: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="vtv-groups") as pool:
        for job in jobs:
            pending.append(pool.submit(work, job))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
