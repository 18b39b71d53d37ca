"""The calibration in a TIFF that is not OME's: its tags, ImageJ's, or a maker's."""

import html
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..pipeline.picture import Picture
from . import exif, ome_xml, optics, scanimage
from .acquisition import Acquisition, calibrated, colour_number
from .appearance import for_printing

#: ImageJ's display, and its calibration of the values.
_IMAGEJ_KEPT = (
    "mode", "LUTs", "Ranges", "Info", "Labels", "min", "max",
    "cf", "c0", "c1", "c2", "c3", "c4", "vunit",
)  # fmt: skip
_KIND = tifffile.PHOTOMETRIC


def with_photo(picture: Picture, page: Any, path: Path) -> Picture:
    """Add the colour profile, unless it is that of inks or of L*a*b*, and any EXIF."""
    other = page.photometric in (_KIND.SEPARATED, _KIND.CIELAB, _KIND.ICCLAB)
    tags = exif.from_tiff(path) if {271, 272, 34665} & {tag.code for tag in page.tags} else b""
    found = {"icc_profile": None if other else page.iccprofile, "exif": tags}
    photo = {name: value for name, value in found.items() if value}
    return replace(picture, extras=picture.extras | {"photo": photo})


def described(picture: Picture, tiff: Any, series: Any) -> Picture:
    page = series.keyframe
    if tiff.is_imagej:
        return _with_imagej(picture, page, tiff.imagej_metadata)
    if tiff.is_lsm:
        return _with_lsm(picture, tiff.lsm_metadata)
    if tiff.is_stk:
        return _with_stk(picture, tiff.stk_metadata)
    if tiff.is_svs:
        return _with_svs(picture, page.description)
    picture = _with_tags(picture, page)
    if scanimage.wrote(tiff):
        return scanimage.described(picture, tiff)
    return _with_qpi(picture, series) if tiff.is_qpi else picture


def _pixel_steps(page: Any) -> dict[str, float]:
    turned = int(page.tags.valueof("Orientation", 1)) > 4
    pairs = zip("YX" if turned else "XY", page.resolution, strict=True)
    return {axis: 1 / density for axis, density in pairs if density > 0}


def _with_tags(picture: Picture, page: Any) -> Picture:
    unit = {2: "in", 3: "cm"}.get(int(page.resolutionunit), "") if page.resolution != (1, 1) else ""
    steps = _pixel_steps(page) if page.resolution != (1, 1) else {}
    inverted = page.photometric == _KIND.MINISWHITE and picture.data.dtype == bool
    printed = not unit or for_printing(steps, unit)
    unread = ["the TIFF's description"] * bool(page.description and not page.is_shaped)
    unread += ["the colour table"] * (page.photometric == _KIND.PALETTE and not picture.as_shown)
    extras = picture.extras | {"inverted": inverted, "unread": unread}
    return replace(picture, steps=steps, length_unit=unit, printed=printed, extras=extras)


def _with_imagej(picture: Picture, page: Any, metadata: Any) -> Picture:
    unit = str(metadata.get("unit", ""))
    sizes = _pixel_steps(page) if unit or page.resolution != (1, 1) else {}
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
    extras = {
        "imagej": {name: metadata[name] for name in _IMAGEJ_KEPT if name in metadata},
        "imagej_axes": picture.axes,
        "palette": page.colormap if page.photometric == _KIND.PALETTE else None,
        "positions": [Acquisition(channels=tuple({"Color": colour_number(*c)} for c in brightest))],
        "unread": ["ImageJ's overlays and regions"] * bool({"Overlays", "ROI"} & set(metadata)),
    }
    return replace(
        picture,
        length_unit=unit,
        channel_names=tuple(labels[: picture.size("C")]) if "C" in picture.axes else (),
        flavour="imagej",
        printed=for_printing(picture.steps, unit) and unit in ("inch", "in"),
        extras=picture.extras | extras,
        optics=optics.from_imagej(metadata.get("Info", ""), picture.size("C")),
    )


def _with_lsm(picture: Picture, metadata: Any) -> Picture:
    steps = {axis: (1e6 * metadata.get(f"VoxelSize{axis}", 0), "µm") for axis in "XYZ"}
    steps["T"] = metadata.get("TimeIntervall", 0), "s"
    look = metadata.get("ChannelColors") or {}
    scanned = {"AcquisitionMode": "LaserScanningConfocalMicroscopy"}
    channels = tuple(
        {"Name": str(name), "Color": colour_number(*colour[:3])} | scanned
        for name, colour in zip(look.get("ColorNames", ()), look.get("Colors", ()), strict=False)
    )
    lens = optics.objective_named((metadata.get("ScanInformation") or {}).get("Objective", ""))
    record = Acquisition(objective=lens, channels=channels)
    return ome_xml.with_acquisition(calibrated(picture, steps), record)


def _with_stk(picture: Picture, metadata: Any) -> Picture:
    unit = str(metadata.get("CalibrationUnits", ""))
    steps = {a: (float(metadata.get(f"{a}Calibration", 0)), unit) for a in "XY"}
    steps["Z"] = abs(float(np.median(metadata.get("ZDistance", 0)))), "µm"
    steps = steps if metadata.get("SpatialCalibration") else {}
    record = Acquisition(name=str(metadata.get("Name", "")))
    return ome_xml.with_acquisition(calibrated(picture, steps), record)


def _with_svs(picture: Picture, description: str) -> Picture:
    found = dict(re.findall(r"\|\s*(MPP|AppMag) = (\d+(?:\.\d+)?)", description))
    steps = dict.fromkeys("XY", (float(found.get("MPP", 0)), "µm"))
    lens = ome_xml.checked("Objective", {"NominalMagnification": found.get("AppMag")})
    return ome_xml.with_acquisition(calibrated(picture, steps), Acquisition(objective=lens))


def _with_qpi(picture: Picture, series: Any) -> Picture:
    texts = [page.aspage().description for page in series.pages] if "C" in picture.axes else []
    names = (re.search(r"<Name>(.*?)</Name>", text) for text in texts)
    channels = tuple({"Name": html.unescape(name[1])} if name else {} for name in names)
    return ome_xml.with_acquisition(picture, Acquisition(channels=channels))
