"""Tell when the user has painted or drawn in the layer that a menu holds."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari.layers import Labels, Points, Shapes
from qtpy.QtWidgets import QWidget

from ..parts.controls import later


class Strokes:
    def __init__(self, menu: Any, owner: QWidget, on_stroke: Callable[[], None]) -> None:
        self._event: Any = None
        # The layer is still busy with the stroke when it sends its event.
        self._timer = later(owner, on_stroke)
        menu.changed.connect(self._follow)

    def _follow(self, layer: Any) -> None:
        if self._event is not None:
            self._event.disconnect(self._heard)
        self._event = None
        if isinstance(layer, Labels | Points | Shapes):
            self._event = layer.events.paint if isinstance(layer, Labels) else layer.events.data
            self._event.connect(self._heard)

    def _heard(self, event: Any) -> None:
        if str(getattr(event, "action", "")) not in ("adding", "changing", "removing"):
            with suppress(RuntimeError):  # Qt has deleted the widget
                self._timer.start(0)
