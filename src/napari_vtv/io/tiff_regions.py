"""Read a part of a TIFF's series, and decode only the tiles or strips that the part touches.

tifffile's Zarr store would do the same, but it works only with some versions of Zarr.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray


def part(series: Any, index: tuple[int | slice, ...]) -> NDArray[Any]:
    """Return ``series.asarray()[index]``. A page or a tile that the file lacks is zero."""
    first, shape = series.keyframe, series.shape
    split = next(k for k in range(len(shape) + 1) if math.prod(shape[k:]) == first.size)
    within, inner = list(index[split:]), list(shape[split:])
    box = [range(first.imagelength), range(first.imagewidth)]
    for side, letter in enumerate("YX"):
        axis = series.axes[split:].find(letter)
        if axis >= 0 and inner[axis] == len(box[side]) and _is_run(within[axis]):
            box[side] = box[side][within[axis]]
            inner[axis], within[axis] = len(box[side]), slice(None)
    numbers = np.asarray(np.arange(math.prod(shape[:split])).reshape(shape[:split])[index[:split]])
    planes, depth, _, _, samples = first.shaped
    found = np.zeros((numbers.size, planes, depth, *map(len, box), samples), series.dtype)
    for place, number in zip(found, numbers.ravel().tolist(), strict=True):
        if place.size and (page := series[number]) is not None:
            with opened(page.parent.filehandle):
                _fill(place, page, *box)
    return found.reshape((*numbers.shape, *inner))[(..., *within)]


def _is_run(index: int | slice) -> bool:
    return isinstance(index, slice) and index.step in (None, 1)


@contextmanager
def opened(file: Any) -> Iterator[None]:
    """Open a page's file for a while. The further files of an OME-TIFF are kept closed."""
    closed = file.closed
    file.open()
    try:
        yield
    finally:
        if closed:
            file.close()


def _fill(place: NDArray[Any], page: Any, rows: range, columns: range) -> None:
    """`place` has the five axes of `TiffPage.shaped`, cut to the rows and columns."""
    first = page.keyframe
    if place.shape == first.shaped:
        place[...] = page.asarray(squeeze=False)
        return
    strip = 1, first.rowsperstrip or first.imagelength, first.imagewidth
    sides = 1, *((first.tiledepth, first.tilelength, first.tilewidth) if first.is_tiled else strip)
    grid = [-(-length // side) for length, side in zip(first.shaped[:4], sides, strict=True)]
    spans = *map(range, first.shaped[:2]), rows, columns
    touched = (range(s[0] // n, s[-1] // n + 1) for s, n in zip(spans, sides, strict=True))
    file, tables = page.parent.filehandle, {"jpegtables": page.jpegtables}
    for cell in product(*touched):
        number = int(np.ravel_multi_index(cell, grid))
        if not (page.dataoffsets[number] and page.databytecounts[number]):
            place[_shared(spans, np.multiply(cell, sides), sides)[0]] = first.nodata
            continue
        file.seek(page.dataoffsets[number])
        encoded = file.read(page.databytecounts[number])
        tile = first.decode(encoded, number, jpegheader=first.jpegheader, **tables)[0][None]
        target, source = _shared(spans, np.multiply(cell, sides), tile.shape[:4])
        place[target] = tile[source]


def _shared(spans: Any, corner: Any, sides: Any) -> list[tuple[slice, ...]]:
    """Return where a box and a tile overlap, as an index into each of the two."""
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T
    low, high = np.maximum(starts, corner), np.minimum(stops, corner + sides)
    return [tuple(map(slice, low - origin, high - origin)) for origin in (starts, corner)]
