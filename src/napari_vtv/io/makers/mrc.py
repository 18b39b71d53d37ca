"""MRC, through the package mrcfile."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import watch
from ...pipeline.picture import Picture
from ..acquisition import Acquisition, calibrated, recorded
from ..carried import Item, carrying
from .planes import picture_of

#: IMOD's mark, at byte 152 of the header, which four bytes of flags follow.
IMOD = 1146047817


def read(path: Path) -> list[Picture]:
    import mrcfile

    # Files from before 2000, and from some cameras, lack the word MAP or the byte order.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.mmap(path, mode="r", permissive=True) as file,
    ):
        if file.data is None or not file.data.size:
            raise ValueError("its header does not describe its data")
        header, shape, dtype = file.header.copy(), file.data.shape, file.data.dtype
        voxel, stack = file.voxel_size.tolist(), file.is_image_stack()
        extended = None if file.extended_header is None else file.extended_header.tobytes()
    if dtype == np.int8 and _is_unsigned(header):
        dtype = np.dtype(np.uint8)
    if stack:
        watch.note("Its header says that it is a stack of images. If it is a volume, give ZYX.")
    axes = "QYX" if stack else "QZYX"[-len(shape) :]
    reader = partial(_planes, path, header.nbytes + int(header.nsymbt), shape, dtype)
    picture = picture_of(reader, dict(zip(axes, shape, strict=True)), dtype, True)
    # These say which axis of the cell runs along the columns, the rows and the sections.
    cell = [int(header[key]) - 1 for key in ("mapc", "mapr", "maps")]
    cell = cell if sorted(cell) == [0, 1, 2] else [0, 1, 2]
    steps = {axis: (float(f"{voxel[k]:.7g}"), "Å") for axis, k in zip("XYZ", cell, strict=True)}
    places = list(header.origin.tolist())
    if not any(places):  # a map is placed by the number of its first column, row and section
        for k, key in zip(cell, ("nxstart", "nystart", "nzstart"), strict=True):
            places[k] = int(header[key]) * voxel[k]
    origin = {a: places[k] for a, k in zip("XYZ", cell, strict=True) if places[k] and a in axes}
    items = [Item("the rest of the MRC's header", "mrc", (header, extended), axes[-2:])]
    return [carrying(recorded(calibrated(picture, steps, origin), Acquisition()), items)]


def _is_unsigned(header: Any) -> bool:
    """The standard's bytes are signed. IMOD's are not, unless the lowest of its flags is set."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    if stamp == IMOD:
        return not flags & 1
    return bool(header.dmin >= 0 and header.dmax > 127)


def _planes(
    path: Path, offset: int, shape: tuple[int, ...], dtype: Any, places: list[tuple[int, ...]],
    *part: slice,
) -> Iterator[Any]:  # fmt: skip
    values: Any = np.memmap(path, dtype, "r", offset, shape)
    for place in places:
        yield np.array(values[(*place, *part)])
