"""PNG, of 8 or 16 bits."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from ..carried import contents
from .protocol import Format, Holds

_HOLDS = Holds(homes=("png",), most_dots=math.inf, pyramid=False, origin=False, time_step=False)


def _write(path: Path, pictures: Sequence[Picture]) -> None:
    from .. import photos, png

    path.write_bytes(png.encoded(*photos.plane_of(pictures[0]), contents(pictures[0], "png")))


def _check(picture: Picture, dtype: Any) -> None:
    from .. import photos

    photos.check(picture, dtype, ".png", ("uint8", "uint16"), alpha=True)


FORMAT = Format(
    name="png",
    endings=(".png",),
    write=_write,
    check=_check,
    holds=lambda picture, pictures: _HOLDS,
    photograph=True,
)
