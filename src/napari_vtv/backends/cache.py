"""Compile a numba function, and keep its machine code on disk.

The cache can only save time. numba's own fails where no folder is writable, trusts a damaged file,
and lets two kinds of processor share one. This one uses names that numba does not promise to keep,
so if they have changed, functions are compiled without it.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs

from .. import watch
from .workspace import COMPILING

_CHECKSUM = 32  # bytes


def formula_sources() -> list[Path]:
    """Return the solvers' files and all that lie below them: a formula can come from any."""
    root = Path(__file__).parents[1]
    parts = "model", "operators", "backends", "solvers"
    return [path for part in parts for path in sorted((root / part).rglob("*.py"))]


@cache
def source_digest() -> str:
    digest = hashlib.sha256()
    for path in formula_sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()


def folders() -> list[Path]:
    """Return the places for compiled code. All are read, and the first writable one is written."""
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen) / "napari-vtv"]
    found = [Path(__file__).parent / "__pycache__"]
    with suppress(Exception):  # there may be no home
        found.append(platformdirs.user_cache_path("napari-vtv"))
    return [folder for folder in found if folder.is_absolute()]


def compiled(function: Callable[..., Any], signature: Any, **options: Any) -> Callable[..., Any]:
    """The function's qualified name has to tell it from every other that is compiled."""
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        dispatcher = jit(no_cfunc_wrapper=True)(function)
        dispatcher._cache = _Entry(function.__qualname__)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    except (AttributeError, ImportError, KeyError, TypeError) as error:
        logging.getLogger("napari_vtv").info("Compiling without the cache: %r", error)
        watch.say(COMPILING, passing=True)
        dispatcher = jit(signature)(function)
        watch.resume()
    kernel: Callable[..., Any] = dispatcher
    return kernel


class _Entry:
    """One file, named for all that the code depends on, which begins with its own checksum."""

    cache_path = None

    def __init__(self, name: str) -> None:
        from numba.core import compiler, registry, serialize

        self._rebuild, self._dumps = compiler.CompileResult._rebuild, serialize.dumps
        processor = registry.cpu_target.target_context.codegen().magic_tuple()
        versions = sys.version, numba.__version__, llvmlite.__version__
        key = repr((name, source_digest(), processor, versions)).encode()
        self._name = f"{hashlib.sha256(key).hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in folders():
            with suppress(Exception):
                content = (folder / self._name).read_bytes()
                if content[:_CHECKSUM] == self._checksum(payload := content[_CHECKSUM:]):
                    return self._rebuild(context, *pickle.loads(payload))
        watch.say(COMPILING, passing=True)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        watch.resume()
        for folder in folders():
            unfinished = folder / f"{uuid.uuid4().hex}.partial"
            try:
                payload = self._dumps(result._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                unfinished.write_bytes(self._checksum(payload) + payload)
                os.replace(unfinished, folder / self._name)
                return
            except Exception:
                with suppress(OSError):
                    unfinished.unlink()

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + payload).digest()
