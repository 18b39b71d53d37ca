"""The plugin's docks in their window: in tabs, since one above another leaves little of each."""

import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QOpenGLWidget, QWidget

from .controls import later

_DRAWER = "vtv-drawer"
_CORNERS = {
    Qt.Corner.BottomLeftCorner: Qt.DockWidgetArea.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: Qt.DockWidgetArea.RightDockWidgetArea,
}

#: For a window with a drawer: the areas that had its lower corners before.
_owners: "weakref.WeakKeyDictionary[Any, list[Any]]" = weakref.WeakKeyDictionary()
_panels: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


def register(panel: Any) -> None:
    """napari docks a widget after making it, so its tab has to wait for the event loop."""
    _panels[id(panel)] = panel
    later(panel.native, partial(_join_tabs, id(panel))).start()


def opened(viewer: Any) -> Iterator[Any]:
    """Yield the plugin's widgets that are in a viewer."""
    for panel in list(_panels.values()):
        with suppress(RuntimeError):  # Qt has deleted it
            if panel._viewer is viewer and panel.native.parent() is not None:
                yield panel


def bring_forward(panel: Any) -> None:
    if isinstance(dock := panel.native.parent(), QDockWidget):
        dock.show()
        dock.raise_()


def canvas_of(panel: Any) -> Any:
    window = window_of(panel)
    return window and window.centralWidget().findChild(QOpenGLWidget)


def enter_canvas(panel: Any) -> None:
    """napari 0.9 frees a removed layer in whichever OpenGL context is current, and can crash."""
    if area := canvas_of(panel):
        area.makeCurrent()


def fit_view(panel: Any) -> None:
    """A grid's cells have no size until they are drawn, so draw them unseen before zooming."""
    if (area := canvas_of(panel)) and area.isValid():
        area.grabFramebuffer()
    panel._viewer.reset_view(reset_camera_angle=False)


class Drawer:
    """A dock below the canvas, which is in sight however small the screen is."""

    def __init__(self, panel: Any, title: str, content: QWidget) -> None:
        self._panel, self._title, self._content = panel, title, content
        self._dock: QDockWidget | None = None
        self._put_away()

    def open(self) -> None:
        if (window := window_of(self._panel)) is None:
            raise ValueError("Dock this widget in the viewer first.")
        area = Qt.DockWidgetArea.BottomDockWidgetArea
        others = window.findChildren(QDockWidget, _DRAWER)
        self._dock = dock = QDockWidget(self._title, window)
        dock.setObjectName(_DRAWER)
        dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        dock.setTitleBarWidget(QWidget())
        dock.setWidget(self._content)
        dock.setMinimumHeight(self._content.sizeHint().height() + 2)
        if not others:  # the docks at the sides keep their height
            _owners[window] = [window.corner(corner) for corner in _CORNERS]
            for corner, side in _CORNERS.items():
                window.setCorner(corner, side)
        window.addDockWidget(area, dock)
        for other in others:
            window.splitDockWidget(other, dock, Qt.Orientation.Vertical)
        self._content.show()
        dock.show()

    def close(self) -> None:
        dock, self._dock = self._dock, None
        if dock is not None:
            self._put_away()
            (window := dock.parent()).removeDockWidget(dock)
            dock.setParent(None)
            dock.deleteLater()
            if not window.findChildren(QDockWidget, _DRAWER):
                for corner, owner in zip(_CORNERS, _owners.pop(window), strict=True):
                    window.setCorner(corner, owner)

    def _put_away(self) -> None:
        self._content.setParent(self._panel.native)
        self._content.hide()


def window_of(panel: Any) -> Any:
    dock = panel.native.parent()
    docked = isinstance(dock, QDockWidget) and isinstance(dock.parent(), QMainWindow)
    return dock.parent() if docked else None


def _join_tabs(key: int) -> None:
    if (panel := _panels.get(key)) is None or (window := window_of(panel)) is None:
        return
    dock = panel.native.parent()
    for other in (found.native.parent() for found in opened(panel._viewer)):
        beside = other is not dock and isinstance(other, QDockWidget) and not other.isFloating()
        if beside and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
            window.tabifyDockWidget(other, dock)
            bring_forward(panel)
            return
