"""Leica's LIF, through the package liffile. A sweep of wavelengths is taken for channels."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ImageColor

from ... import watch
from ...pipeline.picture import Picture
from .. import ome_xml, optics
from ..acquisition import MODES, PINHOLE, Acquisition, Attributes, calibrated, colour_number
from .planes import MAKERS_REST, lettered, picture_of

#: The sweeps of the emitted and of the exciting light.
_SWEEPS = {"λ": "EmissionWavelength", "Λ": "ExcitationWavelength"}
_SETTINGS = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"


def read(path: Path) -> list[Picture]:
    import liffile

    pictures = []
    with liffile.LifFile(path) as file:
        for number, image in enumerate(file.images):
            if image.is_flim or len(set(image.frames.frame_dims) - {"S"}) != 2:
                watch.warn(f"{image.name} holds photon arrival times or a curve, and is left out.")
                continue
            block = image.memory_block
            if block.offset + image.nbytes > path.stat().st_size or block.size < image.nbytes:
                raise ValueError(f"the pixels of {image.name} are not all there")
            pictures.append(_picture(path, number, image))
    if not pictures:
        raise ValueError("it holds no image")
    return pictures


def _picture(path: Path, number: int, image: Any) -> Picture:
    plane = list(image.frames.frame_dims)
    outer = [axis for axis in image.sizes if axis not in plane]
    sizes = {axis: image.sizes[axis] for axis in (*outer, *plane)}
    letters = (
        {a: a for a in "TZCYXS"} | {"M": "R"} | dict.fromkeys(_SWEEPS, "C" * ("C" not in sizes))
    )
    # The plane of an xz or a line scan takes the place of y and x, and gets its names back below.
    letters = {a: b for a, b in letters.items() if b not in "YX" or not b} | dict(
        zip(plane, "YX", strict=False)
    )
    named = lettered(sizes, letters)
    picture = picture_of(partial(_planes, path, number, outer), named, image.dtype)
    if plane[:2] != ["Y", "X"]:
        axes = [
            name if name in ("T", "Z", "Y", "X") else a
            for name, a in zip(sizes, named, strict=True)
        ]
        picture = Picture(picture.data, "".join(axes))
        picture = picture.transposed("".join(a for a in axes if a not in "YX") + "YX")
    steps = {
        axis: (
            abs(float(np.diff(places).mean())) * (1 if axis == "T" else 1e6),
            "s" if axis == "T" else "µm",
        )
        for axis, places in image.coords.items()
        if axis in ("T", "Z", "Y", "X") and len(places) > 1
    }
    record = _acquisition(image, picture)
    return ome_xml.with_acquisition(calibrated(picture, steps), record, unread=MAKERS_REST)


def _planes(
    path: Path, number: int, axes: list[str], places: list[tuple[int, ...]], *part: slice
) -> Iterator[Any]:
    import liffile

    with liffile.LifFile(path) as file:
        image: Any = file.images[number]
        for place in places:
            yield image.frame(**dict(zip(axes, place, strict=True)))[part]


def _acquisition(image: Any, picture: Picture) -> Acquisition:
    element = image.xml_element
    settings = next((found for tag in _SETTINGS for found in element.iter(tag)), None)
    given = {} if settings is None else settings.attrib
    lens = optics.objective_named(given.get("ObjectiveName", "")) | ome_xml.checked(
        "Objective",
        {
            "LensNA": given.get("NumericalAperture"),
            "NominalMagnification": given.get("Magnification"),
        },
    )
    place = {axis: given.get(f"StagePos{axis}") for axis in "XY"} | {"XUnit": "m", "YUnit": "m"}
    stage = ome_xml.checked("StageLabel", place)
    stamps = image.timestamps
    return Acquisition(
        name=image.name,
        date=str(stamps[0]) if stamps is not None and len(stamps) else "",
        objective=lens,
        objective_settings=ome_xml.checked(
            "ObjectiveSettings", {"RefractiveIndex": given.get("RefractionIndex")}
        ),
        stage_label=stage and stage | {"Name": "stage"},
        channels=_channels(image, settings),
        planes=_stamps(image, picture),
    )


def _channels(image: Any, settings: Any) -> tuple[Attributes, ...]:
    scanned = settings is not None and settings.tag == _SETTINGS[0]
    camera = {"AcquisitionMode": "WideField"} if settings is not None and not scanned else {}
    if "C" not in image.sizes and (sweep := next((a for a in image.sizes if a in _SWEEPS), "")):
        names = [f"{1e9 * metres:.5g}" for metres in image.coords[sweep]]
        return tuple(
            (_scanned([settings], float(nm) * (sweep == "λ")) if scanned else camera)
            | {"Name": f"{nm} nm", _SWEEPS[sweep]: nm}
            for nm in names
        )
    element, channels = image.xml_element, []
    for description in element.findall("Data/Image/ImageDescription/Channels/*"):
        colour = (
            description.get("LUTName", "").lower().replace("green", "lime").replace("gray", "white")
        )
        known = colour in ImageColor.colormap
        channels.append({"Color": colour_number(*ImageColor.getrgb(colour)[:3])} if known else {})
    if scanned:
        turns = element.findall(f".//LDM_Block_Sequential_List/{_SETTINGS[0]}") or [settings]
        lights = [channel for turn in turns for channel in _detected(turn, settings)]
        usual = _scanned(turns, 0.0)
    else:
        emitted = (each.get("EmissionWavelength") for each in element.iter("WideFieldChannelInfo"))
        lights = [camera | ome_xml.checked("Channel", {_SWEEPS["λ"]: nm}) for nm in emitted]
        usual = camera
    lights = lights if len(lights) == len(channels) else [usual] * len(channels)
    return tuple(channel | light for channel, light in zip(channels, lights, strict=True))


def _detected(turn: Any, main: Any) -> Iterator[Attributes]:
    """Yield a channel for each detector that is on in one turn of a scan."""
    bands = {band.get("Channel"): band for each in (main, turn) for band in each.iter("MultiBand")}
    for detector in (each for each in turn.iter("Detector") if each.get("IsActive") == "1"):
        band, kind = bands.get(detector.get("Channel"), {}), detector.get("ScanType", "")
        light = sum(optics.number(band.get(edge)) for edge in ("LeftWorld", "RightWorld")) / 2
        if kind == "TLD" or "Trans" in detector.get("Name", ""):
            yield {"AcquisitionMode": "BrightField"}
        elif kind == "RLD":  # it lies before the scanner, and has no pinhole
            yield optics.scanned(_lasers(turn), light) | {"AcquisitionMode": MODES["two-photon"]}
        else:
            yield _scanned([turn], light, main.attrib)


def _lasers(turn: Any) -> list[float]:
    """Return the wavelengths that are let through. A tunable infrared laser may list no line."""
    lines = [x for x in turn.iter("LaserLineSetting") if optics.number(x.get("IntensityDev"))]
    opened = {x.get("LightSourceName") for x in turn.iter("Shutter") if x.get("IsActive") == "1"}
    tuned = [x for x in turn.iter("Laser") if x.get("LightSourceName") in opened & {"MP", "MP2"}]
    found = [x.get("LaserLine") for x in lines] + [x.get("Wavelength") for x in tuned]
    return list(filter(None, map(optics.number, found)))


def _scanned(turns: list[Any], light: float, main: Any = ()) -> Attributes:
    """Describe a channel that is recorded behind the pinhole, in one of these turns."""
    given = dict(main) | turns[0].attrib
    size, stated_for = map(optics.number, map(given.get, ("PinholeAiry", optics.LEICAS_WAVELENGTH)))
    pinhole = ome_xml.checked("Channel", {PINHOLE: optics.at_emission(size, stated_for, light)})
    return optics.scanned([nm for turn in turns for nm in _lasers(turn)], light) | pinhole


def _stamps(image: Any, picture: Picture) -> dict[tuple[int, ...], Attributes]:
    """The file has a time for each plane, in their order."""
    outer, stamps = picture.axes[: picture.axes.index("Y")], image.timestamps
    shape = tuple(map(picture.size, outer))
    if stamps is None or set(outer) - set("TZC") or len(stamps) != np.prod(shape):
        return {}
    seconds = (stamps - stamps[0]) / np.timedelta64(1, "s")
    places = (dict(zip(outer, place, strict=True)) for place in np.ndindex(shape))
    return {
        tuple(place.get(axis, 0) for axis in "TZC"): {"DeltaT": f"{time:.3f}"}
        for place, time in zip(places, seconds, strict=True)
    }
