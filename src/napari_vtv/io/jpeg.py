"""A JPEG's segments, beside those that Pillow interprets."""

import re
import struct
from typing import Any

from .carried import Item

#: How the segments begin that describe the storage, or are read as EXIF, XMP or a profile.
_READ = b"JFIF\0", b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"Adobe"
_FURTHER = "the further images or video in the JPEG"
#: Those that describe the very pixels or bytes of the source.
_STALE = {
    b"JFXX": "the thumbnail", b"MPF\0": _FURTHER, b"urn:iso:std:iso:ts:21496": _FURTHER,
    b"JP": "the content credentials", b"http://ns.adobe.com/xmp/extension": "the extended XMP",
}  # fmt: skip
_NAMES = {"COM": "the JPEG's comment", "APP13": "IPTC and Photoshop's data"}
_END = b"\xff\xd9"


def held_by(image: Any, content: bytes) -> tuple[list[Item], list[str]]:
    """Return the segments to carry, and the names of what is no longer true of a result."""
    items, unread = [], [_FURTHER] * bool(content[_end_of(content) :].strip(b"\0\xff"))
    for kind, body in image.applist:
        if stale := [name for start, name in _STALE.items() if body.startswith(start)]:
            unread += stale
        elif kind == "COM" or not body.startswith(_READ):
            marker = 0xFE if kind == "COM" else 0xE0 + int(kind[3:])
            framed = struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body
            name = _NAMES.get(kind, f"the JPEG's segment {kind}")
            items.append(Item(name, "jpeg", framed, "" if kind in _NAMES else "YX"))
    return items, unread


def _end_of(content: bytes) -> int:
    """Return where the first image ends. A thumbnail within a segment has an end of its own."""
    place = 2
    while found := re.compile(rb"\xff[^\0\xff\xd0-\xd7]").search(content, place):
        if found[0] == _END:
            return found.end()
        place = found.end() + int.from_bytes(content[found.end() : found.end() + 2])
    return len(content)
