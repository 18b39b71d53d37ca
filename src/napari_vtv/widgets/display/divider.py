"""A line to drag across the canvas, with the source to its left and the result to its right."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from ..inputs.selection import Selection, displayed, sliceable
from . import layers

_WIDTH = 130


class Handle(QWidget):
    """It lies on the canvas, and takes the mouse only near its line."""

    def __init__(self, canvas: QWidget, on_move: Callable[[], None]) -> None:
        super().__init__(canvas)
        self._on_move, self.share = on_move, 0.5
        self._labels = _Labels(canvas)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        canvas.installEventFilter(self)
        self.place(self.share)

    def place(self, share: float) -> None:
        canvas = self.parentWidget()
        self.share = min(max(share, 0.0), 1.0)
        middle = round(self.share * canvas.width())
        self.setGeometry(middle - 7, 0, 14, canvas.height())
        self._labels.setGeometry(middle - _WIDTH // 2, 6, _WIDTH, 20)

    def setVisible(self, visible: bool) -> None:
        super().setVisible(visible)
        self._labels.setVisible(visible)

    def discard(self) -> None:
        self.parentWidget().removeEventFilter(self)
        self.hide()
        self._labels.deleteLater()
        self.deleteLater()

    def mousePressEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        self.place((self.x() + event.position().x()) / self.parentWidget().width())
        self._on_move()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(5, 0, 4, self.height(), QColor(0, 0, 0, 140))
        painter.fillRect(6, 0, 2, self.height(), QColor("white"))
        painter.fillRect(2, self.height() // 2 - 16, 10, 32, QColor("white"))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize and hasattr(self, "_labels"):
            self.place(self.share)
            self._on_move()
        return False


class _Labels(QWidget):
    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor(0, 0, 0, 160))
        painter.setPen(QColor("white"))
        for left, text in ((0, "before"), (_WIDTH // 2, "after")):
            painter.drawText(left, 0, _WIDTH // 2, 20, Qt.AlignmentFlag.AlignCenter, text)


class Divider:
    """napari cannot clip a 2D image, so the part of each source left of the line lies on top."""

    def __init__(self, viewer: Any, canvas: QWidget, selection: Selection) -> None:
        self._viewer, self.sources = viewer, selection.layers
        whole = selection.everything().as_input()
        with layers.keeping_view(viewer):
            self.layers = [self._copy(whole, source) for source in self.sources]
        self.handle = Handle(canvas, self.refresh)
        self.handle.show()
        self.refresh()

    def refresh(self) -> None:
        viewer, camera = self._viewer, self._viewer.scene.camera
        flat = viewer.dims.ndisplay == 2 and not viewer.canvas.grid.enabled
        self.handle.setVisible(flat)
        width = self.handle.parentWidget().width()
        forward = str(camera.orientation2d[1]) != "left"
        point = np.array(viewer.dims.point, float)
        point[list(viewer.dims.displayed)] = camera.center[-len(viewer.dims.displayed) :]
        across = (self.handle.share - 0.5) * width / camera.zoom
        point[viewer.dims.displayed[-1]] += across if forward else -across
        for source, layer in zip(self.sources, self.layers, strict=True):
            axis = displayed(viewer, source)[-1]
            end = round(source.world_to_data(point)[axis] + 0.5)
            if visible := flat and end > 0:
                self._crop(source, layer, axis, end)
                layer.contrast_limits = source.contrast_limits
            layer.visible = visible

    def stay_on_top(self) -> None:
        """Lie above the other images, and below what is drawn on them."""
        listed = self._viewer.layers
        top = [layer for layer in listed if isinstance(layer, Image) and layer not in self.layers][
            -1
        ]
        for layer in reversed(self.layers):
            layers.lift(self._viewer, layer, top)

    def close(self) -> None:
        self.handle.discard()
        layers.remove(self._viewer, self.layers)

    def _copy(self, whole: Selection, source: Any) -> Any:
        # The first hides the result, and the other channels add to it.
        blending = "translucent_no_depth" if source is self.sources[0] else "additive"
        own = {"blending": blending, "opacity": 1.0, "multiscale": source.multiscale}
        limits, name = source.contrast_limits, f"{source.name} before"
        return layers.add_like(
            self._viewer, whole, source, source.data, name,
            contrast_limits=limits, metadata={"vtv_aid": "before"}, **own,
        )  # fmt: skip

    def _crop(self, source: Any, layer: Any, axis: int, end: int) -> None:
        levels: Sequence[Any] = source.data if source.multiscale else [source.data]
        ends = (-(-end * level.shape[axis] // levels[0].shape[axis]) for level in levels)
        parts = [
            sliceable(level)[(slice(None),) * axis + (slice(own),)]
            for level, own in zip(levels, ends, strict=True)
        ]
        if parts[0].shape != layer.data.shape:
            layer.data = parts if source.multiscale else parts[0]
