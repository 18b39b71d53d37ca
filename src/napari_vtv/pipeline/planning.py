"""Turn a request into a plan."""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from .. import watch
from ..backends import devices
from ..engine import defaults
from ..engine.layout import Layout
from ..engine.optics import of_channels
from ..engine.outline import Outline
from ..engine.plan import Plan
from ..engine.resources import Demand, device_for
from ..engine.screening import Rules
from ..engine.settings import Corrections, Solving
from ..measure.motion import has_motion
from ..measure.survey import Survey
from ..model.norms import NORMS
from ..solvers.table import SOLVERS
from ..stages import table as stages
from ..tuning import strength
from ..tuning.border import choose_border, open_border
from ..tuning.candidates import Options
from ..tuning.choice import Search, choose_model
from ..tuning.risk import Trials, noise_model_for
from . import made_for
from .labels import with_labels_kept
from .microscopes import with_optics
from .photographs import with_camera
from .request import Request
from .tiles import tiles_for

_RULES = asdict(Rules())
_FOR_BURSTS = {"warps": "auto", "ghosts": True}
_FLOAT32_MAX = float(np.finfo(np.float32).max)
#: The eigensolver is written out in full, and takes minutes to compile beyond this size.
_LARGEST_GRAM = 9


def make_plan(
    survey: Survey,
    request: Request,
    free: Collection[str] = (),
    threads: int | None = None,
    like: Mapping[str, Any] | None = None,
) -> Plan:
    """Decide, once for the whole image, every value that the request leaves open.

    The arguments named in `free` are chosen too, whatever the request holds for them. That is how
    a model is chosen. `threads` limits those of the CPU. `like` holds the arguments of another
    model with its lam: this model's lam is then set to remove as much as that one does.
    """
    source = survey.source
    source.check_known()
    devices.select(request.device, 0, 0)  # a missing GPU is reported before any work
    doubts: tuple[str, ...] = ()
    asked, request = request, made_for.with_stored(survey, request)
    request, free = with_labels_kept(source, request, free)
    request = with_optics(survey, request)
    request, free = with_camera(survey, request, free, partial(draft, survey))
    if free:
        rules: Options = dict.fromkeys(_RULES.keys() & set(free), "auto")
        if request.keep_known:  # defects would be reported as mended, and stay
            rules = {name: rules[name] for name in rules.keys() & {"padding", "saturation"}}
        if has_motion(source):
            rules |= {name: value for name, value in _FOR_BURSTS.items() if name in free}
        if request.time_axis is not None and "fixed_pattern" in free:
            rules["fixed_pattern"] = "auto"
        request = replace(request, **rules)
        chosen, doubts = _chosen_model(survey, request, free)
        request = replace(request, **chosen)
        for doubt in doubts:
            watch.warn(doubt)
    plan = draft(survey, request)
    if like and strength.has_lam(plan):
        watch.say("Matching λ…")
        lam = _matched_lam(survey, plan, draft(survey, replace(request, **like)))
        plan = draft(survey, replace(request, lam=lam))
    elif request.lam == "auto":
        trials = Trials(survey, plan)
        watch.say("Choosing λ…")
        plan = draft(survey, replace(request, **strength.best_lam(trials, plan).options))
    if request.border == "auto" and not plan.pointwise:
        plan = plan.but(border=choose_border(source, plan))
    stage_bytes = stages.memory(plan, plan.corrections)
    shape = tiles_for(survey, plan).largest if source.lazy else None
    device = replace(device_for(plan, request.device, stage_bytes, shape), threads=threads)
    record = made_for.record(survey, asked, isinstance(request.warps, str), plan)
    return plan.but(device=device, doubts=doubts, made_for=record)


def draft(survey: Survey, request: Request) -> Plan:
    """Return the plan with what is measured filled in. No solve is run for it.

    If lam is still to be chosen, the search for it starts from this plan, with a lam of 1.
    """
    request = request.effective()
    known = outline(request, survey.source.layout, survey.source.has_missing)
    blurred, layout = not known.pointwise, known.layout
    rules = survey.rules({name: getattr(request, name) for name in _RULES}, blurred)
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
    plan = Plan(
        energy=known.energy,
        instrument=known.instrument,
        layout=layout,
        has_missing=known.has_missing,
        lam=lam,
        data_range=span,
        corrections=Corrections.of(request, **asdict(rules), fixed_pattern=pattern),
        solving=Solving.of(
            request, **stops, max_iter=request.max_iter or own or defaults.MAX_ITER, device=device
        ),
        needs_gpu=request.device == "gpu",
    )
    return _with_measured_instrument(survey, plan, isinstance(request.warps, str))


def outline(request: Request, layout: Layout, has_missing: bool) -> Outline:
    """Return what follows from the request and the image's shape. Raise if they do not suit."""
    _check_fit(request, layout)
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


def demand(request: Request, layout: Layout, has_missing: bool) -> Demand:
    """Return what decides the memory. Raise if the request or its solver does not suit."""
    known = outline(request, layout, has_missing)
    solver = known.solver_for(request.solver)
    staged = stages.memory(known, request.effective())
    return Demand(known, solver, SOLVERS[solver].options_from(request), staged)


def _with_measured_instrument(survey: Survey, plan: Plan, follow: bool) -> Plan:
    """Fill in the motion and the noise, where the plan needs them and they were not given."""
    given, term = plan.instrument, plan.energy.term
    if given.enlarges and given.shifts is None:
        plan = plan.but(shifts=survey.shifts)
    if follow and (shifts := plan.instrument.shifts) is not None:
        plan = plan.but(warps=survey.warps(shifts))
    if term.needs_noise_model and plan.instrument.noise_model is None:
        plan = plan.but(noise_model=noise_model_for(survey, plan))
    for stage in stages.active(plan.corrections):
        plan = stage.measured(survey, plan)
    return plan


def _matched_lam(survey: Survey, plan: Plan, other: Plan) -> float:
    """A model that takes the place of another and its stage removes what those two did."""
    trials, output = Trials(survey, plan), None
    if other.pointwise and not (other.has_missing or stages.active(plan.corrections)):
        for stage in stages.active(other.corrections):
            output = stage.output(trials, other)
    return strength.lam_like(trials, plan, other, output)


def _chosen_model(
    survey: Survey, request: Request, free: Collection[str]
) -> tuple[Options, tuple[str, ...]]:
    base = draft(survey, replace(request, solver="auto"))  # a named solver may fit other models
    free = {*free, "lam"} if request.lam == "auto" else set(free) - {"lam"}
    search = Search(survey, base, lambda new: draft(survey, replace(request, **new)), free)
    return choose_model(search, [c for stage in stages.STAGES if (c := stage.choose(search))])


def _check_fit(request: Request, layout: Layout) -> None:
    ndim, channels, shape = len(layout.spatial), layout.channels, layout.result_shape
    if request.spacing is not None and len(request.spacing) != ndim:
        raise ValueError(f"spacing must have a number for each of the {ndim} spatial axes.")
    if request.color_space != "native" and channels != 3:
        raise ValueError(
            f"color_space={request.color_space!r} needs three channels, and this image has "
            f"{channels}. Use 'native', or check channel_axis."
        )
    if request.channel_weights is not None and len(request.channel_weights) != channels:
        raise ValueError(
            f"channel_weights must have a number for each channel. The image has {channels}, and "
            f"the settings are for {len(request.channel_weights)}."
        )
    for name in ("background", "hot_pixels", "fixed_pattern"):
        if isinstance(each := getattr(request, name), tuple) and len(each) not in (1, channels):
            raise ValueError(f"{name} must be one number, or one for each of {channels} channels.")
    for name in ("noise_model", "noise_curve", "noise_spectrum"):
        if (rows := getattr(request, name)) is not None and len(rows) not in (1, channels):
            raise ValueError(
                f"{name} must have one row, or one for each of {channels} channels. If it comes "
                "with a recipe for other channels, set it to none to have it measured."
            )
    if isinstance(request.init, np.ndarray) and request.init.shape != shape:
        raise ValueError(f"init must have the result's shape {shape}, not {request.init.shape}.")
    for name in ("line_shift", "mosaic") if ndim < 2 else ():
        if getattr(request, name) not in (None, "auto"):
            raise ValueError(f"{name} needs an image with rows and columns.")
    if request.instrument.found_psf is not None and ndim != 2:
        raise ValueError(
            f"found_psf is the blur of a plane, and this image has {ndim} spatial axes. Put the "
            "others in batch_axes, or give the PSF."
        )
    if request.instrument.blind and ndim == 1:
        raise ValueError("psf='auto' needs a plane or a volume. Give the PSF of a single row.")
    if request.instrument.blind and request.optics is not None:
        of_channels(request.optics, channels)
    box = request.psf_region
    if request.instrument.blind and box and np.greater(box[2:], layout.spatial[-2:]).any():
        raise ValueError(f"psf_region must lie within the image, whose shape is {layout.spatial}.")
    if request.instrument.blurs:
        request.instrument.psfs(layout)
    if (warps := request.instrument.warps) is not None:
        if ndim != 2 or len(warps) != layout.frames:
            raise ValueError(
                f"warps must have a grid for each frame of a burst of planes. It has {len(warps)}, "
                f"and the image has {layout.frames} with {ndim} spatial axes. Use 'auto'."
            )
        if np.abs(warps).max() > max(layout.spatial):
            raise ValueError("warps must be within a frame. They are in pixels of a frame.")
    if request.shifts is not None:
        shifts = np.asarray(request.shifts)
        if shifts.shape != (layout.frames, ndim):
            raise ValueError(
                f"shifts must have a row for each frame and a column for each spatial axis, "
                f"{(layout.frames, ndim)}, not {shifts.shape}."
            )
        if (np.abs(shifts) > np.array(layout.spatial) / 2).any():
            raise ValueError("shifts must be within half a frame. They are in pixels of a frame.")
