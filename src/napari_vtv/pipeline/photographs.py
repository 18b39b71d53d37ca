"""What a camera has done to a blurred picture: its PSF, its encoding and its clipping."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from .. import watch
from ..blind import verdicts
from ..blind.search import LEAST_SIDE, find_psf
from ..engine.plan import Plan
from ..measure.survey import Survey
from ..measure.windows import Windows
from ..tuning import photograph, strength
from ..tuning.risk import Trials
from .request import Request

#: A lam of so many times the one that would be chosen is doubted.
_RINGING = 4.0
#: Two blurs with this correlation count as one, since a search's result varies with the processor.
_ALIKE = 0.97
#: This lam changes no value visibly.
_UNTOUCHED = 1e5
#: Below this share of the range, noise is as likely a sharp picture's own grain.
_FAINT = 0.01


def with_camera(
    survey: Survey, request: Request, free: Collection[str], draft: Callable[[Request], Plan]
) -> tuple[Request, Collection[str]]:
    """Return the request without "auto" for its PSF and its gamma, and what is still `free`."""
    blind = request.instrument.blind
    tested = request.gamma == "auto" or "gamma" in free or (blind and request.gamma is None)
    clipped = request.clipped_at is None and ("clipped_at" in free if free else tested)
    request = replace(request, gamma=request.instrument.gamma)
    if not request.instrument.blurs or request.instrument.enlarges:
        return request, free
    fits = not request.effective().energy.term.counts and request.color_space != "lab"
    guess = photograph.encoding_of(survey) if (tested or clipped) and fits else photograph.Encoded()
    tested &= guess.possible
    request = replace(request, gamma=guess.gamma) if tested else request
    request = replace(request, clipped_at=guess.clipped_at) if clipped else request
    if blind:
        request = _with_found_psf(survey, request)
    if tested and request.instrument.blurs:
        watch.say("Testing the encoding…")
        plain = replace(request, **photograph.MODEL, solver="auto", lam=1.0)
        request = replace(request, gamma=photograph.tested_gamma(survey, draft(plain), guess))
        if blind and _gamma_for_search(request) != guess.gamma:
            request = _with_found_psf(survey, request)
    if not request.instrument.blurs:
        return _sharp(survey, request, free)
    if request.instrument.encodes:
        # Highlights are lower bounds now, and a photograph's straight lines belong to its scene.
        free = set(free) - {"saturation", "stripes", "line_shift"}
    return request, free


def _sharp(
    survey: Survey, request: Request, free: Collection[str]
) -> tuple[Request, Collection[str]]:
    """A sharp picture is denoised only if its noise is sure, since that was not asked for."""
    solver = "auto" if request.solver == "admm-fourier" else request.solver
    request = replace(request, gamma=1.0, clipped_at=None, solver=solver)
    noise = survey.noise(survey.data_range(), blurred=False)
    if request.lam == "auto" and (noise.correlated or noise.textured or noise.sigma < _FAINT):
        return replace(request, lam=_UNTOUCHED), ()
    return request, free


def untouched(plan: Plan) -> bool:
    """Whether it leaves a picture as it is, because no blur was found."""
    return plan.instrument.found_psf is not None and plan.pointwise and plan.lam >= _UNTOUCHED


def findings(survey: Survey, plan: Plan) -> tuple[list[str], list[str]]:
    """Return what the report says of a photograph's blur, and the doubts about it."""
    instrument, found = plan.instrument, []
    if (psf := instrument.found_psf) is not None:
        rows, columns = np.ptp(psf.nonzero(), axis=1) + 1
        outcome = "left as it is" if untouched(plan) else "only denoised"
        found.append(
            f"The blur was found from the picture, and spans {columns}×{rows} pixels."
            if instrument.blurs
            else f"No blur was found, so the picture is {outcome}. If it is blurred, try a region "
            "with clear edges, or give the blur."
        )
    if not photograph.is_one(survey, plan):
        return found, []
    if instrument.gamma != 1:
        found.append(f"The light was blurred before it was encoded (gamma {instrument.gamma:g}).")
    limit = strength.best_lam(Trials(survey, plan), plan).options["lam"]
    found.append(f"Noise, compression and the PSF's own errors allow a λ of about {limit:g}.")
    windows = Windows(survey.source, instrument.clipped_at, instrument.psf_region)
    usual = instrument.psfs(plan.layout).mean(axis=0)
    doubts = list(verdicts.against(usual, windows, instrument.gamma, given=psf is None))
    if plan.lam > _RINGING * limit:
        doubts.append(f"The result probably rings. Lower λ to about {limit:g}.")
    return found, doubts


def _with_found_psf(survey: Survey, request: Request) -> Request:
    windows = Windows(survey.source, request.clipped_at, request.psf_region)
    if min(windows.shape) < LEAST_SIDE:
        raise ValueError(
            f"The blur cannot be found from {windows.shape[0]}×{windows.shape[1]} pixels. It takes "
            f"at least {LEAST_SIDE} each way, so choose a larger region, or give the PSF."
        )
    found, stored = find_psf(windows, _gamma_for_search(request)), request.made_for or {}
    # A recipe of version 2 does not name its picture. Its blur holds where it is found again.
    if stored.keys() == {"found_psf"} and _alike(old := np.array(stored["found_psf"]), found):
        found = old
    return replace(request, found_psf=found)


def _alike(psf: NDArray[Any], other: NDArray[Any]) -> bool:
    most = np.linalg.norm(psf) * np.linalg.norm(other)
    return bool(signal.correlate(psf, other).max() > _ALIKE * most)


def _gamma_for_search(request: Request) -> float:
    """The nearer of two values, so that a slightly different gamma needs no new search."""
    return min(1.0, photograph.USUAL_GAMMA, key=lambda each: abs(each - request.instrument.gamma))
