"""Decide whether the low-rank stage follows a model, how strongly, and how much of it is taken."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..engine.low_rank import Stage
from ..engine.plan import Plan
from ..measure.fitted import FITTED
from .candidates import Options
from .risk import Trial, Trials
from .spots import Spots

#: The stage has to win by this share of the noise's variance.
_WORTH_IT = 0.001
#: The share of their height that it may take from lone spots.
_DIMMED = 0.01
_TWENTIETHS = [k / 20 for k in range(21)]


class Blend:
    """The estimated error of a plan's pilot with a share of the stage: a parabola in the share."""

    def __init__(self, trials: Trials, plan: Plan) -> None:
        with Trial(trials, plan) as trial:
            pilots = [trial.output(k, plan.lam) for k in range(len(trial.data))]
        whole = plan.but(low_rank=1.0)
        pairs = [(u, _change(whole, u, f)) for u, f in zip(pilots, trials.images, strict=True)]
        shares = 0.0, 0.5, 1.0
        errors = [trials.errors([u + s * change for u, change in pairs]).sum() for s in shares]
        self._parabola = np.polyfit(shares, errors, 2)
        pilot, change = pairs[0]
        spots = Spots(pilot, trials.noise.sigma * trials.noise.data_range)
        #: The share of their height that the whole stage takes from lone spots, if there are any.
        self.dimming = spots.height_lost(change) if spots.found else None

    def error(self, share: float) -> float:
        return float(np.polyval(self._parabola, share))

    @property
    def best(self) -> float:
        return min((s for s in _TWENTIETHS if s <= self.most), key=self.error)

    @property
    def most(self) -> float:
        """The greatest share that leaves spots their height. The error hardly shows that."""
        return min(math.floor(20 * _DIMMED / max(self.dimming or 0.0, 1e-9)) / 20, 1.0)


def after_model(trials: Trials, plan: Plan, free: Collection[str]) -> tuple[Options, float]:
    """Return the stage's arguments that are `free`, and by how much it lowers the error.

    `plan` has the stage on, for its noise. The gain is infinite if the stage is not on trial.
    """
    noise = trials.noise
    strength, gain = round(FITTED.stage_strength * trials.raised, 2), math.inf
    curve = noise.curves() if {"noise_curve", "noise_model"} <= set(free) else None
    if noise.processed_by:
        share, strength = FITTED.processed_share, FITTED.processed_strength
    elif "low_rank" in free:
        tried = strength if "low_rank_strength" in free else plan.corrections.low_rank_strength
        blend = Blend(
            trials,
            plan.but(low_rank_strength=tried, noise_curve=curve or plan.instrument.noise_curve),
        )
        if (
            gain := blend.error(0.0) - blend.error(share := blend.best)
        ) < _WORTH_IT * noise.sigma**2:
            return {}, 0.0
        # The low frequencies of grain are measured cautiously, so the estimate favours the pilot.
        # It sees a gain up to twice its best share.
        share = min(round(FITTED.grain_share * share, 2), blend.most) if noise.correlated else share
    else:
        share = plan.corrections.low_rank
    options = {"low_rank": share, "low_rank_strength": strength, "noise_curve": curve}
    return {name: value for name, value in options.items() if name in free}, gain


def _change(plan: Plan, pilot: NDArray[Any], image: NDArray[Any]) -> NDArray[np.float32]:
    stage = Stage(plan, pilot.swapaxes(0, 1), (image - pilot).swapaxes(0, 1))
    for _ in stage:
        watch.check()
    return stage.change().swapaxes(0, 1)
