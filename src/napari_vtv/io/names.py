"""The formats, by the endings of their names."""

from collections.abc import Iterable
from pathlib import Path

from .formats import FORMATS
from .formats.protocol import Format

#: Each ending of a name that can be written, and its format.
ENDINGS = {ending: each for each in FORMATS.values() for ending in each.endings}
#: Those that can only be read. Their results are OME-TIFF.
READ_ONLY = (".czi", ".nd2", ".lif", ".mrc", ".mrcs", ".rec", ".lsm", ".stk", ".svs", ".qptiff")


def ending_of(path: Path, endings: Iterable[str] = ENDINGS) -> str:
    return max((e for e in endings if path.name.lower().endswith(e)), key=len, default="")


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(ending_of(path, (*ENDINGS, *READ_ONLY)))]


def format_of(path: Path) -> Format:
    if not (ending := ending_of(path)):
        raise ValueError(f"The name must end in one of {', '.join(ENDINGS)}.")
    return ENDINGS[ending]
