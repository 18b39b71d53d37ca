"""Estimate the error of a plan that has the low-rank stage."""

from typing import Any

import numpy as np

from ..engine.plan import Plan
from ..patches.stage import change_for
from .prediction import Prediction

_TWENTIETHS = [k / 20 for k in range(21)]


class Blend:
    """The estimated error of a plan's pilot with a share of the stage: a parabola in the share."""

    def __init__(self, judge: Prediction, plan: Plan) -> None:
        def tried(number: int) -> tuple[Any, Any]:
            predicted = trial.output(number, plan.lam)
            pilot = None if plan.pointwise else trial.restored(number, margins=True)
            return predicted, change_for(trial.plan, judge.images[number], predicted, pilot)

        with judge.trial(plan.but(low_rank=1.0)) as trial:
            pairs = trial.or_on_cpu(lambda: [tried(k) for k in range(len(judge.images))])
        shares = 0.0, 0.5, 1.0
        errors = [judge.errors_of([u + s * change for u, change in pairs]).sum() for s in shares]
        self._parabola = np.polyfit(shares, errors, 2)
        pilot, change = pairs[0]
        #: What the plan's own share gives for the judge's piece.
        self.output = pilot + plan.corrections.low_rank * change

    def error(self, share: float) -> float:
        return float(np.polyval(self._parabola, share))

    @property
    def best(self) -> float:
        return min(_TWENTIETHS, key=self.error)
