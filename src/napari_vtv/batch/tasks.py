"""Which files are restored together, and where each result goes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from ..io import files, numbered, ome_sets
from ..io.names import ENDINGS, ending_of, stem_of
from ..pipeline.picture import Picture
from .inputs import Found, absolute, expand


class Task(NamedTuple):
    source: Path
    target: Path
    #: The result's name within the output, with its subfolders.
    name: str
    #: Why it cannot be done, if that is known beforehand.
    fault: str = ""
    #: The further files of an image that is stored in several.
    parts: tuple[Path, ...] = ()
    #: How the files make a stack, if only their names tell that.
    stack: numbered.Stack | None = None
    #: Whether it is the only input, and was given by its own name.
    alone: bool = False
    #: Whether the user has given the result's own name, and not a folder.
    named: bool = False


@dataclass(frozen=True)
class Options:
    recipe: Mapping[str, Any] = field(default_factory=dict)
    #: Arguments that take the place of the recipe's and the file's.
    overrides: Mapping[str, Any] = field(default_factory=dict)
    axes: str = ""
    format: str = ""
    float32: bool = False
    overwrite: bool = False
    #: Corrects what a file says of its axes and calibration.
    correct: Callable[[Picture], Picture] = lambda picture: picture


def tasks_for(
    inputs: Sequence[str], output: Path, options: Options, also_read: Sequence[Path] = ()
) -> list[Task]:
    """The output mirrors the inputs' folders, from the deepest one that holds them all.

    No result may take the place of an input, or of a file in `also_read`.
    """
    found = expand(inputs, output)
    parts, stacks = _images_among([each.path for each in found], options.axes)
    named = bool(ending_of(output))
    _check(output, named, len(parts))
    read = [*parts, *(part for each in parts.values() for part in each), *also_read]
    protected = set(map(_identity, read))
    folders = [path.resolve() for path in read if path.is_dir() and files.is_image(path)]
    levels = zip(*(each.base.parts for each in found if each.path.exists()), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    tasks, taken = [], dict[str, Path]()
    for each in (each for each in found if each.path in parts):
        source, stack = each.path, stacks.get(each.path)
        name = output.name if named else _name_of_result(each, stack, depth, options)
        target = output if named else output / name
        resolved, fault = target.resolve(), ""
        if not source.exists() or (source.is_dir() and not files.is_image(source)):
            fault = "no image was found there."
        elif _identity(target) in protected or any(
            resolved.is_relative_to(f) or f.is_relative_to(resolved) for f in folders
        ):
            fault = "the result would overwrite an input. Choose another output."
        elif (other := taken.setdefault(str(resolved).casefold(), source)) != source:
            fault = f"its result would have the name of that of {other}. Rename one of the two."
        alone = each.named and len(parts) == 1
        tasks.append(Task(source, target, name, fault, parts[source], stack, alone, named))
    return tasks


def _images_among(
    paths: Sequence[Path], axes: str
) -> tuple[dict[Path, tuple[Path, ...]], dict[Path, numbered.Stack]]:
    """Return the first file of each image with its further ones, and the stacks among them."""
    parts, joined = dict[Path, tuple[Path, ...]](), set[Path]()
    for path in paths:
        if path.resolve() not in joined:
            parts[path] = tuple(sorted(ome_sets.parts_of(path)))
            joined.update(parts[path])
    single = [path for path, others in parts.items() if not others and path.is_file()]
    stacks = {stack.paths[0]: stack for stack in numbered.stacks_among(single, axes)}
    for first, stack in stacks.items():
        parts[first] = stack.paths[1:]
        for path in parts[first]:
            del parts[path]
    return parts, stacks


def _check(output: Path, named: bool, images: int) -> None:
    if named and images > 1:
        raise ValueError(
            f"There are {images} inputs, so the output must be a folder. If they are the numbered "
            "planes of one stack, give its axes, such as ZYX."
        )
    mistyped = images == 1 and output.suffix[1:].isalpha() and not output.is_dir()
    if not named and (output.is_file() or mistyped):
        raise ValueError(
            f"The output {output} must be a folder, or end in one of {', '.join(ENDINGS)}."
        )


def _identity(path: Path) -> Any:
    """Links, and names that differ in case, can be one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _name_of_result(
    found: Found, stack: numbered.Stack | None, depth: int, options: Options
) -> str:
    """`depth` is the number of leading folders that all the inputs share."""
    source = found.path
    ending, stem = ending_of(source), stack.stem if stack else stem_of(source)
    kind = ENDINGS[ending or (".ome.zarr" if source.is_dir() else ".ome.tif")]
    wanted = options.format or ("tif" if kind.photograph and (options.float32 or stack) else "")
    own = ending and wanted in ("", kind.name)
    name = stem + (source.name[-len(ending) :] if own else f".{wanted or kind.name}")
    # On Windows, inputs on two drives share nothing, and each drive becomes a folder.
    folders = (part.strip(":\\") for part in absolute(source).parent.parts[depth:])
    return "/".join([*(part for part in folders if part != "/"), name])
