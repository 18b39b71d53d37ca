"""Choose the model: try each candidate on a mosaic of the image, and estimate its error."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .. import watch
from ..engine.plan import Plan
from ..measure.fitted import FITTED
from ..measure.noise import Noise
from ..measure.spectrum import channel_correlation
from ..measure.survey import Survey
from ..solvers.start import filled
from . import linear, low_rank, spots, strength
from .camera import has_dark_objects, is_bright, is_refereed
from .candidates import CANDIDATES, Facts, Options
from .referee import Referee
from .risk import Trials, measured
from .strength import Scored

_UNDERESTIMATED = (
    "Pixels that were held out show {:.1f} times the noise that was measured, so λ was chosen for "
    "that. If fine detail of the specimen is lost, raise λ."
)
#: From this factor on the variance, hidden pixels contradict the description of the noise.
_CONTRADICTED = 2.0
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
    noise, masked = trials.noise, survey.source.mask is not None
    facts = _facts(measured(survey, base).sample, base, noise, masked)
    if base.deep:  # saturated peaks count here, or their absence would look like a bright ground
        dark = has_dark_objects(measured(survey, base.but(saturation=None)).sample)
        facts = replace(facts, dark_objects=dark)
        if dark:
            negative = measured(survey, base).negative
            own = negative.noise(base.data_range, blurred=True)
            facts = replace(facts, bright=is_bright(negative.sample, own))
    staged = _may_refine(base, noise, facts, free)
    best, safe = _tried(trials, facts, draft, free, staged)
    if not best.options:
        return {}, ()
    # By how much the linear filter is ahead of the model.
    model, lead = best.options, best.error + _optimism(noise) - safe.error
    if "low_rank" in model:
        return model, ()
    if "lam" in free and (referee := Referee(trials)).vote:
        # It may only choose what is safer. A hidden pixel is no test of keeping its own outlier.
        rivals = [safe.options] if lead > 0 else [model, safe.options]
        winner, gain = referee.better([each for each in rivals if each], draft)
        if gain and linear.is_linear(draft(winner)):
            safe, lead = Scored(winner), max(lead, 0.0) + gain
        elif gain:
            model = winner
    if "lam" in free and facts.open and noise.tails < 0.5:
        model |= {"lam": spots.lam_that_keeps_them(trials, draft(model))}
    if staged:
        plan = draft(model | {"low_rank": 1.0} if "low_rank" in free else model)
        stage, gain = low_rank.after_model(trials, plan, free)
        # The stage keeps outliers too, so under long tails most of its gain is not real.
        model, lead = model | stage, lead - gain / (1 + noise.tails**2)
    chosen = safe.options if lead > 0 else model
    contradicted = trials.raised > _CONTRADICTED and "lam" in free
    return chosen, (_UNDERESTIMATED.format(trials.raised**0.5),) * contradicted


def _tried(
    trials: Trials,
    facts: Facts,
    draft: Callable[[Options], Plan],
    free: Collection[str],
    staged: bool,
) -> tuple[Scored, Scored]:
    """Return the best model by Stein's estimate, and the linear filter if that was tried."""
    best = safe = Scored({}, np.inf)
    seen, variance = [], trials.noise.sigma**2
    # Even, white noise is where the stage nearly always wins, and it needs no polished pilot.
    early = staged and facts.open and not facts.grows and trials.noise.ordinary
    early &= {"lam", "low_rank"} <= set(free)
    for candidate in CANDIDATES:
        if not candidate.applies(facts):
            continue
        if candidate.polish and early and best.options:
            early, pilot = False, _as_pilot(best.options, free)
            blend = low_rank.Blend(trials, draft(pilot))
            whole = blend.best >= _WHOLLY and blend.dimming is None
            if whole and blend.error(1) < best.error - _CLEARLY * variance:
                best = Scored(pilot, blend.error(1))
        if candidate.polish and ("low_rank" in best.options or (staged and facts.spectral)):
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
        own = _scored(trials, plan, free, best)
        mean = {"keep_mean": True} if plan.energy.term.biased and "keep_mean" in free else {}
        own = own._replace(options=allowed | own.options | mean)
        if facts.best and linear.is_linear(plan):
            safe = own
        elif not facts.best or own.error < best.error - candidate.margin * variance:
            best, facts = own, replace(facts, best=options)
    return best, safe


def _optimism(noise: Noise) -> float:
    """Return about how much Stein's estimate flatters a model that takes outliers for objects."""
    clumps = FITTED.optimism_clumps * noise.correlated * noise.contrast**2
    return (FITTED.optimism + clumps) * noise.tails * noise.sigma**2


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


def _scored(trials: Trials, plan: Plan, free: Collection[str], rival: Scored) -> Scored:
    if "lam" not in free:
        return Scored({}, strength.estimated_error(trials, plan))
    energy = plan.energy
    by_channel = energy.q == 1 and not energy.huber and plan.pointwise and energy.term.quadratic
    by_channel |= energy.term.calibrated and plan.layout.channels > 1
    by_channel &= energy.uncoupled and "channel_weights" in free
    return strength.best_lam(trials, plan, by_channel, rival)


def _facts(sample: NDArray[Any], plan: Plan, noise: Noise, masked: bool) -> Facts:
    spacing = plan.instrument.spacing or (1.0,)
    return Facts(
        tried=is_refereed(plan, sample, noise),
        dark_objects=False,
        stretch=spacing[0] / min(spacing),
        channels=sample.shape[2],
        likeness=_likeness(sample),
        blurred=not plan.pointwise,
        deep=plan.deep,
        bright=plan.deep and is_bright(sample, noise),
        enlarged=plan.instrument.enlarges,
        hidden=masked or not plan.pointwise,
        masked=plan.has_missing,
        specks=noise.impulsive and not plan.instrument.encodes,
        grows=noise.grows and not plan.instrument.encodes,
        grainy=noise.correlated,
        processed=bool(noise.processed_by),
        nonnegative=bool(np.fmin.reduce(sample, axis=None) >= 0),
        gaussian=noise.gaussian,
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
