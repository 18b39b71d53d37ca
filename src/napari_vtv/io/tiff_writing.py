"""Write TIFF of the kind that was read, or OME-TIFF where that kind cannot hold the picture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .. import watch
from ..pipeline.picture import Picture
from ..pipeline.units import ratio
from . import exif, imagej, ome_writing
from .acquisition import images_of, with_ome_axes
from .carried import contents
from .photos import dots_an_inch
from .pyramids import reduced
from .tiff_tags import NO_DATA, Bands

_CLASSIC_BYTES = 2**32 - 2**26
#: A larger plane is written in tiles, a band at a time.
_PLANE_BYTES = 256e6
_TILE = 512
_READ_BYTES = 32e6
#: ImageJ opens these types, the last five as float32 or as bytes.
_IMAGEJ_TYPES = (
    "uint8", "uint16", "int16", "float32", "int32", "uint32", "float64", "float16", "bool",
)  # fmt: skip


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
    named = set(picture.axes) & set("TZC") and not (picture.unnamed or picture.axes.endswith("C"))
    hyperstack = named and not bands_of(picture) and suits_imagej(pictures, ome)
    return "ome.tif" if rich or hyperstack else "tif"


def bands_of(picture: Picture) -> Bands | None:
    """Return how the source's pixels held their samples, if the result still has those."""
    held = (picture.size(axis) for axis in "SC" if axis in picture.axes)
    number = next(held, 0)
    return next((each for each in contents(picture, "bands") if each.number == number), None)


def suits_imagej(pictures: Sequence[Picture], ome: bool) -> bool:
    """Whether a file with a plain name can be laid out so that ImageJ opens it as a hyperstack."""
    picture = with_ome_axes(pictures[0])
    one = len(pictures) == 1 and all(
        picture.size(a) == 1 for a in picture.axes if a not in imagej.ORDER
    )
    types = _IMAGEJ_TYPES[: 1 if "S" in picture.axes else None]
    plain = not (
        is_big(pictures) or _is_tiled(picture) or picture.alpha or picture.size("S") not in (1, 3)
    )
    return not ome and one and plain and picture.data.dtype.name in types


def palette_of(picture: Picture) -> Any:
    """Return the source's colour table, if it has a colour for each value of the result."""
    dtype, grey = picture.data.dtype, "S" not in picture.axes
    fits = (t for t in contents(picture, "palette") if t.shape[1] == 256**dtype.itemsize)
    return next(fits, None) if dtype.kind == "u" and grey else None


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
    second = ""
    with tifffile.TiffWriter(path, bigtiff=big, imagej=kind == "imagej", ome=False) as tiff:
        if kind == "ome.tif":
            second = _write_ome(tiff, pictures, first, suits_imagej(pictures, ome))
        else:
            (_write_imagej if kind == "imagej" else _write_plain)(tiff, pictures[0], first)
    if second:  # tifffile writes no second description but its own, so that one is replaced
        with tifffile.TiffFile(path, mode="r+") as written:
            [tag for tag in written.pages.first.tags if tag.code == 270][-1].overwrite(second)
    if tags:
        exif.finish_tiff(path, tags)
    stack = len(pictures) > 1 or set(pictures[0].axes) & set("RTZC")
    if kind == "ome.tif" and stack and not (ome or suits_imagej(pictures, ome)):
        watch.note("ImageJ cannot open it with its axes by itself. In Fiji, use Bio-Formats.")


def _is_tiled(picture: Picture) -> bool:
    plane = math.prod(map(picture.size, "YXS")) * picture.data.dtype.itemsize
    return bool(plane > _PLANE_BYTES or picture.extras.get("levels"))


def _write_series(tiff: Any, picture: Picture, order: str, **options: Any) -> None:
    """Write an image, and its pyramid if its source had one."""
    if profile := picture.extras.get("photo", {}).get("icc_profile"):
        options["iccprofile"] = profile
    if (palette := palette_of(picture)) is not None:
        options["colormap"] = palette
    # Where EXIF and the file's own tags have the same one, it is written once.
    tags = {tag[0]: tag for tag in (*options.pop("extratags", ()), *_tags_of(picture))}
    options |= {"extratags": list(tags.values())} | ({"software": False} if 305 in tags else {})
    picture, tiled = picture.transposed(order), _is_tiled(picture)
    factors = [f for f in picture.extras.get("levels", ()) if 1 < f <= min(map(picture.size, "YX"))]
    _write_level(tiff, picture, tiled, subifds=len(factors) or None, **options)
    kind = {"rgb": options["rgb"]} if "rgb" in options else {}
    for factor in factors:
        _write_level(tiff, reduced(picture, factor), tiled, subfiletype=1, metadata=None, **kind)


def _tags_of(picture: Picture) -> Iterator[Any]:
    yield from contents(picture, "tiff")
    if xmp := picture.extras.get("photo", {}).get("xmp"):
        yield 700, "B", len(xmp), xmp, True
    if picture.no_data is not None:
        yield NO_DATA, "s", 0, repr(picture.no_data).removesuffix(".0"), True


def _write_level(tiff: Any, picture: Picture, tiled: bool, **options: Any) -> None:
    data, planes = picture.data, picture.axes.index("Y")

    def pieces() -> Iterator[Any]:
        if not tiled:
            yield from planes_of(data, planes)
            return
        for index in np.ndindex(data.shape[:planes]):
            for top in range(0, picture.size("Y"), _TILE):
                band = np.asarray(data[index][top : top + _TILE])
                yield from (band[:, x : x + _TILE] for x in range(0, band.shape[1], _TILE))

    grey = "miniswhite" if picture.white_is_zero else "minisblack"
    grey = "palette" if "colormap" in options else grey
    samples = "contig" if picture.axes.endswith("S") else "separate"
    rgb = options.pop("rgb", picture.size("S") - picture.alpha == 3)
    others = ["unspecified"] * (picture.size("S") - 3) if rgb else []
    tiff.write(
        pieces(),
        shape=data.shape,
        dtype=data.dtype,
        photometric="rgb" if rgb else grey,
        planarconfig=samples if picture.size("S") > 1 else None,
        extrasamples=["unassalpha"] if picture.alpha else others or None,
        tile=(_TILE, _TILE) if tiled else None,
        **options,
    )


def planes_of(data: Any, outer: int) -> Iterator[Any]:
    """Yield the planes in order. Small ones are computed together, which a dask array needs."""
    if not outer or data.nbytes <= _READ_BYTES:
        yield from np.asarray(data).reshape(-1, *data.shape[outer:])
    elif (step := int(_READ_BYTES * len(data) // data.nbytes)) > 1:
        for start in range(0, len(data), step):
            yield from planes_of(data[start : start + step], outer)
    else:
        for k in range(len(data)):
            yield from planes_of(data[k], outer - 1)


def _write_plain(tiff: Any, picture: Picture, options: dict[str, Any]) -> None:
    bands, planar = bands_of(picture), picture.stored_axes.endswith("SYX")
    if "S" not in picture.axes and (bands or picture.axes.endswith("YXC")):
        picture = replace(picture, axes=picture.axes.replace("C", "S"))
    if bands:
        options, planar = options | {"rgb": bands.rgb}, bands.planar
    order = "".join(axis for axis in picture.axes if axis not in "YXS")
    if "S" in picture.axes:
        order += "SYX" if planar else "YXS"
    else:
        order += "YX"
    metadata = next(iter(contents(picture, "shaped")), {}) | {"axes": order}
    if texts := contents(picture, "description"):
        options = options | {"description": "\n".join(texts).encode()}
    _write_series(tiff, picture, order, metadata=metadata, **options, **_resolution(picture))


def _resolution(picture: Picture) -> dict[str, Any]:
    if {"X", "Y"} <= set(picture.steps) and not ratio(picture.length_unit, "cm"):
        return {"resolution": tuple(1 / picture.steps[a] for a in "XY"), "resolutionunit": "NONE"}
    if not (dots := dots_an_inch(picture)):
        return {}
    if picture.length_unit in ("", "in"):
        return {"resolution": dots, "resolutionunit": "INCH"}
    return {"resolution": tuple(each / 2.54 for each in dots), "resolutionunit": "CENTIMETER"}


def _write_imagej(tiff: Any, picture: Picture, options: dict[str, Any]) -> None:
    order = "".join(axis for axis in imagej.ORDER if axis in picture.axes)
    metadata = {"axes": order, **imagej.metadata_for(picture)}
    resolution = imagej.resolution_of(picture)
    _write_series(tiff, picture, order, metadata=metadata, resolution=resolution, **options)


def _write_ome(
    tiff: Any, pictures: Sequence[Picture], options: dict[str, Any], for_imagej: bool
) -> str:
    """Each position, and each place along an axis that OME has no name for, is a series.

    Return the description that ImageJ needs, if the file is `for_imagej`.
    """
    images = []
    for image, record in (pair for each in pictures for pair in images_of(with_ome_axes(each))):
        check(dtype := image.data.dtype)
        wider = {"bool": np.uint8, "float16": np.float32}.get(dtype.name, dtype)
        order = "".join(a for a in image.axes if a in "TZC") + "YX" + "S" * ("S" in image.axes)
        data = image.arranged(order).astype(wider, copy=False)
        text = "\n".join(filter(None, [record.description, *contents(image, "description")]))
        images.append((replace(image, data=data, axes=order), replace(record, description=text)))
    pages, second = imagej.ORDER * for_imagej, ""
    options = options | {"description": ome_writing.document(images, pages), "metadata": None}
    if for_imagej:
        second, tags = imagej.beside_ome(*images[0], tiff.tiff.byteorder)
        options |= {"extratags": [*options.get("extratags", ()), *tags], "metadata": {}}
        options |= {"resolution": imagej.resolution_of(images[0][0]), "resolutionunit": "NONE"}
    for image, _ in images:
        order = "".join(axis for axis in pages or image.axes if axis in image.axes)
        _write_series(tiff, image, order, **options)
        options = {"metadata": None}
    return second
