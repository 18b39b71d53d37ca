"""What the Restore widget's worker does. It touches no layer and no control."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import watch
from ..api import automatic, problems
from ..api.result import Result
from ..api.run import Run, check_memory
from ..api.settings import Settings
from ..api.source import Source
from ..tuning import choice, strength
from .jobs import Job
from .layers import Display
from .selection import Selection, loaded

_UPDATE_SECONDS = 0.2
_GLIMPSE_VALUES = 4_000_000


@dataclass(frozen=True)
class Request:
    selection: Selection
    #: Arguments of `restore`, without the axes. A mask is as `TaskControls` gives it.
    arguments: dict[str, Any]
    #: Whether it would be a mistake if nothing were missing.
    inpaints: bool = False

    def complete(self) -> dict[str, Any]:
        arguments = self.arguments | self.selection.arguments()
        if "mask" in arguments:
            arguments["mask"] = self.selection.spread(arguments["mask"])
        return arguments

    def open(self) -> tuple[Source, Settings]:
        """Check the request. A lazy layer stays unread."""
        settings = Settings.of(self.complete())
        source = Source(self.selection.array(), settings)
        problems.check_fit(settings, source.layout)
        return source, settings

    def load(self) -> tuple[Any, Settings]:
        source, settings = self.open()
        remedy = "Restore the current slice or only what is in view, or use Batch on its file."
        check_memory(source, settings, remedy)
        if source.lazy:
            watch.say("Reading the layer…")
        return loaded(source.image), replace(settings, mask=loaded(settings.mask))


@dataclass(frozen=True)
class Update:
    arrays: list[Any]
    recipe: dict[str, Any]
    status: str
    progress: float
    #: The iteration, seconds and energy at each checkpoint of the current frame.
    points: list[tuple[int, float, float]]
    #: Where it runs, and why not on the GPU.
    device: str
    #: Only once the run is over.
    result: Result | None = None


def choose(request: Request, source: Source, settings: Settings) -> tuple[dict[str, Any], str]:
    """Return a model for an opened request, whose arguments are pinned, and a noise report."""
    chosen, noise = choice.choose(source, settings, request.complete())
    return chosen.recipe(), noise.describe()


def restore(
    job: Job,
    request: Request,
    on_update: Callable[[Update], None],
    on_chosen: Callable[[dict[str, Any], str], None] | None = None,
) -> None:
    """With `on_chosen`, the model is chosen first."""
    values, settings = request.load()
    source = Source(values, settings)
    if request.inpaints and not (source.invalid or np.any(settings.mask)):
        raise ValueError(
            "Nothing is marked to be filled in. Paint over the damage in a Labels or Shapes "
            "layer, and choose that layer under Missing."
        )
    automatic.warn_of_stale_range(source, settings)
    display = Display(request.selection, values, settings.upscale or 1)
    if on_chosen is not None:
        _glimpse(job, source, settings, display, on_update)
        recipe, report = choose(request, source, settings)
        job.post(on_chosen, recipe, report)
        settings = replace(Settings.of(recipe), psf=settings.psf, mask=settings.mask)
    run = Run(source, settings)
    watch.say("Solving…")
    stream(job, run, display, on_update)


def stream(
    job: Job, run: Run, display: Callable[[Any], list[Any]], on_update: Callable[[Update], None]
) -> None:
    """Post the first checkpoint, then the iterate a few times a second, and the result."""
    due, recipe = 0.0, run.recipe
    for _ in run:
        job.wait_while_paused()
        over, start = run.status != "running", time.perf_counter()
        if over or (run.history and start > due):
            points = [(r.iteration, r.seconds, r.energy) for r in run.history]
            arrays, result = display(run.image_so_far()), run.result() if over else None
            recipe = recipe if result is None else result.recipe
            job.post(
                on_update,
                Update(arrays, recipe, run.status, run.progress, points, str(run.device), result),
            )
            # A large stack is slow to copy, and must not spend its run on that.
            due = time.perf_counter() + max(_UPDATE_SECONDS, 8 * (time.perf_counter() - start))


def _glimpse(
    job: Job,
    source: Source,
    settings: Settings,
    display: Display,
    on_update: Callable[[Update], None],
) -> None:
    """Show a few steps of plain TV at once, since choosing a model takes a second or more."""
    if (
        settings.blurred
        or settings.data_term != "l2"
        or np.prod(source.layout.shape) > _GLIMPSE_VALUES
    ):
        return
    run = Run(
        source, replace(settings, lam=strength.rough_lam(source, settings), tol=0.0, max_iter=20)
    )
    image = run.finish().image
    job.post(on_update, Update(display(image), run.recipe, "running", 0.0, [], str(run.device)))
