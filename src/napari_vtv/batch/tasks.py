"""Which files are restored, and where each result goes."""

import glob
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..io import files, tiff_reading
from ..io.names import ENDINGS, ending_of, stem_of
from ..pipeline.picture import Picture

#: The name of the table that the Batch widget writes beside its results.
SUMMARY = "summary.csv"


class Task(NamedTuple):
    source: Path
    target: Path
    #: Why it cannot be done, if that is known beforehand.
    fault: str = ""
    #: The earlier input whose result holds this one's images too.
    part_of: Path | None = None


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


def passed_over(inputs: Sequence[str], output: Path) -> list[str]:
    """Return the names of what the folders hold that is not restored, apart from our own files."""
    folders = [path for name in inputs if (path := Path(name).expanduser()).is_dir()]
    return [
        entry.name + "/" * entry.is_dir()
        for folder in dict.fromkeys(folders)
        if not files.is_image(folder)
        for entry in sorted(folder.iterdir())
        if not (files.is_image(entry) or entry.name[0] == "." or entry.name.endswith(".vtv.json"))
        and entry.name != SUMMARY
        and entry.resolve() != output.resolve()
    ]


def tasks_for(
    inputs: Sequence[str], output: Path, options: Options, also_read: Sequence[Path] = ()
) -> list[Task]:
    """No result may take the place of an input, or of a file in `also_read`."""
    sources = expand(inputs)
    whole = _parts_of(sources)
    named, count = bool(ending_of(output)), sum(s.resolve() not in whole for s in sources)
    if named and count > 1:
        raise ValueError(f"There are {count} inputs, so the output must be a folder.")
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
            f"The output {output} must be a folder, or end in one of {', '.join(ENDINGS)}."
        )
    protected = {_identity(source) for source in (*sources, *whole, *also_read)}
    folders = [p.resolve() for p in (*sources, *also_read) if p.is_dir() and files.is_image(p)]
    tasks, taken = [], set()
    for source in sources:
        target = output if named else output / _name_of_result(source, options)
        resolved, fault = target.resolve(), ""
        if first := whole.get(source.resolve()):
            tasks.append(Task(source, target, part_of=first))
            continue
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


def _parts_of(sources: Sequence[Path]) -> dict[Path, Path]:
    """Return the further files of each OME-TIFF that has several, each with the first input."""
    found: dict[Path, Path] = {}
    firsts = set()
    for source in sources:
        if source.resolve() not in found and tiff_reading.is_tiff(source):
            firsts.add(source.resolve())
            found |= dict.fromkeys(tiff_reading.parts_of(source) - firsts, source)
    return found


def _identity(path: Path) -> Any:
    """Links, and names that differ in case, can be one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _name_of_result(source: Path, options: Options) -> str:
    ending, stem = ending_of(source), stem_of(source)
    kind = ENDINGS[ending or (".ome.zarr" if source.is_dir() else ".ome.tif")]
    wanted = options.format or ("tif" if options.float32 and kind.photograph else kind.name)
    return source.name if ending and wanted == kind.name else f"{stem}.{wanted}"
