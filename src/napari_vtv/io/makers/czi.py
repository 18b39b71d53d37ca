"""Zeiss's CZI, through their own pylibCZIrw. Each scene is an image, with its tiles joined."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...pipeline.picture import Picture
from .. import ome_xml
from ..acquisition import Acquisition, calibrated, colour_number
from .planes import MAKERS_REST, lettered, picture_of

_TYPES = {
    "Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4",
    "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4",
}  # fmt: skip
_IMAGE = "Metadata/Information/Image/"


def read(path: Path) -> list[Picture]:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        spans = _spans(file)
        kinds = [file.get_channel_pixel_type(channel) for channel in spans["C"]]
        scenes = file.scenes_bounding_rectangle_no_pyramid
        scenes = scenes or {None: file.total_bounding_rectangle_no_pyramid}
        root = ElementTree.fromstring(file.raw_metadata)
    outer = {axis: len(span) for axis, span in spans.items() if len(span) > 1}
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
    samples = {"S": 3} if any(kind.startswith("Bgr") for kind in kinds) else {}
    steps = {
        each.get("Id", ""): (1e6 * float(each.findtext("Value") or 0), "µm")
        for each in root.findall("Metadata/Scaling/Items/Distance")
    }
    steps["T"] = (
        float(root.findtext(f"{_IMAGE}Dimensions/T/Positions/Interval/Increment") or 0),
        "s",
    )
    pictures = []
    for scene, (x, y, width, height) in scenes.items():
        sizes = outer | {"Y": height, "X": width} | samples
        reader = partial(_planes, path, scene, (y, x), spans, bool(samples))
        picture = picture_of(reader, lettered(sizes, {a: a for a in "TZCYXS"}), dtype, True)
        record = _acquisition(root, scene)
        pictures.append(
            ome_xml.with_acquisition(calibrated(picture, steps), record, unread=MAKERS_REST)
        )
    return pictures


def _spans(file: Any) -> dict[str, range]:
    """The library counts each axis from 0, although a file that was cut from another need not."""
    bounds, starts = file.total_bounding_box_no_pyramid, dict[str, int]()

    def note(number: int, block: Any) -> bool:
        for axis, place in block.coordinate.to_dict().items():
            starts[axis] = min(starts.get(axis, place), place)
        return True

    if hasattr(file, "enumerate_subblocks"):  # from version 6
        file.enumerate_subblocks(note)
    found = {axis: starts.get(axis, 0) for axis in "BVIHRTZC" if axis in bounds}
    return {axis: range(start, start + bounds[axis][1]) for axis, start in found.items()}


def _planes(
    path: Path, scene: int | None, corner: tuple[int, int], spans: dict[str, range], colour: bool,
    places: list[tuple[int, ...]], rows: slice, columns: slice,
) -> Iterator[Any]:  # fmt: skip
    from pylibCZIrw import czi

    long = [axis for axis, span in spans.items() if len(span) > 1]
    width, height = columns.stop - columns.start, rows.stop - rows.start
    region = corner[1] + columns.start, corner[0] + rows.start, width, height
    with czi.open_czi(str(path)) as file:
        for place in places:
            plane = {axis: spans[axis][k] for axis, k in zip(long, place, strict=True)}
            values = file.read(roi=region, plane=plane, scene=scene)[..., ::-1]
            yield np.broadcast_to(values, (height, width, 3)) if colour else values


def _acquisition(root: Any, scene: int | None) -> Acquisition:
    def texts(element: Any) -> dict[str, str]:
        return (
            {}
            if element is None
            else {c.tag: c.text or "" for c in element.iter()} | element.attrib
        )

    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    for c, element in enumerate(root.findall(f"{_IMAGE}Dimensions/Channels/Channel")):
        found = texts(element)
        colour = found.pop("Color", "") or (shown[c].findtext("Color") if c < len(shown) else "")
        if colour and len(colour) in (7, 9):
            found["Color"] = colour_number(*bytes.fromhex(colour[-6:]))
        channels.append(ome_xml.checked("Channel", found))
    settings = root.find(f"{_IMAGE}ObjectiveSettings")
    used = None if settings is None else settings.find("ObjectiveRef")
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    lens = next((x for x in lenses if used is None or x.get("Id") == used.get("Id")), None)
    own = root.find(f"{_IMAGE}Dimensions/S/Scenes/Scene[@Index='{scene}']")
    name, stage = "" if own is None else own.get("Name", ""), {}
    if own is not None and (position := own.find("Positions/Position")) is not None:
        stage = dict(position.attrib)
    elif own is not None and (centre := own.findtext("CenterPosition")):
        stage = dict(zip("XY", centre.split(","), strict=False))
    units = {f"{axis}Unit": "µm" for axis in "XYZ"}
    return Acquisition(
        name=name,
        date=root.findtext(f"{_IMAGE}AcquisitionDateAndTime") or "",
        objective=ome_xml.checked(
            "Objective", texts(lens) | {"Manufacturer": "Zeiss"} if lenses else {}
        ),
        objective_settings=ome_xml.checked("ObjectiveSettings", texts(settings)),
        stage_label=ome_xml.checked("StageLabel", stage and stage | units | {"Name": "stage"}),
        channels=tuple(channels),
    )
