"""A stack that is stored as numbered files, with nothing but their names to tell that."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .. import watch
from ..pipeline.picture import Picture
from ..pipeline.units import in_unit
from . import files, limits
from .acquisition import acquisitions, calibrated
from .carried import carrying, left_behind
from .names import stem_of

#: What may stand just before a number in a name, and say which axis it counts.
_MARK = re.compile(r"(?i)(?<![a-z])(?:(?P<Z>z|slice)|(?P<T>t|time|frame)|(?P<C>c|ch|w))[ _=-]?$")
#: Only a depth can have a sign or a fraction.
_NUMBER = re.compile(r"((?:(?<=[zZ])|(?<=[zZ][ _=]))-?\d+(?:\.\d+)?|\d+)")


class Stack(NamedTuple):
    #: In the order of their numbers, with the last axis running fastest.
    paths: tuple[Path, ...]
    #: The length of each axis that the numbers count.
    sizes: tuple[tuple[str, int], ...]
    #: The letters for one file's axes, and the order of all the axes.
    own: str
    order: str
    #: The files' name without those numbers.
    stem: str
    #: Whether the numbers are evenly spaced, and each combination of them has a file.
    complete: bool


def stacks_among(paths: Sequence[Path], axes: str) -> Iterator[Stack]:
    """Yield the stacks of files whose names differ only in numbers.

    With `axes`, the numbers count those of them that a file lacks. Without, only a complete run of
    numbers that are marked as depth makes a stack, as in ``cell_z01.tif``.
    """
    families: dict[Any, dict[Path, list[str]]] = defaultdict(dict)
    for path in paths:
        words = _NUMBER.split(stem := stem_of(path))
        families[path.parent, path.name[len(stem) :], *words[::2]][path] = words
    for family in families.values():
        first, words = next(iter(family.items()))
        varying = [k for k in range(1, len(words), 2) if len({w[k] for w in family.values()}) > 1]
        marks = {str(m.lastgroup): k for k in varying if (m := _MARK.search(words[k - 1]))}
        deep = "Z" in marks and words[marks["Z"] - 1].rstrip(" _=-")[-1] in "zZ"  # not "slice"
        if not (varying if axes else deep) or not (named := _letters(first, axes.upper())):
            continue
        outer = [axis for axis in named[1] if axis not in named[0]]
        counters = {axis: marks[axis] for axis in outer if axis in marks}
        spare = [k for k in varying if k not in counters.values()]
        spare.sort(key=lambda k: k not in marks.values())
        wanted = [axis for axis in outer if axis not in counters]
        if len(spare) < len(wanted):
            continue
        counters |= zip(wanted, sorted(spare[len(spare) - len(wanted) :]), strict=True)
        groups: dict[Any, dict[Path, list[str]]] = defaultdict(dict)
        apart = [k for k in varying if k not in counters.values()]
        if axes:  # a running number tells no stacks apart
            apart = [k for k in apart if len({w[k] for w in family.values()}) < len(family)]
        for path, own in family.items():
            groups[tuple(own[k] for k in apart)][path] = own
        for group in (group for group in groups.values() if len(group) > 1):
            stack = _stack(group, {axis: counters[axis] for axis in outer}, *named)
            if axes or stack.complete:
                yield stack


def _letters(path: Path, axes: str) -> tuple[str, str] | None:
    """Return the letters of a file's axes and of the stack's, or None if it is no part of one."""
    try:
        with watch.watching(on_warning=lambda text: None):
            (picture,) = files.read_all(path, lazy=True)
    except (ValueError, OSError):  # restoring it will report that
        return None
    own = picture.axes
    if not axes:
        return (own, "Z" + own) if set(own) <= set("CYXS") else None
    if own.endswith("S") and axes.endswith("YX") and not picture.stored_axes:
        axes += "S"
    if len(axes) <= len(own) or len(set(axes)) < len(axes) or "R" in own:
        return None
    return "".join(own if set(own) <= set(axes) else axes[-len(own) :]), axes


def _stack(group: dict[Path, list[str]], counters: dict[str, int], own: str, order: str) -> Stack:
    # A minus before every number is a hyphen.
    signs = {k: -1 if all(w[k][0] == "-" for w in group.values()) else 1 for k in counters.values()}
    places = {
        path: tuple(s * Fraction(w[k]) for k, s in signs.items()) for path, w in group.items()
    }
    numbers = [sorted(set(column)) for column in zip(*places.values(), strict=True)]
    gaps = [set(np.diff(each).tolist()) for each in numbers]
    # Two numbers that are not neighbours are as likely two chosen planes.
    even = all(len(g) < 2 and (len(n) > 2 or g <= {1}) for g, n in zip(gaps, numbers, strict=True))
    filled = math.prod(map(len, numbers)) == len(set(places.values())) == len(places)
    paths = tuple(sorted(places, key=places.__getitem__))
    words = list(group[paths[0]])
    for k in counters.values():
        words[k - 1 : k + 1] = _MARK.sub("", words[k - 1]).rstrip(" _.-"), ""
    stem = "".join(words).strip(" _.-") or paths[0].resolve().parent.name or "stack"
    sizes = tuple(zip(counters, map(len, numbers), strict=True))
    return Stack(paths, sizes, own, order, stem, even and filled)


def read(stack: Stack) -> Picture:
    """Return the stack with the first file's calibration. A large one is left unread."""
    paths, sizes = stack.paths, dict(stack.sizes)
    if not stack.complete:
        raise ValueError(
            f"the numbers of the files from it to {paths[-1].name} have gaps or repeats, so they "
            "are no whole stack. Add the missing files, or number them anew."
        )
    first = files.read(paths[0])
    first = first if first.axes == stack.own else first.with_axes(stack.own)
    shape, dtype = first.data.shape, first.data.dtype
    values = partial(_values, [path.resolve() for path in paths], shape, dtype)
    if len(paths) * first.data.nbytes > limits.LAZY_BYTES:
        chunks, meta = ((1,) * len(paths), *shape), np.empty((0,) * (1 + len(shape)), dtype)
        data = da.map_blocks(values, chunks=chunks, meta=meta)
    else:
        data = np.concatenate([values((number,)) for number in range(len(paths))])
    picture = replace(
        first, data=data.reshape(*sizes.values(), *shape), axes="".join(sizes) + stack.own
    )
    steps = {
        a: (s, first.time_unit if a == "T" else first.length_unit) for a, s in first.steps.items()
    }
    steps |= first.other_steps
    if sizes.get("Z", 1) > 1 and "Z" not in steps:
        above = files.read(
            paths[math.prod(list(sizes.values())[list(sizes).index("Z") + 1 :])], True
        )
        steps["Z"] = round(abs(_height(above) - _height(first)), 6), "µm"
    picture = calibrated(picture, steps, first.origin)
    if "C" in sizes:  # the first file's name and light are one channel's
        optics = replace(first.optics, wavelengths=(), excitations=(), pinholes=())
        picture = replace(picture, channel_names=(), optics=optics)
    later = (files.read(path, True) for path in {paths[1], paths[-1]})
    told = any(
        acquisitions(each) or left_behind(each, ()) or each.steps != first.steps for each in later
    )
    picture = carrying(picture, unread=["the metadata of the files after the first"] * told)
    return replace(picture.transposed(stack.order), stored_axes="")


def _height(picture: Picture) -> float:
    """Return the position of the focus in µm, or NaN."""
    for record in acquisitions(picture):
        for key, place in (
            ("PositionZ", record.planes.get((0, 0, 0), {})),
            ("Z", record.stage_label),
        ):
            if key in place:
                return in_unit(float(place[key]), place.get(f"{key}Unit", "µm"), "µm")
    return math.nan


def _values(paths: list[Path], shape: tuple[int, ...], dtype: Any, block_id: Any = None) -> Any:
    """Return one file's values, with a first axis of length 1."""
    watch.check()
    data = files.read_named(path := paths[block_id[0]]).data
    if (data.shape, data.dtype) != (shape, dtype):
        raise ValueError(
            f"{path.name} holds {data.dtype} of shape {data.shape}, and {paths[0].name} {dtype} of "
            f"shape {shape}, so they are no stack. Give the axes of one file, such as YX."
        )
    return np.asarray(data)[None]
