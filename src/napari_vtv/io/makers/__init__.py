"""The formats of microscope makers, which are read through the libraries of the extra `formats`."""

from pathlib import Path

from ...pipeline.picture import Picture
from ..limits import UnreadableError, unreadable
from . import czi, lif, mrc, nd2
from .planes import loaded_if_small

READERS = {
    ".czi": czi.read, ".nd2": nd2.read, ".lif": lif.read,
    ".mrc": mrc.read, ".mrcs": mrc.read, ".rec": mrc.read,
}  # fmt: skip
_NO_WHEEL = ". Zeiss has no build of it for Python 3.14 or later."


def read(path: Path, lazy: bool) -> list[Picture]:
    ending = path.suffix.lower()
    try:
        pictures = READERS[ending](path.resolve())
        return pictures if lazy else loaded_if_small(pictures)
    except ModuleNotFoundError as error:
        raise UnreadableError(
            f"a {ending} file needs the package {error.name}. Install napari-vtv with its extra "
            'for the makers\' formats: pip install "napari-vtv[formats]"'
            + _NO_WHEEL
            * (ending == ".czi")
        ) from error
    except (UnreadableError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise unreadable(error) from error
