"""Let whoever started some work follow it and end it, however deep the work has gone."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any


class Cancelled(Exception):
    """The work was asked to stop before it had anything to return."""


@dataclass(frozen=True)
class _Watcher:
    stop: Event | None = None
    on_activity: Callable[[str], None] | None = None
    on_warning: Callable[[str], None] | None = None
    on_tiles: Callable[[float], None] | None = None
    on_psf: Callable[[Any], None] | None = None
    #: The latest activity that was said.
    latest: list[str] = field(default_factory=list)


_watcher = ContextVar("vtv", default=_Watcher())  # noqa: B039


@contextmanager
def watching(**hooks: Any) -> Iterator[None]:
    """Set some of a `_Watcher`'s fields, for this block and this thread."""
    token = _watcher.set(replace(_watcher.get(), latest=[], **hooks))
    try:
        yield
    finally:
        _watcher.reset(token)


def stopping() -> bool:
    stop = _watcher.get().stop
    return stop is not None and stop.is_set()


def check() -> None:
    if stopping():
        raise Cancelled


def say(activity: str, passing: bool = False) -> None:
    """A `passing` activity interrupts the latest one, until `resume`."""
    watcher = _watcher.get()
    if watcher.on_activity:
        watcher.on_activity(activity)
        if not passing:
            watcher.latest[:] = [activity]


def resume() -> None:
    say(next(iter(_watcher.get().latest), "Solving…"))


def warn(message: str) -> None:
    """Catching Python's warnings is not safe across threads, so a watcher takes them directly."""
    if listener := _watcher.get().on_warning:
        listener(message)
    else:
        warnings.warn(message, stacklevel=2)


def note(message: str) -> None:
    """Tell a watcher of something that was done for the user, and is no cause for a warning."""
    if listener := _watcher.get().on_warning:
        listener(message)


def psf_so_far(psf: Any) -> None:
    """Show a watcher the PSF that is being estimated."""
    if listener := _watcher.get().on_psf:
        listener(psf)


def tiles_done(share: float) -> None:
    if listener := _watcher.get().on_tiles:
        listener(share)
