"""TIFF: OME's, or else of the kind that was read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from .protocol import Format, Holds

_KINDS = {
    "ome.tif": Holds(
        any_length=False, any_time=False, unnamed_axes=False, records=True, channels=True,
        origin_and_stage=False,
    ),
    "imagej": Holds(imagej_metadata=True, channels=True),
    "tif": Holds(origin=False, any_length=False),
}  # fmt: skip


def _write(path: Path, pictures: Sequence[Picture], ome: bool) -> None:
    from .. import tiff_writing

    tiff_writing.write(path, pictures, ome=ome)


def _check(picture: Picture, dtype: Any, ome: bool) -> None:
    from .. import tiff_writing

    if tiff_writing.kind_for([picture], ome) == "ome.tif":
        tiff_writing.check(dtype)


def _holds(picture: Picture, pictures: Sequence[Picture], ome: bool) -> Holds:
    from .. import tiff_writing

    holds = _KINDS[tiff_writing.kind_for(pictures, ome)]
    return replace(holds, exif_bytes=0) if tiff_writing.is_big(pictures) else holds


def _format(name: str, endings: tuple[str, ...], ome: bool) -> Format:
    return Format(
        name=name,
        endings=endings,
        write=partial(_write, ome=ome),
        check=partial(_check, ome=ome),
        holds=partial(_holds, ome=ome),
    )


OME = _format("ome.tif", (".ome.tiff", ".ome.tif"), ome=True)
PLAIN = _format("tif", (".tiff", ".tif", ".btf"), ome=False)
