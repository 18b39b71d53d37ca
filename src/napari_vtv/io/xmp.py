"""XMP, which TIFF, PNG and JPEG all hold as the same text."""

import re

#: XMP with one of these describes a gain map, a video or more XMP, which a result does not have.
_OF_MORE = re.compile(rb"Container:Directory|hdrgm:|MicroVideo|MotionPhoto|HasExtendedXMP")
_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))[2-8]""")


def upright(xmp: bytes | str | None, turned: bool) -> tuple[bytes, list[str]]:
    """Return XMP as it is true of a result, or else nothing and its name."""
    text = xmp.encode() if isinstance(xmp, str) else bytes(xmp or b"")
    if _OF_MORE.search(text):
        return b"", ["XMP"]
    return _ORIENTATION.sub(rb"\g<1>1", text) if turned else text, []
