"""What the three widgets have in common: a viewer, a job at a time, and a line of status."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import napari
from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from . import docks
from .controls import Note, Progress, button
from .jobs import Job, Runner, explain


class Panel(widgets.Container[Any]):
    def __init__(self, napari_viewer: Any = None) -> None:
        super().__init__(labels=False)
        viewer = napari_viewer if napari_viewer is not None else napari.current_viewer()
        if viewer is None:
            raise ValueError(f"{type(self).__name__} needs a napari viewer. Open one first.")
        # A proxy would wrap each layer anew, and layers are told apart by identity.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._runner = Runner(self.native)
        self._warnings: list[str] = []
        self._subscriptions: list[tuple[Any, Callable[..., None]]] = []
        self.native.destroyed.connect(lambda *_, ended=self._subscriptions: _disconnect(ended))
        self.run = button("run", "Run", self._on_run)
        self.stop = button("stop", "Stop", self._runner.stop, "End now, and keep what is done")
        self.stop.enabled = False
        self.status = Note("status")
        self.progress = Progress()
        self._started = time.monotonic()
        docks.register(self)
        self._follow(self._viewer.layers.events.removing, self._on_removing)

    def _follow(self, event: Any, handler: Callable[..., None]) -> None:
        """Connect to one of the viewer's events, for as long as this widget exists."""
        event.connect(handler)
        self._subscriptions.append((event, handler))

    def _on_removing(self, event: Any) -> None:
        docks.enter_canvas(self)

    def _on_run(self) -> None:
        with self._reporting():
            self._start()

    def _start(self) -> None:
        raise NotImplementedError

    def _launch(
        self, work: Callable[[Job], None], on_end: Callable[[str], None] = lambda error: None
    ) -> None:
        def ended(error: str) -> None:
            self.stop.enabled = False
            self.progress.settle()
            on_end(error)
            if error:
                self._fail(error)

        self._runner.abandon()
        self._warnings, self._started = [], time.monotonic()
        self._runner.start(work, ended, on_activity=self._report, on_warning=self._warnings.append)
        self.stop.enabled = True
        self.progress.advance(None)
        self._report("Starting…")

    def _report(self, text: str) -> None:
        self.status.say(" ".join([text, *map(self._worded, dict.fromkeys(self._warnings))]))

    def _fail(self, error: str) -> None:
        self.status.say(self._worded(error), error=True)
        if not self._runner.busy:
            self.progress.advance(0)

    def _worded(self, message: str) -> str:
        """Return a message of the engine's as this widget's user would put it."""
        return message

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show an error as the status, which leaves the widget usable."""
        try:
            yield
        except Exception as error:
            self._fail(explain(error))

    def _ask_for_file(self, caption: str, pattern: str, name: str = "") -> Path | None:
        """With a name, the file is to be written."""
        ask = QFileDialog.getSaveFileName if name else QFileDialog.getOpenFileName
        chosen, _ = ask(self.native, caption, name, pattern)
        if not (chosen and name) or Path(chosen).suffix:
            return Path(chosen) if chosen else None
        if (path := Path(chosen + Path(name).suffix)).exists():
            self._fail(f"{path.name} exists. To replace it, choose it by its full name.")
            return None
        return path


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min"


def _disconnect(subscriptions: list[tuple[Any, Callable[..., None]]]) -> None:
    while subscriptions:
        event, handler = subscriptions.pop()
        event.disconnect(handler)
