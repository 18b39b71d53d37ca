"""What a Zarr holds beside its images: attributes, tables, and any other group, array or file."""

import base64
import shutil
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import zarr

from .. import watch
from .carried import Item

#: The attributes that are read, and written anew.
_OME = {
    "multiscales", "omero", "plate", "well", "bioformats2raw.layout", "series", "labels", "version",
    "_ARRAY_DIMENSIONS",
}  # fmt: skip
#: The attributes by which xarray and GDAL declare the value for no data.
NO_DATA = "_FillValue", "missing_value", "nodata"
_PYRAMID = {"axes", "datasets", "name", "version", "coordinateTransformations"}
_OWN_FILES = "zarr.json", "METADATA.ome.xml"


class Extra(NamedTuple):
    root: Path
    #: The image that it belongs to, or None; and its group, seen from that image or from the root.
    image: str | None
    group: PurePosixPath
    #: The group's further attributes, or the name of one of its members.
    content: dict[str, Any] | str


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def ome_attributes(path: Path) -> dict[str, Any]:
    attributes: Any = zarr.open_group(path, mode="r").attrs.asdict()
    return dict(attributes.get("ome", attributes))


def no_data_of(*nodes: Path) -> float | None:
    """Return the value for no data that the first of some arrays and groups declares."""
    opened: list[Any] = [zarr.open(node, mode="r") for node in nodes]
    for value in (node.attrs[key] for node in opened for key in NO_DATA if key in node.attrs):
        with suppress(TypeError, ValueError):
            return float(value)
        with suppress(TypeError, ValueError, struct.error):  # as xarray writes a float in format 3
            return float(struct.unpack("<d", base64.b64decode(value))[0])
    if len(opened) == 1 and "_ARRAY_DIMENSIONS" in opened[0].attrs:
        # In format 2, xarray declares it as the fill value. Zero is only Zarr's default.
        return float(opened[0].fill_value or 0) or None
    return None


def items_of(root: Path, places: list[str]) -> Iterator[Item]:
    """Yield all that is in a Zarr, other than the images at `places` and their labels."""
    images, read = set(map(PurePosixPath, places)), set[PurePosixPath]()
    groups = {PurePosixPath("OME")} if is_zarr(root / "OME") else set()
    for place in images:
        groups |= {place, *place.parents}
        if _is_array(root / place):
            continue
        first, *others = ome_attributes(root / place)["multiscales"]
        levels = [place / level["path"] for level in first["datasets"]]
        read |= set(levels)
        groups |= {group for level in levels for group in level.parents}
        if is_zarr(root / place / "labels"):
            groups.add(place / "labels")
            listed = ome_attributes(root / place / "labels").get("labels", ())
            read |= {place / "labels" / name for name in listed}
        for key in sorted(first.keys() - _PYRAMID):
            yield Item(f"the {key!r} of the Zarr's pyramid", "", None)
        yield from [Item("the Zarr's further pyramids", "", None)] * bool(others)
        if own := _further(root / levels[0]):
            extra = Extra(root, str(place), PurePosixPath("0"), own)
            yield Item("the Zarr's own attributes", "zarr", extra)
    for group in sorted(groups):
        image = next((each for each in (group, *group.parents) if each in images), None)
        where = root, None if image is None else str(image), group.relative_to(image or ".")
        if own := _further(root / group):
            yield Item("the Zarr's own attributes", "zarr", Extra(*where, own))
        if not (root / group).is_dir() or _is_array(root / group):
            continue
        for name in sorted(member.name for member in (root / group).iterdir()):
            if not (name[0] == "." or name in _OWN_FILES or group / name in groups | read):
                stale = group == image and name.isdigit()  # it would pass for a pyramid's level
                yield Item(f"the Zarr's {name!r}", "" if stale else "zarr", Extra(*where, name))


def _is_array(path: Path) -> bool:
    return is_zarr(path) and isinstance(zarr.open(path, mode="r"), zarr.Array)


def _further(path: Path) -> dict[str, Any]:
    """Version 0.4 has OME's attributes among the others, and 0.5 within "ome"."""
    found: Any = zarr.open(path, mode="r").attrs.asdict() if is_zarr(path) else {}
    inner = {key: value for key, value in found.pop("ome", {}).items() if key not in _OME}
    found = {key: value for key, value in found.items() if key not in _OME}
    return found | ({"ome": inner} if inner else {})  # type: ignore[no-any-return]


def write(path: Path, extras: list[Extra], places: Mapping[str, str]) -> None:
    """Add the extras to a Zarr. `places` says where each image of the source lies in it."""
    for root, image, group, content in extras:
        if image is not None and image not in places:
            continue
        place = str(PurePosixPath(places[image] if image else "", group)).removeprefix(".")
        node = zarr.open(path, path=place, mode="a")
        if isinstance(content, dict):
            ome: Any = node.attrs.get("ome", {})
            merged = {"ome": content["ome"] | ome} if "ome" in content else {}
            node.attrs.update(content | merged)
        else:
            _copy(root / (image or "") / group / content, path / place / content)


def _copy(source: Path, target: Path) -> None:
    """Copy a file or a folder. What is in Zarr's format 2 is converted to the result's, 3."""
    watch.check()
    if source.is_file():
        shutil.copyfile(source, target)
    elif _is_array(source) and not (source / "zarr.json").exists():
        old = zarr.open_array(source, mode="r")
        try:
            with warnings.catch_warnings(action="ignore"):  # of types that format 3 has not settled
                zarr.from_array(str(target), data=old, zarr_format=3, attributes=old.attrs.asdict())
        except (ValueError, TypeError):
            shutil.rmtree(target, ignore_errors=True)
            watch.note(f"Not kept: the Zarr's array {source.name!r}, whose type is {old.dtype}.")
    else:
        target.mkdir()
        if older := (source / ".zgroup").exists() and not (source / "zarr.json").exists():
            zarr.create_group(target, attributes=zarr.open_group(source, mode="r").attrs.asdict())
        for member in source.iterdir():
            if not (older and member.name in (".zgroup", ".zattrs", ".zmetadata")):
                _copy(member, target / member.name)
