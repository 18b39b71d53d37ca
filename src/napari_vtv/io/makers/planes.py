"""An image that a library reads plane by plane, as a dask array."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import dask.array as da
import numpy as np

from ...pipeline.picture import Picture
from .. import limits

#: Opening a file takes far longer than reading a plane, so a chunk holds about this much.
_CHUNK_BYTES = 32e6
_SIDE = 4096
#: What such a reader says that it has left unread.
MAKERS_REST = ["the rest of the maker's metadata"]

#: Yields the planes at some places, cut to some rows and columns. It opens the file each time, so
#: that it can be sent to a worker.
Reader = Callable[[list[tuple[int, ...]], slice, slice], Iterator[Any]]


@dataclass(frozen=True)
class _Planes:
    read: Reader
    shape: tuple[int, ...]
    dtype: Any
    #: The number of axes before the rows.
    outer: int

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        spans = [range(n)[part] for n, part in zip(self.shape, index, strict=True)]
        block, outer = np.empty(tuple(map(len, spans)), self.dtype), self.outer
        rows, columns = (slice(span.start, span.stop) for span in spans[outer : outer + 2])
        planes = self.read(list(product(*spans[:outer])), rows, columns)
        for place, plane in zip(np.ndindex(block.shape[:outer]), planes, strict=True):
            block[place] = np.reshape(plane, block.shape[outer:])
        return block


def picture_of(
    read: Reader, sizes: Mapping[str, int], dtype: Any, in_parts: bool = False
) -> Picture:
    """`sizes` ends in Y, X and any S. With `in_parts`, the library can read part of a plane."""
    axes, shape = "".join(sizes), tuple(sizes.values())
    outer, dtype = axes.index("Y"), np.dtype(dtype).newbyteorder("=")
    tiles = math.prod(-(-n // _SIDE) for n in shape[outer:])
    limits.check_pieces(math.prod(shape[:outer]) * tiles, "planes")
    chunks = [min(n, _SIDE) if in_parts else n for n in shape[outer:]]
    for length in reversed(shape[:outer]):
        room = _CHUNK_BYTES // (math.prod(chunks) * dtype.itemsize)
        chunks.insert(0, int(np.clip(room, 1, length)))
    planes, meta = _Planes(read, shape, dtype, outer), np.empty((0,) * len(shape), dtype)
    data = da.from_array(
        planes, tuple(chunks), name=False, meta=meta, getitem=_whole, asarray=False
    )
    return Picture(data, axes)


def _whole(planes: _Planes, index: tuple[slice, ...]) -> Any:
    """With a getter of our own, dask asks for whole chunks only, and slices them afterwards."""
    return planes[index]


def lettered(sizes: Mapping[str, int], letters: Mapping[str, str]) -> dict[str, int]:
    """Return sizes by a `Picture`'s letters, from a library's names for the axes."""
    found: dict[str, int] = {}
    for name, size in sizes.items():
        free = (a for a in (letters.get(name), *"QIJKLMNO") if a and a not in found)
        found[next(free)] = size
    return found


def loaded_if_small(pictures: list[Picture]) -> list[Picture]:
    if sum(picture.data.nbytes for picture in pictures) > limits.LAZY_BYTES:
        return pictures
    return [replace(p, data=p.data.compute(scheduler="synchronous")) for p in pictures]
