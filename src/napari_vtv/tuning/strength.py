"""Choose lam for a given model."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.plan import Plan
from ..measure.noise import Noise
from ..model.arrays import ArrayPixel
from ..solvers.table import SOLVERS
from . import linear, photograph, search
from .camera import camera_lams
from .risk import Trial, Trials, measured

#: Below this share of the range, noise is taken as this much, which keeps lam finite.
_QUIET = 2e-4
#: No PSF is exact, and with less noise than this its error would be sharpened instead.
_QUIET_BLURRED, _MOST_OVER_RULE = 1e-3, 16
#: A model that starts this share above the best error so far is not searched further. The
#: second is for a convex one, whose start is surer once another's lam has been found.
_HOPELESS = 0.35, 0.06
_PULL = 3.0
_RULE_VALUES = 30_000


class Scored(NamedTuple):
    """Some arguments of `restore`, and the estimated error with them."""

    options: dict[str, Any]
    error: float = 0.0
    #: Its lam over that which `_rule` guessed, if it was searched for.
    over_rule: float | None = None


def has_lam(plan: Plan) -> bool:
    """Whether lam means anything, as it does not to a solver that ignores the regularizer."""
    return SOLVERS[plan.solving.solver].solver.regularized


def rough_lam(noise: Noise) -> float:
    """Return a lam for nuclear TV without trying any."""
    return rounded(0.8 / max(noise.sigma, _QUIET))


def estimated_error(trials: Trials, plan: Plan) -> float:
    with Trial(trials, plan) as trial:
        return trial.error(plan.lam)


def best_lam(
    trials: Trials, plan: Plan, by_channel: bool = False, rival: Scored | None = None
) -> Scored:
    """Return the argument `lam` for a plan's model, and the estimated error with it.

    Uncoupled channels can each have their own, `by_channel`, through `channel_weights`. The
    search starts as far from the rule as a `rival` model's ended, and is given up if its error is
    well above that model's there.
    """
    if not has_lam(plan):
        return Scored({"lam": 1.0})
    if plan.energy.term.calibrated:
        # Saturated peaks are the best sign of spots, so they count here.
        lams = camera_lams(plan, measured(trials.survey, plan.but(saturation=None)).sample)
        return Scored(_by_weights(lams) if by_channel else {"lam": _by_weights(lams)["lam"]})
    with Trial(trials, plan) as trial:
        start, sigma = _rule(trial), trials.noise.sigma
        if photograph.is_one(trials.survey, plan):
            usual = plan.but(**photograph.model_for(plan.layout.channels), solver="admm-fourier")
            with Trial(trials, usual) as other:
                lam = photograph.ladder_lam(trials.survey, plan) * start / _rule(other)
            return Scored({"lam": rounded(lam)})
        if sigma < _quiet(plan) and not trials.noise.impulsive:
            return Scored({"lam": rounded(start)})
        if trials.noise.processed_by:  # not stationary, as Stein's estimate would need
            return Scored({"lam": rounded(start)})
        ruled, linear_filter = start, linear.is_linear(plan)
        if rival and not (by_channel or linear_filter):
            start *= rival.over_rule or 1.0
            alike = plan.model.convex and rival.over_rule
            slack = _HOPELESS[bool(alike)] * max(abs(rival.error), 0.1 * sigma**2)
            if trial.error(start) > rival.error + slack:
                return Scored({"lam": rounded(start)}, trial.error(start))
        factor = 1.25 if plan.energy.term.robust else 1.45 if plan.pointwise else 2.0
        factor = factor**3 if linear_filter else factor
        minimise = partial(search.minimise, start=start, factor=factor, flat=1e-4 * sigma**2)
        if not by_channel:
            lam, error = minimise(trial.error)
            lam = lam if plan.pointwise else min(lam, _MOST_OVER_RULE * start)
            return Scored({"lam": rounded(lam)}, error, lam / ruled)
        lams, errors = np.transpose(_by_channel(trial, minimise))
    return Scored(_by_weights(lams), float(errors.sum()))


def _by_weights(lams: Any) -> dict[str, Any]:
    lam = np.exp(np.log(lams).mean())
    return {"lam": rounded(lam), "channel_weights": [rounded(ratio) for ratio in lams / lam]}


def _by_channel(trial: Trial, minimise: Callable[..., Any]) -> list[tuple[float, float]]:
    """Return each channel's lam and error.

    A channel has few pixels in the mosaic, so its lam is drawn towards what the others need for the
    same noise, by about as much as its estimate is uncertain.
    """
    noise, count = trial.trials.noise, len(trial.trials.noise.channels)
    sigmas = np.array([channel.sigma + 1e-12 for channel in noise.channels])
    if trial.plan.energy.term.stabilised:  # it evens the noise out, but for the fewest photons
        # Those leave less of it, and less to see as well, so lam follows only half-way.
        gains = np.array([channel.curve.gain for channel in noise.channels])
        sigmas = (sigmas**2 / (sigmas**2 + 0.375 * gains**2)) ** 0.25
    free = [minimise(partial(trial.error, channel=c))[0] for c in range(count)]
    usual = float(np.median(np.multiply(free, sigmas)))
    pull = _PULL * noise.sigma**2 / count / math.sqrt(trial.trials.counted.sum() / count + 1)

    def held(c: int, lam: float) -> float:
        return trial.error(lam, c) + pull * math.log(lam * sigmas[c] / usual) ** 2

    return [minimise(partial(held, c)) for c in range(count)]


def _quiet(plan: Plan) -> float:
    return _QUIET if plan.pointwise else _QUIET_BLURRED


def rounded(value: float) -> float:
    return float(f"{np.clip(value, 1e-4, 1e9):.3g}")


def _rule(trial: Trial) -> float:
    """Guess lam as the value at which removing the noise costs about what it gains.

    This puts every norm and regularizer within a step or two of its best value.
    """
    plan, trials, problem = trial.plan, trial.trials, trial.problem
    if trials.blind_spot and linear.is_linear(plan):
        return linear.lam_for(trials.blind_spot.width)
    model, image = problem.model, trials.images[0]
    length = max(8, _RULE_VALUES * image.shape[-1] // image[0].size)
    part = np.s_[:1, ..., :length]
    share = 1.0 if trials.noise.impulsive else 0.1
    moved = trial.scaling.forward((image + share * trials.probe)[part]) - trial.data[0][part]
    noise = np.nan_to_num(moved[0]) / np.float32(share)
    if np.mean(noise**2) < _quiet(plan) ** 2:
        noise = _quiet(plan) * np.random.default_rng(0).standard_normal(noise.shape, np.float32)
    unknowns = np.zeros((len(model.stencil.orders), *noise.shape), np.float32)
    unknowns[0] = noise
    pixel = ArrayPixel({"primal": unknowns}, problem.parameters)
    for term in range(len(model.stencil.terms)):
        pixel.add("penalty", model.penalty(pixel, term, model.derivatives(pixel, "primal", term)))
    penalty = max(pixel.sums["penalty"], float(np.abs(noise).sum()) * 0.1)
    if plan.energy.term.robust:
        return 0.55 * penalty / float(np.abs(noise).sum())
    lam = (0.55 - 0.05 * plan.energy.q) * penalty / float((noise**2).sum())
    lam /= 1.0 + 1.7 * plan.corrections.contrast  # the second solve gets more of the noise
    if plan.energy.term.from_zero:
        lam *= max(float(np.nan_to_num(trial.data[0]).mean()), 1e-3)
    return float(lam / plan.operator().noise_gain())
