"""The energy of runs against iteration or time."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui import widgets
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QSizePolicy

from ...stages import table as stages
from .controls import Note, button, column, menu, row

#: Told apart with any colour vision, on a dark or a light ground (Okabe and Ito).
COLOURS = ("#3fa0e0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#b8b000", "#7f7fff", "#909090")
#: The settings that change only the way to the minimum.
_NOT_THE_ENERGY: tuple[str, ...] = ("solver", "init", "tol", "max_iter", "labels", "device")
_NOT_THE_ENERGY += (*stages.ARGUMENTS, "time_axis")
_HEIGHT = 150


class _Axis(pg.AxisItem):
    def logTickValues(self, low: float, high: float, size: float, ticks: list[Any]) -> list[Any]:
        """pyqtgraph would label every digit, and they would overlap."""
        return [(1.0, list(range(math.ceil(low), math.floor(high) + 1, 1 + int(high - low) // 6)))]


class Canvas(pg.PlotWidget):
    """A bare one asks for 600 pixels of the viewer's width."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.setFixedHeight(_HEIGHT)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setMenuEnabled(False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.getPlotItem().setContentsMargins(0, 8, 8, 0)

    def sizeHint(self) -> QSize:
        return QSize(300, _HEIGHT)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # an axis would swallow it, and the panel would not scroll


@dataclass
class _Curve:
    item: Any
    energy_is: Any
    #: Rows of iteration, seconds and energy.
    points: Any


class EnergyPlot:
    def __init__(self, viewer: Any, most: int | None = None) -> None:
        """With `most`, only so many runs are kept, and a legend names them."""
        self._viewer, self._most = viewer, most
        self.curves: list[_Curve] = []
        self._count = 0
        self.canvas = Canvas(axisItems={"left": _Axis("left")})
        self._legend = (
            self.canvas.addLegend(offset=(-2, 1), verSpacing=-8, labelTextSize="8pt")
            if most
            else None
        )
        self.against = menu("against", "", {"iteration": "By iteration", "seconds": "By time"})
        self.log = widgets.CheckBox(
            text="Log", tooltip="Each run's energy above its lowest, on a log scale"
        )
        self.note = Note()
        self._row = row(self.against, self.log, button("clear", "Clear", self.clear))
        self.box = column(self._row, self.note, labels=False)
        self.box.native.layout().insertWidget(0, self.canvas)
        self.against.changed.connect(self._redraw)
        self.log.changed.connect(self._redraw)
        self.follow_theme()

    def follow_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self._text = theme.text.as_hex()
        self.canvas.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            axis = self.canvas.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(self._text)
            axis.enableAutoSIPrefix(False)
        if self._legend is not None:
            self._legend.setBrush((*theme.background.as_rgb_tuple()[:3], 190))
            self._legend.setLabelTextColor(self._text)
            for _, label in self._legend.items:
                label.setText(label.text)
        self._redraw()

    def begin(self, name: str | None, recipe: dict[str, Any], image: Any = None) -> str:
        """Start a curve for a recipe on some image, and return its colour."""
        name = name or _name_of(recipe)
        if len(self.curves) == self._most:
            self.canvas.removeItem(self.curves.pop(0).item)
        colour, self._count = COLOURS[self._count % len(COLOURS)], self._count + 1
        if self._most:
            for curve in self.curves:
                curve.item.setOpacity(0.55)
        item = self.canvas.plot(
            pen=pg.mkPen(colour, width=2), name=html.escape(name) if self._most else None
        )
        energy_is = (
            image,
            {key: value for key, value in recipe.items() if key not in _NOT_THE_ENERGY},
        )
        self.curves.append(_Curve(item, energy_is, np.empty((0, 3))))
        differ = any(curve.energy_is != energy_is for curve in self.curves)
        notes = [
            "The models or λ differ: compare the curves' shapes, not their heights." * differ,
            "The curve is the pilot's: the low-rank stage has none." * bool(recipe.get("low_rank")),
        ]
        self.note.say(" ".join(filter(None, notes)))
        return colour

    def update(self, points: Any) -> None:
        if self.curves and len(points):
            self.curves[-1].points = np.array(points, float)
            self._draw(self.curves[-1])

    def clear(self) -> None:
        while self.curves:
            self.canvas.removeItem(self.curves.pop().item)
        self._count = 0
        self.note.say("")

    def _redraw(self) -> None:
        self.canvas.setLogMode(y=self.log.value)
        self.canvas.setLabel(
            "left", "Above lowest" if self.log.value else "Energy", color=self._text
        )
        self.canvas.setLabel("bottom", self.against.value.capitalize(), color=self._text)
        for curve in self.curves:
            self._draw(curve)

    def _draw(self, curve: _Curve) -> None:
        x, y = curve.points[:, int(self.against.value == "seconds")], curve.points[:, 2]
        if self.log.value and len(y):
            x, y = x[y > y.min()], y[y > y.min()] - y.min()
        curve.item.setData(x, y, symbol="o" if len(x) == 1 else None)


def _name_of(recipe: dict[str, Any]) -> str:
    power = f" q={recipe['q']:g}" if recipe["q"] < 1 else ""
    solver = "" if recipe["solver"] == "pdhg-accelerated" else f" {recipe['solver']}"
    return f"{recipe['regularizer']} {recipe['norm']}{power} λ={recipe['lam']:g}{solver}"
