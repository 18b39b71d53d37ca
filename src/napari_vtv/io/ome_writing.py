"""Write OME-XML of 2016."""

import math
import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..pipeline.picture import Picture
from ..pipeline.units import is_length, is_time, unit_names
from .acquisition import PINHOLE, SAMPLE_INDEX, Acquisition, Attributes
from .ome_xml import ORIGIN, OURS, UNITLESS

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}


def document(images: Sequence[tuple[Picture, Acquisition]], pages: str | None) -> bytes:
    """Describe images whose axes are some of T, Z and C in any order, and then Y, X and S.

    `pages` is the order in which a TIFF stores those axes, or "" if that is each image's own. It is
    None if the pixels are not in a TIFF.
    """
    root, lenses, planes = Element("OME", xmlns=_SCHEMA, Creator="napari-vtv"), [], 0
    notes = Element("StructuredAnnotations")

    def annotate(element: Element, key: str, value: str | None) -> None:
        if value:
            note = _add(notes, "MapAnnotation", {"Namespace": OURS}, ID=f"Annotation:{len(notes)}")
            SubElement(SubElement(note, "Value"), "M", K=key).text = value
            SubElement(element, "AnnotationRef", ID=note.attrib["ID"])

    for picture, record in images:
        lenses.append(_stated(LensNA=picture.optics.na) | record.objective)
    mediums = [_stated(RefractiveIndex=p.optics.index) | r.objective_settings for p, r in images]
    used = [lens for lens, medium in zip(lenses, mediums, strict=True) if lens or medium]
    if distinct := [lens for k, lens in enumerate(used) if lens not in used[:k]]:
        instrument = SubElement(root, "Instrument", ID="Instrument:0")
        for number, lens in enumerate(distinct):
            _add(instrument, "Objective", lens, ID=f"Objective:{number}")
    for number, (picture, record) in enumerate(images):
        name, lens, medium = record.name or record.place, lenses[number], mediums[number]
        image = _add(root, "Image", {"Name": name} if name else {}, ID=f"Image:{number}")
        if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", record.date):
            SubElement(image, "AcquisitionDate").text = record.date
        if record.description:
            SubElement(image, "Description").text = _text(record.description)
        if lens or medium:
            SubElement(image, "InstrumentRef", ID="Instrument:0")
            _add(image, "ObjectiveSettings", medium, ID=f"Objective:{distinct.index(lens)}")
        if label := record.stage_label or _origin_label(picture):
            _add(image, "StageLabel", {"Name": ""} | label)
        pixels = _add(image, "Pixels", _pixels(picture), ID=f"Pixels:{number}")
        for c, channel in enumerate(record.channels):
            own = {"ID": f"Channel:{number}:{c}", "SamplesPerPixel": str(picture.size("S"))}
            annotate(_add(pixels, "Channel", channel, **own), PINHOLE, channel.get(PINHOLE))
        if pages is None:
            SubElement(pixels, "MetadataOnly")
        else:
            _add_pages(pixels, picture, pages, planes)
        planes += math.prod(map(picture.size, "TZC"))
        for (t, z, c), plane in record.planes.items():
            if t < picture.size("T") and z < picture.size("Z") and c < picture.size("C"):
                _add(pixels, "Plane", plane, TheT=str(t), TheZ=str(z), TheC=str(c))
        annotate(image, SAMPLE_INDEX, _stated(index=picture.optics.sample_index).get("index"))
    root.extend([notes] if len(notes) else [])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + bytes(ElementTree.tostring(root, "utf-8"))


def _stated(**numbers: float) -> Attributes:
    return {key: str(number) for key, number in numbers.items() if number}


def _add_pages(pixels: Element, picture: Picture, order: str, first: int) -> None:
    """Say which plane each page is. A reader then returns the axes in the picture's order."""
    own, stored = (
        [axis for axis in axes if axis in "TZC" and picture.size(axis) > 1]
        for axes in (picture.axes, order or picture.axes)
    )
    shape = tuple(map(picture.size, stored))
    if own == stored:
        SubElement(pixels, "TiffData", IFD=str(first), PlaneCount=str(math.prod(shape)))
        return
    for page, index in enumerate(np.ndindex(shape), first):
        place = {f"First{axis}": str(k) for axis, k in zip(stored, index, strict=True)}
        _add(pixels, "TiffData", place, IFD=str(page), PlaneCount="1")


def _length_symbol(unit: str) -> str:
    return unit_names(unit)[0] if is_length(unit) else UNITLESS[unit not in ("", "pixel", "pixels")]


def _origin_label(picture: Picture) -> Attributes:
    places = {a: picture.origin.get(a, 0.0) for a in "XYZ" if a in picture.steps}
    units = {f"{axis}Unit": _length_symbol(picture.length_unit) for axis in places}
    label = {"Name": ORIGIN} | {axis: repr(float(p)) for axis, p in places.items()} | units
    return label if any(places.values()) else {}


def _pixels(picture: Picture) -> Attributes:
    slowest_last = [axis for axis in reversed(picture.axes) if axis in "TZC"]
    order = "XY" + "".join(dict.fromkeys([*slowest_last, *"ZCT"]))
    name = picture.data.dtype.name
    found = {"DimensionOrder": order, "Type": _TYPES.get(name, name)}
    found |= {f"Size{axis}": str(picture.size(axis)) for axis in "XYZT"}
    found["SizeC"] = str(picture.size("C") * picture.size("S"))
    found |= {"Interleaved": "true"} if picture.size("S") > 1 else {}
    lengths = {a: (s, picture.length_unit) for a, s in picture.steps.items()} | picture.other_steps
    for axis in (axis for axis in "XYZ" if axis in lengths):
        step, unit = lengths[axis]
        found[f"PhysicalSize{axis}"] = f"{step:.15g}"
        found[f"PhysicalSize{axis}Unit"] = _length_symbol(unit)
    if "T" in picture.steps and is_time(picture.time_unit):
        found["TimeIncrement"] = f"{picture.steps['T']:.15g}"
        found["TimeIncrementUnit"] = unit_names(picture.time_unit)[0]
    return found


def _add(parent: Element, tag: str, attributes: Attributes, **more: str) -> Element:
    valid = {k: _text(value) for k, value in attributes.items() if k not in (PINHOLE, SAMPLE_INDEX)}
    return SubElement(parent, tag, more | valid)


def _text(text: str) -> str:
    """XML has no way to write most control characters."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
