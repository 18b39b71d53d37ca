"""Read OME-XML of any version.

Only checked values are kept, so what is written is valid although the input was not.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..pipeline.picture import Picture
from ..pipeline.units import in_unit, is_length, is_time, unit_names
from . import optics
from .acquisition import PINHOLE, SAMPLE_INDEX, Acquisition, Attributes, calibrated, recorded

#: The namespace of the annotations that hold the attributes which OME lacks.
OURS = "napari-vtv/optics"
#: OME has no origin, so a stage label of this name holds it.
ORIGIN = "centre of the first pixel"
#: The lengths that stand for no known unit.
UNITLESS = "pixel", "reference frame"


def _finite(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _positive(text: str) -> bool:
    return _finite(text) and float(text) > 0


def _colour(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,10}", text)) and -(2**31) <= int(text) < 2**31


def _one_of(words: str) -> Callable[[str], bool]:
    return words.split().__contains__


#: For each element, the attributes that are kept, and their checks. Each goes with its unit.
_KEPT: dict[str, dict[str, Callable[[str], bool]]] = {
    "Objective": {
        "Manufacturer": bool, "Model": bool, "SerialNumber": bool, "LensNA": _positive,
        "NominalMagnification": _positive, "CalibratedMagnification": _positive,
        "WorkingDistance": _finite,
        "Immersion": _one_of("Oil Water WaterDipping Air Multi Glycerol Other"),
    },
    "ObjectiveSettings": {
        "RefractiveIndex": _positive, "CorrectionCollar": _finite, SAMPLE_INDEX: _positive,
        "Medium": _one_of("Air Oil Water Glycerol Other"),
    },
    "StageLabel": {"Name": bool, "X": _finite, "Y": _finite, "Z": _finite},
    "Channel": {
        "Name": bool, "Fluor": bool, "Color": _colour, "EmissionWavelength": _positive,
        "ExcitationWavelength": _positive, "PinholeSize": _finite, PINHOLE: _positive,
        "NDFilter": _finite,
        "IlluminationType": _one_of("Transmitted Epifluorescence Oblique NonLinear Other"),
        "ContrastMethod": _one_of(
            "Brightfield Phase DIC HoffmanModulation ObliqueIllumination PolarizedLight Darkfield "
            "Fluorescence Other"
        ),
        "AcquisitionMode": _one_of(
            "WideField LaserScanningConfocalMicroscopy SpinningDiskConfocal SlitScanConfocal "
            "MultiPhotonMicroscopy StructuredIllumination TotalInternalReflection TIRF SPIM STED "
            "SpectralImaging SweptFieldConfocal SecondHarmonicGenerationImaging BrightField Other"
        ),
    },
    "Plane": {
        "DeltaT": _finite, "ExposureTime": _finite, "PositionX": _finite, "PositionY": _finite,
        "PositionZ": _finite,
    },
}  # fmt: skip
#: The attributes that only say where an element belongs, and the elements that hold the others or
#: say how the pixels are stored.
_PLACES = "ID", "SamplesPerPixel", "TheT", "TheZ", "TheC"
_STRUCTURE = (
    "Image", "Pixels", "TiffData", "UUID", "MetadataOnly", "BinData", "BinaryOnly", "Instrument",
    "InstrumentRef", "AcquisitionDate", "Description", "StructuredAnnotations", "AnnotationRef",
    "LightPath",
)  # fmt: skip
#: The user's words for the elements whose names match a pattern.
_WORDS = {
    "Annotation": "OME's annotations",
    "^ROI": "OME's regions",
    "^(Plate|Screen)": "OME's plate layout",
    "^Experimenter": "OME's experimenters",
    "^(Detector|Laser|Light|Arc|Filament)": "the detectors and light sources",
    "Filter|Dichroic": "the filters",
}


def checked(tag: str, attributes: Any) -> Attributes:
    """Return those of an element's attributes that are kept and valid."""
    found = {}
    for key, holds in _KEPT[tag].items():
        value, unit = attributes.get(key), attributes.get(f"{key}Unit")
        if value is None or not holds(str(value)):
            continue
        fits = is_time if key in ("DeltaT", "ExposureTime") else is_length
        if unit is None:
            found[key] = str(value)
        elif fits(unit) or (fits is is_length and unit in UNITLESS):
            found |= {key: str(value), f"{key}Unit": unit_names(unit)[0] or unit}
    return found


def images_in(xml: str | bytes) -> tuple[Element, list[Element]]:
    root = ElementTree.fromstring(xml)
    return root, root.findall("{*}Image[{*}Pixels]")


def text_of(xml: bytes) -> str:
    """Return XML as text, in whatever encoding it was saved."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = _name(element)
    return ElementTree.tostring(root, "unicode")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def unread_in(parent: Element) -> Iterator[str]:
    """Yield a name for each element and attribute that is not kept."""
    for element in parent:
        name, said = _name(element), element.attrib or len(element) or (element.text or "").strip()
        if name in _KEPT:
            others = {key.removesuffix("Unit") for key in element.attrib} - {*_KEPT[name], *_PLACES}
            yield from (f"OME's {name} {key}" for key in sorted(others))
        if name in _KEPT or name in _STRUCTURE:
            yield from unread_in(element)
        elif said and element.get("Namespace") != OURS:
            known = (words for pattern, words in _WORDS.items() if re.search(pattern, name))
            yield next(known, f"OME's {name}")


def acquisition_of(root: Element, image: Element) -> Acquisition:
    ours = {
        note.get("ID"): {pair.get("K"): pair.text for pair in note.findall("{*}Value/{*}M")}
        for note in root.findall(f"{{*}}StructuredAnnotations/*[@Namespace='{OURS}']")
    }

    def noted(element: Element) -> dict[Any, Any]:
        notes = (ours.get(link.get("ID"), {}) for link in element.findall("{*}AnnotationRef"))
        return {key: value for note in notes for key, value in note.items()}

    def own(tag: str) -> Any:
        return found.attrib if (found := image.find("{*}" + tag)) is not None else {}

    lenses = [lens.attrib for lens in root.findall("{*}Instrument/{*}Objective")]
    used = [
        x for x in lenses if len(lenses) == 1 or x.get("ID") == own("ObjectiveSettings").get("ID")
    ]
    planes = {
        tuple(int(plane.get(f"The{axis}", 0)) for axis in "TZC"): checked("Plane", plane.attrib)
        for plane in image.findall("{*}Pixels/{*}Plane")
    }
    channels = image.findall("{*}Pixels/{*}Channel")
    return Acquisition(
        name=image.get("Name", ""),
        date=image.findtext("{*}AcquisitionDate") or "",
        description=image.findtext("{*}Description") or "",
        objective=checked("Objective", used[0]) if used else {},
        objective_settings=checked("ObjectiveSettings", own("ObjectiveSettings") | noted(image)),
        stage_label=checked("StageLabel", own("StageLabel")),
        channels=tuple(checked("Channel", c.attrib | noted(c)) for c in channels),
        planes={index: plane for index, plane in planes.items() if plane},
    )


def with_acquisition(picture: Picture, record: Acquisition, unread: Iterable[str] = ()) -> Picture:
    return replace(recorded(picture, record, unread), optics=optics.from_ome(record))


def is_origin(stage_label: Attributes) -> bool:
    return stage_label.get("Name") == ORIGIN


def described(picture: Picture, root: Element, image: Element) -> Picture:
    """Return one image's picture with its calibration and its record."""
    pixels, record = image.findall("{*}Pixels")[0], acquisition_of(root, image)
    steps = {}
    for axis in "TZYX":
        key, usual = ("TimeIncrement", "s") if axis == "T" else (f"PhysicalSize{axis}", "µm")
        if _positive(step := pixels.get(key, "")):
            steps[axis] = float(step), pixels.get(f"{key}Unit", usual)
    origin = {}
    if is_origin(label := record.stage_label):
        record = replace(record, stage_label={})
        origin = {
            axis: in_unit(float(label[axis]), label.get(f"{axis}Unit", ""), steps[axis][1])
            for axis in label.keys() & steps.keys()
        }
    return with_acquisition(calibrated(picture, steps, origin), record)
