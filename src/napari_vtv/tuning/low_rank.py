"""Decide whether the low-rank stage follows a model, how strongly, and how much of it is taken."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..engine.low_rank import Stage
from ..engine.plan import Plan
from ..measure.changes import change_of
from ..measure.grain import PROCESSED
from .candidates import Options
from .risk import Trial, Trials

#: The stage has to win by this share of the noise's variance.
_UNSURE = 0.001
#: Faint spots count for little in the error, so they may not lose these shares of their height.
_DIMMED, _DIMMED_BY_THE_STAGE = 0.1, 0.08
_TWENTIETHS = [k / 20 for k in range(21)]
#: The strength after a model that was chosen for its own sake, and so holds some noise.
_STRENGTH = 1.2
#: No estimate holds for processed noise, so it gets this strength and these shares.
_FOR_PROCESSED = 2.1
_SHARES = dict(zip(PROCESSED, (0.4, 0.6), strict=True))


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
        image, (pilot, change) = trials.images[0], pairs[0]
        before, after = _peaks_lost(image, pilot), _peaks_lost(image, pilot + change)
        #: Whether bright peaks end up dimmed, and whether it is the stage that dims them.
        self.dimmed, self.dims = after > _DIMMED, after - before > _DIMMED_BY_THE_STAGE

    def error(self, share: float) -> float:
        return float(np.polyval(self._parabola, share))

    @property
    def best(self) -> float:
        return min(_TWENTIETHS, key=self.error)


def after_model(trials: Trials, plan: Plan, free: Collection[str]) -> Options:
    """Return the stage's arguments that are `free`. `plan` has the stage on, for its noise."""
    noise, strength = trials.noise, _STRENGTH
    if noise.grain in PROCESSED:
        share, strength = _SHARES[noise.grain], _FOR_PROCESSED
    elif "low_rank" in free:
        tried = strength if "low_rank_strength" in free else plan.corrections.low_rank_strength
        blend = Blend(trials, plan.but(low_rank_strength=tried))
        if blend.dims:
            return {}
        if blend.error(share := blend.best) > blend.error(0.0) - _UNSURE * noise.sigma**2:
            return {}
        # The low frequencies of grain are measured cautiously, so the estimate favours the pilot.
        # It sees a gain up to twice its best share.
        share = min(round(1.5 * share, 2), 1.0) if noise.correlated else share
    else:
        share = plan.corrections.low_rank
    options = {"low_rank": share, "low_rank_strength": strength}
    return {name: value for name, value in options.items() if name in free}


def _peaks_lost(image: NDArray[Any], result: NDArray[Any]) -> float:
    channels = zip(image.swapaxes(0, 1), result.swapaxes(0, 1), strict=True)
    return -float(np.nan_to_num([change_of(f[None], u[None]).peaks for f, u in channels]).mean())


def _change(plan: Plan, pilot: NDArray[Any], image: NDArray[Any]) -> NDArray[np.float32]:
    stage = Stage(plan, pilot.swapaxes(0, 1), (image - pilot).swapaxes(0, 1))
    for _ in stage:
        watch.check()
    return stage.change().swapaxes(0, 1)
