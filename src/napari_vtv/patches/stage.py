"""The low-rank stage of a run: what it needs, and its work on a run's results or on one image."""

import math
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from .. import watch
from ..engine.layout import FRAME_OVERLAP, FRAMES
from ..engine.outline import Outline
from ..engine.plan import Plan
from ..engine.refinement import Refinement
from ..engine.source import Source
from .alternation import Alternation
from .denoising import Denoising
from .refinement import Inverse, Pointwise

#: By the number of spatial axes: a patch's search window, which a tile has to hold whole.
OVERLAPS = {1: 512, 2: 40, 3: 12}
_COPIES, _COPIES_UNDER_OPERATOR = 8, 13


def memory(outline: Outline) -> int:
    """Estimate the bytes that the stage works in."""
    layout = outline.layout
    if not outline.pointwise:  # the pilots of the whole batch wait, with their margins
        copies = _COPIES_UNDER_OPERATOR + math.prod(layout.batch)
        return 4 * outline.operator().working_values(layout.channels, copies)
    window = FRAMES + 2 * FRAME_OVERLAP
    frames = 1 if layout.time_axis is None else min(layout.batch[-1], window)
    return 4 * _COPIES * frames * layout.channels * math.prod(layout.spatial)


def refinement(source: Source, plan: Plan) -> Refinement:
    """Return the stage's work on the results of a run."""
    return (Pointwise if plan.pointwise else Inverse)(source, plan, memory(plan))


def change_for(plan: Plan, data: NDArray[Any], predicted: NDArray[Any], pilot: Any) -> Any:
    """Return what the stage adds to the data that a pilot predicts, for one small image.

    `data` and `predicted` are ``(frames, channels, *spatial)``. `pilot` has the operator's margins,
    and is not needed without an operator. Holes are not filled in. All are in the image's units.
    """
    work: Any = (
        Denoising(
            plan.but(has_missing=False, keep_light=False),
            *(x.swapaxes(0, 1) for x in (predicted, data - predicted)),
        )
        if plan.pointwise
        else Alternation(plan, pilot, data)
    )
    for _ in work:
        watch.check()
    return work.change().swapaxes(0, 1) if plan.pointwise else work.image()[1] - predicted


def described(plan: Plan) -> Iterator[str]:
    """Say what the stage did, for the report."""
    frames = " in this and the neighbouring frames" * (plan.layout.time_axis is not None)
    if share := plan.corrections.low_rank:
        taken = f", at {share:.0%} of its full effect" * (share < 1)
        yield f"Similar patches{frames} then restored each other (Low rank{taken})."
    if frames and (sizes := plan.corrections.fixed_pattern):
        yield f"A fixed pattern of about {max(sizes):.3g} is taken out of every frame."
    if plan.corrections.keep_light:
        yield "Light that the data plainly show was given back."
