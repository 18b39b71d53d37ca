"""What napari's list of layers lacks for a result: its settings, and a name that can be typed."""

import html
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QApplication, QLineEdit, QListView, QToolTip, QWidget

from ..parts.plot import settings_in_words


def described(layer: Any) -> str:
    """Return a result's settings, or nothing for any other layer."""
    own = getattr(layer, "metadata", {}).get("vtv")
    recipe = own.get("recipe") if isinstance(own, dict) else None
    return ", ".join(settings_in_words(recipe)) if recipe else ""


def add_tooltips(window: QWidget) -> None:
    """They belong to the list, so they outlast the dock."""
    for view in window.findChildren(QListView):
        if view.inherits("QtLayerList") and not view.findChild(_Tooltips):
            view.viewport().installEventFilter(_Tooltips(view))


class _Tooltips(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.ToolTip:
            return False
        layer = self.parent().indexAt(event.pos()).data(Qt.ItemDataRole.UserRole)
        if text := described(layer):
            lines = f"<b>{html.escape(layer.name)}</b><br>{html.escape(text)}"
            QToolTip.showText(event.globalPos(), lines, watched)
        return bool(text)


@contextmanager
def keeping_typed_name() -> Iterator[None]:
    """Any change of a layer puts its old name back in the box where a new one is being typed."""
    editors = [
        (box, box.text(), box.cursorPosition(), box.selectionStart(), len(box.selectedText()))
        for window in QApplication.topLevelWidgets()
        if isinstance(box := window.focusWidget(), QLineEdit)
        and box.parent() is not None
        and isinstance(box.parent().parent(), QListView)
    ]
    yield
    for box, text, cursor, start, length in editors:
        box.setText(text)
        box.setSelection(start, length) if length else box.setCursorPosition(cursor)
