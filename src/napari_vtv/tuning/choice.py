"""Choose the model, by trying each candidate on a small sample and estimating its error.

An argument of `restore` is *free* if the automatic choice may set it, and *pinned* if the caller
has fixed it. `candidates` defines candidates and turns, and `risk` defines trials.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Protocol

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
from . import linear, spots, strength
from .camera import has_dark_objects, is_bright, is_refereed
from .candidates import CANDIDATES, Candidate, Facts, Options, Turn, rough
from .referee import Referee
from .risk import Trials, measured
from .strength import Scored

#: The doubt that is reported when the blind spot finds much more noise than was measured.
_UNDERESTIMATED = (
    "Pixels that were held out show {:.1f} times the noise that was measured, so λ was chosen for "
    "that. If fine detail of the specimen is lost, raise λ."
)
#: The doubt is reported if the noise's variance had to be raised by more than this factor.
_CONTRADICTED = 2.0


class Search:
    """The candidates that have been tried on one image, and the best of them."""

    def __init__(
        self, survey: Survey, base: Plan, draft: Callable[[Options], Plan], free: Collection[str]
    ) -> None:
        """Prepare the trials and the facts for the image that `survey` describes.

        `draft` returns the plan for some options, or raises ValueError if they conflict with the
        pinned arguments. `base` is any such plan. Only the arguments named in `free` are chosen.
        """
        self.base, self.draft, self.free = base, draft, set(free)
        self.trials = Trials(survey, base, by_noise=True)
        watch.say("Choosing a model…")
        self.facts = _facts(survey, base, self.trials.noise)
        #: `best` is the model with the least estimated error so far, and `safe` is the linear
        #: filter once that has been tried.
        self.best = self.safe = Scored({}, np.inf)
        self._seen: list[Options] = []
        self._rough = False

    def take(self, turn: Turn, roughly: bool = False) -> None:
        """Try each candidate of a turn that applies, and update `best` and `safe`.

        With `roughly`, a candidate that has a cheaper form (see `rough`) is tried in that form.
        """
        for candidate in CANDIDATES:
            if candidate.turn is turn and candidate.applies(self.facts):
                options = candidate.options(self.facts)
                taken = rough(options) if roughly and "norm" in self.free else options
                self._rough |= taken != options
                self._try(candidate, taken)

    def forget_rough(self) -> None:
        """Reset the search if any candidate was tried in its cheaper form."""
        if self._rough:
            self.best, self.facts = Scored({}, np.inf), replace(self.facts, best={})
            self._seen, self._rough = [], False

    def _try(self, candidate: Candidate, options: Options) -> None:
        facts, free = self.facts, self.free
        allowed = {name: value for name, value in options.items() if name in free}
        try:
            plan = self.draft(allowed)
        except ValueError:  # the candidate conflicts with a pinned argument
            return
        unmet = any(plan.arguments()[name] != options[name] for name in candidate.needs)
        if unmet or plan.settings() in self._seen:
            return
        self._seen.append(plan.settings())
        own = _scored(self.trials, plan, free, self.best)
        mean = {"keep_mean": True} if plan.energy.term.biased and "keep_mean" in free else {}
        own = own._replace(options=allowed | own.options | mean)
        margin = candidate.margin * self.trials.noise.sigma**2
        if facts.best and linear.is_linear(plan):
            self.safe = own
        elif not facts.best or own.error < self.best.error - margin:
            self.best, self.facts = own, replace(facts, best=options)


class Chooser(Protocol):
    """The interface through which a stage takes part in one search for a model."""

    def usually_wins(self) -> bool:
        """Return whether the stage is likely to be chosen, so that a rough pilot will do."""

    def before_polish(self) -> bool:
        """Return whether the stage makes the turn `Turn.POLISH` unnecessary.

        The stage may also replace the search's best model with one that includes the stage.
        """

    def settles(self, model: Options) -> bool:
        """Return whether these options came from `before_polish`, and so are final."""

    def after(self, model: Options) -> tuple[Options, float]:
        """Return the stage's arguments for following a model, and how much it lowers the error.

        The reduction is infinite if the stage is to be used without a trial.
        """


def choose_model(search: Search, stages: Sequence[Chooser]) -> tuple[Options, tuple[str, ...]]:
    """Return the best values for the free arguments, and any doubts about them for the report.

    The values are empty if no candidate goes with the pinned arguments. Unless a stage settles the
    model early, the best candidate is checked by the referee, has its lam raised to protect lone
    spots, and is given its stages. It then has to beat the linear filter, which is chosen
    otherwise.
    """
    search.take(Turn.FIRST, roughly=any(stage.usually_wins() for stage in stages))
    if not any(stage.before_polish() for stage in stages):
        search.forget_rough()
        search.take(Turn.FIRST)
        search.take(Turn.POLISH)
    search.take(Turn.RIVAL)
    if any(stage.settles(search.best.options) for stage in stages):
        return search.best.options, ()
    search.take(Turn.FALLBACK)
    trials, draft, free, safe = search.trials, search.draft, search.free, search.safe
    model, noise = search.best.options, trials.noise
    if not model:
        return model, ()
    # `lead` is how much smaller the linear filter's error is than the model's.
    lead = search.best.error + _optimism(noise) - safe.error
    if "lam" in free and (referee := Referee(trials)).vote:
        # The referee may only move to a safer choice, because a hidden pixel cannot show whether a
        # model would have kept an outlier at that pixel.
        rivals = [safe.options] if lead > 0 else [model, safe.options]
        winner, gain = referee.better([each for each in rivals if each], draft)
        if gain and linear.is_linear(draft(winner)):
            safe, lead = Scored(winner), max(lead, 0.0) + gain
        elif gain:
            model = winner
    if "lam" in free and search.facts.open and noise.tails < 0.5:
        model |= {"lam": spots.lam_that_keeps_them(trials, draft(model))}
    for stage in stages:
        options, gain = stage.after(model)
        # A stage keeps outliers too, so under long tails most of its gain is not real.
        model, lead = model | options, lead - gain / (1 + noise.tails**2)
    chosen = safe.options if lead > 0 else model
    contradicted = trials.raised > _CONTRADICTED and "lam" in free
    return chosen, (_UNDERESTIMATED.format(trials.raised**0.5),) * contradicted


def _optimism(noise: Noise) -> float:
    """Return about how much Stein's estimate understates a model's error under long tails.

    It does so because the model takes some outliers for objects.
    """
    clumps = FITTED.optimism_clumps * noise.correlated * noise.contrast**2
    return (FITTED.optimism + clumps) * noise.tails * noise.sigma**2


def _scored(trials: Trials, plan: Plan, free: Collection[str], rival: Scored) -> Scored:
    if "lam" not in free:
        return Scored({}, strength.estimated_error(trials, plan))
    energy = plan.energy
    by_channel = energy.q == 1 and not energy.huber and plan.pointwise and energy.term.quadratic
    by_channel |= energy.term.calibrated and plan.layout.channels > 1
    by_channel &= energy.uncoupled and "channel_weights" in free
    return strength.best_lam(trials, plan, by_channel, rival)


def _facts(survey: Survey, plan: Plan, noise: Noise) -> Facts:
    sample, masked = measured(survey, plan).sample, survey.source.mask is not None
    spacing = plan.instrument.spacing or (1.0,)
    # Saturated peaks count here, or their absence would look like a bright ground.
    dark = plan.deep and has_dark_objects(measured(survey, plan.but(saturation=None)).sample)
    if dark:
        negative = measured(survey, plan).negative
        bright = is_bright(negative.sample, negative.noise(plan.data_range, blurred=True))
    else:
        bright = plan.deep and is_bright(sample, noise)
    return Facts(
        tried=is_refereed(plan, sample, noise),
        dark_objects=dark,
        stretch=spacing[0] / min(spacing),
        channels=sample.shape[2],
        likeness=_likeness(sample),
        blurred=not plan.pointwise,
        deep=plan.deep,
        bright=bright,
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
