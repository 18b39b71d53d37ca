"""JPEG, at quality 97 and with no subsampling of the colours."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ... import watch
from ...pipeline.picture import Picture, converted
from ..carried import contents
from .protocol import Format, Holds

#: What its header can hold: bytes of EXIF or XMP, and dots an inch.
_LIMIT = 65_500
_HOLDS = Holds(
    homes=("jpeg",), exif_bytes=_LIMIT, xmp_bytes=_LIMIT, most_dots=_LIMIT, pyramid=False,
    origin=False, time_step=False,
)  # fmt: skip
#: The white of a 16-bit file is that of the fewest of these bits that hold its values.
_DEPTHS = 8, 10, 12, 14, 16


def _write(path: Path, pictures: Sequence[Picture]) -> None:
    from PIL import Image

    from .. import photos

    data, photo = photos.plane_of(pictures[0])
    if data.dtype.itemsize > 1:
        top = data.max(where=data != pictures[0].no_data, initial=0)
        white = next(2**bits - 1 for bits in _DEPTHS if top < 2**bits)
        watch.note(f"A JPEG has 8 bits, so its values from 0 to {white} became 0 to 255.")
        data = converted(data * (255 / white), "uint8")
    fits = {
        "xmp": len(photo.get("xmp", b"")) <= _LIMIT,
        "icc_profile": True,
        "exif": len(photo.get("exif", b"")) <= _LIMIT,
        "dpi": max(photo["dpi"], default=0) <= _LIMIT,
    }
    options = {name: photo[name] for name in fits if fits[name] and photo.get(name)}
    options["extra"] = b"".join(contents(pictures[0], "jpeg"))
    Image.fromarray(data).save(path, format="JPEG", quality=97, subsampling=0, **options)


def _check(picture: Picture, dtype: Any) -> None:
    from .. import photos

    photos.check(picture, dtype, ".jpg", ("uint8", "uint16"), alpha=False)


FORMAT = Format(
    name="jpg",
    endings=(".jpeg", ".jpg"),
    write=_write,
    check=_check,
    holds=lambda picture, pictures: _HOLDS,
    photograph=True,
)
