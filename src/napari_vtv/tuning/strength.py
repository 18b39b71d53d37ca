"""Choose the weight lam for a given model. A larger lam stays closer to the data."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from ..engine.plan import Plan
from ..measure.noise import Noise
from ..solvers.table import SOLVERS
from . import search
from .judge import Judge, Options, Scored
from .prediction import QUIET, Prediction
from .trials import Trial

#: The limit on a trial of a non-convex denoising model in `lam_like`.
_MOST_ANNEALED = 400  # iterations


def has_lam(plan: Plan) -> bool:
    """Return whether lam has any effect. It has none if the solver ignores the regularizer."""
    return SOLVERS[plan.solving.solver].solver.regularized


def rough_lam(noise: Noise) -> float:
    """Return a lam for TV with the nuclear norm from the noise level alone, with no trial."""
    return rounded(0.8 / max(noise.sigma, QUIET))


def best_lam(
    judge: Judge, plan: Plan, by_channel: bool = False, rival: Scored | None = None
) -> Scored:
    """Return the best `lam` for a plan's model, and the estimated error at that lam.

    With `by_channel`, uncoupled channels each get their own lam, through `channel_weights`. `rival`
    is the best model so far, which lets the judge start nearer the goal or give up at once. The
    error is 0 where the judge's guess is final.
    """
    if not has_lam(plan):
        return Scored({"lam": 1.0})
    guess = judge.guess(plan)
    if (walk := judge.walk(plan, None if by_channel else rival)) is None:
        return Scored(_options(guess, by_channel))
    own = _options(guess, by_channel and len(guess) > 1)
    plan, middle = plan.but(**own), float(np.exp(np.log(guess).mean()))
    errors = cache(lambda step: judge.errors(plan.but(lam=middle * step)))

    def error(channels: Any, step: float) -> float:
        return float(errors(float(f"{np.clip(step, *walk.limits):.12g}"))[channels].sum())

    def held(channel: int, usual: float, step: float) -> float:
        return error(channel, step) + walk.pull * math.log(step / usual) ** 2

    minimise = partial(search.minimise, start=walk.start, factor=walk.factor, flat=walk.flat)
    with judge:
        if (first := error(slice(None), walk.start)) > walk.hopeless:
            return Scored(_options(guess * walk.start, by_channel), first)
        parts: Any = range(plan.layout.channels) if by_channel else [slice(None)]
        steps, least = np.transpose([minimise(partial(error, c)) for c in parts])
        if by_channel and walk.pull:
            usual = np.median(steps * walk.spreads) / walk.spreads
            steps, least = np.transpose([minimise(partial(held, c, usual[c])) for c in parts])
    steps = np.clip(steps, *walk.limits)
    over_guess = None if by_channel else float(steps[0])
    return Scored(_options(guess * steps, by_channel), float(least.sum()), over_guess)


def lam_like(judge: Prediction, plan: Plan, other: Plan, output: Any = None) -> float:
    """Return the lam at which `plan` removes as much from the image as the plan `other` does.

    The amount removed is the mean absolute residual on the judge's piece. If `other` does more than
    solve its model, as with the low-rank stage, pass its result for the piece as `output`.
    """

    def trial_of(own: Plan) -> Trial:
        trial = judge.trial(own)
        if own.model.denoising and not own.model.convex:  # annealing goes on giving detail back
            trial.plan = trial.plan.but(tol=own.solving.tol, max_iter=_MOST_ANNEALED)
        return trial

    def removed(predicted: Any) -> float:
        residual = np.abs(judge.images[0] - predicted)
        return float(np.nan_to_num(residual[judge.piece.counted]).mean())

    with trial_of(other) as trial:
        wanted = removed(trial.output(0, other.lam) if output is None else output)
    with trial_of(plan) as trial:
        start = other.lam * (judge.guess(plan) / judge.guess(other)).item()
        lam = search.match(lambda lam: -removed(trial.output(0, lam)), -wanted, start, 4, 0.03)
    return rounded(lam)


def rounded(value: float) -> float:
    """Return a lam or a weight clipped to [1e-4, 1e9], with three significant digits."""
    return float(f"{np.clip(value, 1e-4, 1e9):.3g}")


def _options(lams: Any, by_channel: bool) -> Options:
    """Return the geometric mean of the channels' lams, and with `by_channel` their ratios to it."""
    lam = np.exp(np.log(lams).mean())
    weights = [rounded(ratio) for ratio in lams / lam]
    return {"lam": rounded(lam)} | (
        {"channel_weights": weights} if by_channel and len(lams) > 1 else {}
    )
