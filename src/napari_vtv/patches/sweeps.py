"""One pass over a whole array ``(channels, t, z, y, x)``, in threads or on a GPU.

The work is cut into blocks by the array's shape alone, and they are added up in order, so the
thread count does not change the result. A GPU takes many blocks of one shape at once.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import compress, pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import is_on_gpu, on_host
from ..engine.plan import Plan
from .noise import PatchNoise
from .passes import Blocks, Four, Pass, change_in, unbinned
from .schedules import schedule_for

Array = NDArray[np.float32]
#: A block: along each axis, its part of the array and its core within that.
Block = tuple[tuple[slice, slice], ...]

#: A GPU takes blocks together up to so many values.
_TOGETHER = 4_000_000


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
    from ..backends import matching, patch_groups
    from ..backends.processor import available_threads

    shape, channels, on_gpu = data.shape[1:], len(data), is_on_gpu(data)
    if not on_gpu:  # here, and not in a thread that nobody watches
        matching.prepare(moving=shape[0] > 1)
        patch_groups.prepare(math.prod(settings.patch))
    apart, schedule, bins = plan.energy.uncoupled, schedule_for(shape), settings.bins(shape)
    sets = [slice(c, c + 1) for c in range(channels)] if apart else [slice(None)]
    sides = [-(-n // b) for n, b in zip(shape, bins, strict=True)]
    sums = np.zeros((channels, *sides), np.float32, like=data)
    counts = np.zeros((len(sets), *sides), np.float32, like=data)

    def work(job: tuple[int, list[Block]]) -> Any:
        own, batch = sets[job[0]], job[1]
        parts = [(own, *_unbinned(_outer(block), bins)) for block in batch]
        given, guide = _stacked(data, parts), _stacked(estimate, parts)
        blocks = Blocks(
            np.where(np.isnan(given), guide, given),
            guide,
            tuple(core for _, core in batch[0]),
            None if factors is None else _stacked(factors, parts),
            None if near is None else np.stack([near[_outer(block)] for block in batch]),
        )
        return change_in(blocks, noise.of_channels(own), settings, bins, plan.energy.in_colour)

    blocks = list(product(*map(_spans, sides, schedule.block, schedule.margin)))
    if near is not None:
        wanted = on_host(np.stack([near[_outer(block)].any() for block in blocks]))
        blocks = list(compress(blocks, wanted))
    room = _TOGETHER * len(sets) // channels if on_gpu else 0
    jobs = list(product(range(len(sets)), _batches(blocks, bins, shape, room)))
    threads = plan.solving.device.threads or available_threads()
    results = map(work, jobs) if on_gpu else _in_order(threads, work, jobs)
    for done, (changes, weights) in enumerate(results):
        number, batch = jobs[done]
        for k, outer in enumerate(map(_outer, batch)):
            sums[(sets[number], *outer)] += changes[:, k]
            counts[number][outer] += weights[k]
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


def _outer(block: Block) -> tuple[slice, ...]:
    return tuple(outer for outer, _ in block)


def _unbinned(parts: tuple[slice, ...], bins: Four) -> list[slice]:
    return [slice(s.start * side, s.stop * side) for s, side in zip(parts, bins, strict=True)]


def _stacked(values: Array, parts: list[tuple[slice, ...]]) -> Array:
    return values[parts[0]][:, None] if len(parts) == 1 else np.stack([values[p] for p in parts], 1)


def _batches(blocks: list[Block], bins: Four, shape: Four, room: int) -> Iterator[list[Block]]:
    """Gather blocks of the same sides and core, up to `room` pixels. 0 keeps their order."""
    alike: dict[tuple[Four, Four], list[Block]] = defaultdict(list)
    for block in blocks:
        spans = zip(_unbinned(_outer(block), bins), shape, strict=True)
        sides = tuple(min(span.stop, length) - span.start for span, length in spans)
        key = sides, tuple(end for _, core in block for end in (core.start, core.stop))
        alike[key].append(block)
        if (len(alike[key]) + 1) * math.prod(sides) > room:
            yield alike.pop(key)
    yield from alike.values()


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
