"""Write TIFF of the kind that was read, or OME-TIFF where that kind cannot hold the picture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..pipeline.picture import Picture
from ..pipeline.units import ratio
from . import exif, ome_xml
from .acquisition import images_of, with_ome_axes
from .photos import dots_an_inch
from .pyramids import reduced

_CLASSIC_BYTES = 2**32 - 2**26
#: A larger plane is written in tiles, a band at a time.
_PLANE_BYTES = 256e6
_TILE = 512
_READ_BYTES = 32e6
#: Those of ImageJ's metadata that do not hold once the axes have other names.
BY_AXES = "mode", "LUTs", "Ranges", "Labels"


def kind_for(pictures: Sequence[Picture], ome: bool) -> str:
    """Return "ome.tif", "imagej" or "tif"."""
    picture = pictures[0]
    if ome or len(pictures) > 1:
        return "ome.tif"
    types = ("uint8",) if "S" in picture.axes else ("uint8", "uint16", "float32")
    fits = set(picture.axes) <= set("TZCYXS") and picture.data.dtype.name in types
    plain = not (is_big(pictures) or _is_tiled(picture) or picture.alpha)
    if picture.flavour == "imagej" and fits and plain:
        return "imagej"
    rich = picture.flavour or picture.channel_names or set(picture.steps) - set("YX")
    return "ome.tif" if rich else "tif"


def is_big(pictures: Sequence[Picture]) -> bool:
    sizes = (p.data.nbytes * (1.34 if p.extras.get("levels") else 1) for p in pictures)
    return sum(sizes) > _CLASSIC_BYTES


def check(dtype: Any) -> None:
    if np.dtype(dtype).name in ("int64", "uint64"):
        raise ValueError(f"OME-TIFF cannot hold {np.dtype(dtype)}. Ask for float32.")


def write(path: Path, pictures: Sequence[Picture], ome: bool) -> None:
    kind, big = kind_for(pictures, ome), is_big(pictures)
    tags = b"" if big else pictures[0].extras.get("photo", {}).get("exif", b"")
    first = {"extratags": exif.tiff_tags(tags)} if tags else {}
    with tifffile.TiffWriter(path, bigtiff=big, imagej=kind == "imagej", ome=False) as tiff:
        if kind == "ome.tif":
            _write_ome(tiff, pictures, first)
        else:
            (_write_imagej if kind == "imagej" else _write_plain)(tiff, pictures[0], first)
    if tags:
        exif.finish_tiff(path, tags)


def _is_tiled(picture: Picture) -> bool:
    plane = math.prod(map(picture.size, "YXS")) * picture.data.dtype.itemsize
    return bool(plane > _PLANE_BYTES or picture.extras.get("levels"))


def _write_series(tiff: Any, picture: Picture, order: str, **options: Any) -> None:
    """Write an image, and its pyramid if its source had one."""
    if profile := picture.extras.get("photo", {}).get("icc_profile"):
        options["iccprofile"] = profile
    picture, tiled = picture.transposed(order), _is_tiled(picture)
    factors = [f for f in picture.extras.get("levels", ()) if 1 < f <= min(map(picture.size, "YX"))]
    _write_level(tiff, picture, tiled, subifds=len(factors) or None, **options)
    for factor in factors:
        _write_level(tiff, reduced(picture, factor), tiled, subfiletype=1, metadata=None)


def _write_level(tiff: Any, picture: Picture, tiled: bool, **options: Any) -> None:
    data, planes = picture.data, picture.axes.index("Y")

    def pieces() -> Iterator[Any]:
        if not tiled:
            yield from _planes(data, planes)
            return
        for index in np.ndindex(data.shape[:planes]):
            for top in range(0, picture.size("Y"), _TILE):
                band = np.asarray(data[index][top : top + _TILE])
                yield from (band[:, x : x + _TILE] for x in range(0, band.shape[1], _TILE))

    grey = "palette" if "colormap" in options else "minisblack"
    samples = "contig" if picture.axes.endswith("S") else "separate"
    tiff.write(
        pieces(),
        shape=data.shape,
        dtype=data.dtype,
        photometric="rgb" if picture.size("S") - picture.alpha == 3 else grey,
        planarconfig=samples if picture.size("S") > 1 else None,
        extrasamples=["unassalpha"] if picture.alpha else None,
        tile=(_TILE, _TILE) if tiled else None,
        **options,
    )


def _planes(data: Any, outer: int) -> Iterator[Any]:
    """Yield the planes in order. Small ones are computed together, which a dask array needs."""
    if not outer or data.nbytes <= _READ_BYTES:
        yield from np.asarray(data).reshape(-1, *data.shape[outer:])
    elif (step := int(_READ_BYTES * len(data) // data.nbytes)) > 1:
        for start in range(0, len(data), step):
            yield from _planes(data[start : start + step], outer)
    else:
        for k in range(len(data)):
            yield from _planes(data[k], outer - 1)


def _write_plain(tiff: Any, picture: Picture, options: dict[str, Any]) -> None:
    if picture.axes.endswith("YXC"):  # channels that were a pixel's samples stay so
        picture = replace(picture, axes=picture.axes[:-1] + "S")
    order = "".join(axis for axis in picture.axes if axis not in "YXS")
    if "S" in picture.axes:
        order += "SYX" if picture.stored_axes.endswith("SYX") else "YXS"
    else:
        order += "YX"
    _write_series(tiff, picture, order, metadata={"axes": order}, **options, **_resolution(picture))


def _resolution(picture: Picture) -> dict[str, Any]:
    if {"X", "Y"} <= set(picture.steps) and not ratio(picture.length_unit, "cm"):
        return {"resolution": tuple(1 / picture.steps[a] for a in "XY"), "resolutionunit": "NONE"}
    if not (dots := dots_an_inch(picture)):
        return {}
    if picture.length_unit in ("", "in"):
        return {"resolution": dots, "resolutionunit": "INCH"}
    return {"resolution": tuple(each / 2.54 for each in dots), "resolutionunit": "CENTIMETER"}


def _write_imagej(tiff: Any, picture: Picture, options: dict[str, Any]) -> None:
    order = "".join(axis for axis in "TZCYXS" if axis in picture.axes)
    steps = picture.steps | {axis: step for axis, (step, _) in picture.other_steps.items()}
    same = picture.extras.get("imagej_axes") == picture.axes
    metadata = {
        k: v for k, v in picture.extras.get("imagej", {}).items() if same or k not in BY_AXES
    }
    if np.size(metadata.get("Labels", ())) != math.prod(map(picture.size, "TZC")):
        metadata.pop("Labels", None)  # they are those of more planes than are written
    metadata |= {
        key: steps[axis] for key, axis in (("spacing", "Z"), ("finterval", "T")) if axis in steps
    }
    metadata |= {"unit": picture.length_unit} if picture.length_unit else {}
    own = {a: unit for a, (_, unit) in picture.other_steps.items() if unit != picture.length_unit}
    metadata |= {f"{axis.lower()}unit": unit for axis, unit in own.items()}
    metadata |= {"tunit": picture.time_unit} if "T" in steps and picture.time_unit != "s" else {}
    for key in [key for key in metadata if key.endswith("unit")]:
        metadata[key] = "".join(
            c if c.isascii() else f"\\u{ord(c):04X}" for c in str(metadata[key])
        )
    for axis in (axis for axis in "ZYX" if axis in picture.origin):
        metadata[f"{axis.lower()}origin"] = -picture.origin[axis] / steps.get(axis, 1.0)
    options = options | {"resolution": tuple(1 / steps.get(axis, 1.0) for axis in "XY")}
    if (palette := picture.extras.get("palette")) is not None and picture.data.dtype == np.uint8:
        options["colormap"] = palette
    _write_series(tiff, picture, order, metadata={"axes": order, **metadata}, **options)


def _write_ome(tiff: Any, pictures: Sequence[Picture], options: dict[str, Any]) -> None:
    """Each position, and each place along an axis that OME has no name for, is a series."""
    images = []
    for image, record in (pair for each in pictures for pair in images_of(with_ome_axes(each))):
        check(dtype := image.data.dtype)
        wider = {"bool": np.uint8, "float16": np.float32}.get(dtype.name, dtype)
        order = "".join(a for a in image.axes if a in "TZC") + "YX" + "S" * ("S" in image.axes)
        data = image.arranged(order).astype(wider, copy=False)
        images.append((replace(image, data=data, axes=order), record))
    options = options | {"description": ome_xml.document(images, in_tiff=True)}
    for image, _ in images:
        _write_series(tiff, image, image.axes, metadata=None, **options)
        options = {}
