"""Restore an image of any size, in overlapping tiles that dask schedules.

Every tile gets the same plan, which is made once from a sample of the whole image.
"""

import math
import threading
import time
import uuid
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..engine.arrays import is_lazy
from ..engine.layout import FRAME_OVERLAP, Layout, frame_cuts
from ..engine.plan import Plan
from ..engine.result import HISTORY, Result
from ..engine.source import Source
from ..measure.survey import Survey
from ..operators.warps import of_piece
from ..solvers.table import fitting
from . import cautions
from .planning import make_plan
from .report import report
from .request import Request
from .running import run_of
from .tiles import Tiles, tiles_for

#: An image of this size may be held in memory whole.
_SHARED_BYTES = 200e6
#: Small images of a batch share a block, up to so many values.
_BLOCK_VALUES = 1_000_000
#: A solve that is briefer than this is mostly Python. Threads would only fight over the
#: interpreter, and take twice as long as one does, so such blocks take turns.
_BRIEF_SECONDS = 0.003
_interpreter = threading.Lock()


def _with_overlap(array: Any, cuts: list[tuple[int, ...]], depths: tuple[int, ...]) -> Any:
    """Return a dask array whose blocks are the tiles, each with its overlap, along every axis."""
    if not _read_apart(array):
        tiles = da.asarray(array).rechunk(tuple(cuts))
        return da.overlap.overlap(tiles, dict(enumerate(depths)), "none", allow_rechunk=False)
    spans = [
        [
            slice(max(end - side - depth, 0), min(end + depth, length))
            for side, end in zip(cut, accumulate(cut), strict=True)
        ]
        for cut, depth, length in zip(cuts, depths, array.shape, strict=True)
    ]

    def read(block_id: Any = None) -> Any:
        tile = array[tuple(axis[k] for axis, k in zip(spans, block_id, strict=True))]
        return tile.compute(scheduler="synchronous", callbacks=[]) if is_lazy(tile) else tile

    sides = tuple(tuple(span.stop - span.start for span in axis) for axis in spans)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(read, chunks=sides, meta=meta, name=f"read-{uuid.uuid4().hex}")


def _along_every_axis(tiles: Tiles, layout: Layout) -> Tiles:
    """Add the batch, whose time is cut into windows of frames, and the frames and channels."""
    cuts, depths = [(1,) * n for n in layout.batch], [0] * len(layout.batch)
    if layout.time_axis is not None:
        cuts[-1] = frame_cuts(layout.batch[-1])
        depths[-1] = FRAME_OVERLAP * (len(cuts[-1]) > 1)
    else:  # each block costs as much to handle as a small image does to solve
        room = _BLOCK_VALUES // (math.prod(layout.shape) // math.prod(layout.batch))
        for axis, length in reversed(list(enumerate(layout.batch))):
            side = min(max(room, 1), length) if math.prod(map(len, tiles.cuts)) == 1 else 1
            cuts[axis] = tuple(min(side, length - start) for start in range(0, length, side))
            room //= length
    cuts += [(layout.frames,), (layout.channels,), *tiles.cuts]
    return Tiles(cuts, (*depths, 0, 0, *tiles.depths))


def _read_apart(array: Any) -> bool:
    """Whether each tile should read its own part, although neighbours then read some twice.

    Where tiles share their input, dask's order keeps about half of the image in memory. Reading
    apart pays for a large image whose chunks are small, and come straight from a store.
    """
    if array.nbytes < _SHARED_BYTES:
        return False
    if not is_lazy(array):
        return True
    block = array.blocks[(0,) * array.ndim]
    graph = block.dask.cull({(block.name, *[0] * array.ndim)})
    held = (getattr(task, "value", task) for task in graph.values())
    in_memory = any(isinstance(value, np.ndarray) or hasattr(value, "result") for value in held)
    return len(graph) < 50 and block.nbytes < _SHARED_BYTES and not in_memory


def restore_lazily(survey: Survey, request: Request, plan: Plan) -> Result:
    source, layout, tiles = survey.source, plan.layout, tiles_for(survey, plan)
    every, timed = _along_every_axis(tiles, layout), layout.time_axis is not None
    arguments = plan.recipe() | {
        "channel_axis": 1 if plan.instrument.enlarges or timed else 0,
        "batch_axes": (),
        "time_axis": 0 if timed else None,
        "device": request.device,  # a worker may have other devices than this machine
    }
    if plan.instrument.psf is not None:
        psfs = plan.instrument.psfs(layout)
        arguments["psf"] = psfs[0] if len(psfs) == 1 else psfs
    # A tile may hold NaN that the sample did not, and then needs a solver that allows for it.
    with_holes = fitting(plan.but(has_missing=True).model)
    for_holes = plan.solving.solver if plan.solving.solver in with_holes else "auto"
    alone = math.prod(map(len, every.cuts)) == 1
    level = float(np.nanmedian(survey.sample)) if np.isfinite(survey.sample).any() else 0.0
    restored = da.map_blocks(
        _Tile(Request.of(arguments), for_holes, every, layout, level, None if alone else 1),
        *(_with_overlap(a, *every) for a in (source.values, source.mask) if a is not None),
        chunks=(
            *every.cuts[: len(layout.batch)],
            1,
            layout.channels,
            *(tuple(layout.upscale * n for n in cut) for cut in tiles.cuts),
        ),
        meta=np.empty((0,) * source.values.ndim, np.float32),
        token="restore",
    )
    return Result(
        image=layout.restored(restored),
        energy=math.nan,
        history=np.empty(0, HISTORY).view(np.recarray),
        iterations=0,
        converged=False,
        components={},
        recipe=plan.recipe(),
        psf=plan.psf,
        device=str(plan.solving.device),
        _reporter=partial(report, source, None, plan, Counter(), None),
    )


class _Tile:
    """Restores one block in the engine's order, and trims its overlap off."""

    def __init__(
        self,
        request: Request,
        solver_for_holes: str,
        tiles: Tiles,
        layout: Layout,
        level: float,
        threads: int | None,
    ) -> None:
        self._request, self._solver_for_holes, self._layout = request, solver_for_holes, layout
        self._depths, self._counts = tiles.depths, tuple(map(len, tiles.cuts))
        self._cuts = tiles.cuts
        self._level, self._threads = level, threads
        self._brief = False

    def __call__(self, block: Any, mask: Any = None, block_id: Any = None) -> NDArray[np.float32]:
        batch = np.shape(block)[: len(self._layout.batch)]
        if self._layout.time_axis is not None or math.prod(batch) == 1:
            return self._restored(block, mask, block_id)
        if mask is None and np.isfinite(block).all():
            return self._together(np.asarray(block), batch)
        places = (tuple(slice(k, k + 1) for k in index) for index in np.ndindex(batch))
        each = [
            self._restored(block[p], mask if mask is None else mask[p], block_id) for p in places
        ]
        return np.reshape(each, (*batch, *each[0].shape[len(batch) :]))

    def _together(self, block: NDArray[Any], batch: tuple[int, ...]) -> NDArray[np.float32]:
        """Restore whole images that have no holes, and so can share one plan."""
        burst = self._request.instrument.enlarges
        values = block.reshape(-1, *block.shape[len(batch) + (not burst) :])
        request = replace(self._request, batch_axes=(0,), channel_axis=1 + burst)
        with _interpreter if self._brief else nullcontext():
            start = time.thread_time()
            image = self._solved(request, Source(values, request.layout(values.shape)))
            self._brief = time.thread_time() - start < _BRIEF_SECONDS * len(values)
        return image.reshape(*batch, 1, *image.shape[1:])

    def _solved(self, request: Request, source: Source) -> NDArray[np.float32]:
        plan = make_plan(Survey(source), request, threads=self._threads)
        return np.asarray(run_of(source, plan).finish().image)

    def _restored(self, block: Any, mask: Any, block_id: Any) -> NDArray[np.float32]:
        request, layout = self._request, self._layout
        front, timed = len(layout.batch), layout.time_axis is not None
        if request.instrument.varies(layout):
            request = self._at_depth(request, block_id[-3], block.shape[-3])
        if (grids := request.instrument.warps) is not None:
            corner = [self._first(axis, block_id[axis]) for axis in (-2, -1)]
            request = replace(
                request, warps=of_piece(grids, layout.spatial, corner, block.shape[-2:])
            )
        kept = {front - 1} if timed else {front} if request.instrument.enlarges else set()
        first = tuple(slice(None) if axis in kept else 0 for axis in range(front + 1))
        values, mask = np.asarray(block)[first], None if mask is None else mask[first]
        known = np.isfinite(values) if mask is None else np.isfinite(values) & ~mask
        if known.any():
            request = request if known.all() else replace(request, solver=self._solver_for_holes)
            source = Source(values, request.layout(values.shape), mask)
            cautions.of_invalid_values(source)
            image = self._solved(request, source)
        else:
            watch.warn("A whole tile is missing, and gets the image's median.")
            image = np.full(request.layout(values.shape).result_shape, self._level, np.float32)
        image = np.array(image[:, None] if timed else image, ndmin=block.ndim, copy=None)
        inner = [
            slice(cut * (place > 0), n - cut * (place < count - 1))
            for cut, place, count, n in zip(
                np.multiply(self._depths, layout.upscale), block_id, self._counts, image.shape,
                strict=True,
            )
        ]  # fmt: skip
        return np.array(image[tuple(inner)])

    def _first(self, axis: int, place: int) -> int:
        """Return where a tile begins along an axis, with its overlap."""
        return max(sum(self._cuts[axis][:place]) - self._depths[axis], 0)

    def _at_depth(self, request: Request, place: int, planes: int) -> Request:
        """Return the request with the depth of the middle of the tile that has this place in z."""
        beyond = self._first(-3, place) + (planes - self._layout.spatial[0]) / 2
        scope = request.instrument.microscopes(self._layout)[0]
        depth = scope.depth + request.instrument.deepening * scope.voxel[0] * beyond
        return replace(request, optics={**(request.optics or {}), "depth": depth})
