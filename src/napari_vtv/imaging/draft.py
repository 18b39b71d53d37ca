"""Turn keywords into a plan, by measuring what they leave open and with no solve."""

import math
from dataclasses import asdict, replace

import numpy as np

from ..backends import devices
from ..engine import defaults
from ..engine.layout import Layout
from ..engine.outline import Outline
from ..engine.plan import Plan
from ..engine.screening import RULES
from ..engine.settings import Corrections, Solving
from ..measure import impulses
from ..measure.estimate import estimate_noise
from ..measure.noise import Noise
from ..measure.survey import Survey
from ..model.camera import cautious
from ..model.norms import NORMS
from ..solvers.table import SOLVERS
from .border import open_border
from .keywords import Common

_FLOAT32_MAX = float(np.finfo(np.float32).max)
#: The eigensolver is written out in full, and takes minutes to compile beyond this size.
_LARGEST_GRAM = 9


def draft(survey: Survey, request: Common) -> Plan:
    """Return the plan with what is measured filled in. No solve is run for it.

    If lam is still to be chosen, the search for it starts from this plan, with a lam of 1.
    """
    request = request.effective()
    known = outline(request, survey.source.layout, survey.source.has_missing)
    blurred, layout = not known.pointwise, known.layout
    rules = survey.rules({name: getattr(request, name) for name in RULES}, blurred)
    span = request.data_range or survey.under(rules, blurred).data_range(
        request.color_space == "lab"
    )
    if span > _FLOAT32_MAX:
        raise ValueError("image has a data_range that float32 cannot hold. Scale it down first.")
    pattern = request.fixed_pattern
    pattern = survey.fixed_pattern(span) if pattern == "auto" else pattern
    lam = 1.0 if request.lam == "auto" else float(request.lam)
    stops = defaults.solver_settings(known, lam, request.solver, request.init, request.tol)
    own = SOLVERS[request.solver].solver.max_iter if request.solver in SOLVERS else None
    # Trials are small, but follow the run to its device, where an iteration is a few launches.
    device = devices.select(request.device, layout.channels * math.prod(layout.spatial), 0)
    unused = {} if known.instrument.enlarges else {"ghosts": False}
    plan = Plan(
        energy=known.energy,
        instrument=known.instrument,
        layout=layout,
        has_missing=known.has_missing,
        lam=lam,
        data_range=span,
        corrections=Corrections.of(request, **asdict(rules), fixed_pattern=pattern, **unused),
        solving=Solving.of(
            request, **stops, max_iter=request.max_iter or own or defaults.MAX_ITER, device=device
        ),
        needs_gpu=request.device == "gpu",
    )
    return _with_noise(survey, plan, request.noise_curve == "auto")


def outline(request: Common, layout: Layout, has_missing: bool) -> Outline:
    """Return what follows from the request and the image's shape. Raise if they do not suit."""
    request.check(layout)
    request = request.effective()
    energy, instrument = request.energy, request.instrument
    if request.border == "auto":
        usual = open_border(energy, instrument, request.solver)
        instrument = replace(instrument, border="reflect" if instrument.pointwise else usual)
    found = Outline(energy=energy, instrument=instrument, layout=layout, has_missing=has_missing)
    model = found.model
    rows = max(map(len, model.stencil.terms))
    if NORMS[model.norm].takes_singular_values and min(rows, layout.channels) > _LARGEST_GRAM:
        raise ValueError(
            f"norm={model.norm!r} cannot take {rows} derivatives of {layout.channels} channels. "
            "Use second_order='diagonal', or norm='frobenius'."
        )
    return found


def _with_noise(survey: Survey, plan: Plan, curved: bool) -> Plan:
    """Fill in what the data term and the later stages need of the noise, unless it was given."""
    needed = plan.energy.term.needs_noise_model or plan.corrections.uneven_noise
    if needed and plan.instrument.noise_model is None:
        plan = plan.but(noise_model=_noise_model(survey, plan))
    given, curved = plan.instrument, curved and plan.pointwise
    if not plan.corrections.refines or (given.noise_model and given.noise_spectrum and not curved):
        return plan
    noise = _noise_for_patches(survey, plan)
    return plan.but(
        noise_model=given.noise_model or noise.model(),
        noise_spectrum=given.noise_spectrum or noise.spectra(colour=plan.energy.in_colour),
        noise_curve=noise.curves() if curved else given.noise_curve,
    )


def _noise_model(survey: Survey, plan: Plan) -> list[list[float]]:
    if not plan.energy.term.calibrated:
        return survey.noise_for(plan).model()
    if not plan.instrument.dark_objects:
        return cautious(survey.noise_for(plan).model(), plan.data_range)
    rows = survey.for_plan(plan).negative.noise(plan.data_range, blurred=True).model()
    return [[-dark, *rest] for dark, *rest in cautious(rows, plan.data_range)]


def _noise_for_patches(survey: Survey, plan: Plan) -> Noise:
    """With a robust data term the stage treats impulses as missing, so they are no noise to it."""
    noise = survey.noise_for(plan)
    if not plan.energy.term.robust or not (noise.impulsive or noise.impulses):
        return noise
    rng, patches = np.random.default_rng(0), survey.for_plan(plan).sample
    cleaned = [impulses.moved(patch, plan.data_range, rng)[0] for patch in patches]
    return estimate_noise(np.array(cleaned), plan.data_range)
