"""How much of a file is read at once, and how much it can hold."""

import math
import re
from pathlib import Path

from ..checks import in_bytes

#: Larger images are read and restored tile by tile.
LAZY_BYTES = 100e6
#: The most planes, or chunks of a Zarr. Each takes memory before any is read.
MOST_PIECES = 5_000_000
#: A TIFF's page takes more than this, with no pixel in it.
_PAGE_BYTES = 50


class UnreadableError(ValueError):
    """Says why a file cannot be read, in words that follow its name."""


def unreadable(error: Exception) -> UnreadableError:
    """Return what to say when a decoder has failed, which a sound file can also make it do."""
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
    cause = re.sub(r" ?<[^<>]* at 0x\w+>", "", cause)[:120]
    return UnreadableError(
        f"it cannot be read ({cause}). It is damaged or cut short, or of a kind that is not "
        "supported. If another program opens it, save it there as OME-TIFF."
    )


def check_pieces(count: int, pieces: str) -> None:
    if count > MOST_PIECES:
        raise UnreadableError(
            f"its header claims {count:,} {pieces}, and at most {MOST_PIECES:,} can be read. If "
            "the file is not damaged, save it in parts."
        )


def check_planes(count: int, size: int) -> None:
    """Refuse a description of more pages than TIFFs of `size` bytes could hold."""
    if count * _PAGE_BYTES > size:
        raise UnreadableError(
            f"its header claims {count:,} planes, which {size:,} bytes cannot hold. The file is "
            "damaged or cut short."
        )
    check_pieces(count, "planes")


def check_claim(path: Path, shape: tuple[int, ...], bits: int, most_compression: float) -> None:
    """Refuse a header that claims more pixels than the file could hold."""
    claimed, size = math.prod(shape) * bits / 8, path.stat().st_size
    if claimed > most_compression * size:
        raise UnreadableError(
            f"its header claims an image of shape {shape} ({in_bytes(claimed)}), which "
            f"{size:,} bytes cannot hold. The file is damaged or cut short."
        )
