"""Restore many files, one after another. One that fails is reported, and the rest go on."""

import glob
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .. import watch
from ..api import automatic
from ..api.run import Run
from ..api.settings import Settings
from ..api.source import Source, is_lazy
from ..restoration import suggest
from ..tiling import restore_lazily
from . import cluster, files, recipes, restoring

#: Naming any of these takes the choice of model away from `suggest`.
MODEL_OPTIONS = (
    "regularizer", "norm", "q", "alpha", "second_order", "stiffness", "xi", "huber", "gradient",
    "lam", "data_term", "color_space", "solver",
)  # fmt: skip
#: A larger frame is tiled, which bounds the memory and costs little.
_TILED_VALUES = 12_000_000


class Task(NamedTuple):
    source: Path
    target: Path
    #: Why it cannot be done, if that is known beforehand.
    fault: str = ""


class Outcome(NamedTuple):
    task: Task
    #: "done", "skipped" or "failed".
    status: str
    message: str = ""

    def __str__(self) -> str:
        arrow = f" -> {self.task.target}" if self.status == "done" else ""
        return self.line(f"{self.task.source}{arrow}")

    def line(self, subject: str) -> str:
        line = f"{self.status}: {subject}{': ' if self.message else ''}{self.message}"
        return "".join(c if c.isprintable() else "?" for c in line)


def summary(outcomes: Sequence[Outcome]) -> str:
    statuses = [outcome.status for outcome in outcomes]
    return (
        ", ".join(f"{statuses.count(name)} {name}" for name in ("done", "skipped", "failed")) + "."
    )


@dataclass(frozen=True)
class Options:
    recipe: Mapping[str, Any] = field(default_factory=dict)
    #: Arguments that take the place of the recipe's and the file's.
    overrides: Mapping[str, Any] = field(default_factory=dict)
    axes: str = ""
    format: str = ""
    float32: bool = False
    overwrite: bool = False


def sidecar(target: Path) -> Path:
    return target.with_name(target.name + ".vtv.json")


def expand(inputs: Sequence[str]) -> list[Path]:
    """Return the files that some names, folders and patterns stand for, each once."""
    found: list[Path] = []
    for name in inputs:
        path = Path(name).expanduser()
        if path.is_dir() and not files.is_image(path):
            matches = [p for p in sorted(path.iterdir()) if files.is_image(p) and p.name[0] != "."]
        elif path.exists():
            matches = [path]
        else:
            matches = [
                p
                for p in map(Path, sorted(glob.glob(str(path), recursive=True)))
                if files.is_image(p)
            ]
        found += matches or [path]
    return list({path.resolve(): path for path in found}.values())


def plan(
    inputs: Sequence[str], output: Path, options: Options, also_read: Sequence[Path] = ()
) -> list[Task]:
    """No result may take the place of an input, or of a file in `also_read`."""
    sources = expand(inputs)
    named = bool(files.ending_of(output))
    if named and len(sources) > 1:
        raise ValueError(f"There are {len(sources)} inputs, so the output must be a folder.")
    if not named and (
        output.is_file()
        or (
            output.suffix
            and len(sources) == 1
            and not output.is_dir()
            and output.suffix[1:].isalpha()
        )
    ):
        raise ValueError(
            f"The output {output} must be a folder, or end in one of {', '.join(files.ENDINGS)}."
        )
    protected = {_identity(source) for source in (*sources, *also_read)}
    folders = [p.resolve() for p in (*sources, *also_read) if p.is_dir() and files.is_image(p)]
    tasks, taken = [], set()
    for source in sources:
        target = output if named else output / _name_of_result(source, options)
        resolved, fault = target.resolve(), ""
        if not source.exists() or (source.is_dir() and not files.is_image(source)):
            fault = "no image was found there."
        elif _identity(target) in protected or any(
            resolved.is_relative_to(f) or f.is_relative_to(resolved) for f in folders
        ):
            fault = "the result would overwrite an input. Choose another output."
        elif str(resolved).casefold() in taken:
            fault = f"another input is also to be written to {target}. Run the two apart."
        taken.add(str(resolved).casefold())
        tasks.append(Task(source, target, fault))
    return tasks


def _identity(path: Path) -> Any:
    """Links, and names that differ in case, can be one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _name_of_result(source: Path, options: Options) -> str:
    ending = files.ending_of(source)
    stem, kind = (
        source.name[: len(source.name) - len(ending)],
        files.ENDINGS.get(ending, "ome.zarr"),
    )
    wanted = options.format or ("tif" if options.float32 and kind in ("png", "jpg") else kind)
    return source.name if ending and wanted == kind else f"{stem}.{wanted}"


def run(
    tasks: Sequence[Task], options: Options, progress: Callable[[float], None]
) -> Iterator[Outcome]:
    """`progress` gets the share of the work that is done. Files that are skipped do not count."""
    wanted = (t for t in tasks if not t.fault and (options.overwrite or not t.target.exists()))
    due = {task: number for number, task in enumerate(wanted)}

    def advance(done: int, share: float) -> None:
        progress((done + share) / len(due))

    for task in tasks:
        watch.check()
        if task.fault:
            yield Outcome(task, "failed", task.fault)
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
            _restore_file(task, options, progress)
    except watch.Cancelled:
        raise
    except Exception as error:  # a decoder can raise anything on a damaged file
        return Outcome(task, "failed", str(error) or type(error).__name__)
    return Outcome(task, "done", " ".join(dict.fromkeys(notes)))


def _restore_file(task: Task, options: Options, progress: Callable[[float], None]) -> None:
    picture = files.read(task.source)
    picture = picture.with_axes(options.axes) if options.axes else picture
    dtype = np.float32 if options.float32 else picture.data.dtype
    arguments = restoring.arguments_for(picture, options.recipe, options.overrides)
    image = restoring.colours(picture)
    layout = Source(image, Settings.of(arguments)).layout
    if layout.frame_axis is None:
        files.check_writable(task.target, picture, dtype, (arguments.get("upscale") or 1) ** 2)
    if cluster.on_cluster() or image.size // np.prod(layout.batch, dtype=int) > _TILED_VALUES:
        image = da.asarray(image)
    if not set(MODEL_OPTIONS) & set(arguments):
        arguments |= suggest(image, **arguments) | {
            "device": arguments.get("device", "auto"),
            "solver": "auto",
        }
    settings = Settings.of(arguments)
    source = Source(image, settings)
    if "data_range" in options.recipe and "data_range" not in options.overrides:
        automatic.warn_of_stale_range(source, settings)
    if is_lazy(image):
        result = restore_lazily(source, settings)
    else:
        work = Run(source, settings)
        for _ in work:
            watch.check()
            progress(work.progress)
        result = work.result()
        if not result.converged and settings.tol != 0:
            watch.warn(f"It had not converged after {result.iterations} iterations.")
    picture = restoring.restored_picture(picture, result.image, result.recipe, dtype)
    files.check_writable(task.target, picture, dtype)

    def save_recipe() -> None:
        psf = {} if settings.psf is None else {"psf": settings.psf}
        # Another file, or another machine, may need another solver or device.
        as_asked = {"solver": settings.solver, "device": settings.device}
        recipes.save(sidecar(task.target), result.recipe | psf | as_asked)

    files.write(task.target, picture, before=save_recipe)
