"""ImageJ's metadata in a TIFF."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ..pipeline.picture import Picture
from . import optics
from .acquisition import Acquisition, calibrated, colour_hex, colour_number
from .appearance import for_printing
from .carried import Item, carrying, contents

#: The order in which it stores the axes.
ORDER = "TZCYXS"
#: The keys that hold the axes and the calibration.
_READ = {
    "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "spacing", "finterval",
    "unit", "tunit", "xunit", "yunit", "zunit", "xorigin", "yorigin", "zorigin", "order", "SCIFIO",
}  # fmt: skip
#: Those that are stored in a tag of their own, and not as text.
_BINARY = "Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties"
_DISPLAY, _REGIONS = "ImageJ's labels and display", "ImageJ's overlays and regions"
_VALUES = "ImageJ's calibration of the values"
#: For the other keys: their name for the user, and the axes whose lengths they depend on.
_KEYS = {
    **dict.fromkeys(("mode", "LUTs", "Ranges"), (_DISPLAY, "C")),
    **dict.fromkeys(("min", "max", "loop", "fps"), (_DISPLAY, "")),
    **dict.fromkeys(("ROI", "Overlays", "Plot"), (_REGIONS, "YX")),
    **dict.fromkeys(("cf", "c0", "c1", "c2", "c3", "c4", "vunit"), (_VALUES, "")),
    "Labels": (_DISPLAY, "TZC"),
    "Info": ("ImageJ's info", ""),
}  # fmt: skip


def described(picture: Picture, pixel: dict[str, float], metadata: Any) -> Picture:
    """`pixel` holds the steps of the TIFF's own tags, whose unit is in the `metadata`."""
    unit = str(metadata.get("unit", ""))
    sizes = dict(pixel) if unit or set(pixel.values()) != {1} else {}
    sizes["Z"] = abs(float(metadata.get("spacing", 1.0 if unit and "Z" in picture.axes else 0)))
    steps = {a: (size, str(metadata.get(f"{a.lower()}unit", unit))) for a, size in sizes.items()}
    steps["T"] = abs(float(metadata.get("finterval", 0))), str(metadata.get("tunit", "s"))
    origin = {
        axis: -float(metadata[key]) * (sizes.get(axis) or 1.0)
        for axis in "ZYX"
        if (key := f"{axis.lower()}origin") in metadata
    }
    picture = calibrated(picture, steps, origin)
    labels, tables = metadata.get("Labels", ()), metadata.get("LUTs", ())
    labels = [labels] if isinstance(labels, str) else labels
    brightest = np.reshape(tables, (-1, 3, 256))[:, :, -1].tolist()
    colours = Acquisition(channels=tuple({"Color": colour_number(*c)} for c in brightest))
    picture = replace(picture, extras=picture.extras | {"positions": [colours]})
    return replace(
        with_items(picture, metadata, rebuilt=False),
        length_unit=unit,
        channel_names=tuple(labels[: picture.size("C")]) if "C" in picture.axes else (),
        flavour="imagej",
        printed=for_printing(picture.steps, unit) and unit in ("inch", "in"),
        optics=optics.from_imagej(metadata.get("Info", ""), picture.size("C")),
    )


def with_items(picture: Picture, metadata: Any, rebuilt: bool) -> Picture:
    """Add the rest of the metadata. In an OME-TIFF, the display is `rebuilt` from the channels."""
    items = []
    for key in (key for key in metadata if key not in _READ):
        name, axes = _KEYS.get(key, (f"ImageJ's {key}", ""))
        usual = (key, str(metadata[key])) in (("mode", "grayscale"), ("loop", "False"))
        missed = not (usual or (rebuilt and key in ("mode", "LUTs", "Labels")))
        items.append(Item(name * missed, "imagej", (key, metadata[key]), axes))
    return carrying(picture, items)


def metadata_for(picture: Picture) -> dict[str, Any]:
    """Return the calibration and whatever is carried, by ImageJ's keys."""
    steps, metadata = _steps(picture), dict(contents(picture, "imagej"))
    metadata |= {
        key: steps[axis] for key, axis in (("spacing", "Z"), ("finterval", "T")) if axis in steps
    }
    metadata |= {"unit": picture.length_unit} if picture.length_unit else {}
    own = {a: unit for a, (_, unit) in picture.other_steps.items() if unit != picture.length_unit}
    metadata |= {f"{axis.lower()}unit": unit for axis, unit in own.items()}
    metadata |= {"tunit": picture.time_unit} if "T" in steps and picture.time_unit != "s" else {}
    for key in (
        key for key, value in metadata.items() if isinstance(value, str) and key not in _BINARY
    ):
        metadata[key] = "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in metadata[key])
    for axis in (axis for axis in "ZYX" if axis in picture.origin):
        metadata[f"{axis.lower()}origin"] = -picture.origin[axis] / steps.get(axis, 1.0)
    return metadata


def resolution_of(picture: Picture) -> tuple[float, ...]:
    return tuple(1 / _steps(picture).get(axis, 1.0) for axis in "XY")


def _steps(picture: Picture) -> dict[str, float]:
    return picture.steps | {axis: step for axis, (step, _) in picture.other_steps.items()}


def beside_ome(picture: Picture, record: Acquisition, byteorder: Any) -> tuple[str, Any]:
    """Return the description and the tags by which ImageJ knows an OME-TIFF's axes and channels.

    ImageJ reads the last of a page's descriptions, and a reader of OME the first.
    """
    shown: dict[str, Any] = {}
    names, colours = ([each.get(key) for each in record.channels] for key in ("Name", "Color"))
    if picture.size("C") > 1:
        shown["mode"] = "composite"
        if any(names):
            shown["Labels"] = [name or "" for name in names] * math.prod(map(picture.size, "TZ"))
        if all(colours):
            ends = (np.frombuffer(bytes.fromhex(colour_hex(str(c))), np.uint8) for c in colours)
            shown["LUTs"] = [np.outer(end, np.arange(256) / 255).astype(np.uint8) for end in ends]
    metadata, shape = shown | metadata_for(picture), tuple(map(picture.size, ORDER))
    binary = {key: metadata.pop(key) for key in _BINARY if key in metadata}
    text = tifffile.imagej_description(shape, axes=ORDER, **metadata)
    return text, tifffile.imagej_metadata_tag(binary, byteorder)
