"""OME-Zarr 0.5."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from .protocol import Format, Holds


def _write(path: Path, pictures: Sequence[Picture]) -> None:
    from .. import zarr_writing

    zarr_writing.write(path, pictures)


def _check(picture: Picture, dtype: Any) -> None:
    if {"C", "S"} <= set(picture.axes):
        raise ValueError(f"OME-Zarr cannot hold the axes {picture.axes}. Write a .tif instead.")


def _holds(picture: Picture, pictures: Sequence[Picture]) -> Holds:
    from .. import zarr_writing

    return Holds(
        homes=("zarr",), exif_bytes=0, xmp_bytes=0, colour_profile=False, which_is_alpha=False,
        no_data=True, print_size=False, records=not zarr_writing.own_axis(picture), channels=True,
        unnamed_axes=bool(zarr_writing.own_axis(picture)),
        labels=zarr_writing.keeps_labels(picture), plate=True,
    )  # fmt: skip


FORMAT = Format(
    name="ome.zarr",
    endings=(".ome.zarr", ".zarr"),
    write=_write,
    check=_check,
    holds=_holds,
    several=True,
    in_any_order=True,
)
