"""Restore an image in memory that is too large for the GPU, one tile after another."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..backends.devices import Device
from ..engine.result import HISTORY, Result
from ..imaging.kind import Decision
from .report import report
from .request import Request
from .tile_restorer import TileRestorer
from .tiles import Tiles, spans_of

#: The components that have the shape of the input, and those that are other names for an array.
_OF_INPUT, _SAME_AS = ("residual", "stripes"), {"cartoon": "", "texture": "residual"}


def restore_in_turn(
    request: Request, plan: Decision, tiles: Tiles, progress: Callable[[float], None]
) -> Result:
    """The result has all its components, but neither an energy nor a history."""
    source, layout = plan.imaging.survey.source, plan.layout
    restorer = TileRestorer(request, plan, tiles)
    spans, counts = spans_of(restorer.tiles), tuple(map(len, restorer.tiles.cuts))
    cores = [list(pairwise(accumulate(cut, initial=0))) for cut in restorer.tiles.cuts]
    arrays = {"": np.full(layout.result_shape, restorer.level, np.float32)}

    def store(name: str, part: Any, place: tuple[int, ...], lead: int) -> None:
        shape, scale, arranged = layout.result_shape, layout.upscale, layout.arranged_result
        if name in _OF_INPUT:
            shape, scale, arranged, lead = layout.shape, 1, layout.arranged, 0
        if name not in arrays:
            arrays[name] = np.zeros(part.shape[:lead] + shape, np.float32)
        scales = [1] * (len(place) - len(layout.spatial)) + [scale] * len(layout.spatial)
        core = (np.multiply(axis[k], s) for axis, k, s in zip(cores, place, scales, strict=True))
        inside = tuple(slice(*ends) for ends in core)
        for direction in np.ndindex(part.shape[:lead]):
            arranged(arrays[name][direction])[inside] = restorer.trimmed(
                part[direction], place, scale
            )

    iterations, converged = 0, True
    for number, place in enumerate(np.ndindex(counts), 1):
        seen = tuple(axis[k] for axis, k in zip(spans, place, strict=True))
        mask = None if source.mask is None else np.asarray(source.mask[seen])
        if result := restorer.result(source.values[seen], mask, place):
            iterations, converged = max(iterations, result.iterations), converged & result.converged
            for name, part in (result.components | {"": result.image}).items():
                if name not in _SAME_AS:
                    store(name, part, place, part.ndim - result.image.ndim)
        progress(number / math.prod(counts))
    aliases = {name: arrays[other] for name, other in _SAME_AS.items() if plan.pointwise}
    return Result(
        image=arrays.pop(""),
        energy=math.nan,
        history=np.empty(0, HISTORY).view(np.recarray),
        iterations=iterations,
        converged=converged,
        components=arrays | aliases,
        recipe=plan.recipe(),
        psf=plan.psf,
        device=f"{Device('gpu')}, in {math.prod(counts)} tiles",
        _reporter=partial(report, plan.imaging, plan, Counter(), None),
    )
