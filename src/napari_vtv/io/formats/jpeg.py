"""JPEG, at quality 97 and with no subsampling of the colours."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...pipeline.picture import Picture
from .protocol import Format, Holds

#: What its header can hold: bytes of EXIF, and dots an inch.
_LIMIT = 65_500
_HOLDS = Holds(exif_bytes=_LIMIT, most_dots=_LIMIT, pyramid=False, origin=False)


def _write(path: Path, pictures: Sequence[Picture]) -> None:
    from PIL import Image

    from .. import photos

    data, photo = photos.plane_of(pictures[0])
    fits = {
        "icc_profile": True,
        "exif": len(photo.get("exif", b"")) <= _LIMIT,
        "dpi": max(photo["dpi"], default=0) <= _LIMIT,
    }
    options = {name: photo[name] for name in fits if fits[name] and photo.get(name)}
    Image.fromarray(data).save(path, format="JPEG", quality=97, subsampling=0, **options)


def _check(picture: Picture, dtype: Any) -> None:
    from .. import photos

    photos.check(picture, dtype, ".jpg", ("uint8",), alpha=False)


FORMAT = Format(
    name="jpg",
    endings=(".jpeg", ".jpg"),
    write=_write,
    check=_check,
    holds=lambda picture, pictures: _HOLDS,
    photograph=True,
)
