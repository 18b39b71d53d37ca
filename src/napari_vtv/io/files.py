"""Read and write any supported image, and never leave half a file under a real name."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import watch
from ..checks import in_bytes
from ..pipeline.picture import Picture
from . import makers, photos, tiff_reading, zarr_reading
from .acquisition import joined
from .carried import carrying
from .formats.protocol import Format
from .limits import UnreadableError, unreadable
from .losses import losses
from .names import COMPANION, format_of, is_tiff, stem_of
from .zarr_extras import is_zarr


def is_image(path: Path) -> bool:
    return is_zarr(path) if path.is_dir() else stem_of(path) != path.name


def read_all(path: Path, lazy: bool = False) -> list[Picture]:
    """Return a file's images. Neighbours of one shape and calibration are one picture, along R.

    With `lazy`, the pixels are left unread if the format allows it, however few they are.
    """
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}.")
    if not is_image(path):
        raise ValueError("it is not a TIFF, PNG, JPEG, Zarr, CZI, ND2, LIF or MRC image.")
    try:
        if path.is_dir():
            return joined(zarr_reading.read(path, lazy))
        if path.suffix.lower() in makers.READERS:
            return joined(makers.read(path, lazy))
        tiff = is_tiff(path) or path.name.lower().endswith(COMPANION)
        pictures = joined(tiff_reading.read(path, lazy)) if tiff else [photos.read(path)]
        return [carrying(picture, unread=_side_files(path)) for picture in pictures]
    except (UnreadableError, MemoryError, PermissionError, watch.Cancelled):
        raise
    except Exception as error:  # a decoder can raise anything
        raise unreadable(error) from error


def _side_files(path: Path) -> list[str]:
    """Name the files in which a GIS or a photo editor keeps what it knows of an image."""
    world = f"{path.suffix[:2]}{path.suffix[-1]}w", f"{path.suffix}w", ".wld", ".prj", ".xmp"
    added = (path.with_name(path.name + ending) for ending in (".aux.xml", ".msk", ".xmp"))
    beside = *map(path.with_suffix, world), *added
    return [f"what {other.name} says of it" for other in beside if other.exists()]


def read(path: Path, lazy: bool = False) -> Picture:
    """Return the first of `read_all`."""
    first, *others = read_all(path, lazy)
    if others:
        watch.warn(f"Only images of shape {first.data.shape} are taken from {path.name}.")
    return first


def read_named(path: Path, lazy: bool = False) -> Picture:
    """As `read`, for where the error is not shown beside the file's name."""
    try:
        return read(path, lazy)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def check_writable(path: Path, picture: Picture, dtype: Any, scale: int = 1) -> None:
    """Raise, before any work, if a picture like this one cannot be written there."""
    format_of(path).check(picture, dtype)
    check_room(path, scale * picture.data.size * np.dtype(dtype).itemsize)


def check_room(path: Path, needed: int) -> None:
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"the result needs {in_bytes(needed)}, and only {in_bytes(free)} of the disk is free."
        )


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a hidden path to write to, and on success give it the real name.

    A file whose name is the hidden one with an ending added goes along, and keeps that ending.
    Without `overwrite`, raise FileExistsError and change nothing if the real name has been taken.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # On Windows, tempfile's folders admit only their owner, and a file keeps that when it is moved.
    (folder := path.parent / f".vtv-{uuid.uuid4().hex[:12]}").mkdir()
    try:
        partial = Path(folder, "partial")
        yield partial
        if partial.is_file():
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
        beside = list(folder.glob("partial.*"))
        if not overwrite:  # of several runs, only one can make the name
            (path.mkdir if partial.is_dir() else path.touch)(exist_ok=False)
        if path.is_dir() and not (is_zarr(path) or is_empty(path)):
            raise IsADirectoryError(f"{path} is a folder that holds something else.")
        for other in beside:
            other.replace(path.with_name(path.name + other.name.removeprefix(partial.name)))
        if path.is_dir():
            path.rename(Path(folder, "replaced"))
        partial.replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def is_empty(path: Path) -> bool:
    """Whether it holds nothing, like a name that a killed `replacing` had just claimed."""
    return not (any(path.iterdir()) if path.is_dir() else path.stat().st_size)


def write(path: Path, pictures: Sequence[Picture], kind: Format) -> None:
    """Write the pictures, and name what the format cannot hold. A photograph is one picture."""
    if lost := losses(pictures, kind):
        watch.note(f"Not kept: {'; '.join(lost)}.")
    kind.write(path, pictures)
