"""The order in which CPU threads take the pixels.

A stage is one program over the whole image. It reads what the stage before it wrote, up to
``reach`` pixels away, so it can follow that stage at that distance. A pass runs several stages as
such a wavefront, which loads each value from memory once for all of them.

Each thread takes one band of the image. A stage stops ``reach`` further short of the band's ends
than the one before it, which leaves a wedge at each seam. A thread ends by filling in the wedge
after its band, which the next thread has long since moved away from. Every pixel sees the same
inputs in any schedule, so the result does not depend on the number of threads.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .grid import aligned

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


def stages_per_pass(pixels: int, reach: int, pixel_bytes: int, threads: int) -> int:
    in_cache = _WAVEFRONT_BYTES // (reach * pixel_bytes)
    in_band = pixels // (threads * reach * _SEAM_SHARE) if threads > 1 else in_cache
    return max(1, min(in_cache, in_band))


@lru_cache(maxsize=32)
def wavefront(pixels: int, reach: int, pixel_bytes: int, threads: int, stages: int) -> list[Band]:
    end, lags = aligned(pixels), reach * np.arange(stages)
    # The first band has a seam and no wedge to leave out, so it is shorter.
    cuts = [0, *(aligned(end * k // threads - lags[-1] // 2) for k in range(1, threads)), end]
    block = aligned(max(_BLOCK_BYTES // pixel_bytes, 256))

    def tasks(starts: NDArray[np.int64], stops: NDArray[np.int64]) -> Tasks:
        fronts = np.arange((starts + lags).min(), (stops + lags).max(), block)[:, None]
        first, last = np.maximum(fronts - lags, starts), np.minimum(fronts - lags + block, stops)
        stage = np.broadcast_to(np.arange(stages), first.shape)
        return np.stack([stage, first, last], axis=-1)[first < last]

    def band(a: int, b: int) -> Band:
        before, after = lags * (a > 0), lags * (b < end)
        inside = tasks(a + before, b - after)
        near = np.flatnonzero(inside[:, 1] < a + before[-1] + reach)
        head = near[-1] + 1 if a > 0 and stages > 1 else 0
        return Band(inside[:head], inside[head:], tasks(b - after, b + after))

    return [band(a, b) for a, b in pairwise(cuts)]


@lru_cache(maxsize=32)
def blocks(pixels: int, threads: int) -> list[Tasks]:
    """Return one stage in blocks that are the same for any number of threads, as sums need."""
    first = np.arange(0, pixels, _SUM_BLOCK)
    last = np.minimum(first + _SUM_BLOCK, aligned(pixels))
    return np.array_split(np.stack([np.zeros_like(first), first, last], axis=-1), threads)
