"""All of a TIFF's tags that do not describe its storage: each is carried over, or is named."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ..pipeline.picture import Picture
from . import exif, xmp
from .appearance import INDICES
from .carried import Item, carrying
from .tiff_regions import opened

_KIND = tifffile.PHOTOMETRIC
_DESCRIPTION, _SOFTWARE, _XMP, _GDAL, NO_DATA, _PRIVATE = 270, 305, 700, 42112, 42113, 32768
#: Text that is true whatever becomes of the pixels.
_TEXT = {*exif.TEXTS, 269, 285, _SOFTWARE, 316, 33723}
#: Those that describe the very values or bytes of the source: their range, free space, thumbnails,
#: layers and signatures.
_STALE = {280, 281, 288, 289, 340, 341, 400, 34377, 37724, 40965, 52545}
_GEO = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844}
#: Makers' tags that are plain text, and so can be moved to another file.
_MAKERS_TEXT = {34118, 34680, 34682, 34683, 50431}
#: Those of tifffile's flags that do not stand for an instrument's own way of using the tags.
_NEUTRAL = {
    "contiguous", "final", "gdal", "geotiff", "imagej", "jfif", "memmappable", "multipage", "ome",
    "reduced", "shaped", "subifd", "subsampled", "tiffep", "tiled", "volumetric",
}  # fmt: skip
_MOST_PAGES = 64
_POINTERS, _LONGS = (13, 18), (4, 16)


class Bands(NamedTuple):
    """How a page holds several values for each pixel. A GIS sees no other page."""

    number: int
    planar: bool
    #: Whether the first three are red, green and blue.
    rgb: bool


def with_tags(picture: Picture, series: Any, path: Path) -> Picture:
    """Add the first page's profile, EXIF, XMP, value for no data, colour table and other tags."""
    page = series.keyframe
    codes = {tag.code for tag in page.tags}
    inks = page.photometric in (_KIND.SEPARATED, _KIND.CIELAB, _KIND.ICCLAB)
    camera = exif.from_tiff(path) if {271, 272, 34665, 34853} & codes else b""
    turned = page.tags.valueof("Orientation", 1) != 1
    text, unread = xmp.upright(page.tags.valueof(_XMP), turned)
    found = {"icc_profile": None if inks else page.iccprofile, "exif": camera, "xmp": text}
    photo = {name: value for name, value in found.items() if value}
    picture = replace(picture, extras=picture.extras | {"photo": photo})
    unread += ["EXIF"] * bool({34665, 34853} & codes and not camera)
    if page.photometric == _KIND.PALETTE and "S" in picture.axes:  # its indices are gone
        unread += [INDICES, *["the value for no data"] * (NO_DATA in codes)]
    else:
        with suppress(ValueError):
            no_data = float(str(page.tags.valueof(NO_DATA)).replace(",", "."))
            picture = replace(picture, no_data=no_data)
    items = list(_items(page, exif.STORAGE | set(exif.TEXTS if camera else ())))
    if page.photometric == _KIND.PALETTE and "S" not in picture.axes:
        grey = (page.colormap == page.colormap[0]).all() and (
            np.diff(page.colormap * 1.0) > 0
        ).all()
        items.append(Item("" if grey else "the colour table", "palette", page.colormap))
    # tifffile tags three or four planes of any array as colours, so that layout says nothing.
    meant = page.photometric == _KIND.MINISBLACK or page.planarconfig == 1 or codes & _GEO
    usual = page.photometric in (_KIND.MINISBLACK, _KIND.RGB)
    if page.samplesperpixel > 1 and meant and usual and not picture.alpha:
        bands = Bands(page.samplesperpixel, page.planarconfig == 2, page.photometric == _KIND.RGB)
        items.append(Item("", "bands", bands))
    return carrying(picture, items, [*unread, *_of_later_pages(series)])


def _items(page: Any, known: set[int]) -> Iterator[Item]:
    """An item with no home is one that no result can have."""
    makers = bool(page.flags - _NEUTRAL)
    for tag in (tag for tag in page.tags if tag.code not in known):
        code, name = tag.code, _name(tag)
        if code == _DESCRIPTION:
            yield from _of_description(page, tag, makers)
        elif code == _SOFTWARE and tag.value == "tifffile.py":
            continue
        elif makers and code not in _MAKERS_TEXT and (code >= _PRIVATE or code == _SOFTWARE):
            yield Item("the rest of the maker's metadata", "", None)
        elif code in _STALE or _may_point(tag):
            yield Item(name, "", None)
        else:
            value = _stored(page, tag)
            if (
                code == _GDAL
                and (own := re.sub(rb'\s*<Item name="STATISTICS_.*?</Item>', b"", value)) != value
            ):
                value = own
                yield Item("GDAL's statistics", "", None)
            content = code, int(tag.dtype), tag.count, value, True
            yield Item(name, "tiff", content, "" if code in _TEXT else "YX")


def _name(tag: Any) -> str:
    if tag.code in _GEO:
        return "the GeoTIFF's place on the map"
    return f"the TIFF's tag {tag.name}"


def _may_point(tag: Any) -> bool:
    """Whether it may be an address in the file, which would lead nowhere in another."""
    if tag.dtype in _LONGS and tag.count == 1 and tag.code >= _PRIVATE:
        return not isinstance(tag.value, int) or 8 <= tag.value < tag.parent.filehandle.size
    return tag.dtype in _POINTERS


def _stored(page: Any, tag: Any) -> Any:
    """Return a tag's bytes or numbers as they are in the file, where tifffile would parse them."""
    file, form = page.parent.filehandle, tifffile.TIFF.DATA_FORMATS[tag.dtype]
    with opened(file):
        file.seek(tag.valueoffset)
        raw = file.read(tag.valuebytecount)
    if form[1] in "sB":
        return raw
    return tuple(np.frombuffer(raw, page.parent.byteorder + form[1]).tolist())


def _of_description(page: Any, tag: Any, makers: bool) -> Iterator[Item]:
    text = tag.value
    if not text or text == page.imagej_description or (page.is_ome and text == page.description):
        return
    if text == page.shaped_description:
        with suppress(ValueError):  # the oldest form is not JSON, and has only the shape
            own = {
                k: v for k, v in json.loads(text).items() if k not in ("shape", "axes", "truncated")
            }
            yield from [Item("the TIFF's description", "shaped", own, "YX")] * bool(own)
    elif makers:
        yield Item("the rest of the maker's metadata", "", None)
    else:
        yield Item("the TIFF's description", "description", str(text), "YX")


def _of_later_pages(series: Any) -> list[str]:
    """Name the tags that are each page's own. Of many pages, an even sample stands for all."""
    first = series.keyframe
    if series.is_truncated or first.flags - _NEUTRAL:
        return []
    shared, names = {(tag.code, str(tag.value)) for tag in first.tags}, []
    sample = np.unique(np.linspace(1, len(series) - 1, _MOST_PAGES).astype(int)).tolist()
    for frame in filter(None, (series[k] for k in sample if 0 < k < len(series))):
        with opened(frame.parent.filehandle):
            page = frame.aspage()
            own = (
                t
                for t in page.tags
                if t.code not in exif.STORAGE and (t.code, str(t.value)) not in shared
            )
            names += [
                t.name for t in own if t.value and not (first.is_ome and t.code == _DESCRIPTION)
            ]
    return [f"each plane's own {name}" for name in dict.fromkeys(names)]
