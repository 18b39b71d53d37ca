"""EXIF, between JPEG, PNG and TIFF. It is held as the bytes of a JPEG's segment."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, TiffImagePlugin

_TAGS = ExifTags.Base
#: What a TIFF's own directory says of the photograph, and not of how it is stored.
TEXTS = _TAGS.Make, _TAGS.Model, _TAGS.DateTime, _TAGS.Artist, _TAGS.Copyright
#: tifffile writes no directories of EXIF, so each gets a free tag next to its own, to be patched.
_STAND_INS = {ExifTags.IFD.Exif: 34664, ExifTags.IFD.GPSInfo: 34854}
#: The tags that say how the pixels are stored, or that the readers turn into a `Picture`'s fields.
STORAGE = {
    254, 255, 256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 282, 283, 284, 292, 293, 296,
    297, 317, 320, 322, 323, 324, 325, 330, 338, 339, 347, *range(512, 522), 529, 530, 531, 532,
    700, 32997, 32998, 34665, 34675, 34853, 42113, 50674, 50838, 50839,
}  # fmt: skip


def upright(tags: Image.Exif) -> bytes:
    """Return the tags for an image that has been turned as they say."""
    tags.pop(_TAGS.Orientation, None)
    return tags.tobytes() if len(tags) else b""


def from_tiff(path: Path) -> bytes:
    stored, tags = Image.Exif(), Image.Exif()
    with suppress(Exception), path.open("rb") as file:  # damaged tags do not spoil the pixels
        stored.load_from_fp(file)
        tags.update({tag: stored[tag] for tag in TEXTS if tag in stored})
        tags.update({tag: _directory(stored, tag) for tag in _STAND_INS if tag in stored})
        return upright(tags)
    return b""


def tiff_tags(exif: bytes) -> list[tuple[Any, ...]]:
    """Return tifffile's `extratags`. Once the file is written, call `finish_tiff`."""
    tags = _loaded(exif)
    plain = [(tag, *entry, True) for tag, value in tags.items() if (entry := _entry(tag, value))]
    return plain + [(free, "I", 1, 0, True) for tag, free in _STAND_INS.items() if tag in tags]


def beyond_tiff(exif: bytes) -> list[str]:
    """Return the names of the tags that `tiff_tags` leaves out, although they say something."""
    left = (tag for tag, value in _loaded(exif).items() if not _entry(tag, value))
    return [ExifTags.TAGS.get(tag, f"tag {tag}") for tag in left if tag not in STORAGE]


def _entry(tag: int, value: Any) -> tuple[str, int, Any] | None:
    """A TIFF's description holds its axes."""
    if tag in STORAGE or tag == _TAGS.ImageDescription:
        return None
    if isinstance(value, str):
        return "s", 0, value.encode("latin-1", "replace")  # as Pillow has decoded it
    if isinstance(value, bytes):
        return "B", len(value), value
    return ("H", 1, value) if isinstance(value, int) and 0 <= value < 2**16 else None


def finish_tiff(path: Path, exif: bytes) -> None:
    """Append the directories to a classic TIFF, and point its stand-in tags at them."""
    tags, real = _loaded(exif), {free: tag for tag, free in _STAND_INS.items()}
    with path.open("r+b") as file:
        header = file.read(8)
        order = "<" if header.startswith(b"II") else ">"
        (first,) = struct.unpack(f"{order}I", header[4:])
        file.seek(first)
        (count,) = struct.unpack(f"{order}H", file.read(2))
        for place in range(first + 2, first + 2 + 12 * count, 12):
            file.seek(place)
            if tag := real.get(struct.unpack(f"{order}H", file.read(2))[0]):
                directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=tag)
                directory.update(_directory(tags, tag))
                end = file.seek(0, 2)
                file.write(bytes(end % 2) + directory.tobytes(end + end % 2))
                file.seek(place)
                file.write(struct.pack(f"{order}HHII", tag, 4, 1, end + end % 2))


def _loaded(exif: bytes) -> Image.Exif:
    tags = Image.Exif()
    tags.load(exif)
    return tags


def _directory(tags: Image.Exif, tag: int) -> dict[int, Any]:
    """The pointer to the interoperability tags would lead nowhere in another file."""
    return {key: value for key, value in tags.get_ifd(tag).items() if key != ExifTags.IFD.Interop}
