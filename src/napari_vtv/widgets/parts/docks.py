"""The plugin's docks in their window: in tabs, since one above another leaves little of each."""

import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QOpenGLWidget

_panels: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


def register(panel: Any) -> None:
    """napari docks a widget after making it, so its tab has to wait for the event loop."""
    _panels[id(panel)] = panel
    timer = QTimer(panel.native)
    timer.setSingleShot(True)
    timer.timeout.connect(partial(_join_tabs, id(panel)))
    timer.start(0)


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
    window = _window_of(panel)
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


def _window_of(panel: Any) -> Any:
    dock = panel.native.parent()
    docked = isinstance(dock, QDockWidget) and isinstance(dock.parent(), QMainWindow)
    return dock.parent() if docked else None


def _join_tabs(key: int) -> None:
    if (panel := _panels.get(key)) is None or (window := _window_of(panel)) is None:
        return
    dock = panel.native.parent()
    for other in (found.native.parent() for found in opened(panel._viewer)):
        beside = other is not dock and isinstance(other, QDockWidget) and not other.isFloating()
        if beside and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
            window.tabifyDockWidget(other, dock)
            bring_forward(panel)
            return
