"""Choose the model: try each candidate on a mosaic of the image, and estimate its error."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .. import watch
from ..engine.plan import Plan
from ..measure.grain import PROCESSED
from ..measure.noise import Noise, channel_correlation
from ..measure.survey import Survey
from ..solvers.start import filled
from . import held_out, low_rank, strength
from .camera import is_bright
from .candidates import CANDIDATES, Facts, Options
from .risk import Trials, measured

_UNDERESTIMATED = (
    "Pixels that were held out show more noise than was measured. They were used to choose λ, "
    "in place of {:g}."
)
#: The stage needs no other pilot if it takes this share, and wins by this share of the variance.
_WHOLLY, _CLEARLY = 0.75, 0.004
_PILOT_LAM, _PILOT_TOL = 1.4, 3e-3
#: White noise below this share of the range is as likely a clean picture's own texture, of which
#: the stage would take more than the pilot does.
_QUIET = 0.01


def choose_model(
    survey: Survey, base: Plan, draft: Callable[[Options], Plan], free: Collection[str]
) -> tuple[Options, tuple[str, ...]]:
    """Return the best values for the arguments that are `free`, if a model fits, and any doubt.

    `draft` returns the plan that some options would make, or raises ValueError. `base` is any such.
    """
    trials = Trials(survey, base, by_noise=True)
    watch.say("Choosing a model…")
    facts = _facts(
        measured(survey, base).sample, base, trials.noise, survey.source.mask is not None
    )
    winner: Options = {}
    least, seen = np.inf, []
    staged = _may_refine(base, trials.noise, facts, free)
    # Even, white noise is where the stage nearly always wins, and it needs no polished pilot.
    early = staged and facts.open and not (facts.grows or facts.grainy or facts.counts)
    early &= {"lam", "low_rank"} <= set(free)
    for candidate in CANDIDATES:
        if not candidate.applies(facts):
            continue
        if candidate.polish and early and winner:
            early, pilot = False, _as_pilot(winner, free)
            blend = low_rank.Blend(trials, draft(pilot))
            whole = blend.best >= _WHOLLY and not blend.dimmed
            if whole and blend.error(1) < least - _CLEARLY * trials.noise.sigma**2:
                winner, least = pilot, blend.error(1)
        if candidate.polish and "low_rank" in winner:
            continue
        options = candidate.options(facts)
        allowed = {name: value for name, value in options.items() if name in free}
        try:
            plan = draft(allowed)
        except ValueError:  # it does not go with what is pinned
            continue
        if plan.recipe() in seen or any(plan.arguments()[n] != options[n] for n in candidate.needs):
            continue
        seen.append(plan.recipe())
        bar = least - candidate.margin * trials.noise.sigma**2
        strengths, error = _scored(trials, plan, free, bar)
        if not facts.best or error < bar:
            # The l2 term keeps the mean by itself, and specks should not count in it.
            biased = plan.energy.data_term in ("anscombe", "poisson") and "keep_mean" in free
            winner, least = allowed | strengths | ({"keep_mean": True} if biased else {}), error
            facts = replace(facts, best=options)
    if winner and "lam" in free and facts.open and not facts.grainy:
        plan = draft(winner)
        if lam := held_out.better_lam(trials, plan):
            winner = {n: value for n, value in winner.items() if n != "low_rank"}
            return winner | {"lam": strength.rounded(lam)}, (_UNDERESTIMATED.format(plan.lam),)
    if winner and staged and "low_rank" not in winner:
        on = {"low_rank": 1.0} if "low_rank" in free else {}
        winner |= low_rank.after_model(trials, draft(winner | on), free)
    return winner, ()


def _may_refine(base: Plan, noise: Noise, facts: Facts, free: Collection[str]) -> bool:
    """Whether there is anything to decide about the low-rank stage. A movie's is always whole."""
    if not base.pointwise or facts.specks or base.layout.time_axis is not None:
        return False
    if noise.sigma < (_QUIET / 5 if noise.correlated else _QUIET):
        return False
    return "low_rank" in free or (base.corrections.low_rank > 0 and "low_rank_strength" in free)


def _as_pilot(model: Options, free: Collection[str]) -> Options:
    """A pilot does best with a little more detail, and noise, than is best for the model alone."""
    rough = {"tol": _PILOT_TOL} if "tol" in free else {}
    return model | rough | {"lam": strength.rounded(_PILOT_LAM * model["lam"]), "low_rank": 1.0}


def _scored(trials: Trials, plan: Plan, free: Collection[str], bar: float) -> tuple[Options, float]:
    if "lam" not in free:
        return {}, strength.estimated_error(trials, plan)
    uncoupled = plan.energy.uncoupled
    by_channel = uncoupled and plan.energy.q == 1 and not plan.energy.huber and plan.pointwise
    by_channel &= plan.energy.data_term in ("l2", "anscombe")
    by_channel |= uncoupled and plan.energy.term.calibrated and plan.layout.channels > 1
    by_channel &= "channel_weights" in free
    return strength.best_lam(trials, plan, by_channel, bar)


def _facts(sample: NDArray[Any], plan: Plan, noise: Noise, masked: bool) -> Facts:
    return Facts(
        channels=sample.shape[2],
        likeness=_likeness(sample),
        blurred=not plan.pointwise,
        deep=plan.deep,
        bright=plan.deep and is_bright(sample, noise),
        enlarged=plan.instrument.enlarges,
        masked=plan.has_missing,
        hidden=masked or not plan.pointwise,
        specks=noise.impulsive,
        grows=noise.grows,
        uneven=noise.uneven,
        grainy=noise.correlated,
        processed=noise.grain in PROCESSED,
        nonnegative=bool(np.fmin.reduce(sample, axis=None) >= 0),
        counts=noise.counts,
        scarce=min(channel.curve.gain for channel in noise.channels) > 0.25,
        best={},
    )


def _likeness(sample: NDArray[Any]) -> float:
    if sample.shape[2] == 1:
        return 1.0
    patches = np.array([filled(patch) for patch in sample[:8, 0]], float).swapaxes(0, 1)
    if patches.ndim > 3 and (rows := patches.shape[-2] // 4):  # or noise would hide the likeness
        patches = np.mean([patches[..., k::4, :][..., :rows, :] for k in range(4)], axis=0)
    slopes = ndimage.gaussian_filter1d(patches, 2.0, order=1).reshape(len(patches), -1)
    return channel_correlation(slopes @ slopes.T / (np.square(slopes).max() or 1.0))
