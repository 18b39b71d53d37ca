"""Keep machine code on disk.

The cache can only save time. A damaged file counts as absent, and where no folder is writable
nothing is kept.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

_CHECKSUM = 32  # bytes


def formula_sources() -> list[Path]:
    """Return the solvers' files and all that lie below them: a formula can come from any."""
    root = Path(__file__).parents[1]
    parts = "model", "operators", "backends", "solvers"
    files = (path for part in parts for path in sorted((root / part).rglob("*.py")))
    return [*files, root / "checks.py"]


@cache
def source_digest() -> str:
    digest = hashlib.sha256()
    for path in formula_sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()


def folders() -> list[Path]:
    """Return the places for compiled code. All are read, and the first writable one is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "napari-vtv"]
    found = [Path(__file__).parent / "__pycache__"]
    with suppress(Exception):  # there may be no home
        found.append(platformdirs.user_cache_path("napari-vtv"))
    return [folder for folder in found if folder.is_absolute()]


class Entry:
    """One file, which begins with its own checksum."""

    def __init__(self, key: object) -> None:
        """The `repr` of `key` has to hold all that the code depends on, apart from our sources."""
        digest = hashlib.sha256(repr((key, source_digest())).encode())
        self._name = f"{digest.hexdigest()[:32]}.kernel"

    def load(self) -> bytes | None:
        for folder in folders():
            with suppress(OSError):
                content = (folder / self._name).read_bytes()
                if content[:_CHECKSUM] == self._checksum(code := content[_CHECKSUM:]):
                    return code
        return None

    def save(self, code: bytes) -> None:
        for folder in folders():
            unfinished = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                unfinished.write_bytes(self._checksum(code) + code)
                os.replace(unfinished, folder / self._name)
                return
            except OSError:
                with suppress(OSError):
                    unfinished.unlink()

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + code).digest()
