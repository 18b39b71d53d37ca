"""What each axis of a layer means: by its name, by the layer's file, or by a guess. No Qt."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...pipeline.picture import AXES
from .provenance import Provenance, finest, provenance_of, shape_of

ROLES = {
    "plane": "Image plane", "depth": "Depth", "channel": "Channel", "time": "Time",
    "position": "Position",
}  # fmt: skip
#: The roles of an axis along which images are stacked.
STACKED = "time", "depth", "position"

_NAMES = {
    "plane": ("x", "y", "row", "col", "column"),
    "depth": ("z", "depth", "slice", "plane", "pln"),
    "channel": ("c", "ch", "channel", "channels", "s"),
    "time": ("t", "time", "frame", "frames"),
    "position": ("p", "position", "scene"),
}
#: The letters for each role, in the order in which they are given out, from the last axis.
_LETTERS = {"plane": "XY", "depth": "Z", "channel": "C", "time": "T", "position": "R"}
_SPARE = "QIJKLMNOPUVW"


class Roles(NamedTuple):
    roles: tuple[str, ...]
    #: Where they came from, in words.
    source: str
    #: Whether a depth is restored as a volume unless the user says otherwise.
    volume: bool = True
    guessed: bool = False


def axis_names(layer: Any) -> list[str]:
    return [str(name) for name in getattr(finest(layer), "dims", layer.axis_labels)][: layer.ndim]


def roles_of(layer: Any) -> Roles:
    """The axes' names come first, since a user or a reader has set them."""
    named = [
        next((role for role, names in _NAMES.items() if name.lower() in names), "")
        for name in axis_names(layer)
    ]
    if (found := provenance_of(layer)) is None:
        guessed = not all(named[:-2])
        source = "guessed from their lengths" if guessed else "by their names"
        return Roles(_guessed(layer, named), source, guessed=guessed)
    filed = _by_file(found)
    # A scale along an axis that has no name says that it is a depth.
    named = [
        name or "depth" * (role == "depth" and axis not in AXES and is_scaled(layer, k))
        for k, (name, role, axis) in enumerate(zip(named, filed, found.axes, strict=True))
    ]
    roles = tuple(name or role for name, role in zip(named, filed, strict=True))
    if any(axis not in AXES and not name for axis, name in zip(found.axes, named, strict=True)):
        # As in Batch, a stack that names no axes is restored image by image.
        source = f"guessed, since {found.path.name} does not name them"
        return Roles(roles, source, "Z" in found.axes or "depth" in named, guessed=True)
    as_filed = roles == filed and set(found.axes) <= set(AXES)
    return Roles(roles, f"from {found.path.name}" if as_filed else "as the layer has them")


def is_scaled(layer: Any, axis: int) -> bool:
    return bool(layer.scale[axis] != 1 or str(layer.units[axis]) != "pixel")


def letters_of(roles: Sequence[str], found: Provenance | None, taken: str) -> str:
    """Return a `Picture`'s letter for each axis: the file's, unless its role has been changed."""
    filed = zip(found.axes, _by_file(found), roles, strict=True) if found else ()
    letters = [a if was == role and a not in taken else "" for a, was, role in filed]
    letters = letters or [""] * len(roles)
    planes = [letter for letter, role in zip(letters, roles, strict=True) if role == "plane"]
    if not all(planes):  # Y has to stay before X
        letters = ["" if r == "plane" else a for a, r in zip(letters, roles, strict=True)]
    for axis in reversed(range(len(roles))):
        free = (a for a in _LETTERS[roles[axis]] + _SPARE if a not in (*letters, *taken))
        letters[axis] = letters[axis] or next(free)
    return "".join(letters)


def _by_file(found: Provenance) -> tuple[str, ...]:
    axes = found.axes
    unnamed = "".join(axis for axis in axes if axis not in AXES)
    depth, channel = "Z" if "Z" in axes else unnamed[-1:], "S" if "S" in axes else "C"
    known = {"Y": "plane", "X": "plane", depth: "depth", channel: "channel", "R": "position"}
    return tuple(known.get(axis, "time") for axis in axes)


def _guessed(layer: Any, roles: list[str]) -> tuple[str, ...]:
    """Fill in the roles that are empty, by the axes' lengths and the order TZCYX."""
    shape = shape_of(layer)
    if not layer.rgb and len(shape) > 2 and not any(roles) and shape[-1] <= 8 < min(shape[-3:-1]):
        roles[-1] = "channel"
    for axis in reversed(range(len(shape))):
        if roles[axis]:
            continue
        few = 1 < shape[axis] <= 4 and not layer.rgb and layer.scale[axis] == 1
        if roles.count("plane") < 2:
            roles[axis] = "plane"
        elif few and "channel" not in roles:
            roles[axis] = "channel"
        else:
            roles[axis] = "time" if "depth" in roles or layer.rgb or shape[axis] == 1 else "depth"
    return tuple(roles)
