"""Write MRC, through the package mrcfile."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..pipeline.picture import Picture
from ..pipeline.units import ratio
from .carried import contents
from .limits import UnreadableError
from .makers.mrc import IMOD
from .tiff_writing import planes_of

#: MRC's modes. Bytes without a sign are written as IMOD does, if they came from an MRC.
_MODES = {"int8": 0, "int16": 1, "float32": 2, "uint8": 6, "uint16": 6, "float16": 12}
#: What a header says of the map, and not of how its values are stored.
_CARRIED = (
    "nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps",
    "ispg", "extra1", "exttyp", "extra2", "origin", "nlabl", "label",
)  # fmt: skip


def check(picture: Picture, dtype: Any) -> None:
    try:
        import mrcfile  # noqa: F401
    except ModuleNotFoundError as error:
        raise UnreadableError(
            'an .mrc file needs the package mrcfile: pip install "napari-vtv[formats]"'
        ) from error
    order = _order(picture)
    if np.dtype(dtype).name not in _MODES:
        raise UnreadableError(f"an .mrc file cannot hold {np.dtype(dtype).name}. Ask for float32.")
    if set(order) & set("CS") or len(order) > 3 + ("Z" in order):
        raise UnreadableError(f"an .mrc file cannot hold the axes {picture.axes}. Write a .tif.")


def _order(picture: Picture) -> str:
    long = (axis for axis in picture.axes if picture.size(axis) > 1 and axis not in "ZYX")
    return "".join(long) + "Z" * ("Z" in picture.axes) + "YX"


def header_for(picture: Picture) -> tuple[Any, bytes] | None:
    """Return the source's header and extended header, if they fit the picture."""
    planes = picture.data.size // (picture.size("Y") * picture.size("X"))
    for header, extended in contents(picture, "mrc"):
        # The layout of an extended header is its maker's, so its bytes cannot be swapped.
        if header.nz == planes and (header.mode.dtype.isnative or not extended):
            return header, extended or b""
    return None


def write(path: Path, picture: Picture) -> None:
    import mrcfile

    order = _order(picture)
    data = picture.arranged("".join(a for a in picture.axes if a not in order) + order)
    shape, (old, extended) = data.shape[-len(order) :], header_for(picture) or (None, b"")
    unsigned = data.dtype == np.uint8 and old is not None
    mode = 0 if unsigned else _MODES[data.dtype.name]
    with mrcfile.new_mmap(path, shape, mode, extended_header=np.frombuffer(extended, "V1")) as file:
        values = (file.data.view(np.uint8) if unsigned else file.data).reshape(-1, *shape[-2:])
        figures = []
        for place, plane in zip(values, planes_of(data, data.ndim - 2), strict=True):
            place[...] = plane
            figures.append(
                (plane.min(), plane.max(), plane.mean(dtype=float), plane.var(dtype=float))
            )
        stack, header = len(order) == 3 and "Z" not in order, file.header
        if old is None:
            _place(file, picture, stack)
        else:
            for name in _CARRIED:
                header[name] = old[name]
            if len(order) == 3 and stack != file.is_image_stack():  # its axes have been renamed
                voxel = file.voxel_size.tolist()
                (file.set_image_stack if stack else file.set_volume)()
                file.voxel_size = voxel
        if unsigned:
            rest = np.frombuffer(header.extra2.tobytes(), np.int32).copy()
            rest[10:12] = IMOD, rest[11] & ~1 if rest[10] == IMOD else 0
            header.extra2 = rest.tobytes()
        lows, highs, means, variances = np.transpose(figures)
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
        header.rms = math.sqrt(variances.mean() + means.var())


def _place(file: Any, picture: Picture, stack: bool) -> None:
    """Set the voxel size and the origin, in ångströms. 0 stands for a size that is not known."""
    if stack:
        file.set_image_stack()
    factor = 0.0 if picture.printed else ratio(picture.length_unit, "Å") or 0.0
    steps = picture.steps | {
        a: step for a, (step, unit) in picture.other_steps.items() if unit == picture.length_unit
    }
    file.voxel_size = tuple(factor * steps.get(axis, 0.0) for axis in "XYZ")
    file.header.origin = tuple(factor * picture.origin.get(axis, 0.0) for axis in "XYZ")
