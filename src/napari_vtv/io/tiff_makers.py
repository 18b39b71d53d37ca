"""What instruments state in TIFF tags of their own. A maker is one row of a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from .. import watch
from ..pipeline.picture import Picture
from ..pipeline.units import in_unit, is_length, is_time
from . import ome_xml, optics
from .acquisition import MODES, Acquisition, Attributes, calibrated, colour_number
from .tiff_regions import opened

#: A step with its unit, for some axes.
Steps = dict[str, tuple[float, str]]


class Stated(NamedTuple):
    steps: Steps
    record: Acquisition = Acquisition()
    #: What the pages run along, where tifffile cannot tell.
    pages: str = ""


def _pixel(x: Any, y: Any, unit: str) -> Steps:
    """A length is converted to µm, which every viewer knows."""
    sides = {"X": float(x), "Y": float(y)}
    wanted = "µm" if is_length(unit) else unit
    return {a: (float(f"{in_unit(s, unit, wanted):.9g}"), wanted) for a, s in sides.items()}


#: In µm. No stack has its planes closer.
_FINEST_STEP = 0.04


def _spacing(places: Sequence[float]) -> float:
    """Return the usual step between places that run in one direction, or else 0."""
    steps = np.diff(np.asarray(places, float))
    runs = len(steps) and ((steps > 0).all() or (steps < 0).all())
    return float(f"{abs(np.median(steps)):.6g}") if runs else 0.0


def _descriptions(series: Any) -> list[str]:
    with opened(series.parent.filehandle):
        return [page.aspage().description for page in series]


def _lsm(tiff: Any, series: Any) -> Stated:
    metadata = tiff.lsm_metadata
    steps = {axis: (1e6 * metadata.get(f"VoxelSize{axis}", 0), "µm") for axis in "XYZ"}
    steps["T"] = metadata.get("TimeIntervall", 0), "s"
    scan, look = (metadata.get(key) or {} for key in ("ScanInformation", "ChannelColors"))
    count, tracks = metadata.get("DimensionChannels", 1), _used(scan, "Tracks")
    detected = [(track, each) for track in tracks for each in _used(track, "DetectionChannels")]
    if len(detected) != count:  # a spectral detector is several channels
        lasers = [each for track in tracks for each in _used(track, "IlluminationChannels")]
        detected = [({"IlluminationChannels": lasers}, {})] * count
    bands = np.reshape(metadata.get("ChannelWavelength", ()), (-1, 2))
    lights = 1e9 * bands.mean(axis=1) if len(bands) == count else np.zeros(count)
    channels = [_lsm_channel(*pair, float(nm)) for pair, nm in zip(detected, lights, strict=True)]
    shown = zip(channels, look.get("ColorNames", ()), look.get("Colors", ()), strict=False)
    for channel, name, colour in shown:
        channel |= {"Name": str(name), "Color": colour_number(*colour[:3])}
    lens = optics.objective_named(scan.get("Objective", ""))
    return Stated(steps, Acquisition(objective=lens, channels=tuple(channels)))


def _used(block: Any, key: str) -> list[Any]:
    """Zeiss spells the flag in two ways."""
    return [x for x in block.get(key, ()) if x.get("Acquire", x.get("Aquire", 1))]


def _lsm_channel(track: Any, detector: Any, light: float) -> Attributes:
    """Its pinhole is a diameter in a scan head whose magnification the file does not state."""
    name = str(detector.get("ChannelName", ""))
    if re.match(r"ChD|T[ -]?PMT", name):
        return {"AcquisitionMode": "BrightField"}
    lasers = [each.get("Wavelength", 0) for each in _used(track, "IlluminationChannels")]
    found = optics.scanned(filter(None, lasers), light)
    if "NDD" in name:  # it lies before the scanner, and has no pinhole
        found["AcquisitionMode"] = MODES["two-photon"]
    return found | ome_xml.checked("Channel", {"Fluor": detector.get("DyeName")})


def _metamorph(planes: Sequence[dict[str, Any]], steps: Steps, name: str = "") -> Stated:
    """`planes` hold the properties of the first plane of each channel."""
    first = planes[0]
    lens = optics.objective_named(str(first.get("_MagSetting_", "")))
    lens |= ome_xml.checked("Objective", {"LensNA": first.get("_MagNA_")})
    medium = ome_xml.checked("ObjectiveSettings", {"RefractiveIndex": first.get("_MagRI_")})
    channels = tuple(
        ome_xml.checked(
            "Channel", {"Name": x.get("_IllumSetting_"), "EmissionWavelength": x.get("wavelength")}
        )
        for x in planes
    )
    keys = {"X": "stage-position-x", "Y": "stage-position-y", "Z": "z-position"}
    place = {a: first.get(key) for a, key in keys.items()} | {f"{a}Unit": "µm" for a in keys}
    stage = ome_xml.checked("StageLabel", place)
    stage |= {"Name": str(first.get("stage-label") or "stage")} if stage else {}
    record = Acquisition(name, objective=lens, objective_settings=medium, stage_label=stage)
    return Stated(steps, replace(record, channels=channels))


def _stk(tiff: Any, series: Any) -> Stated:
    metadata, steps = tiff.stk_metadata, Steps()
    if metadata.get("SpatialCalibration"):
        sides = (metadata.get(f"{axis}Calibration", 0) for axis in "XY")
        steps = _pixel(next(sides), next(sides), str(metadata.get("CalibrationUnits", "")))
        steps["Z"] = abs(float(np.median(metadata.get("ZDistance", 0)))), "µm"
    steps["T"] = _spacing(np.ravel(metadata.get("TimeCreated", 0)).tolist()) / 1000, "s"
    properties = {each["name"]: each["value"] for each in metadata.get("PlaneProperty", ())}
    lights = set(np.ravel(metadata.get("Wavelengths", ())).tolist())
    properties |= {"wavelength": lights.pop()} if len(lights) == 1 else {}
    return _metamorph([properties], steps, str(metadata.get("Name", "")))


def _metaseries(tiff: Any, series: Any) -> Stated:
    pages = (ElementTree.fromstring(text) for text in _descriptions(series) if text)
    planes: list[Any] = [{x.get("id"): x.get("value") for x in page.iter()} for page in pages]
    first, steps = planes[0], Steps()
    if first.get("spatial-calibration-state") == "on":
        x, y, unit = (first[f"spatial-calibration-{key}"] for key in ("x", "y", "units"))
        steps = _pixel(x, y, unit)
    names = {plane.get("_IllumSetting_") for plane in planes}
    if len(names) > 1:
        each = len(names) == len(planes)
        return _metamorph(planes if each else [{}], steps)._replace(pages="C" * each)
    times = (plane.get("acquisition-time-local", "") for plane in planes)
    moments = [datetime.strptime(text, "%Y%m%d %H:%M:%S.%f") for text in times if "." in text]
    seconds = _spacing([(moment - moments[0]).total_seconds() for moment in moments])
    heights = [float(plane.get("z-position", 0)) for plane in planes]
    depth = _spacing(heights)
    if depth < _FINEST_STEP or np.ptp(np.diff(heights)) > depth / 2:  # the focus has only drifted
        depth = 0.0
    steps |= {"Z": (depth, "µm")} if depth else {"T": (seconds, "s")}
    return _metamorph([first], steps)._replace(pages="Z" if depth else "T" * bool(seconds))


def _svs(tiff: Any, series: Any) -> Stated:
    found = dict(re.findall(r"\|\s*(MPP|AppMag) = (\d+(?:\.\d+)?)", series.keyframe.description))
    lens = ome_xml.checked("Objective", {"NominalMagnification": found.get("AppMag")})
    return Stated(_pixel(side := found.get("MPP", 0), side, "µm"), Acquisition(objective=lens))


def _qptiff(tiff: Any, series: Any) -> Stated:
    """In a cyclic stain, several markers are shown by one dye, which the file calls the name."""
    pages = [ElementTree.fromstring(text.strip()) for text in _descriptions(series)]
    channels = []
    for page in pages if "C" in series.axes else ():
        dye, marker, colour = (page.findtext(key, "") for key in ("Name", "Biomarker", "Color"))
        found = {"Name": marker.strip() or dye, "Fluor": marker.strip() and dye}
        if re.fullmatch(r"\d+,\d+,\d+", colour):
            found["Color"] = colour_number(*map(int, colour.split(",")))
        channels.append(ome_xml.checked("Channel", found))
    lens = optics.objective_named(pages[0].findtext("Objective", ""))
    return Stated({}, Acquisition(objective=lens, channels=tuple(channels)))


def _fei(tiff: Any, series: Any) -> Stated:
    blocks = (tiff.fei_metadata.get(key, {}) for key in ("Scan", "EScan", "IScan"))
    scan = next((block for block in blocks if block.get("PixelWidth")), {"PixelWidth": 0})
    return Stated(_pixel(scan["PixelWidth"], scan.get("PixelHeight") or scan["PixelWidth"], "m"))


def _zeiss_sem(tiff: Any, series: Any) -> Stated:
    """The plain pixel size can be that of the screen, so the field's width comes before it."""
    pixels = {"ap_image_pixel_size": 1, "ap_width": series.keyframe.imagewidth, "ap_pixel_size": 1}
    for key, count in pixels.items():
        if len(entry := tiff.sem_metadata.get(key, ())) == 3:
            return Stated(_pixel(side := entry[1] / count, side, entry[2]))
    return Stated({})


def _in_text(code: int, pattern: str) -> Callable[[Any, Any], Stated]:
    """Return a reader of a tag in which a pattern precedes the pixel's sides in metres, x first."""

    def read(tiff: Any, series: Any) -> Stated:
        text = str(series.keyframe.tags.valueof(code))
        sides = re.findall(rf"(?:{pattern})([\d.]+(?:[eE][-+]?\d+)?)", text) or [0]
        return Stated(_pixel(sides[0], sides[:2][-1], "m"))

    return read


def _olympus_sis(tiff: Any, series: Any) -> Stated:
    """An image that is not calibrated has pixels of one metre."""
    x, y = ((tiff.sis_metadata or {}).get(f"pixelsize{axis}", 1) for axis in "xy")
    return Stated({} if x == 1 else _pixel(x, y, "m"))


def _tvips(tiff: Any, series: Any) -> Stated:
    x, y = (tiff.tvips_metadata.get(f"PixelSize{axis}", 0) for axis in "XY")
    return Stated(_pixel(x, y, "nm"))


def _fluoview(tiff: Any, series: Any) -> Stated:
    listed = tiff.fluoview_metadata["Dimensions"]
    found = {name[:1].upper(): (abs(step), unit) for name, n, _, step, unit in listed if n > 1}
    fits = dict.fromkeys("XYZ", is_length) | {"T": is_time}
    return Stated({a: found[a] for a, known in fits.items() if a in found and known(found[a][1])})


def _micromanager(tiff: Any, series: Any) -> Stated:
    plane = series.keyframe.tags.valueof("MicroManagerMetadata")
    return Stated(_pixel(side := plane.get("PixelSizeUm", 0), side, "µm"))


def _andor(tiff: Any, series: Any) -> Stated:
    seconds = float(tiff.andor_metadata.get("KineticCycleTime", 0))
    return Stated({"T": (seconds, "s")}, pages="T" * bool(seconds))


def _pilatus(tiff: Any, series: Any) -> Stated:
    x, y = tiff.pilatus_metadata.get("Pixel_size", (0, 0))
    return Stated(_pixel(x, y, "m"))


#: By tifffile's flag for the maker, or else by the number of its tag. The first that fits is taken.
MAKERS: dict[str | int, Callable[[Any, Any], Stated]] = {
    "lsm": _lsm,
    "stk": _stk,
    "metaseries": _metaseries,
    "svs": _svs,
    "qpi": _qptiff,
    "fei": _fei,
    34683: _in_text(34683, r"<pixel(?:Width|Height)[^>]*>|<PixelSize>\s*<X[^>]*>"),  # Thermo Fisher
    "sem": _zeiss_sem,
    50431: _in_text(50431, "PixelSize[XY]="),  # Tescan
    "sis": _olympus_sis,
    "tvips": _tvips,
    "fluoview": _fluoview,
    "micromanager": _micromanager,
    "andor": _andor,
    "pilatus": _pilatus,
}


def described(picture: Picture, tiff: Any, series: Any) -> Picture:
    """Add what a maker states to a picture that has the steps of the resolution's tags."""
    page = series.keyframe
    marks = page.flags | {tag.code for tag in page.tags}
    if (read := next((each for mark, each in MAKERS.items() if mark in marks), None)) is None:
        return picture
    try:
        stated = read(tiff, series)
    except Exception as error:  # odd metadata do not spoil the pixels
        watch.warn(
            f"Its maker's metadata cannot be read ({error}). Give its voxel size if need be."
        )
        return picture
    if stated.pages and len(picture.unnamed) == 1 and stated.pages not in picture.axes:
        picture = replace(picture, axes=picture.axes.replace(picture.unnamed, stated.pages))
    steps = Steps()
    if not picture.printed and {"X", "Y"} <= set(picture.steps):
        steps = _pixel(picture.steps["X"], picture.steps["Y"], picture.length_unit)
    steps |= {axis: pair for axis, pair in stated.steps.items() if pair[0] > 0}
    picture = replace(calibrated(picture, steps), printed=False)
    return ome_xml.with_acquisition(picture, stated.record)
