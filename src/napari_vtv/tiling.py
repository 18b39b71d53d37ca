"""Restore an image of any size, in overlapping tiles that dask schedules.

Every tile gets the same settings, which are chosen once from a sample of the whole image.
"""

import math
import uuid
from dataclasses import replace
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from . import watch
from .api import automatic, problems, start
from .api.layout import Layout
from .api.result import HISTORY, Result
from .api.run import Run, device_for
from .api.settings import Settings
from .api.source import Source, is_lazy
from .solvers.table import fitting

#: The solver's memory for one tile, with its overlap.
_TILE_BYTES = 200e6
#: An image of this size may be held in memory whole.
_SHARED_BYTES = 200e6
#: Cutting a flat region of length L moves it by about ``weight / (lam L)``. This many of those
#: lengths keep that under 0.5% of the range.
_REACH = 400.0
_LEAST_OVERLAP = 32
_MOST_OVERLAP = {1: 16384, 2: 512, 3: 64}


def overlaps(source: Source, settings: Settings) -> tuple[int, ...]:
    """Return how far each tile reaches into its neighbours, along each spatial axis."""
    layout = source.layout
    ndim = len(layout.spatial)
    lam = float(settings.lam) * min(settings.channel_weights or [1.0])
    # An l1 term removes whole features below a size of about 1 / lam, and leaves the rest alone.
    reach = (_REACH / 8 if settings.data_term == "l1" else _REACH) / lam
    holes = max(start.hole_depth(patch[0].astype(np.float32)) for patch in source.sample)
    reach = min(max(reach, _LEAST_OVERLAP) + 4 * holes, _MOST_OVERLAP[ndim])
    spacing = settings.spacing or (1.0,) * ndim
    optics = problems.optics_of(settings, layout)
    blurs = [2 * (n - 1) for n in optics.weights.shape[2:]] if optics else [0] * ndim
    return tuple(
        math.ceil((max(reach * min(spacing) / size, 8) + blur) / (settings.upscale or 1))
        for size, blur in zip(spacing, blurs, strict=True)
    )


def _cuts(layout: Layout, settings: Settings, depths: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Split the longest sides until a tile fits, or would be little but overlap."""
    per_pixel = problems.working_bytes(settings, layout) / math.prod(layout.spatial)
    sizes, counts = np.array(layout.spatial), np.ones(len(depths), int)
    while True:
        padded = np.minimum(sizes / counts + 2 * np.array(depths), sizes)
        room = sizes / (counts + 1) / depths
        if padded.prod() * per_pixel <= _TILE_BYTES or room.max() < 2.5:
            break
        counts[room.argmax()] += 1
    return [_even(*axis) for axis in zip(layout.spatial, counts.tolist(), depths, strict=True)]


def _even(length: int, count: int, depth: int) -> tuple[int, ...]:
    """Return equal sides and a rest, as Zarr's chunks are. Long ones are multiples of 512."""
    side = -(-length // count)
    step = 512 if side >= 1024 and count > 1 else 1
    side -= side % step
    while 0 < length % side < depth and side - step >= 2 * depth:
        side -= step
    whole, rest = divmod(length, side)
    return (side,) * (whole - 1) + ((side, rest) if rest >= depth else (side + rest,))


def _with_overlap(array: Any, cuts: list[tuple[int, ...]], depths: tuple[int, ...]) -> Any:
    """Return a dask array whose blocks are the tiles, each with its overlap."""
    front = array.ndim - len(cuts)
    chunks = (*((1,) * n for n in array.shape[: front - 2]), *array.shape[front - 2 : front])
    if not _read_apart(array):
        tiles = da.asarray(array).rechunk((*chunks, *cuts))
        return da.overlap.overlap(
            tiles, dict(enumerate(depths, front)), "none", allow_rechunk=False
        )
    spans = [
        [
            slice(max(end - side - depth, 0), min(end + depth, sum(cut)))
            for side, end in zip(cut, accumulate(cut), strict=True)
        ]
        for cut, depth in zip(cuts, depths, strict=True)
    ]

    def read(block_id: Any = None) -> Any:
        batch = (slice(k, k + 1) for k in block_id[: front - 2])
        tile = array[(*batch, ..., *(s[k] for s, k in zip(spans, block_id[front:], strict=True)))]
        return tile.compute(scheduler="synchronous", callbacks=[]) if is_lazy(tile) else tile

    sides = (tuple(span.stop - span.start for span in axis) for axis in spans)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(read, chunks=(*chunks, *sides), meta=meta, name=f"read-{uuid.uuid4().hex}")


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


def restore_lazily(source: Source, given: Settings) -> Result:
    layout = source.layout
    problems.check_fit(given, layout)
    if isinstance(given.init, np.ndarray):
        raise ValueError("init cannot be an array when the image is a dask array. Give it a name.")
    settings = automatic.resolve(source, given)
    upscale, batch = settings.upscale or 1, len(layout.batch)
    depths = overlaps(source, settings)
    cuts = _cuts(layout, settings, depths)
    depths = tuple(depth * (len(cut) > 1) for depth, cut in zip(depths, cuts, strict=True))

    # A tile may hold NaN that the sample did not, and then needs a solver that allows for it.
    with_holes = problems.model_of(settings, len(cuts), layout.channels, has_missing=True)
    for_holes = given.solver if given.solver in fitting(with_holes) else "auto"
    for_tiles = replace(
        settings,
        psf=None
        if settings.psf is None
        else problems.psfs_of(settings, layout).squeeze(
            0 if np.ndim(settings.psf) == len(cuts) else ()
        ),
        mask=None,
        channel_axis=1 if settings.upscale else 0,
        batch_axes=(),
    )
    alone = math.prod(layout.batch) * math.prod(map(len, cuts)) == 1
    level = float(np.nanmedian(source.sample)) if np.isfinite(source.sample).any() else 0.0
    restored = da.map_blocks(
        _Tile(for_tiles, for_holes, depths, tuple(map(len, cuts)), level, None if alone else 1),
        *(_with_overlap(a, cuts, depths) for a in (source.values, source.mask) if a is not None),
        chunks=(
            *[1] * batch,
            1,
            layout.channels,
            *(tuple(upscale * n for n in cut) for cut in cuts),
        ),
        meta=np.empty((0,) * source.values.ndim, np.float32),
        token="restore",
    )
    tile = replace(layout, shape=_tile_shape(layout, cuts))
    device = device_for(tile, settings)
    return Result(
        image=layout.restored(restored),
        energy=math.nan,
        history=np.empty(0, HISTORY).view(np.recarray),
        iterations=0,
        converged=False,
        components={},
        recipe=replace(settings, device=device.kind).recipe(),
        device=str(device),
    )


def _tile_shape(layout: Layout, cuts: list[tuple[int, ...]]) -> tuple[int, ...]:
    sides = dict(zip(layout.spatial_axes, map(max, cuts), strict=True))
    return tuple(sides.get(axis, n) for axis, n in enumerate(layout.shape))


class _Tile:
    """Restores one block in the engine's order, and trims its overlap off."""

    def __init__(
        self,
        settings: Settings,
        solver_for_holes: str,
        depths: tuple[int, ...],
        counts: tuple[int, ...],
        level: float,
        threads: int | None,
    ) -> None:
        self._settings, self._depths, self._counts = settings, depths, counts
        self._solver_for_holes, self._level, self._threads = solver_for_holes, level, threads

    def __call__(self, block: Any, mask: Any = None, block_id: Any = None) -> NDArray[np.float32]:
        settings, ndim = self._settings, len(self._depths)
        upscale = settings.upscale or 1
        first = (0,) * (block.ndim - ndim - (2 if settings.upscale else 1))
        values, mask = np.asarray(block)[first], None if mask is None else mask[first]
        known = np.isfinite(values) if mask is None else np.isfinite(values) & ~mask
        if known.any():
            solver = settings.solver if known.all() else self._solver_for_holes
            settings = replace(settings, mask=mask, solver=solver)
            image = Run(Source(values, settings), settings, self._threads).finish().image
        else:
            watch.warn("A whole tile is missing, and gets the image's median.")
            shape = (values.shape[-1 - ndim], *(upscale * n for n in values.shape[-ndim:]))
            image = np.full(shape, self._level, np.float32)
        inner = [
            slice(upscale * depth * (place > 0), n - upscale * depth * (place < count - 1))
            for depth, place, count, n in zip(
                self._depths, block_id[-ndim:], self._counts, image.shape[1:], strict=True
            )
        ]
        return np.array(image[(..., *inner)], ndmin=block.ndim)
