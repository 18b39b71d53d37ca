"""The low-rank stage, as the table of stages holds it."""

import math
from typing import Any

from ...engine.layout import FRAME_OVERLAP, FRAMES, Layout
from ...engine.outline import Outline
from ...engine.plan import Plan
from ...engine.refinement import Refinement
from ...engine.source import Source
from ...measure.survey import Survey
from ...tuning.choice import Chooser, Search
from ...tuning.risk import Trials, noise_for_stage
from . import choice
from .refinement import Inverse, Pointwise

#: By the number of spatial axes: a patch's search window, which a tile has to hold whole.
_OVERLAPS = {1: 512, 2: 40, 3: 12}
_COPIES, _COPIES_UNDER_OPERATOR = 8, 13


class LowRank:
    switch = "low_rank"
    arguments: tuple[str, ...] = (
        "low_rank_strength",
        "low_rank_rounds",
        "fixed_pattern",
        "noise_spectrum",
    )

    def overlap(self, layout: Layout) -> int:
        return _OVERLAPS[len(layout.spatial)]

    def memory(self, outline: Outline) -> int:
        layout = outline.layout
        if not outline.pointwise:  # the pilots of the whole batch wait, with their margins
            copies = _COPIES_UNDER_OPERATOR + math.prod(layout.batch)
            return 4 * outline.operator().working_values(layout.channels, copies)
        window = FRAMES + 2 * FRAME_OVERLAP
        frames = 1 if layout.time_axis is None else min(layout.batch[-1], window)
        return 4 * _COPIES * frames * layout.channels * math.prod(layout.spatial)

    def measured(self, survey: Survey, plan: Plan) -> Plan:
        given = plan.instrument
        if None not in (given.noise_model, given.noise_spectrum):
            return plan
        noise = noise_for_stage(survey, plan)
        spectrum = given.noise_spectrum or noise.spectra(colour=plan.energy.in_colour)
        return plan.but(noise_model=given.noise_model or noise.model(), noise_spectrum=spectrum)

    def run(self, source: Source, plan: Plan) -> Refinement:
        return (Pointwise if plan.pointwise else Inverse)(source, plan, self.memory(plan))

    def choose(self, search: Search) -> Chooser | None:
        return choice.chooser(search)

    def error(self, trials: Trials, plan: Plan) -> float:
        return choice.Blend(trials, plan).error(plan.corrections.low_rank)

    def output(self, trials: Trials, plan: Plan) -> Any:
        return choice.Blend(trials, plan).output

    def describe(self, plan: Plan) -> str:
        share = plan.corrections.low_rank
        taken = f", at {share:.0%} of its full effect" * (share < 1)
        frames = " in this and the neighbouring frames" * (plan.layout.time_axis is not None)
        text = f"Similar patches{frames} then restored each other (Low rank{taken})."
        if frames and (sizes := plan.corrections.fixed_pattern):
            text += f" A fixed pattern of about {max(sizes):.3g} is taken out of every frame."
        return text
