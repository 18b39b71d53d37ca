"""What a file says of how each image was recorded, and the images of a file with several."""

import math
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from .. import watch
from ..pipeline.picture import AXES, Picture
from ..pipeline.units import is_length, ratio
from .carried import carrying

#: The attributes of an element of OME-XML.
Attributes = dict[str, str]
#: Two attributes that OME lacks: a channel's pinhole in Airy units at its own emission, and among
#: the objective's settings the specimen's refractive index. OME's own PinholeSize can be a radius
#: or a diameter, in the specimen or in the scan head, so it is only carried.
PINHOLE, SAMPLE_INDEX = "PinholeSizeAiry", "SampleRefractiveIndex"
#: OME's name for each kind of microscope of `psf.microscope`.
MODES = {
    "widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disc": "SpinningDiskConfocal", "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
}  # fmt: skip


@dataclass(frozen=True)
class Acquisition:
    """In OME's terms, whatever the format. `Picture.extras["positions"]` has one for each image."""

    name: str = ""
    date: str = ""
    description: str = ""
    objective: Attributes = field(default_factory=dict)
    objective_settings: Attributes = field(default_factory=dict)
    stage_label: Attributes = field(default_factory=dict)
    channels: tuple[Attributes, ...] = ()
    #: Time stamps, exposures and stage positions, by (t, z, c), for an image of these `sizes`.
    planes: dict[tuple[int, ...], Attributes] = field(default_factory=dict)
    sizes: tuple[int, ...] = ()
    #: Its origin less the picture's.
    offset: dict[str, float] = field(default_factory=dict)
    #: In an OME-Zarr: its group, its path within a plate, and the folder of its labels.
    group: str = ""
    place: str = ""
    labels: str = ""


def acquisitions(picture: Picture) -> list[Acquisition]:
    return list(picture.extras.get("positions", ()))


def recorded(picture: Picture, acquisition: Acquisition, unread: Iterable[str] = ()) -> Picture:
    """Return one image of a file with its record, and with the channel names from that."""
    names = tuple(channel.get("Name", "") for channel in acquisition.channels)
    acquisition = replace(acquisition, sizes=tuple(map(picture.size, "TZC")))
    extras = carrying(picture, unread=unread).extras | {"positions": [acquisition]}
    return replace(picture, channel_names=names if any(names) else (), flavour="ome", extras=extras)


def calibrated(
    picture: Picture,
    steps: Mapping[str, tuple[float, str]],
    origin: Mapping[str, float] | None = None,
) -> Picture:
    """Give a picture steps that each have a unit, in the unit of x. `origin` is in theirs.

    A step whose unit cannot be converted to that is set aside, and keeps its unit. So is the
    depth of a single plane.
    """
    valid = {axis: pair for axis, pair in steps.items() if 0 < pair[0] < math.inf}
    usable = {axis: pair for axis, pair in valid.items() if axis in picture.axes}
    length = next((usable[axis][1] for axis in "XYZ" if axis in usable), "")
    factors = {a: ratio(unit, length) if a in "ZYX" else 1.0 for a, (_, unit) in usable.items()}
    apart = {a: pair for a, pair in usable.items() if not factors[a] or a not in "TZYX"}
    known = {a: (factors[a] or 1.0) for a in usable if a not in apart}
    for axis in sorted(apart.keys() & set("ZYX")):
        unit = repr(apart[axis][1]) if apart[axis][1] else "no unit"
        watch.warn(f"The step along {axis} has {unit}, so voxels count as cubes. Give a spacing.")
    return replace(
        picture,
        steps={axis: usable[axis][0] * factor for axis, factor in known.items()},
        length_unit=length,
        time_unit=usable["T"][1] if "T" in usable else "",
        origin={a: p * known.get(a, 1.0) for a, p in (origin or {}).items() if a not in apart},
        other_steps=apart | ({"Z": valid["Z"]} if "Z" in valid.keys() - usable else {}),
    )


def joined(pictures: Sequence[Picture]) -> list[Picture]:
    """Stack neighbours that can be restored with the same settings, as positions along R."""

    def kind(picture: Picture) -> Any:
        steps = {axis: f"{step:.6g}" for axis, step in picture.steps.items()}
        units = picture.length_unit, picture.time_unit, picture.other_steps
        alone = id(picture) if "R" in picture.axes else 0
        return picture.data.shape, picture.data.dtype, picture.axes, steps, units, alone

    def look(picture: Picture) -> Any:
        return picture.alpha, picture.white_is_zero, repr(picture.no_data)

    runs = groupby(pictures, lambda picture: (kind(picture), picture.optics, look(picture)))
    return [_stacked(list(run)) for _, run in runs]


def _stacked(pictures: list[Picture]) -> Picture:
    if len(pictures) == 1:
        return pictures[0]
    first, positions = pictures[0], []
    for picture in pictures:
        offset = {a: picture.origin.get(a, 0.0) - first.origin.get(a, 0.0) for a in "TZYX"}
        own = next(iter(acquisitions(picture)), Acquisition())
        positions.append(replace(own, offset={a: d for a, d in offset.items() if d}))
    data, extras = np.stack([p.data for p in pictures]), first.extras | {"positions": positions}
    shared, unread = first.extras.get("carried", []), list[str]()
    for picture in pictures[1:]:
        if (own_items := picture.extras.get("carried", [])) is not shared:
            same = set(map(pickle.dumps, shared))  # their contents may be arrays
            unread += (item.name for item in own_items if pickle.dumps(item) not in same)
        unread += picture.extras.get("unread", ())
    stacked = replace(first, data=data, axes="R" + first.axes, extras=extras)
    return carrying(stacked, unread=dict.fromkeys(filter(None, unread)))


def with_ome_axes(picture: Picture) -> Picture:
    """Name a stack's unnamed axes: they were restored one by one, as time points are."""
    axes = picture.axes
    for place, axis in enumerate(picture.axes):
        if axis not in AXES and (free := next((a for a in "TZ" if a not in axes), "")):
            axes = axes[:place] + free + axes[place + 1 :]
    return replace(picture, axes=axes)


def images_of(picture: Picture, kept: str = "TZCYXS") -> Iterator[tuple[Picture, Acquisition]]:
    """Yield each position, and each place along any other axis that is not `kept`.

    A record's channels and planes are left out if they no longer fit the image.
    """
    if picture.printed and is_length(picture.length_unit):  # OME's sizes are the specimen's
        steps = {axis: step for axis, step in picture.steps.items() if axis not in "YX"}
        picture = replace(picture, steps=steps, length_unit=picture.length_unit * ("Z" in steps))
    others = "".join(sorted((a for a in picture.axes if a not in kept), key="R".__ne__))
    order = "".join(axis for axis in picture.axes if axis in kept)
    data, records = picture.arranged(others + order), acquisitions(picture)
    if len(records) != picture.size("R"):
        records = [Acquisition()] * picture.size("R")
    for index in np.ndindex(data.shape[: len(others)]):
        record = records[index[0] if "R" in others else 0]
        origin = picture.origin | {
            axis: picture.origin.get(axis, 0.0) + shift for axis, shift in record.offset.items()
        }
        image = replace(picture, data=data[index], axes=order, origin=origin)
        if (
            picture.size("R") > 1 and record.channels
        ):  # the picture's names are the first position's
            image = replace(image, channel_names=())
        if record.sizes != tuple(map(image.size, "TZC")) or others.strip("R"):
            record = replace(record, planes={})
        yield image, replace(record, channels=_channels(image, record))


def _channels(image: Picture, record: Acquisition) -> tuple[Attributes, ...]:
    count = image.size("C")
    known = record.channels if len(record.channels) == count else ({},) * count
    optics = image.optics
    stated: dict[str, Sequence[Any]] = {
        "Name": image.channel_names if len(image.channel_names) == count else (),
        "EmissionWavelength": optics.wavelengths,
        "ExcitationWavelength": optics.excitations,
        "AcquisitionMode": [MODES.get(kind) for kind in optics.modalities],
        PINHOLE: optics.pinholes,
    }
    each = {key: values for key, values in stated.items() if len(values) in (1, count)}
    return tuple(
        {key: str(value) for key, values in each.items() if (value := values[c % len(values)])}
        | own
        for c, own in enumerate(known)
    )


def colour_number(red: int, green: int, blue: int) -> str:
    """Return a channel's Color: RGBA as a signed 32-bit integer."""
    return str(int.from_bytes(bytes([red, green, blue, 255]), "big", signed=True))


def colour_hex(number: str) -> str:
    return f"{int(number) & 0xFFFFFFFF:08X}"[:6]
