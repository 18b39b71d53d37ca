"""A PNG's chunks. Pillow reads only some, and cannot hold 16-bit colour."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs

from .carried import Item
from .limits import UnreadableError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: Those that say how the pixels are stored, or that are read as something else.
_READ = b"IHDR", b"PLTE", b"tRNS", b"iCCP", b"pHYs", b"eXIf", b"acTL", b"fcTL", b"fdAT"
#: Those that say how the values are to be shown, other than by a profile.
_COLOUR = b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV"
_TEXT = b"tEXt", b"zTXt", b"iTXt"
_XMP = b"XML:com.adobe.xmp\0"
_HEADER_END = 33
_INCH = 0.0254  # metres

Chunk = tuple[bytes, bytes]


def chunks(content: bytes) -> Iterator[Chunk]:
    """Yield the name and the data of all but the pixels' chunks."""
    place = len(SIGNATURE)
    while place + 12 <= len(content):
        length, name = struct.unpack_from(">I4s", content, place)
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, content[place + 8 : place + 8 + length]
        place += 12 + length
    raise UnreadableError("it is damaged or cut short: it ends before its last chunk.")


def held_by(content: bytes, profiled: bool) -> tuple[list[Item], list[str]]:
    """Return the chunks to carry, and the names of those that are no longer true of a result.

    The standard marks a chunk that survives any change of the pixels by a small last letter.
    """
    items, unread = [], []
    found = list(chunks(content))
    usual = profiled or _is_like_srgb(found)
    for name, body in found:
        called = f"the PNG's chunk {name.decode('ascii', 'replace')}"
        if name == b"pHYs" and body[8:] == b"\0" and body[:4] != body[4:8]:
            items.append(Item("the shape of the pixels", "png", (name, body), "YX"))
        elif name in _READ or (name == b"iTXt" and body.startswith(_XMP)):
            continue
        elif name in _COLOUR:  # nothing is lost if any viewer would assume what it says
            items.append(Item("" if usual else "the PNG's gamma", "png", (name, body)))
        elif name in _TEXT:
            items.append(Item("the PNG's text", "png", (name, body)))
        elif name[3:].islower() or name in (b"sCAL", b"pCAL"):
            items.append(Item(called, "png", (name, body), "YX"))
        else:
            unread.append(called)
    return items, unread


def _is_like_srgb(kept: list[Chunk]) -> bool:
    """Whether a viewer would show the values alike without these chunks."""
    found = dict(kept)
    gamma = int.from_bytes(found.get(b"gAMA", b""), "big") or 45455
    return b"cICP" not in found and (b"sRGB" in found or abs(gamma - 45455) < 500)


def encoded(data: Any, photo: dict[str, Any], carried: list[Chunk]) -> bytes:
    """`photo` is as in `Picture.extras`."""
    extra = list(carried)
    if xmp := photo.get("xmp"):
        extra.append((b"iTXt", _XMP + bytes(4) + xmp))
    if profile := photo.get("icc_profile"):
        extra = [chunk for chunk in extra if chunk[0] != b"sRGB"]
        extra.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)))
    if dpi := photo.get("dpi"):
        densities = [min(round(float(dots) / _INCH), 2**31 - 1) for dots in dpi]
        extra.append((b"pHYs", struct.pack(">IIB", *densities, 1)))
    if exif := photo.get("exif"):
        extra.append((b"eXIf", exif.removeprefix(b"Exif\0\0")))
    plain = bytes(imagecodecs.png_encode(data))
    framed = (
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in extra
    )
    return b"".join([plain[:_HEADER_END], *framed, plain[_HEADER_END:]])
