"""Decide whether the low-rank stage follows a model, how strongly, and how much of it is taken."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import watch
from ...engine.plan import Plan
from ...measure.fitted import FITTED
from ...tuning import strength
from ...tuning.candidates import Options
from ...tuning.choice import Chooser, Search
from ...tuning.photograph import encoding_of
from ...tuning.risk import Trial, Trials
from ...tuning.spots import Spots
from ...tuning.strength import Scored
from .alternation import Alternation
from .denoising import Denoising

#: The stage has to win by this share of the noise's variance.
_WORTH_IT = 0.001
#: The share of their height that it may take from lone spots.
_DIMMED = 0.01
_TWENTIETHS = [k / 20 for k in range(21)]
#: The stage needs no other pilot if it takes this share, and wins by this share of the variance.
_WHOLLY, _CLEARLY = 0.75, 0.004
_PILOT_TOL = 3e-3
#: White noise below this share of the range is as likely a clean picture's own texture, of which
#: the stage would take more than the pilot does.
_QUIET = 0.01
_POLISHING_ROUNDS = 4


class Blend:
    """The estimated error of a plan's pilot with a share of the stage: a parabola in the share."""

    def __init__(self, trials: Trials, plan: Plan) -> None:
        with Trial(trials, plan.but(low_rank=1.0)) as trial:
            pairs = trial.or_on_cpu(lambda: _tried(trial, plan.lam))
        shares = 0.0, 0.5, 1.0
        errors = [trials.errors([u + s * change for u, change in pairs]).sum() for s in shares]
        self._parabola = np.polyfit(shares, errors, 2)
        pilot, change = pairs[0]
        #: What the plan's own share gives for the trials' image.
        self.output = pilot + plan.corrections.low_rank * change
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


def chooser(search: Search) -> Chooser | None:
    base, noise, free = search.base, search.trials.noise, search.free
    asked = base.corrections.low_rank > 0 and "low_rank_strength" in free
    if base.layout.time_axis is not None:
        return None  # a movie's stage is always whole
    if search.facts.specks or not ("low_rank" in free or asked):
        return None
    if not base.pointwise:
        return _UnderOperator(search)
    quiet = noise.sigma < (_QUIET / 5 if noise.correlated else _QUIET)
    if base.has_missing and (quiet or base.corrections.keep_known):
        return _ForHoles(search)
    return None if quiet else _ForNoise(search)


class _Afterwards:
    """A `Chooser` that leaves the search for the model alone."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def usually_wins(self) -> bool:
        return False

    def before_polish(self) -> bool:
        return False

    def settles(self, model: Options) -> bool:
        return False

    def _allowed(self, options: Options) -> Options:
        return {name: value for name, value in options.items() if name in self._search.free}


class _ForHoles(_Afterwards):
    def after(self, model: Options) -> tuple[Options, float]:
        return self._allowed({"low_rank": 1.0}), math.inf


class _UnderOperator(_Afterwards):
    def after(self, model: Options) -> tuple[Options, float]:
        """A stack would take about ten times as long, and several times the memory."""
        search = self._search
        if len(search.base.layout.spatial) != 2:
            return {}, 0.0
        survey, options = search.trials.survey, {"low_rank": 1.0}
        if search.base.instrument.found_psf is not None or encoding_of(survey).gamma > 1:
            options["low_rank_strength"] = FITTED.inexact_strength
        return self._allowed(options), math.inf


class _ForNoise(_Afterwards):
    def usually_wins(self) -> bool:
        """Even, white noise is where the stage nearly always wins, after a rough pilot too."""
        search, facts = self._search, self._search.facts
        usual = facts.open and not facts.grows and search.trials.noise.ordinary
        return usual and {"lam", "low_rank"} <= search.free

    def before_polish(self) -> bool:
        search = self._search
        facts, noise, best = search.facts, search.trials.noise, search.best
        if self.usually_wins() and best.options:
            # A pilot does best with a little more detail, and noise, than a model alone.
            pilot = best.options | self._allowed({"tol": _PILOT_TOL, "low_rank": 1.0})
            factor, exponent = FITTED.pilot_lam
            factor = max(factor * (10 * noise.sigma) ** exponent, 1.0)
            pilot["lam"] = strength.rounded(factor * pilot["lam"])
            blend = Blend(search.trials, search.draft(pilot))
            whole = blend.best >= _WHOLLY and blend.dimming is None
            if whole and blend.error(1) < best.error - _CLEARLY * noise.sigma**2:
                search.best = Scored(pilot | self._rounds(), blend.error(1))
        return self.settles(search.best.options) or facts.spectral

    def settles(self, model: Options) -> bool:
        return "low_rank" in model

    def after(self, model: Options) -> tuple[Options, float]:
        """The gain is infinite if the stage is not on trial."""
        trials, free = self._search.trials, self._search.free
        noise, plan = trials.noise, self._search.draft(model | self._allowed({"low_rank": 1.0}))
        factor, gain = round(FITTED.stage_strength * trials.raised, 2), math.inf
        curve = noise.curves() if {"noise_curve", "noise_model"} <= free else None
        share = plan.corrections.low_rank
        if noise.processed_by:
            share, factor = FITTED.processed_share, FITTED.processed_strength
        elif "low_rank" in free:
            tried = self._allowed({"low_rank_strength": factor})
            curves = curve or plan.instrument.noise_curve
            blend = Blend(trials, plan.but(**tried, noise_curve=curves))
            gain = blend.error(0.0) - blend.error(share := blend.best)
            if gain < _WORTH_IT * noise.sigma**2:
                return {}, 0.0
            # The low frequencies of grain are measured cautiously, so the estimate favours the
            # pilot. It sees a gain up to twice its best share.
            if noise.correlated:
                share = min(round(FITTED.grain_share * share, 2), blend.most)
        options = {"low_rank": share, "low_rank_strength": factor, "noise_curve": curve}
        return self._allowed(options), gain

    def _rounds(self) -> Options:
        """Polish pays in a plane of one channel, where no other channel guides the patches."""
        base = self._search.base
        grey = base.layout.channels == 1 and len(base.layout.spatial) == 2
        rounds = _POLISHING_ROUNDS if grey and not base.has_missing else None
        return self._allowed({"low_rank_rounds": rounds})


def _tried(trial: Trial, lam: float) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """Return what the pilot predicts for each of a trial's images, and what the stage adds."""
    plan, found = trial.plan, []
    # For grain, the search's pilots would make the stage's gain look too small.
    pilots = (
        trial.from_earlier(lam) if plan.pointwise and not trial.trials.noise.correlated else None
    )
    for number, image in enumerate(trial.trials.images):
        pilot = pilots[number] if pilots else trial.output(number, lam)
        if plan.pointwise:
            known = trial.plan.but(has_missing=False)  # holes have no error to estimate
            denoising = Denoising(known, pilot.swapaxes(0, 1), (image - pilot).swapaxes(0, 1))
            _finish(denoising)
            found.append((pilot, denoising.change().swapaxes(0, 1)))
        else:
            _finish(alternation := Alternation(trial.plan, trial.whole_image(number), image))
            found.append((pilot, alternation.image()[1] - pilot))
    return found


def _finish(steps: Iterable[bool]) -> None:
    for _ in steps:
        watch.check()
