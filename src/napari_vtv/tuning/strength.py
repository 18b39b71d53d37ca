"""Choose the weight lam for a given model. A larger lam stays closer to the data.

A search starts from a *guess* that a formula gives without any solve: `_rule`, or
`camera.camera_lams` for the "camera" data term. Names here call that guess the rule.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.plan import Plan
from ..measure.noise import Noise
from ..model.arrays import ArrayPixel
from ..solvers.table import SOLVERS
from . import linear, photograph, search
from .camera import camera_lams, is_refereed
from .risk import Trial, Trials, measured

#: The least noise that is assumed, as a fraction of the data range. It keeps lam finite.
_QUIET = 2e-4
#: `_QUIET_BLURRED` replaces `_QUIET` under a blur: no PSF is exact, and with less noise the PSF's
#: error would be amplified. A search under a blur also ends at no more than `_MOST_OVER_RULE` times
#: the lam at which it started.
_QUIET_BLURRED, _MOST_OVER_RULE = 1e-3, 16
#: A model's search is abandoned if its first error exceeds the best so far by this fraction. The
#: second value is for a convex model, whose start is more reliable once another model's lam is
#: known.
_HOPELESS = 0.35, 0.06
#: The strength with which `_by_channel` draws each channel's lam towards the common value.
_PULL = 3.0
#: About how many values `_rule` evaluates the penalty on.
_RULE_VALUES = 30_000
#: The limit on a trial of a non-convex denoising model in `lam_like`.
_MOST_ANNEALED = 400  # iterations
#: Where trials choose a stack's lam, the search starts at `_OVER_RULE` times the guess, and moves
#: by factors of `_LADDER`. The search for a model without `huber` is abandoned if its first error
#: exceeds the best so far by the fraction `_BEHIND`.
_OVER_RULE, _LADDER, _BEHIND = 2.2, 2.4, 0.15


class Scored(NamedTuple):
    """Some arguments of `restore`, and the estimated error of the result that they give."""

    options: dict[str, Any]
    error: float = 0.0
    #: The chosen lam divided by the guess of `_rule`, or None if no single lam was searched for.
    over_rule: float | None = None


def has_lam(plan: Plan) -> bool:
    """Return whether lam has any effect. It has none if the solver ignores the regularizer."""
    return SOLVERS[plan.solving.solver].solver.regularized


def rough_lam(noise: Noise) -> float:
    """Return a lam for TV with the nuclear norm from the noise level alone, with no trial."""
    return rounded(0.8 / max(noise.sigma, _QUIET))


def estimated_error(trials: Trials, plan: Plan) -> float:
    """Return the estimated error of a plan at its own lam."""
    if _is_refereed(trials, plan):
        return float(trials.of_object(plan).mean())
    with Trial(trials, plan) as trial:
        return trial.error(plan.lam)


def best_lam(
    trials: Trials, plan: Plan, by_channel: bool = False, rival: Scored | None = None
) -> Scored:
    """Return the best `lam` for a plan's model, and the estimated error at that lam.

    With `by_channel`, uncoupled channels each get their own lam, through `channel_weights`. `rival`
    is the best model so far. The search starts at the same multiple of the guess at which the
    rival's ended, and is abandoned if the error there is well above the rival's.

    The error is 0 where lam is chosen without estimating it: for a blurred photograph, for very
    faint or processed noise, and for a camera's counts that trials cannot judge.
    """
    if not has_lam(plan):
        return Scored({"lam": 1.0})
    if plan.energy.term.calibrated:
        # Saturated peaks are the best sign of spots, so they count here.
        lams = camera_lams(plan, measured(trials.survey, plan.but(saturation=None)).sample)
        error = 0.0
        if _is_refereed(trials, plan):
            lams, error = _refereed(trials, plan, lams, by_channel, rival)
        options = _by_weights(lams)
        return Scored(options if by_channel else {"lam": options["lam"]}, error)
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
            error = trial.glance(start)
            if (
                error > rival.error + 2 * slack
                or (error := trial.error(start)) > rival.error + slack
            ):
                return Scored({"lam": rounded(start)}, error)
        factor = 1.25 if plan.energy.term.robust else 1.45 if plan.pointwise else 2.0
        factor = factor**3 if linear_filter else factor
        minimise = partial(search.minimise, start=start, factor=factor, flat=1e-4 * sigma**2)
        if not by_channel:
            lam, error = minimise(trial.error)
            lam = lam if plan.pointwise else min(lam, _MOST_OVER_RULE * start)
            return Scored({"lam": rounded(lam)}, error, lam / ruled)
        lams, errors = np.transpose(_by_channel(trial, minimise))
    return Scored(_by_weights(lams), float(errors.sum()))


def lam_like(trials: Trials, plan: Plan, other: Plan, output: Any = None) -> float:
    """Return the lam at which `plan` removes as much from the image as the plan `other` does.

    The amount removed is the mean absolute residual on the trial image. If `other` does more than
    solve its model, as with a stage, pass its result for the trial image as `output`.
    """

    def trial_of(own: Plan) -> Trial:
        trial = Trial(trials, own)
        if own.model.denoising and not own.model.convex:  # annealing goes on giving detail back
            trial.plan = trial.plan.but(tol=own.solving.tol, max_iter=_MOST_ANNEALED)
        return trial

    def removed(predicted: Any) -> float:
        residual = np.abs(trials.images[0] - predicted)
        return float(np.nan_to_num(residual[trials.counted]).mean())

    with trial_of(other) as trial:
        wanted = removed(trial.output(0, other.lam) if output is None else output)
        rule = _rule(trial)
    with trial_of(plan) as trial:
        start = other.lam * _rule(trial) / rule
        lam = search.match(lambda lam: -removed(trial.output(0, lam)), -wanted, start, 4, 0.03)
    return rounded(lam)


def _is_refereed(trials: Trials, plan: Plan) -> bool:
    fits = plan.energy.term.calibrated and has_lam(plan)
    return fits and is_refereed(plan, measured(trials.survey, plan).sample, trials.noise)


def _refereed(
    trials: Trials, plan: Plan, ruled: Any, by_channel: bool, rival: Scored | None
) -> tuple[Any, float]:
    """Return each channel's lam for a stack, chosen by `Trials.of_object`, and the mean error.

    `ruled` holds each channel's guess. The result lies within two steps of the search's start.
    """
    start, reach = _OVER_RULE, (_LADDER**-2, _LADDER**2)

    @cache
    def errors(step: float) -> Any:
        options = _by_weights(ruled * start * step)
        return trials.of_object(plan.but(**options) if by_channel else plan.but(lam=options["lam"]))

    def error(channel: Any, step: float) -> float:
        return float(np.mean(errors(float(f"{np.clip(step, *reach):.3g}"))[channel]))

    first = error(slice(None), 1.0)
    if rival and not plan.energy.huber and first > rival.error + _BEHIND * abs(rival.error):
        return ruled * start, first
    channels: Any = range(len(ruled)) if by_channel else [slice(None)]
    steps, least = np.transpose(
        [search.minimise(partial(error, c), 1.0, _LADDER) for c in channels]
    )
    return ruled * start * np.clip(steps, *reach), float(least.mean())


def _by_weights(lams: Any) -> dict[str, Any]:
    lam = np.exp(np.log(lams).mean())
    return {"lam": rounded(lam), "channel_weights": [rounded(ratio) for ratio in lams / lam]}


def _by_channel(trial: Trial, minimise: Callable[..., Any]) -> list[tuple[float, float]]:
    """Return each channel's lam and error.

    A channel has few pixels in the mosaic, so its own estimate is uncertain. A penalty of about the
    size of that uncertainty draws its lam towards the lam that the other channels would need for
    the same noise.
    """
    noise, count = trial.trials.noise, len(trial.trials.noise.channels)
    sigmas = np.array([channel.sigma + 1e-12 for channel in noise.channels])
    if trial.plan.energy.term.stabilised:  # this equalises the noise, except at very low counts
        # Low counts leave less noise but also less signal, so lam follows only the noise's root.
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
    """Return a lam or a weight clipped to [1e-4, 1e9], with three significant digits."""
    return float(f"{np.clip(value, 1e-4, 1e9):.3g}")


def _rule(trial: Trial) -> float:
    """Return a first guess at lam, without a solve.

    The guess is the lam at which removing the noise adds about as much to the data term as it saves
    in the regularizer. For every norm and regularizer, this is within a step or two of the best
    lam.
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
