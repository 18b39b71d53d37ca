"""The models that are tried for denoising and filling in, in order."""

import math
from collections.abc import Iterator
from functools import partial

from ...engine.plan import Plan
from ...measure.fitted import FITTED
from ...measure.survey import Survey
from ...tuning import linear
from ...tuning.choice import Candidate, Contest, untried
from ...tuning.judge import Options, Scored
from ...tuning.prediction import Prediction
from ...tuning.strength import rounded
from ...tuning.with_patches import Blend
from .. import models
from .referee import Cautious, held_out

#: These margins are fractions of the noise's variance. `_UNSURE` is about the uncertainty of a
#: difference between two estimates of the error, by which a slower model has to win. The patches
#: have to gain `_WORTH_IT`, and `_CLEARLY` for the other models to be skipped.
_UNSURE, _WORTH_IT, _CLEARLY = 0.002, 0.001, 0.004
#: The patches need no other pilot if at least this share of their change is best.
_WHOLLY = 0.75
_PILOT_TOL, _POLISHING_ROUNDS = 3e-3, 4
#: White noise below this share of the range is as likely a clean picture's own texture, of which
#: the patches would take more than the pilot does.
_QUIET = 0.01
#: With neighbours' noise correlated more than this, the estimate favours the linear filter wrongly.
_FINE_GRAIN = 0.3


def candidates(
    contest: Contest, survey: Survey, base: Plan, judge: Prediction
) -> Iterator[Candidate]:
    """See `Imaging.candidates`."""
    noise, free, masked = judge.noise, contest.free, survey.source.mask is not None
    quiet = noise.sigma < (_QUIET / 5 if noise.correlated else _QUIET)
    # A movie always has the patches, and specks are no noise that patches would average out.
    optional = base.layout.time_axis is None and not noise.impulsive
    fills = optional and base.has_missing and (quiet or base.corrections.keep_known)
    patches = optional and not (quiet or fills)
    term, alpha = ("anscombe", 0.3) if noise.grows else ("l2", 0.5)
    soft = {"regularizer": "hessian", "alpha": alpha, "data_term": term}
    if masked:  # the error of the known pixels cannot tell which model fills holes best
        term = "l1" if noise.impulsive else "l2"
        yield Candidate("behind a mask", models.unseen(survey, base) | {"data_term": term})
    elif noise.impulsive:
        specks = {"data_term": "l1", "norm": "frobenius"}
        yield Candidate(
            "specks on soft structures", specks | {"regularizer": "hessian", "alpha": 0.3}
        )
        yield Candidate("specks on flat regions", specks)
    elif noise.processed_by:  # a camera's colour noise is in blotches, which look like colour
        colour = {"color_space": "opponent"} if base.layout.channels == 3 else {}
        yield Candidate("a camera's picture", soft | colour)
    else:
        early = patches and not noise.grows and noise.ordinary and {"lam", "low_rank"} <= free
        yield from _on_trial(contest, survey, base, judge, soft, early)
    if not contest.model:
        yield Candidate("soft structures, where nothing else fits", soft)
    if not contest.model or "low_rank" in contest.model:
        return
    if "lam" in free and isinstance(judge, Cautious):
        yield Candidate("the referee", contest.best.options, tune=partial(held_out, judge))
    whole = contest.best.options | {"low_rank": 1.0}
    if fills:
        yield Candidate("patches in holes", whole, tune=untried)
    elif patches and noise.processed_by:
        own = {"low_rank": FITTED.processed_share, "low_rank_strength": FITTED.processed_strength}
        yield Candidate("patches in a camera's picture", whole | own, tune=untried)
    elif patches and ("low_rank" in free or base.corrections.low_rank):
        whole["low_rank_strength"] = round(FITTED.stage_strength * judge.raised, 2)
        tune = partial(_share, judge) if "low_rank" in free else untried
        yield Candidate("similar patches", whole, _WORTH_IT * noise.sigma**2, tune=tune)


def _on_trial(
    contest: Contest, survey: Survey, base: Plan, judge: Prediction, soft: Options, early: bool
) -> Iterator[Candidate]:
    """Yield the models that Stein's estimate can rank, starting from the model `soft`.

    With `early`, the patches are tried before any model is refined. Under even, white noise they
    nearly always win, and after a rough pilot too.
    """

    def in_colour() -> bool:
        return contest.model.get("color_space") == "opponent"

    noise, channels = judge.noise, base.layout.channels
    likeness, unsure = models.likeness(survey.for_plan(base).sample), _UNSURE * noise.sigma**2
    # With many channels that mix a few substances, most of the gain comes from the patches.
    spectral = channels > 8 and likeness > 0.08
    # Models that keep sharp peaks keep outliers too, which Stein's estimate would not see.
    plain = noise.gaussian and not noise.correlated
    colour = soft | {"color_space": "opponent"} if channels == 3 and likeness > 0.15 else {}
    if colour:  # as a pilot, the Frobenius norm is as good in a quarter of the time
        yield Candidate("luminance and chroma", colour | ({"norm": "frobenius"} if early else {}))
    if likeness < models.UNLIKE and not (spectral or (in_colour() and noise.correlated)):
        yield Candidate("each channel by itself", soft | {"norm": "channelwise"})
    if not in_colour():
        yield Candidate("shared edges", soft)
    if early and contest.model:
        # A pilot does best with a little more detail, and noise, than a model alone.
        factor, exponent = FITTED.pilot_lam
        lam = max(factor * (10 * noise.sigma) ** exponent, 1.0) * contest.best.options["lam"]
        pilot = contest.best.options | {"lam": rounded(lam), "tol": _PILOT_TOL, "low_rank": 1.0}
        pilot["noise_curve"] = None  # in even noise, a bend is the scene's texture
        margin = _CLEARLY * noise.sigma**2
        yield Candidate("patches on a rough pilot", pilot, margin, tune=partial(_whole, judge))
    if contest.model and not (spectral or "low_rank" in contest.model):
        if early and colour:
            yield Candidate("luminance and chroma", colour)
        if not in_colour():
            yield Candidate("softer", contest.model | {"alpha": round(soft["alpha"] / 3, 2)})
        if plain and not in_colour() and contest.model["alpha"] == soft["alpha"]:
            yield Candidate("flatter", contest.model | {"alpha": soft["alpha"] + 0.25}, unsure)
        # At equal error, a Bregman step keeps intensities better. In a photograph, q < 1 beats it.
        if noise.correlated or not in_colour():
            yield Candidate("contrast given back", contest.model | {"contrast": 1.0})
        # Run to the end, this model flattens gentle shading, so it is stopped early.
        if plain and (in_colour() or not noise.grows):
            sharp = {"contrast": 0.0, "q": 0.7, "tol": 1.5e-3}
            yield Candidate("sharper edges", contest.model | sharp, unsure)
    if plain and not noise.grows:
        yield Candidate("flat colours", {"data_term": "l2", "q": 0.5}, unsure)
    # Under long tails the other models take outliers for objects, which flatters their estimate.
    if "low_rank" not in contest.model and noise.spectrum.correlations().max() < _FINE_GRAIN:
        clumps = FITTED.optimism_clumps * noise.correlated * noise.contrast**2
        start = (FITTED.optimism + clumps) * noise.tails * noise.sigma**2
        yield Candidate("a linear filter", linear.OPTIONS, -start, tuple(linear.OPTIONS))


def _whole(judge: Prediction, plan: Plan, best: Scored) -> Scored:
    """Score the patches at their full effect, or refuse them if a small share would be better."""
    blend = Blend(judge, plan)
    if blend.best < _WHOLLY:
        return Scored({}, math.inf)
    # Polish pays in a plane of one channel, where no other channel guides the patches.
    grey = plan.layout.channels == 1 and len(plan.layout.spatial) == 2 and not plan.has_missing
    return Scored({"low_rank_rounds": _POLISHING_ROUNDS} if grey else {}, blend.error(1))


def _share(judge: Prediction, plan: Plan, best: Scored) -> Scored:
    """Choose how much of the patches' change is taken."""
    blend = Blend(judge, plan)
    gain = blend.error(0.0) - blend.error(share := blend.best)
    # The low frequencies of grain are measured cautiously, so the estimate favours the pilot. It
    # sees a gain up to twice its best share.
    if judge.noise.correlated:
        share = min(round(FITTED.grain_share * share, 2), 1.0)
    return Scored({"low_rank": share}, best.error - gain)
