"""Read TIFF: plain, ImageJ, OME and BigTIFF, and those of Zeiss, MetaMorph and slide scanners."""

import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile

from .. import watch
from ..pipeline.picture import Picture
from . import imagej, ome_sets, ome_xml, scanimage, tiff_metadata, tiff_regions, tiff_tags
from .appearance import as_shown
from .carried import carrying
from .limits import LAZY_BYTES, UnreadableError, check_claim, check_pieces
from .tiff_makers import MAKERS

#: Zstandard can take a blank tile about this far.
_MOST_COMPRESSION = 20_000
#: The series of a slide that are no recording of the specimen.
_ASIDES = "thumbnail", "label", "macro", "overview"
_DESCRIPTION = 270
#: Small planes are read together, up to so many bytes.
_CHUNK_BYTES = 4e6


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF, or the set of OME-TIFFs that a file belongs to."""
    path, xml = ome_sets.entry(path)
    # Micro-Manager's own index would hide the OME metadata.
    flags: dict[str, Any] = {"is_mmstack": False, "omexml": xml}
    # tifffile works out where ScanImage's pages lie, and can miss the last. Only links that have
    # overflowed need that.
    flags |= {"is_scanimage": False} if path.stat().st_size < 2**31 else {}
    with tifffile.TiffFile(path, **flags) as tiff:
        yield tiff


def _series_of(tiff: Any) -> list[Any]:
    return [scanimage.series_of(tiff)] if scanimage.wrote(tiff) else list(tiff.series)


_walking = threading.Lock()


@lru_cache(maxsize=8)
def _walked(path: Path, stamp: tuple[int, int]) -> tuple[Any, list[Any], threading.Lock]:
    """Return a closed file that knows where its pages are, its series, and a lock for reading.

    Finding the pages takes as long as there are pages, so each process does it only once.
    """
    with _opened(path) as tiff:
        return tiff, _series_of(tiff), threading.Lock()


class _Series:
    """Reads parts of one series. It holds no open file, so it can be sent to a worker."""

    def __init__(self, path: Path, number: int, shape: tuple[int, ...], dtype: Any) -> None:
        self._path, self._number = path.resolve(), number
        self.shape, self.dtype, self.ndim = shape, np.dtype(dtype), len(shape)

    def __getitem__(self, index: Any) -> Any:
        facts = self._path.stat()
        with _walking:
            tiff, every, lock = _walked(self._path, (facts.st_mtime_ns, facts.st_size))
        series = every[self._number]
        with lock:
            tiff.filehandle.open()
            try:
                if series.dataoffset is None or series.is_multifile:
                    return tiff_regions.part(series, index)
            finally:
                tiff.filehandle.close()
        kind, source = self.dtype.newbyteorder(tiff.byteorder), series.keyframe.parent.filehandle
        mapped = np.memmap(source.path, kind, "r", series.dataoffset, self.shape)
        return np.array(mapped[index], self.dtype)


def read(path: Path, lazy: bool) -> list[Picture]:
    with _opened(path) as tiff:
        if not tiff.pages:
            raise UnreadableError("it holds no image. The file is damaged or cut short.")
        path_of_pages = Path(tiff.filehandle.path)
        _check(tiff, path_of_pages)
        every = _series_of(tiff)
        _check_series(tiff, path_of_pages, every)
        taken = [k for k, series in enumerate(every) if not (k and _is_aside(series))]
        masks = sum(series.keyframe.is_mask for series in every[1:])
        if left := len(every) - len(taken) - masks:
            watch.note(f"{left} of its images are thumbnails or slide labels, and are left out.")
        lazy |= sum(every[k].nbytes for k in taken) > LAZY_BYTES
        root, images = ome_xml.images_in(xml) if (xml := tiff.ome_metadata) else (None, [])
        pictures, unread = [], [] if root is None else sorted(set(ome_xml.unread_in(root)))
        unread += ["the mask that marks its valid pixels"] * bool(masks)
        for number in taken:
            series = every[number]
            data = _lazy(path, number, series) if lazy else series.asarray()
            picture = Picture(data, _distinct(_with_channels(series.axes, data.shape)))
            picture = as_shown(picture, series.keyframe, _is_scientific(tiff))
            if root is not None and len(images) == len(every):
                picture = ome_xml.described(picture, root, images[number])
                picture = imagej.with_items(picture, tiff.imagej_metadata or {}, rebuilt=True)
            else:
                picture = tiff_metadata.described(picture, tiff, series)
                picture = replace(picture, flavour="ome") if tiff.is_ome else picture
            picture = carrying(tiff_tags.with_tags(picture, series, path_of_pages), unread=unread)
            width = series.keyframe.imagewidth
            levels = [round(width / level.keyframe.imagewidth) for level in series.levels[1:]]
            pictures.append(replace(picture, extras=picture.extras | {"levels": levels}))
        return pictures


def _is_scientific(tiff: Any) -> bool:
    """Whether an instrument or an analysis program has written it."""
    page = tiff.pages.first
    marks = page.flags | {tag.code for tag in page.tags}
    return bool(tiff.is_ome or marks & {*MAKERS, "imagej", "mdgel", "nih", "scanimage"})


def _most_compression(page: Any) -> int:
    return 1 if page.compression == 1 else _MOST_COMPRESSION


def _is_aside(series: Any) -> bool:
    page = series.keyframe
    return bool(page.is_reduced or page.is_mask or str(series.name).lower() in _ASIDES)


def _check(tiff: Any, path: Path) -> None:
    """tifffile fills what is missing with zeros, and only logs that."""
    page = tiff.pages.first
    check_claim(path, page.shape, int(np.min(page.bitspersample)), _most_compression(page))
    if (
        tiff.is_ome
        and (link := ome_xml.images_in(tiff.ome_metadata)[0].find("{*}BinaryOnly")) is not None
    ):
        watch.warn(f"Its axes and calibration are in {link.get('MetadataFile')}, which is missing.")


def _check_series(tiff: Any, path: Path, every: list[Any]) -> None:
    page, first = tiff.pages.first, every[0]
    ratio = _most_compression(page)
    claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if claimed * page.size > first.size and not tiff.is_ome:
        raise UnreadableError(
            f"its header claims {claimed} planes, and fewer are there. It is cut short."
        )
    if _points_beyond_its_end(tiff) or _has_lost_its_description(tiff):
        raise UnreadableError("it is damaged or cut short: it ends before its last image does.")
    for series in every:
        check_pieces(series.size // max(series.keyframe.size, 1), "planes")
        if not series.is_multifile:
            check_claim(path, series.shape, int(np.min(series.keyframe.bitspersample)), ratio)
        if tiff.is_ome and (empty := sum(each is None for each in series.pages)):
            watch.warn(f"{empty} of the planes that it describes are not in it, and count as zero.")


def _points_beyond_its_end(tiff: Any) -> bool:
    file, last = tiff.filehandle, tiff.pages[-1]
    ends = np.add(last.dataoffsets, last.databytecounts)
    file.seek(tiff.pages.next_page_offset)
    link = file.read(tiff.tiff.offsetsize)
    # The links of an LSM wrap around at 4 GB.
    dangling = len(link) < tiff.tiff.offsetsize or (
        int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= file.size
    )
    return bool(ends.max(initial=0) > file.size or (dangling and not tiff.is_lsm))


def _has_lost_its_description(tiff: Any) -> bool:
    """It holds the axes and the calibration, and often comes last in the file."""
    file, form, page = tiff.filehandle, tiff.tiff, tiff.pages.first
    file.seek(page.offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    entries = np.frombuffer(file.read(count * form.tagsize), f"{tiff.byteorder}u2")
    return _DESCRIPTION in entries[:: form.tagsize // 2] and _DESCRIPTION not in page.tags


def _with_channels(axes: str, shape: tuple[int, ...]) -> str:
    """A plain array with a short last axis was saved with its channels last."""
    if axes.endswith("QYX") and shape[-1] <= 8 < min(shape[-3:-1]):
        return axes[:-3] + "YXC"
    return axes


def _distinct(axes: str) -> str:
    """tifffile gives one letter to all the axes that a file does not name."""
    spare = (letter for letter in "QIJKLMNOP" if letter not in axes)
    return "".join(next(spare) if axis in axes[:k] else axis for k, axis in enumerate(axes))


def _lazy(path: Path, number: int, series: Any) -> Any:
    chunks = [
        {"Y": 2048, "X": 2048, "S": series.keyframe.samplesperpixel, "Z": 8}.get(axis, 1)
        for axis in series.axes
    ]
    for k in reversed(range(series.axes.index("Y"))):
        held = math.prod(map(min, chunks, series.shape))
        chunks[k] *= max(int(_CHUNK_BYTES // (held * series.dtype.itemsize)), 1)
    reader = _Series(path, number, series.shape, series.dtype)
    return da.from_array(
        reader, chunks, name=False, meta=np.empty((0,) * series.ndim, series.dtype)
    )
