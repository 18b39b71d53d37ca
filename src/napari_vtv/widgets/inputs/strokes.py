"""Tell when the user has painted or drawn in the layer that a menu holds."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from napari.layers import Labels, Points, Shapes
from qtpy.QtWidgets import QWidget

from ..parts.controls import later


class Strokes:
    def __init__(
        self, menu: Any, owner: QWidget, on_stroke: Callable[[], None], also: Sequence[str] = ()
    ) -> None:
        """`also` names more events of the layer that count."""
        self._events: list[Any] = []
        self._also = also
        # The layer is still busy with the stroke when it sends its event.
        self._timer = later(owner, on_stroke)
        menu.changed.connect(self._follow)
        self._follow(menu.value)

    def _follow(self, layer: Any) -> None:
        while self._events:
            self._events.pop().disconnect(self._heard)
        if isinstance(layer, Labels | Points | Shapes):
            for name in ("paint" if isinstance(layer, Labels) else "data", *self._also):
                if name in layer.events.emitters:
                    self._events.append(layer.events[name])
                    self._events[-1].connect(self._heard)

    def _heard(self, event: Any) -> None:
        if str(getattr(event, "action", "")) not in ("adding", "changing", "removing"):
            with suppress(RuntimeError):  # Qt has deleted the widget
                self._timer.start(0)
