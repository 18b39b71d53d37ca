"""TIFF: OME's, or else of the kind that was read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from .protocol import Format, Holds

_ANY = Holds(white_is_zero=True, no_data=True, exif_as_tags=True)
_KINDS = {
    "ome.tif": replace(
        _ANY, homes=("description",), any_length=False, any_time=False, unnamed_axes=False,
        print_size=False, records=True, channels=True, origin_and_stage=False,
    ),
    "imagej": replace(_ANY, homes=("imagej",), channels=True),
    "tif": replace(_ANY, homes=("description", "shaped"), origin=False, any_length=False),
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
    own = ["imagej"] * tiff_writing.suits_imagej(pictures, ome)
    own += ["palette"] * (tiff_writing.palette_of(picture) is not None)
    holds = replace(holds, homes=(*holds.homes, "tiff", *own))
    return replace(holds, exif_bytes=0) if tiff_writing.is_big(pictures) else holds


def _format(name: str, endings: tuple[str, ...], ome: bool) -> Format:
    return Format(
        name=name,
        endings=endings,
        write=partial(_write, ome=ome),
        check=partial(_check, ome=ome),
        holds=partial(_holds, ome=ome),
        several=True,
    )


OME = _format("ome.tif", (".ome.tiff", ".ome.tif"), ome=True)
PLAIN = _format("tif", (".tiff", ".tif", ".btf"), ome=False)
