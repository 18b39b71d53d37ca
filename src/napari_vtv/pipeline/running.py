"""Start the engine on a plan, with the measurements that it cannot make itself."""

from functools import partial

import numpy as np

from ..engine.mosaic_run import MosaicRun, moved
from ..engine.plan import Plan
from ..engine.refinement import Refinement
from ..engine.run import Run
from ..engine.source import Source
from ..measure.defects import screen
from ..measure.ghosts import reconciled
from ..measure.motion import has_motion
from ..measure.noise import Noise
from ..stages import table
from .report import report


def run_of(source: Source, plan: Plan, noise: Noise | None = None) -> Run:
    """`noise` spares the report a second measurement, if planning has made one."""
    rules = plan.rules
    screened = partial(screen, rules=rules, blurred=not plan.pointwise)
    solved = source.rearranged(rules.rearranged) if rules.rearranges else source
    if plan.corrections.ghosts and has_motion(source):
        solved = solved.rearranged(lambda values: reconciled(values, plan.instrument.motion).values)
    if rules.mosaic and isinstance(start := plan.solving.init, np.ndarray):
        plan = plan.but(init=moved(start, plan))

    def stages(plan: Plan) -> list[Refinement]:
        return [stage.run(solved, plan) for stage in table.active(plan.corrections)]

    kind = MosaicRun if rules.mosaic else Run
    return kind(solved, plan, screened, partial(report, source, noise), stages)
