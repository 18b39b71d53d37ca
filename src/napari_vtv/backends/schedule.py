"""The order in which CPU threads take the pixels.

A stage is one program over the whole image. It reads what the stage before it wrote, a few pixels
away at most, so it can follow that stage at a short distance: at none, if it only looks behind and
that stage only ahead. A pass runs several stages as such a wavefront, which loads each value from
memory once for all of them.

Each thread takes one band of the image. A stage stops further short of the band's ends than the one
before it, which leaves a wedge at each seam. A thread ends by filling in the wedge after its band,
which the next thread has long since moved away from. Every pixel sees the same inputs in any
schedule, so the result does not depend on the number of threads.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .grid import aligned
from .reach import Reach

#: Rows of (stage, first pixel, end pixel), for one thread to run in order.
Tasks: TypeAlias = NDArray[np.int64]

_BLOCK_BYTES = 256 * 1024  # what a stage covers before the next takes over
_WAVEFRONT_BYTES = 3 * 1024 * 1024  # a thread's fair share of the last-level cache
_SEAM_SHARE = 8  # a wedge reaches at most this fraction of the way into a band
_SUM_BLOCK = 8192


class Band(NamedTuple):
    #: After these tasks, the band no longer touches the seam before it.
    head: Tasks
    rest: Tasks
    #: These wait for the head of the next band.
    seam: Tasks


def _margins(stages: Sequence[Reach]) -> NDArray[np.int64]:
    """Return how far each stage keeps from a band's start, and how far it lags behind the first.

    It may neither read what the stage before has yet to write, nor write what that has yet to read.
    """
    steps = [(max(b.behind, a.ahead), max(b.ahead, a.behind)) for a, b in pairwise(stages)]
    return np.cumsum([(0, 0), *steps], axis=0).T


@lru_cache(maxsize=32)
def passes(pixels: int, pixel_bytes: int, threads: int, stages: tuple[Reach, ...]) -> list[range]:
    """Divide the stages evenly into passes that fit in the cache, with wedges that fit a band."""

    def fits(taken: range) -> bool:
        inset, lag = _margins(stages[taken.start : taken.stop])[:, -1]
        in_band = threads == 1 or max(inset, lag) <= pixels // (threads * _SEAM_SHARE)
        return bool(in_band and lag * pixel_bytes <= _WAVEFRONT_BYTES)

    def divided(count: int) -> list[range]:
        return [
            range(a, b) for a, b in pairwise(len(stages) * k // count for k in range(count + 1))
        ]

    # A single stage has no margins, so it always fits.
    return next(cut for cut in map(divided, range(1, len(stages) + 1)) if all(map(fits, cut)))


@lru_cache(maxsize=32)
def wavefront(pixels: int, pixel_bytes: int, threads: int, stages: tuple[Reach, ...]) -> list[Band]:
    end, (insets, lags), reach = aligned(pixels), _margins(stages), np.max(stages)
    # The first band has a seam and no wedge to leave out, so it is shorter.
    cuts = [0, *(aligned(end * k // threads - insets[-1] // 2) for k in range(1, threads)), end]
    block = aligned(max(_BLOCK_BYTES // pixel_bytes, 256))

    def tasks(starts: NDArray[np.int64], stops: NDArray[np.int64]) -> Tasks:
        fronts = np.arange((starts + lags).min(), (stops + lags).max(), block)[:, None]
        first, last = np.maximum(fronts - lags, starts), np.minimum(fronts - lags + block, stops)
        stage = np.broadcast_to(np.arange(len(stages)), first.shape)
        return np.asarray(np.stack([stage, first, last], axis=-1)[first < last])

    def band(a: int, b: int) -> Band:
        before, after = insets * (a > 0), lags * (b < end)
        inside = tasks(a + before, b - after)
        near = np.flatnonzero(inside[:, 1] < a + before[-1] + reach)
        head = near[-1] + 1 if a > 0 and len(stages) > 1 and len(near) else 0
        return Band(inside[:head], inside[head:], tasks(b - after, b + insets * (b < end)))

    return [band(a, b) for a, b in pairwise(cuts)]


@lru_cache(maxsize=32)
def blocks(pixels: int, threads: int) -> list[Tasks]:
    """Return one stage in blocks that are the same for any number of threads, as sums need."""
    first = np.arange(0, pixels, _SUM_BLOCK)
    last = np.minimum(first + _SUM_BLOCK, aligned(pixels))
    return np.array_split(np.stack([np.zeros_like(first), first, last], axis=-1), threads)
