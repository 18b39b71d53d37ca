"""Describe layers as a `Picture`: by their file, except for what the user has changed. No Qt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...pipeline.picture import Picture
from ...pipeline.units import unit_names
from .axes import is_scaled, letters_of
from .provenance import CHANNEL, Provenance, finest, path_of, provenance_of


@dataclass(frozen=True)
class Description:
    #: Of the whole layers, without their data. Joint layers lie along its axis C.
    picture: Picture
    #: Its letter for each of a layer's axes.
    letters: str
    file: Provenance | None
    #: Where the voxel size came from, in words, or nothing if there is none.
    voxel_source: str

    def correct(self, other: Picture) -> Picture:
        """Make the user's changes to another file, if that says the same of itself as this one."""
        if not self.file or (other.axes, other.steps) != (
            self.file.header.axes,
            self.file.header.steps,
        ):
            return other
        ours, renamed = self.picture, dict(zip(self.file.axes, self.letters, strict=True))
        if len(set(axes := "".join(renamed.get(a, a) for a in other.axes))) < len(axes):
            return other
        steps = {axis: step for axis, step in ours.steps.items() if axis in axes}
        names = other.channel_names if axes.find("C") == other.axes.find("C") else ()
        other = replace(other, axes=axes, steps=steps, channel_names=names, printed=ours.printed)
        return replace(other, length_unit=ours.length_unit, time_unit=ours.time_unit)


def in_channel_order(layers: Sequence[Any]) -> list[Any]:
    """Return the channels of one file in that file's order, and other layers as they are."""
    of_one_file = len(set(map(path_of, layers))) == 1
    numbered = of_one_file and all(CHANNEL in layer.metadata for layer in layers)
    return sorted(layers, key=lambda layer: layer.metadata[CHANNEL]) if numbered else list(layers)


def describe(layers: Sequence[Any], roles: Sequence[str]) -> Description:
    first, joint = layers[0], len(layers) > 1
    file = provenance_of(first)
    letters = letters_of(roles, file, "C" * joint + "S" * first.rgb)
    if "depth" in roles and "Z" not in letters and is_scaled(first, roles.index("depth")):
        letters = letters.replace(letters[roles.index("depth")], "Z")
    picture = _of_file(layers, file, letters) if file else _of_layers(layers, letters)
    if first.rgb:
        picture = replace(picture, axes=picture.axes + "S", alpha=finest(first).shape[-1] == 4)
    space = [k for k, role in enumerate(roles) if role in ("plane", "depth")]
    source = f"from {file.path.name}" if file and picture.voxel()[0] else ""
    if changed := _changed_steps(first, space, letters, picture.steps, picture.length_unit):
        steps, unit = changed
        kept = {a: step for a, step in picture.steps.items() if letters.find(a) not in space}
        picture = replace(picture, steps=kept | steps, length_unit=unit, printed=False, origin={})
        picture = replace(picture, flavour=picture.flavour or "ome" * bool(unit))
        source = "from the layer's scale"
    time = [letters.index("T")] if "T" in letters else []
    if changed := _changed_steps(first, time, letters, picture.steps, picture.time_unit):
        picture = replace(picture, steps=picture.steps | changed[0], time_unit=changed[1])
    if any(first.translate):
        places = zip(letters, first.translate / first.scale, strict=True)
        origin = {a: float(p) * picture.steps.get(a, 1.0) for a, p in places if p and a in "TZYX"}
        picture = replace(picture, origin=picture.origin | origin)
    return Description(picture, letters, file, source)


def _of_layers(layers: Sequence[Any], letters: str) -> Picture:
    names = tuple(layer.name for layer in layers) if len(layers) > 1 else ()
    flavour = "ome" if names or len(letters) > 2 else ""
    return Picture(None, "C" * bool(names) + letters, channel_names=names, flavour=flavour)


def _of_file(layers: Sequence[Any], file: Provenance, letters: str) -> Picture:
    header, joint = file.header, len(layers) > 1
    # A step follows its axis to another role, unless it was a time and is now a length.
    moved = {
        old: new
        for old, new in zip(file.axes, letters, strict=True)
        if old == new or {old, new} <= set("ZYX")
    }
    steps, origin = (
        {moved[axis]: value for axis, value in values.items() if axis in moved}
        for values in (header.steps, header.origin)
    )
    picture = replace(header, data=None, axes=letters, steps=steps, origin=origin)
    picture = replace(picture, alpha=header.alpha and "S" in letters)
    split = "C" in header.axes and "C" not in file.axes
    siblings = split and len(set(map(path_of, layers))) == 1
    if split:
        numbers = [layer.metadata.get(CHANNEL) for layer in layers] if siblings else [None]
        known = [k for k in numbers if k is not None] if None not in numbers else None
        picture = replace(picture, optics=header.optics.of_channels(known))
    if joint and not siblings:
        own = _of_layers(layers, letters)
        return replace(
            picture, axes=own.axes, channel_names=own.channel_names, flavour="ome", extras={}
        )
    if joint:
        place = sum(header.axes.find(axis) < header.axes.find("C") for axis in file.axes)
        picture = replace(picture, axes=letters[:place] + "C" + letters[place:])
    if len(layers) == header.size("C") if split else file.axes.find("C") == letters.find("C"):
        return picture
    # Some of the channels: their look-up tables and labels no longer fit.
    kept = "photo", "unread", "carried", "levels"
    extras = {key: value for key, value in header.extras.items() if key in kept}
    names = tuple(layer.name for layer in layers) if joint and header.channel_names else ()
    return replace(picture, channel_names=names, extras=extras)


def _changed_steps(
    layer: Any, axes: Sequence[int], letters: str, filed: dict[str, float], filed_unit: str
) -> tuple[dict[str, float], str] | None:
    """Return a layer's steps along some axes and their unit, unless it has none or the file's."""
    scales = {k: (abs(float(layer.scale[k])), layer.units[k]) for k in axes}
    units = [unit for _, unit in scales.values() if str(unit) != "pixel"]
    if not units and all(scale == 1 for scale, _ in scales.values()):
        return None
    steps = {}
    for axis, (scale, unit) in scales.items():
        if units and str(unit) != "pixel" and unit.dimensionality == units[-1].dimensionality:
            steps[letters[axis]] = float((scale * unit).to(units[-1]).magnitude)
        elif scale != 1 or not units:
            steps[letters[axis]] = scale
    name = str(units[-1]) if units else ""
    symbol = unit_names(name)[0]
    if (
        not units
        and filed_unit
        and "X" in steps.keys() & filed.keys()
        and (steps["X"] == 1 or math.isclose(steps["X"], filed["X"], rel_tol=1e-3))
    ):
        # The scale is in the file's unit, or in its pixels.
        steps, name = {a: s * filed["X"] / steps["X"] for a, s in steps.items()}, filed_unit
        symbol = unit_names(name)[0]
    # A reader may have set the file's steps without their unit.
    same_unit = not name or (symbol and symbol == unit_names(filed_unit)[0])
    if same_unit and all(
        math.isclose(filed.get(a, 1.0), s, rel_tol=1e-6) for a, s in steps.items()
    ):
        return None
    return steps, symbol or name
