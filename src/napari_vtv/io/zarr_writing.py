"""Write OME-Zarr 0.5: one image, a plate as it was read, or a collection as bioformats2raw does."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from .. import watch
from ..pipeline.picture import Optics, Picture
from ..pipeline.units import unit_names
from . import ome_writing, zarr_extras
from .acquisition import Acquisition, colour_hex, images_of, with_ome_axes
from .carried import contents
from .pyramids import reduced
from .zarr_arrays import CHUNK, dividing, opened, stored
from .zarr_extras import NO_DATA, is_zarr, ome_attributes
from .zarr_reading import OME_XML

#: The pyramid ends at the first level that is no larger than this, or where its source's did.
_SMALLEST_LEVEL = 2048


def own_axis(picture: Picture) -> str:
    """Return the letter of an axis of another type that stays so. It takes the channels' place."""
    named = [axis for axis in picture.unnamed if axis in picture.extras.get("zarr_axes", ())]
    return named[0] if named and not set(picture.axes) & set("CS") else ""


def keeps_labels(picture: Picture) -> bool:
    return set(picture.axes) - {"R"} == set(picture.extras.get("zarr_axes", ()))


def write(path: Path, pictures: Sequence[Picture]) -> None:
    images = []
    for picture in pictures:
        own, labelled = own_axis(picture), keeps_labels(picture)
        picture = replace(picture, axes=picture.axes.replace("S", "C"), alpha=False)
        for image, record in images_of(picture if own else with_ome_axes(picture), "TZCYX" + own):
            order = "".join(axis for axis in f"TC{own}ZYX" if axis in image.axes)
            record = record if labelled else replace(record, labels="")
            images.append((image.transposed(order), record))
    places, layout = [record.place for _, record in images], pictures[0].extras.get("layout")
    if not (layout and all(places) and len(set(places)) == len(places)):
        places, layout = [str(k) for k in range(len(images))], {"": {"bioformats2raw.layout": 3}}
    if places == ["0"] and "bioformats2raw.layout" in layout[""]:
        places, layout = [""], {}
    for place, attributes in layout.items():
        zarr.open_group(path, path=place, mode="a").attrs["ome"] = _current(attributes)
    for place, (image, record) in zip(places, images, strict=True):
        zarr.open_group(path, path=place, mode="a")
        _write_image(path / place, image, record)
    if all(set(image.axes) <= set("TCZYX") for image, _ in images):
        _write_xml(path, images, places)
    groups = [record.group or "." for _, record in images]
    moved = dict(zip(groups[::-1], places[::-1], strict=True))  # the first, if one has been split
    zarr_extras.write(path, contents(pictures[0], "zarr"), moved)


def _write_xml(path: Path, images: list[tuple[Picture, Acquisition]], places: list[str]) -> None:
    told = (
        any((r.planes, r.objective, r.date, r.description, r.stage_label))
        or image.optics != Optics()
        or any(set(channel) - {"Name", "Color"} for channel in r.channels)
        for image, r in images
    )
    if places == [""] and not any(told):
        return
    series: Any = {} if places == [""] else {"ome": _current({"series": places})}
    zarr.open_group(path, path="OME", mode="a", attributes=series)
    wider = {"bool": np.uint8, "float16": np.float32, "int64": np.float64, "uint64": np.float64}
    typed = [
        (replace(x, data=da.asarray(x.data).astype(wider.get(x.data.dtype.name, x.data.dtype))), r)
        for x, r in images
    ]
    (path / OME_XML).write_bytes(ome_writing.document(typed, pages=None))


def _current(attributes: dict[str, Any]) -> dict[str, Any]:
    """Version 0.4 gives each part its own version, and 0.5 one for all."""

    def plain(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(plain, part))
        return {k: v for k, v in part.items() if k != "version"} if isinstance(part, dict) else part

    return {key: plain(part) for key, part in attributes.items()} | {"version": "0.5"}


def _write_image(path: Path, picture: Picture, record: Acquisition) -> None:
    order, axes = picture.axes, [_axis(axis, picture) for axis in picture.axes]
    picture = replace(picture, data=da.asarray(picture.data))
    factors = [1, *picture.extras.get("levels", ())]
    datasets: list[Any] = []
    while True:
        level, data = len(datasets), picture.data
        sides = [min(n, CHUNK) for n in data.shape] if level else map(dividing, data.chunks)
        chunks = tuple(side if a in "YX" else 1 for a, side in zip(order, sides, strict=True))
        names = [axis["name"] for axis in axes]
        data = stored(data, path, name=str(level), chunks=chunks, dimension_names=names)
        steps = picture.steps | {axis: step for axis, (step, _) in picture.other_steps.items()}
        moves = [
            {"type": "scale", "scale": [steps.get(axis, 1.0) for axis in order]},
            {"type": "translation", "translation": [picture.origin.get(a, 0.0) for a in order]},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
        # An image and its labels have to have as many levels.
        small = record.labels or max(data.shape[-2:]) <= _SMALLEST_LEVEL or min(data.shape[-2:]) < 2
        if small and len(datasets) >= len(factors):
            break
        wanted = factors[level + 1] / max(factors[level], 1) if level + 1 < len(factors) else 2
        picture = reduced(replace(picture, data=data), max(round(wanted), 1))
    scales = {"axes": axes, "datasets": datasets} | ({"name": record.name} if record.name else {})
    attributes = {"multiscales": [scales], **_omero(picture, record, data)}
    zarr.open_group(path, mode="a").attrs["ome"] = _current(attributes)
    if picture.no_data is not None:  # JSON has no NaN
        mark = picture.no_data if np.isfinite(picture.no_data) else str(picture.no_data)
        zarr.open_array(path / "0").attrs[NO_DATA[-1]] = mark
    if record.labels:
        with watch.watching(on_tiles=None):
            _copy_labels(Path(record.labels), path / "labels")


def _copy_labels(source: Path, target: Path) -> None:
    """They keep their own calibration, so they also fit an image that has been enlarged."""
    present = {str(f.relative_to(source).as_posix()) for f in source.iterdir() if is_zarr(f)}
    names = [name for name in ome_attributes(source).get("labels", ()) if name in present]
    zarr.open_group(target, mode="a").attrs["ome"] = _current({"labels": names})
    for name in names:
        attributes = _current(ome_attributes(source / name))
        group, scales = zarr.open_group(target / name, mode="a"), attributes["multiscales"][0]
        axes = [axis["name"] for axis in scales["axes"]]
        for number, level in enumerate(scales["datasets"]):
            array = opened(source / name, level["path"])
            level["path"] = str(number)
            stored(array, target / name, name=str(number), dimension_names=axes)
        group.attrs["ome"] = attributes | {"multiscales": [scales]}


def _axis(axis: str, picture: Picture) -> dict[str, str]:
    """An axis keeps the name that it was read with, and a unit that is not known its spelling."""
    unit = (picture.time_unit if axis == "T" else picture.length_unit) * (axis in picture.steps)
    unit = picture.other_steps.get(axis, (0, unit))[1]
    given = picture.extras.get("zarr_axes", {}) if keeps_labels(picture) else {}
    kind = {"T": "time", "C": "channel"}.get(axis, "space" if axis in "ZYX" else None)
    entry = {
        "name": given.get(axis, {}).get("name", axis.lower()),
        "type": kind or given.get(axis, {}).get("type"),
        "unit": unit_names(unit)[1] or ("" if unit in ("pixel", "reference frame") else unit),
    }
    return {key: value for key, value in entry.items() if value}


def _omero(picture: Picture, record: Acquisition, smallest: Any) -> dict[str, Any]:
    omero = picture.extras.get("omero") or {}
    shown = omero.get("channels", ())
    if not (shown or any({"Name", "Color"} & set(channel) for channel in record.channels)):
        return {}
    low, high = (float(x) for x in da.compute(da.nanmin(smallest), da.nanmax(smallest)))
    window = {"min": low, "max": high, "start": low, "end": high}
    shown = shown if len(shown) == len(record.channels) else [{}] * len(record.channels)
    channels = [
        old
        | {"window": window | old.get("window", {}), "color": colour_hex(new.get("Color", "-1"))}
        | ({"label": new["Name"]} if "Name" in new else {})
        for old, new in zip(shown, record.channels, strict=True)
    ]
    return {"omero": omero | {"channels": channels}}
