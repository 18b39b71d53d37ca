"""The values of source and result along a line that the user can move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from qtpy.QtGui import QColor

from ..inputs.provenance import finest, shape_of
from ..parts.plot import COLOURS, Canvas
from . import layers

_MOST_POINTS = 2000


def along(layer: Any, ends: NDArray[Any], count: int) -> NDArray[np.float64]:
    """Return ``(count, colours)``: the nearest pixels between two world points. Outside: NaN."""
    first, last = map(layer.world_to_data, ends)
    places = np.rint(np.linspace(first, last, count)).astype(int)
    inside = ((places >= 0) & (places < shape_of(layer))).all(axis=1)
    values = np.full((count, 3 if layer.rgb else 1), np.nan)
    if inside.any():
        low, high = places[inside].min(axis=0), places[inside].max(axis=0) + 1
        box = np.asarray(finest(layer)[tuple(map(slice, low, high))])
        values[inside] = box[tuple((places[inside] - low).T)].reshape(inside.sum(), -1)[:, :3]
    return values


class Profile:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.line: Any = None
        #: The axes that were displayed when the line was added.
        self.axes: tuple[int, ...] = ()
        self.canvas = Canvas()
        self.canvas.setLabel("bottom", "Along the line. Pale: source")
        self.canvas.hide()

    def open(self) -> None:
        """Add a line across the middle of the view, which shows in every plane."""
        viewer, camera = self._viewer, self._viewer.scene.camera
        low, high = viewer.layers.extent.world[:, viewer.dims.displayed[-1]]
        (y, x), reach = camera.center[-2:], 0.4 * viewer.canvas.size[1] / camera.zoom
        ends = [(y, max(x - reach, low)), (y, min(x + reach, high))]
        self.line = viewer.add_shapes(
            [self._as_data(ends)], shape_type="line", name="profile", edge_color=COLOURS[1],
            edge_width=2 / camera.zoom, metadata={"vtv_aid": "profile"},
            units=viewer.layers.units and viewer.layers.units[-self._ndim() :],
        )  # fmt: skip
        self.line.mode, self.axes = "select", viewer.dims.displayed
        self.canvas.show()

    def close(self) -> None:
        line, self.line = self.line, None
        layers.remove(self._viewer, [line])
        self.canvas.hide()

    def draw(self, sources: Sequence[Any], results: Sequence[Any]) -> None:
        self.canvas.clear()
        if self.line is None or not self.line.nshapes or not sources:
            return
        dims = self._viewer.dims
        ends, shown = np.array([dims.point] * 2, float), list(dims.displayed[-2:])
        drawn = [self.line.data_to_world(corner) for corner in self.line.data[-1][[0, -1]]]
        ends[:, shown] = np.array(drawn)[:, np.subtract(shown, dims.ndim)]
        steps = np.abs(np.subtract(*(sources[0].world_to_data(end) for end in ends))).max()
        count = min(round(steps) + 1, _MOST_POINTS)
        distance = np.linspace(0, np.linalg.norm(ends[1] - ends[0]), count)
        for group, opacity, width in ((sources, 110, 1), (results, 255, 2)):
            for layer in group:
                own = layer.colormap.colors[-1, :3] if len(group) > 1 else (0.25, 0.63, 0.88)
                colours = np.eye(3) * 0.75 + 0.2 if layer.rgb else [own]
                for values, rgb in zip(along(layer, ends, count).T, colours, strict=True):
                    colour = QColor(*(round(255 * part) for part in rgb), opacity)
                    pen = pg.mkPen(colour, width=width)
                    self.canvas.plot(distance, values, pen=pen, connect="finite")

    def _ndim(self) -> int:
        """A line in the last two axes needs no others, and so shows in every plane."""
        dims = self._viewer.dims
        return int(dims.ndim - min(dims.displayed[-2:]))

    def _as_data(self, ends: Sequence[tuple[float, float]]) -> NDArray[np.float64]:
        dims = self._viewer.dims
        points = np.array([dims.point] * 2, float)
        points[:, list(dims.displayed[-2:])] = ends
        return points[:, -self._ndim() :]
