"""Zarr arrays as dask arrays."""

import math
from pathlib import Path
from typing import Any

import dask.array as da
import zarr
from zarr.storage import LocalStore

from . import storing
from .limits import UnreadableError, check_pieces

CHUNK = 1024


class _BloscStore(LocalStore):
    """Blosc does not check a chunk's length, and would return whatever lies beyond its end."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if found is not None and key[-1].isdigit():
            claimed = int.from_bytes(found[12:16].to_bytes(), "little")
            if len(found) < max(claimed, 16):
                raise UnreadableError(f"its chunk {key} is damaged or cut short.")
        return found


def opened(path: Path, name: str = "") -> Any:
    array = zarr.open_array(path, path=name, mode="r")
    check_pieces(math.prod(array.cdata_shape), "chunks")
    last = type(array.compressors[-1]).__name__ if array.compressors else ""
    if last.startswith("Blosc") and array.shards is None:
        array = zarr.open_array(_BloscStore(path, read_only=True), path=name, mode="r")
    return da.from_zarr(array)


def dividing(blocks: tuple[int, ...]) -> int:
    """Return a chunk that no two blocks share, if it can. Otherwise blocks wait for each other."""
    return blocks[0] if blocks[0] <= CHUNK else CHUNK // (2 if blocks[0] % CHUNK else 1)


def stored(data: Any, path: Path, **options: Any) -> Any:
    """Compute an array into a Zarr array, and return that as a dask array."""
    data = da.asarray(data)
    options.setdefault("chunks", tuple(map(dividing, data.chunks)))
    # NumPy has two types for some integers, and Zarr knows only the one that the name stands for.
    array = zarr.create_array(path.resolve(), shape=data.shape, dtype=data.dtype.name, **options)
    # Each task writes whole chunks, so no two workers ever touch one file.
    storing.store(data.rechunk(array.chunks), array)
    return da.from_zarr(array)
