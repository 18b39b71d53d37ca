"""Nikon's ND2, through the package nd2. Each stage position is an image."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import watch
from ...pipeline.picture import Picture
from .. import ome_xml
from ..acquisition import MODES, PINHOLE, Acquisition, calibrated, colour_number
from .planes import MAKERS_REST, lettered, picture_of

#: Nikon's flags for the kinds of microscope, in the order in which they count, and OME's names.
_MODES = {
    "brightfield": "BrightField", "multiphoton": "MultiPhotonMicroscopy",
    "laserScanConfocal": MODES["confocal"], "RCM": MODES["confocal"],
    "spinningDiskConfocal": "SpinningDiskConfocal", "sora": "SpinningDiskConfocal",
    "dsdConfocal": "SpinningDiskConfocal", "sweptFieldConfocalSlit": "SlitScanConfocal",
    "sweptFieldConfocalPinhole": "SweptFieldConfocal", "iSIM": "SweptFieldConfocal",
    "VCS": "SweptFieldConfocal", "SIM": "StructuredIllumination", "liveSR": "Other",
    "TIRF": "TotalInternalReflection", "fluorescence": "WideField",
}  # fmt: skip
#: So many intervals between time points are looked at, and they may differ by this share.
_INTERVALS, _UNEVEN = 200, 0.2


def read(path: Path) -> list[Picture]:
    import nd2

    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        sizes, dtype, voxel = dict(file.sizes), file.dtype, file.voxel_size()
        channels = _channels(file)
        records, seconds = _records(file, channels), _time_step(file)
    known = channels[0].volume.axesCalibrated if channels else (True,) * 3
    steps = {a: (size, "µm") for a, size, ok in zip("XYZ", voxel, known, strict=True) if ok}
    steps["T"] = seconds, "s"
    own = {a: n for a, n in sizes.items() if a not in "PYXS"}
    own |= {a: sizes.get(a, 1) for a in "YXS" if a in "YX" or a in sizes}
    pictures = []
    for position in range(count := sizes.get("P", 1)):
        reader = partial(_planes, path, position, [axis for axis in own if axis not in "YXS"])
        picture = picture_of(reader, lettered(own, {a: a for a in "TZCYXS"}), dtype)
        record = records[position] if len(records) == count else Acquisition()
        picture = calibrated(picture, steps)
        pictures.append(ome_xml.with_acquisition(picture, record, unread=MAKERS_REST))
    return pictures


def _channels(file: Any) -> list[Any]:
    try:
        return list(file.metadata.channels or ())
    except Exception as error:  # files from before 2008 have no such metadata
        watch.warn(f"Its channels and optics cannot be read ({error}). Give them if need be.")
        return []


def _records(file: Any, channels: list[Any]) -> list[Acquisition]:
    """Return one for each position. Only the package's OME has names and time stamps.

    Its kind of microscope is not used, since it takes two photons for confocal.
    """
    stated = _optics(channels)
    try:
        root, images = ome_xml.images_in(file.ome_metadata(include_unstructured=False).to_xml())
        records = [ome_xml.acquisition_of(root, image) for image in images]
    except Exception:  # it fails for an old file, for floats, and without time stamps
        return [stated] * file.sizes.get("P", 1)
    return [replace(record, channels=stated.channels or record.channels) for record in records]


def _optics(channels: list[Any]) -> Acquisition:
    if not channels:
        return Acquisition()

    def described(each: Any) -> dict[str, str]:
        own, flags = each.channel, each.microscope.modalityFlags
        found = {
            "Name": own.name,
            "Color": colour_number(own.color.r, own.color.g, own.color.b),
            "EmissionWavelength": own.emissionLambdaNm,
            "ExcitationWavelength": own.excitationLambdaNm,
            "PinholeSize": each.microscope.pinholeDiameterUm,
            "AcquisitionMode": next((name for flag, name in _MODES.items() if flag in flags), None),
        }
        return ome_xml.checked("Channel", found | {PINHOLE: _airy_units(each)})

    scope = channels[0].microscope
    lens = {"Model": scope.objectiveName, "LensNA": scope.objectiveNumericalAperture}
    lens["NominalMagnification"] = scope.objectiveMagnification
    medium = {"RefractiveIndex": scope.immersionRefractiveIndex}
    return Acquisition(
        objective=ome_xml.checked("Objective", lens),
        objective_settings=ome_xml.checked("ObjectiveSettings", medium),
        channels=tuple(map(described, channels)),
    )


def _airy_units(channel: Any) -> float:
    """Return a spinning disc's pinhole, which lies in the objective's image, or else 0.

    A scan head or a zoom magnifies further, and the file does not say how much before the pinhole.
    """
    scope, light = channel.microscope, channel.channel.emissionLambdaNm
    flags = set(scope.modalityFlags) & {"spinningDiskConfocal", "sora", "liveSR"}
    known = scope.pinholeDiameterUm, scope.objectiveNumericalAperture, scope.objectiveMagnification
    if (
        flags != {"spinningDiskConfocal"}
        or not all((*known, light))
        or scope.zoomMagnification != 1
    ):
        return 0.0
    diameter, na, magnification = known
    return float(diameter / magnification / (1.22e-3 * light / na))


def _time_step(file: Any) -> float:
    """Return the median measured step in seconds, or without time stamps the one asked for."""
    loops = _loops(file)
    if (count := loops.get("T", 1)) < 2:
        return 0.0

    def moment(point: int) -> float:
        frame = file.frame_metadata(_frame(loops, dict.fromkeys(loops, 0) | {"T": point}))
        return float(frame.channels[0].time.relativeTimeMs) / 1000

    try:
        points = range(0, count - 1, -(-count // _INTERVALS))
        steps = np.array([moment(point + 1) - moment(point) for point in points])
    except (AttributeError, IndexError):
        steps = np.zeros(1)
    if not (step := float(np.median(steps))) > 0:
        periods = (getattr(loop.parameters, "periodMs", 0) for loop in file.experiment)
        return max(periods, default=0) / 1000
    if np.abs(steps / step - 1).max() > _UNEVEN:
        watch.note(
            f"Its time points lie {steps.min():.3g} to {steps.max():.3g} s apart. The median, "
            f"{step:.3g} s, is taken as the step."
        )
    return float(f"{step:.6g}")


def _loops(file: Any) -> dict[str, int]:
    """The file holds a frame for each place in its loops, with all the channels."""
    return {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}


def _frame(loops: dict[str, int], place: dict[str, int]) -> int:
    return int(np.ravel_multi_index([0, *(place[a] for a in loops)], [1, *loops.values()]))


def _planes(
    path: Path, position: int, axes: list[str], places: list[tuple[int, ...]], *part: slice
) -> Iterator[Any]:
    import nd2

    with nd2.ND2File(path) as file:
        loops, shape = _loops(file), [file.sizes.get(axis, 1) for axis in "CYXS"]
        samples = list(range(shape[-1]))
        if len(samples) >= 3 and not file.is_legacy:  # blue comes first, except in JPEG 2000
            samples[:3] = 2, 1, 0
        for place in places:
            index = dict(zip(axes, place, strict=True)) | {"P": position}
            frame = np.reshape(file.read_frame(_frame(loops, index)), shape)
            yield frame[index.get("C", 0)][part][..., samples]
