"""The formats, by the endings of their names."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .formats import FORMATS
from .formats.protocol import Format

#: Each ending of a name that can be written, and its format.
ENDINGS = {ending: each for each in FORMATS.values() for ending in each.endings}
#: That of a file which holds only the description of several OME-TIFFs.
COMPANION = ".companion.ome"
#: Those that can only be read. Their results are OME-TIFF.
READ_ONLY = (".czi", ".nd2", ".lif", ".lsm", ".stk", ".svs", ".qptiff", COMPANION)


def ending_of(path: Path, endings: Iterable[str] = ENDINGS) -> str:
    return max((e for e in endings if path.name.lower().endswith(e)), key=len, default="")


def is_tiff(path: Path) -> bool:
    if not path.is_file():
        return False
    with suppress(PermissionError), path.open("rb") as file:  # reading it will report that
        return file.read(2) in (b"II", b"MM")
    return False


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(ending_of(path, (*ENDINGS, *READ_ONLY)))]


def format_of(path: Path) -> Format:
    if not (ending := ending_of(path)):
        raise ValueError(f"The name must end in one of {', '.join(ENDINGS)}.")
    return ENDINGS[ending]
