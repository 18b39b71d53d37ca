"""MRC: a plane, a volume, or a stack of either."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from .protocol import Format, Holds


def _write(path: Path, pictures: Sequence[Picture]) -> None:
    from .. import mrc_writing

    mrc_writing.write(path, pictures[0])


def _check(picture: Picture, dtype: Any) -> None:
    from .. import mrc_writing

    mrc_writing.check(picture, dtype)


def _holds(picture: Picture, pictures: Sequence[Picture]) -> Holds:
    from .. import mrc_writing

    return Holds(
        homes=("mrc",) * (mrc_writing.header_for(picture) is not None), exif_bytes=0, xmp_bytes=0,
        colour_profile=False, pyramid=False, any_length=False, time_step=False, print_size=False,
    )  # fmt: skip


FORMAT = Format(
    name="mrc", endings=(".mrc", ".mrcs", ".rec"), write=_write, check=_check, holds=_holds
)
