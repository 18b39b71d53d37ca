"""Which images some names, folders and patterns stand for, and what tells each from any other."""

import glob
import hashlib
import os
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ..io import files, recipes

#: The name of the table that the Batch widget writes beside its results.
SUMMARY = "summary.csv"
#: A larger input is known by its files' sizes and times, and by the beginnings of some of them.
_READ_BYTES, _READ_FILES = 32_000_000, 16


class Found(NamedTuple):
    path: Path
    #: The folder in which it was looked for, as an absolute path.
    base: Path
    #: Whether it was given by its own name, and not found in a folder or by a pattern.
    named: bool


def expand(inputs: Sequence[str], output: Path) -> list[Found]:
    """Return each image once, and without the batch's own results.

    A name that stands for no image is returned as it is.
    """
    found: dict[Path, Found] = {}
    for name in inputs:
        path = Path(name).expanduser()
        if path.is_dir() and not files.is_image(path):
            base, matches = path, [p for p in sorted(path.iterdir()) if p.name[0] != "."]
        elif path.exists():
            base, matches = path.parent, []
        else:
            fixed = takewhile(lambda part: glob.escape(part) == part, path.parent.parts)
            base, matches = Path(*fixed), sorted(map(Path, glob.glob(str(path), recursive=True)))
        images = dict.fromkeys(filter(files.is_image, matches))
        # A pattern also finds the groups within a Zarr.
        for each in [p for p in images if images.keys().isdisjoint(p.parents)] or [path]:
            found.setdefault(each.resolve(), Found(each, absolute(base), not images))
    output = output.resolve()

    def is_result(place: Path, each: Found) -> bool:
        if not (place.is_relative_to(output) and recipes.beside(place).exists()):
            return False
        if not each.named and each.base.resolve() in output.parents:
            return True
        record = recipes.record_of(place)
        return record is not None and (place.parent / record.source.path).resolve() in found

    return [each for place, each in found.items() if not is_result(place, each)]


def absolute(path: Path) -> Path:
    """Return the path from the root, without "..", and with its links left as they are."""
    return Path(os.path.abspath(path))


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


def described(paths: Sequence[Path], result: Path) -> recipes.Input:
    """Return what the recipe of a result says of the files or Zarr folders that it is made from."""
    every = [p for path in paths for p in (path, *sorted(path.rglob("*"))) if p.is_file()]
    facts = [path.stat() for path in every]
    digest, large = hashlib.sha256(), sum(each.st_size for each in facts) > _READ_BYTES
    digest.update(repr([(each.st_size, int(each.st_mtime) * large) for each in facts]).encode())
    within = (p.relative_to(paths[0]).as_posix() for p in every if paths[0] in p.parents)
    digest.update(repr(list(within)).encode())
    for path in every[:: -(-len(every) // _READ_FILES) if large else 1]:
        with path.open("rb") as file:
            digest.update(file.read(_READ_BYTES // _READ_FILES if large else -1))
    first, folder = paths[0].resolve(), result.resolve().parent
    seen = Path(os.path.relpath(first, folder)) if first.drive == folder.drive else first
    return recipes.Input(seen.as_posix(), digest.hexdigest()[:32])
