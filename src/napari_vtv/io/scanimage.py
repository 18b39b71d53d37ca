"""ScanImage's TIFF: which channel, plane and time each page is, from the settings in its header.

Pages come by channel, then by the frames of one plane, then by plane, then by volume. The header
describes the whole acquisition, of which a file may hold only a part.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tifffile

from .. import watch
from ..pipeline.picture import Picture
from ..pipeline.units import in_unit
from .acquisition import calibrated


class _Scan(NamedTuple):
    channels: int
    #: Saved frames of one plane, and planes of one volume. 0 frames: all there are.
    frames: int
    planes: int
    #: The frames after each volume during which the focus flies back.
    flyback: int
    #: How many frames of the acquisition come before this file's first.
    earlier: int
    depth: float
    frame_seconds: float
    volume_seconds: float


def wrote(tiff: Any) -> bool:
    """A file that ImageJ or an OME writer has saved again has their description of its axes."""
    return bool(tiff.pages.first.is_scanimage and not (tiff.is_imagej or tiff.is_ome))


def series_of(tiff: Any) -> Any:
    tiff.pages.useframes = True  # which skips the tags of the later pages
    scan, pages, first = _scan(tiff), list(tiff.pages), tiff.pages.first
    shape, axes, order = _arranged(scan, len(pages))
    return tifffile.TiffPageSeries(
        [pages[k] for k in order], (*shape, *first.shape), first.dtype, axes + first.axes,
        parent=tiff, kind="scanimage",
    )  # fmt: skip


def described(picture: Picture, tiff: Any) -> Picture:
    """Add the steps in depth and time, to a picture that has those of the resolution's tags."""
    scan, count = _scan(tiff), len(tiff.pages)
    _, axes, order = _arranged(scan, count)
    if "I" in axes and "Z" not in axes:
        watch.warn(
            "It does not hold whole volumes, so its planes are taken one by one, in the order in "
            "which they were scanned."
        )
    elif left := (count - len(order)) // scan.channels:
        watch.note(f"{left} frames in which the focus flew back are left out.")
    sizes = {} if picture.printed else picture.steps
    steps = {a: (in_unit(size, picture.length_unit, "µm"), "µm") for a, size in sizes.items()}
    steps["Z"] = scan.depth * ("Z" in axes), "µm"
    steps["T"] = scan.volume_seconds if axes.startswith("TZ") else scan.frame_seconds, "s"
    return replace(calibrated(picture, steps), printed=False)


def _arranged(scan: _Scan, pages: int) -> tuple[tuple[int, ...], str, list[int]]:
    """Return the lengths and the letters of the axes, and the pages that fill them."""
    numbers: Any = np.arange(pages)
    if pages % scan.channels:
        return (pages,), "I", list(numbers)
    numbers = numbers.reshape(-1, scan.channels)
    kept = scan.planes * scan.frames
    period = kept + scan.flyback
    if scan.planes == 1:
        axes = "TC"
    elif not kept or scan.earlier % period or len(numbers) % period not in (0, kept):
        axes = "IC"
    else:
        numbers = numbers[np.arange(len(numbers)) % period < kept]
        numbers = numbers.reshape(-1, scan.planes, scan.frames, scan.channels)
        axes = "TZIC" if len(numbers) > 1 else "IZTC"
    long = [(n, axis) for n, axis in zip(numbers.shape, axes, strict=True) if n > 1]
    return tuple(n for n, _ in long), "".join(axis for _, axis in long), list(numbers.ravel())


def _scan(tiff: Any) -> _Scan:
    """The names differ between versions, and are listed from the latest to the earliest."""
    page = tiff.pages.first
    pairs = re.findall(r"([\w.]+) *= *([^\r\n]*)", f"{page.software}\n{page.description}")
    settings = {name: text.strip() for name, text in pairs}

    def value(*names: str) -> Any:
        found = (text for name in names for key, text in settings.items() if _ends(key, name))
        with suppress(ValueError, TypeError):
            return tifffile.matlabstr2py(next(found, "[]"))
        return []

    def number(*names: str, usual: float = 0.0) -> float:
        for found in map(value, names):
            if isinstance(found, int | float) and math.isfinite(found) and found:
                return abs(float(found))
        return usual

    saved = np.size(value("hChannels.channelSave", "channelsSave"))
    averaged = number("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave", usual=1)
    frames = int(number("framesPerSlice", "acqNumFrames", "acq.numberOfFrames") // averaged)
    planes = int(number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"))
    channels = int(saved or number("numberOfChannelsSave", usual=1))
    if value("hStackManager.enable") is False:
        planes = 1
    elif not planes:
        planes = max(len(tiff.pages) // (frames * channels), 1) if frames else 1
    fast = bool(number("hFastZ.enable", "fastZEnable"))
    frames = max(frames, 1) if fast else frames
    whole = int(number("numFramesPerVolumeWithFlyback"))
    flyback = whole - planes * frames if whole else int(number("numDiscardFlybackFrames"))
    rate, volumes = number("scanFrameRate", "acq.frameRate"), number("scanVolumeRate") * fast
    return _Scan(
        channels, frames, planes, max(flyback, 0) * fast,
        int((number("frameNumbers", usual=1) - 1) // averaged),
        number("actualStackZStepSize", "stackZStepSize", "zStepSize"),
        rate and averaged / rate, volumes and 1 / volumes,
    )  # fmt: skip


def _ends(key: str, name: str) -> bool:
    return key == name or key.endswith(f".{name}")
