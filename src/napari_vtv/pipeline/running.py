"""Start the engine on a plan, with the measurements that it cannot make itself."""

from functools import partial

import numpy as np

from ..engine.mosaic_run import MosaicRun, moved
from ..engine.plan import Plan
from ..engine.refinement import Refinement
from ..engine.run import Run
from ..imaging.kind import Decision
from ..measure.defects import screen
from ..patches import stage
from .report import report


def run_of(plan: Decision) -> Run:
    """Return the run of a plan on the image that it was made for."""
    rules, source = plan.rules, plan.imaging.survey.source
    screened = partial(screen, rules=rules, blurred=not plan.pointwise)
    solved = source.rearranged(rules.rearranged) if rules.rearranges else source
    solved = plan.imaging.prepared(solved, plan)
    if rules.mosaic and isinstance(start := plan.solving.init, np.ndarray):
        plan = plan.but(init=moved(start, plan))

    def stages(plan: Plan) -> list[Refinement]:
        return [stage.refinement(solved, plan)] if plan.corrections.low_rank else []

    kind = MosaicRun if rules.mosaic else Run
    return kind(solved, plan, screened, partial(report, plan.imaging), stages)
