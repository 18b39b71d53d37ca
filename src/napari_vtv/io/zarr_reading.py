"""Read OME-Zarr 0.4 and 0.5: images, bioformats2raw's collections and plates; and bare arrays."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..pipeline.picture import Picture
from . import ome_xml
from .acquisition import Acquisition, calibrated, colour_number
from .carried import carrying
from .limits import LAZY_BYTES, UnreadableError
from .zarr_arrays import opened
from .zarr_extras import is_zarr, items_of, no_data_of, ome_attributes

#: Where bioformats2raw keeps OME-XML, which holds what OME-Zarr has no place for.
OME_XML = Path("OME", "METADATA.ome.xml")
_BY_NAME = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}


def read(path: Path, lazy: bool) -> list[Picture]:
    path = path.resolve()
    if isinstance(node := zarr.open(path, mode="r"), zarr.Array):
        colour = node.ndim >= 3 and node.shape[-1] in (3, 4)
        axes = "RTCZYX"[-node.ndim :] if node.ndim > 3 else "QYX"[-node.ndim :]
        names: Any = getattr(node.metadata, "dimension_names", None)
        named: Any = names or node.attrs.get("_ARRAY_DIMENSIONS")
        if named and not colour:
            axes = _letters([{"name": name} for name in named])
        axes = "RTZYXS"[-node.ndim :] if colour else axes
        pictures = [Picture(opened(path), axes, no_data=no_data_of(path))]
        places, unread = [""], []
    else:
        places, layout = _places(path)
        root: Any = None
        images: list[Any] = []
        with suppress(OSError):
            root, images = ome_xml.images_in((path / OME_XML).read_bytes())
        records = [Acquisition()] * len(places)
        unread = [] if root is None else sorted(set(ome_xml.unread_in(root)))
        if root is not None and len(images) == len(places):
            records = [ome_xml.acquisition_of(root, image) for image in images]
        pictures = [
            _image(path / place, replace(record, group=place, place=place * bool(layout)), layout)
            for place, record in zip(places, records, strict=True)
        ]
    rest = carrying(Picture(None), items_of(path, places), unread).extras
    pictures = [replace(picture, extras=picture.extras | rest) for picture in pictures]
    if lazy or sum(picture.data.nbytes for picture in pictures) > LAZY_BYTES:
        return pictures
    return [replace(picture, data=picture.data.compute()) for picture in pictures]


def _places(path: Path) -> tuple[list[str], dict[str, Any]]:
    """Return the paths of a group's images, and for a plate or a well its groups' attributes."""
    attributes = ome_attributes(path)
    if "multiscales" in attributes:
        return [""], {}
    layout, places = {}, []
    if "plate" in attributes or "well" in attributes:
        layout[""] = {key: attributes[key] for key in ("plate", "well") if key in attributes}
        wells = [_inner(w["path"]) for w in attributes.get("plate", {}).get("wells", ())] or [""]
        for well in wells:
            if well:
                layout[well] = {"well": ome_attributes(path / well)["well"]}
            fields = layout[well]["well"]["images"]
            places += [f"{well}/{_inner(field['path'])}".lstrip("/") for field in fields]
    elif "bioformats2raw.layout" in attributes:
        listed = ome_attributes(path / "OME").get("series") if is_zarr(path / "OME") else None
        numbered = takewhile(lambda name: is_zarr(path / name), map(str, count()))
        places = [_inner(place) for place in listed or numbered]
    if not places:
        raise UnreadableError(
            "this Zarr group holds no image. Name one of the groups or arrays in it."
        )
    return places, layout


def _inner(place: str) -> str:
    """The output is written to the same paths, so none may lead out of its folder."""
    if not all(re.fullmatch(r"[^\\:]*[^\\:.][^\\:]*", part) for part in str(place).split("/")):
        raise UnreadableError(f"it names the path {place!r}, which is not within it.")
    return str(place)


def _image(path: Path, record: Acquisition, layout: dict[str, Any]) -> Picture:
    attributes = ome_attributes(path)
    scales = attributes["multiscales"][0]
    data = opened(path, scales["datasets"][0]["path"])
    listed = [a if isinstance(a, dict) else {"name": a} for a in scales.get("axes", "tczyx")]
    if len(listed) != data.ndim:
        raise UnreadableError(f"it names {len(listed)} axes for an array of shape {data.shape}.")
    axes = _letters(listed)
    steps, origin = _placement(scales, 0, len(axes))
    given = {
        axis: (float(step), entry.get("unit", ""))
        for axis, step, entry in zip(axes, steps, listed, strict=True)
        if axis != "C" and (entry.get("unit") or step != 1)
    }
    if given.keys() & set("ZYX"):  # a step of 1 with no unit counts beside others that have none
        unitless = not any(given[axis][1] for axis in given.keys() & set("ZYX"))
        given = {a: (1.0, "") for a in axes if a in "ZYX" and unitless} | given
    places = dict(zip(axes, origin.tolist(), strict=True))
    no_data = no_data_of(path / scales["datasets"][0]["path"], path)
    picture = calibrated(Picture(data, axes, no_data=no_data), given, places)
    omero = attributes.get("omero", {})
    shown = [_channel(channel) for channel in omero.get("channels", [])]
    known = record.channels if len(record.channels) == len(shown) else ({},) * len(shown)
    channels = tuple(a | b for a, b in zip(known, shown, strict=True)) or record.channels
    labels = str(path / "labels") if is_zarr(path / "labels") else ""
    name = record.name or str(scales.get("name") or "")
    finer = (_placement(scales, k, len(axes))[0] for k in range(1, len(scales["datasets"])))
    extras = {
        "omero": omero,
        "layout": layout,
        "zarr_axes": dict(zip(axes, listed, strict=True)),
        "levels": [
            round(level[-1] / steps[-1]) for level in finer if math.isfinite(level[-1] / steps[-1])
        ],
    }
    record = replace(record, name=name, channels=channels, labels=labels)
    record = replace(record, stage_label={}) if ome_xml.is_origin(record.stage_label) else record
    return ome_xml.with_acquisition(replace(picture, extras=extras), record)


def _placement(scales: Any, level: int, ndim: int) -> tuple[Any, Any]:
    steps, origin, key = np.ones(ndim), np.zeros(ndim), "coordinateTransformations"
    for move in scales["datasets"][level].get(key, []) + scales.get(key, []):
        steps = steps * move.get("scale", 1)
        origin = origin * move.get("scale", 1) + move.get("translation", 0)
    return np.where(steps != 0, steps, 1.0), origin


def _letters(listed: list[dict[str, Any]]) -> str:
    """Go by an axis's type, then by its name. Other axes of space are z, y and x in turn."""
    letters = []
    for axis in listed:
        named, kind = _BY_NAME.get(str(axis["name"]).lower(), ""), axis.get("type")
        letter = {"time": "T", "channel": "C"}.get(
            str(kind), named if kind in ("space", None) else ""
        )
        wrong = letter in letters or (kind == "space" and letter not in "ZYX")
        letters.append("" if wrong else letter)
    untyped = not any(axis.get("type") == "space" for axis in listed)
    for k in reversed(range(len(listed))):
        spatial = listed[k].get("type") == "space" or (untyped and not listed[k].get("type"))
        wanted = ("XY" if untyped else "XYZ") * spatial + "QIJKLMNOP"
        letters[k] = letters[k] or next(letter for letter in wanted if letter not in letters)
    return "".join(letters)


def _channel(shown: dict[str, Any]) -> dict[str, str]:
    found = {"Name": str(shown["label"])} if shown.get("label") else {}
    if re.fullmatch("#?[0-9A-Fa-f]{6}", colour := str(shown.get("color"))):
        found["Color"] = colour_number(*bytes.fromhex(colour.lstrip("#")))
    return found
