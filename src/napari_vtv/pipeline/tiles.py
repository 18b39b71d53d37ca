"""How an image is cut into overlapping tiles."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..backends.devices import Device
from ..engine.plan import Plan
from ..engine.resources import Demand
from ..measure.survey import Survey
from ..operators.wrapped import margins_for
from ..patches import stage
from ..solvers import start
from ..tuning import linear

#: The solver's memory for one tile, with its overlap.
_TILE_BYTES = 200e6
#: Cutting a flat region of length L moves it by about ``weight / (lam L)``. This many of those
#: lengths keep that under 0.5% of the range.
_REACH = 400.0
_MOST_HALVINGS = 12
_LEAST_OVERLAP = 32
_MOST_OVERLAP = {1: 16384, 2: 512, 3: 64}


class Tiles(NamedTuple):
    #: For each spatial axis: the tiles' sides, and how far each reaches into its neighbours.
    cuts: list[tuple[int, ...]]
    depths: tuple[int, ...]

    @property
    def largest(self) -> tuple[int, ...]:
        return tuple(map(max, self.cuts))


def spans_of(tiles: Tiles) -> list[list[slice]]:
    """Return for each axis where its tiles lie, with their overlap."""
    return [
        [
            slice(max(end - side - depth, 0), min(end + depth, sum(cut)))
            for side, end in zip(cut, accumulate(cut), strict=True)
        ]
        for cut, depth in zip(*tiles, strict=True)
    ]


def demand_of(plan: Plan) -> Demand:
    return Demand.of(plan, stage.memory(plan) if plan.corrections.refines else 0)


def tiles_for(survey: Survey, plan: Plan, room: float | None = None) -> Tiles:
    """`room` is the working memory for one tile, in bytes."""
    depths = overlaps(survey, plan)
    cuts = _cuts(plan, depths, room or _TILE_BYTES)
    return Tiles(cuts, tuple(d * (len(cut) > 1) for d, cut in zip(depths, cuts, strict=True)))


def tiles_for_gpu(survey: Survey, plan: Plan) -> Tiles | None:
    """Return the largest tiles that fit into the GPU's free memory, or None if none do."""
    demand, gpu = demand_of(plan), Device("gpu")
    for halvings in range(1, _MOST_HALVINGS):
        tiles = tiles_for(survey, plan, demand.working_bytes() / 2**halvings)
        seen = np.minimum(np.add(tiles.largest, np.multiply(tiles.depths, 2)), plan.layout.spatial)
        if any(tiles.depths) and gpu.has_room_for(demand.gpu_bytes(tuple(seen.tolist()))):
            return tiles
    return None


def overlaps(survey: Survey, plan: Plan) -> tuple[int, ...]:
    """Return how far each tile reaches into its neighbours, along each spatial axis."""
    layout = plan.layout
    ndim = len(layout.spatial)
    lam = plan.lam * min(plan.energy.channel_weights or [1.0])
    # An l1 term removes whole features below a size of about 1 / lam, and leaves the rest alone.
    reach = (_REACH / 8 if plan.energy.term.robust else _REACH) / lam
    if linear.is_linear(plan):
        reach = 10 * linear.width_for(lam)
    if plan.energy.term.calibrated and plan.instrument.border == "wrap" and plan.deep:
        # Each tile solves for a margin of its own, which takes up the light from beyond it.
        margins = margins_for(plan.operator().support, layout.spatial)
        return tuple(max(margin, _LEAST_OVERLAP) for margin in margins)
    holes = max(start.hole_depth(patch[0].astype(np.float32)) for patch in survey.sample)
    reach = min(max(reach, _LEAST_OVERLAP) + 4 * holes, _MOST_OVERLAP[ndim])
    least = stage.OVERLAPS[ndim] if plan.corrections.low_rank else 8
    spacing = plan.instrument.spacing or (1.0,) * ndim
    blurs = [2 * (n - 1) for n in plan.operator().support]
    return tuple(
        math.ceil((max(reach * min(spacing) / size, least) + blur) / layout.upscale)
        for size, blur in zip(spacing, blurs, strict=True)
    )


def _cuts(plan: Plan, depths: tuple[int, ...], most: float) -> list[tuple[int, ...]]:
    """Split the longest sides until a tile fits, or would be little but overlap."""
    layout = plan.layout
    per_pixel = demand_of(plan).working_bytes() / math.prod(layout.spatial)
    sizes, counts = np.array(layout.spatial), np.ones(len(depths), int)
    least = 6.0 if plan.instrument.border == "wrap" and plan.deep else 2.5  # times the overlap
    while True:
        padded = np.minimum(sizes / counts + 2 * np.array(depths), sizes)
        room = sizes / (counts + 1) / depths
        if padded.prod() * per_pixel <= most or room.max() < least:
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
