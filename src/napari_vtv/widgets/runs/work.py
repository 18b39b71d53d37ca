"""What the Restore widget's worker does. It touches no layer and no control."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ... import watch
from ...engine import defaults
from ...engine.plan import Plan
from ...engine.run import Run
from ...measure.survey import Survey
from ...pipeline.planning import draft
from ...pipeline.restoration import Restoration
from ...solvers.table import SOLVERS
from ...stages import table as stages
from ...tuning import strength
from ...tuning.risk import noise_for
from ..display.layers import Display
from ..parts.jobs import Job
from .orders import Order, Update

_UPDATE_SECONDS, _PSF_SECONDS = 0.2, 0.7
_GLIMPSE_VALUES = 4_000_000


def chosen(survey: Survey, plan: Plan) -> tuple[dict[str, Any], str]:
    """Return a chosen model as the controls show it, and a report of the noise."""
    usual = (
        {"tol": None}
        if plan.solving.tol == defaults.for_model(plan, plan.solving.solver).solving.tol
        else {}
    )
    solver = plan.solving.solver if SOLVERS[plan.solving.solver].only_by_name else "auto"
    return plan.recipe() | usual | {"solver": solver}, noise_for(survey, plan).describe()


def restore(
    job: Job,
    order: Order,
    on_update: Callable[[Restoration, Update], None],
    on_chosen: Callable[[dict[str, Any], str], None],
    on_psf: Callable[[Any], None],
) -> None:
    work = order.load()
    if order.inpaints and not (work.source.invalid or work.source.masked):
        raise ValueError(
            "Nothing is marked to be filled in. Paint over the damage in a Labels or Shapes "
            "layer, and choose that layer under Missing."
        )
    work.source.check_known()
    display, post = Display(order.selection, work), partial(on_update, work)
    survey = Survey(work.source)
    if order.automatic:
        _glimpse(job, work, survey, display, post)
    with watch.watching(on_psf=_now_and_then(partial(job.post, on_psf))):
        plan = work.plan(survey)
    if plan.instrument.found_psf is not None:
        job.post(on_psf, plan.instrument.found_psf)
    if order.automatic:
        job.post(on_chosen, *chosen(survey, plan))
    del survey
    watch.say("Solving…")
    stream(job, work.run(plan), display, post, reports=True)


def _now_and_then(show: Callable[[Any], None]) -> Callable[[Any], None]:
    due = 0.0

    def shown(value: Any) -> None:
        nonlocal due
        if time.perf_counter() > due:
            due = time.perf_counter() + _PSF_SECONDS
            show(value)

    return shown


def stream(
    job: Job,
    run: Run,
    display: Callable[[Any], list[Any]],
    on_update: Callable[[Update], None],
    reports: bool = False,
) -> None:
    """Post the first checkpoint, then the iterate a few times a second, and the result.

    With `reports`, its report is measured here, and not on the GUI thread when that reads it.
    """
    due, recipe = 0.0, run.plan.recipe()
    for _ in run:
        job.wait_while_paused()
        over, start = run.status != "running", time.perf_counter()
        if over or (run.history and start > due):
            points = [(r.iteration, r.seconds, r.energy) for r in run.history]
            arrays, result = display(run.image_so_far()), run.result() if over else None
            if result and reports:
                _ = result.report
            recipe = recipe if result is None else result.recipe
            state = run.status, run.progress, points, str(run.plan.solving.device)
            stage = run.refining.label if run.refining else ""
            update = Update(arrays, recipe, *state, result, run.seconds_left, stage)
            job.post(on_update, update)
            # A large stack is slow to copy, and must not spend its run on that.
            due = time.perf_counter() + max(_UPDATE_SECONDS, 8 * (time.perf_counter() - start))


def _glimpse(
    job: Job,
    work: Restoration,
    survey: Survey,
    display: Display,
    on_update: Callable[[Update], None],
) -> None:
    """Show a few steps of plain TV at once, since choosing a model takes a second or more."""
    if not work.request.instrument.pointwise or work.source.image.size > _GLIMPSE_VALUES:
        return
    if (plan := draft(survey, work.request)).energy.data_term != "l2":
        return
    plan = plan.but(lam=strength.rough_lam(noise_for(survey, plan)), tol=0.0, max_iter=20)
    plan = plan.but(**stages.OFF)
    result = work.run(plan).finish()
    job.post(
        on_update, Update(display(result.image), result.recipe, "running", 0.0, [], result.device)
    )
