"""Restore many files, one after another. One that fails is reported, and the rest go on."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import watch
from ..engine.findings import Findings
from ..engine.result import Result
from ..io import files, results, storing
from ..io.names import format_of
from ..pipeline.picture import Picture
from ..pipeline.request import MODEL, names
from ..pipeline.restoration import Restoration
from .tasks import Options, Task

#: An image with more values than this to a solve is tiled, which bounds the memory at little cost.
_TILED_VALUES = 12_000_000
_MOST_NAMED = 40


class Outcome(NamedTuple):
    task: Task
    #: "done", "skipped" or "failed".
    status: str
    message: str = ""
    report: str = ""
    #: The report in its parts, for each image of the file.
    findings: tuple[Findings, ...] = ()

    def __str__(self) -> str:
        arrow = f" -> {self.task.target}" if self.status == "done" else ""
        return self.line(f"{self.task.source}{arrow}")

    def line(self, subject: str) -> str:
        line = f"{self.status}: {subject}{': ' if self.message else ''}{self.message}"
        return "\n  ".join([_printable(line), *self.report.splitlines()])


def summary(outcomes: Sequence[Outcome], passed_over: Sequence[str] = ()) -> str:
    statuses = [outcome.status for outcome in outcomes]
    counts = ", ".join(f"{statuses.count(name)} {name}" for name in ("done", "skipped", "failed"))
    if not passed_over:
        return f"{counts}."
    more = f", and {len(passed_over) - _MOST_NAMED} more" * (len(passed_over) > _MOST_NAMED)
    names = _printable(", ".join(passed_over[:_MOST_NAMED]))
    return f"{counts}. {len(passed_over)} passed over, as no image that can be read: {names}{more}."


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def run(
    tasks: Sequence[Task], options: Options, progress: Callable[[float], None]
) -> Iterator[Outcome]:
    """`progress` gets the share of the work that is done. Files that are skipped do not count."""
    possible = (task for task in tasks if not (task.fault or task.part_of))
    wanted = (t for t in possible if (options.overwrite or not t.target.exists()))
    due = {task: number for number, task in enumerate(wanted)}

    def advance(done: int, share: float) -> None:
        progress((done + share) / len(due))

    for task in tasks:
        watch.check()
        if task.fault:
            yield Outcome(task, "failed", task.fault)
        elif task.part_of:
            yield Outcome(task, "skipped", f"its images are part of {task.part_of.name}.")
        elif task not in due:
            yield Outcome(task, "skipped", f"{task.target} exists.")
        else:
            yield _attempt(task, options, partial(advance, due[task]))
            advance(due[task], 1.0)


def _attempt(task: Task, options: Options, progress: Callable[[float], None]) -> Outcome:
    watch.say("Reading…")
    notes: list[str] = []
    try:
        with watch.watching(on_warning=notes.append, on_tiles=progress):
            report, findings = _restore_file(task, options, progress)
    except watch.Cancelled:
        raise
    except Exception as error:  # a decoder can raise anything on a damaged file
        return Outcome(task, "failed", str(error) or type(error).__name__)
    message = " ".join(note for note in dict.fromkeys(notes) if note not in report)
    return Outcome(task, "done", message, report, tuple(findings))


def _restore_file(
    task: Task, options: Options, progress: Callable[[float], None]
) -> tuple[str, list[Findings]]:
    """Return the report, and its parts."""
    pictures = files.read_all(task.source)
    if len(pictures) > 1 and format_of(task.target).photograph:
        watch.warn(f"Only images of shape {pictures[0].data.shape} are taken from this file.")
        del pictures[1:]
    pictures = (
        _with_axes(pictures, options.axes) if options.axes else list(map(options.correct, pictures))
    )
    works = [_work_for(picture, task, options) for picture in pictures]
    sizes = np.array([picture.data.size for picture in pictures], float)

    def solved() -> Iterator[tuple[Restoration, Result]]:
        for work, own, end in zip(works, sizes, np.cumsum(sizes), strict=True):

            def advance(share: float, own: float = own, end: float = end) -> None:
                progress((end - own * (1 - share)) / sizes.sum())

            result = work.result(advance)
            if not (result.converged or work.source.lazy or work.request.tol == 0):
                watch.warn(f"It had not converged after {result.iterations} iterations.")
            yield work, result

    reports = results.save(task.target, solved(), options.float32)
    if len(reports) == 1:
        return str(reports[0]), reports
    return "\n".join(
        f"Image {number}, {picture.axes} {picture.data.shape}:\n{report}"
        for number, (picture, report) in enumerate(zip(pictures, reports, strict=True), 1)
    ), reports


def _with_axes(pictures: list[Picture], axes: str) -> list[Picture]:
    """Name the axes of each series that has as many. Those of one plane can be a stack together."""
    fits = [len(picture.axes.removeprefix("R")) == len(axes) for picture in pictures]
    if not any(fits) or (len(pictures) == 1 and "R" in axes.upper()):
        return [picture.with_axes(axes) for picture in pictures]  # this raises unless all fit
    for picture in (picture for picture, fit in zip(pictures, fits, strict=True) if not fit):
        watch.warn(f"An image with the axes {picture.axes} keeps them.")
    return [
        picture.with_axes("R" * picture.axes.startswith("R") + axes) if fit else picture
        for picture, fit in zip(pictures, fits, strict=True)
    ]


def _work_for(picture: Picture, task: Task, options: Options) -> Restoration:
    """Check an image and its output, before any of the file's is solved."""
    if picture.stored_axes.endswith("SYX") and not options.axes:
        watch.note("Its planes are taken as the colours that they are tagged as.")
    dtype = np.float32 if options.float32 else picture.data.dtype
    automatic = not {*options.recipe, *options.overrides} & set(names(MODEL))
    work = Restoration.of(picture, options.overrides, options.recipe, choose_model=automatic)
    layout = work.source.layout
    if layout.frame_axis is None:
        files.check_writable(task.target, picture, dtype, layout.upscale**2)
    if storing.on_cluster() or math.prod(layout.shape) // math.prod(layout.batch) > _TILED_VALUES:
        return work.tiled()
    return work
