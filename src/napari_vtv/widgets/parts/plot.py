"""The energy of runs against iteration or time."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui import widgets
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QSizePolicy

from ...model.data_terms import DATA_TERMS
from ...model.regularizers import REGULARIZERS
from ...pipeline.variants import OF_PATCHES
from ...solvers.table import SOLVERS
from .controls import Note, button, column, menu, row

#: Told apart with any colour vision, on a dark or a light ground (Okabe and Ito).
COLOURS = ("#3fa0e0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#b8b000", "#7f7fff", "#909090")
#: The settings that change only the way to the minimum.
_NOT_THE_ENERGY: tuple[str, ...] = ("solver", "init", "tol", "max_iter", "labels", "device")
_NOT_THE_ENERGY += (*OF_PATCHES, "time_axis", "made_for")
_HEIGHT = 150


class _Axis(pg.AxisItem):
    def logTickValues(self, low: float, high: float, size: float, ticks: list[Any]) -> list[Any]:
        """pyqtgraph would label every digit, and they would overlap."""
        return [(1.0, list(range(math.ceil(low), math.floor(high) + 1, 1 + int(high - low) // 6)))]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0**value:g}" for value in values]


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

    def follow_theme(self, viewer: Any) -> str:
        """Return the colour of its text."""
        theme = get_theme(viewer.theme)
        self.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(theme.text.as_hex())
            axis.enableAutoSIPrefix(False)
        return str(theme.text.as_hex())

    def sizeHint(self) -> QSize:
        return QSize(300, _HEIGHT)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # an axis would swallow it, and the panel would not scroll


@dataclass
class _Curve:
    item: Any
    colour: str
    recipe: dict[str, Any]
    #: Whatever tells its image from another.
    image: Any
    #: Whether it is a preview's, which the next curve replaces.
    passing: bool
    #: Rows of iteration, seconds and energy.
    points: Any


class EnergyPlot:
    """Energies of different models or lam have different scales, so those are drawn as ratios."""

    def __init__(self, viewer: Any, most: int | None = None) -> None:
        """With `most`, only so many runs are kept, and a legend below the plot names them."""
        self._viewer, self._most = viewer, most
        self.curves: list[_Curve] = []
        self._count = 0
        self.canvas = Canvas(axisItems={side: _Axis(side) for side in ("left", "bottom")})
        self.against = menu("against", "", {"iteration": "By iteration", "seconds": "By time"})
        self.log = widgets.CheckBox(
            text="Log", tooltip="Each run's energy above its lowest, on a log scale"
        )
        self.note, self.legend = Note(), Note()
        self.legend.native.setTextFormat(Qt.TextFormat.RichText)
        self._row = row(self.against, self.log, button("clear", "Clear", self.clear))
        self.box = column(self.legend, self._row, self.note, labels=False)
        self.box.native.layout().insertWidget(0, self.canvas)
        self.against.changed.connect(self._redraw)
        self.log.changed.connect(self._redraw)
        self.follow_theme()

    @property
    def mixed(self) -> bool:
        """Whether the curves are of more than one energy."""
        energies = [(curve.image, energy_of(curve.recipe)) for curve in self.curves]
        return any(each != energies[0] for each in energies)

    def follow_theme(self, event: Any = None) -> None:
        self._text = self.canvas.follow_theme(self._viewer)
        self._redraw()

    def begin(self, recipe: dict[str, Any], image: Any = None, passing: bool = False) -> str:
        """Start a curve for a recipe on some image, and return its colour."""
        self.drop_passing()
        if len(self.curves) == self._most:
            self.canvas.removeItem(self.curves.pop(0).item)
        colour, self._count = COLOURS[self._count % len(COLOURS)], self._count + (not passing)
        item = self.canvas.plot(pen=pg.mkPen(colour, width=2))
        self.curves.append(_Curve(item, colour, recipe, image, passing, np.empty((0, 3))))
        self._redraw()
        return colour

    def update(self, points: Any) -> None:
        if self.curves and len(points):
            self.curves[-1].points = np.array(points, float)
            self._draw(self.curves[-1])

    def drop_passing(self) -> None:
        if self.curves and self.curves[-1].passing:
            self.canvas.removeItem(self.curves.pop().item)
            self._redraw()

    def clear(self) -> None:
        while self.curves:
            self.canvas.removeItem(self.curves.pop().item)
        self._count = 0
        self._redraw()

    def _redraw(self) -> None:
        # A run of 30 iterations would be a sliver beside one of 1000.
        self.canvas.setLogMode(x=self.against.value == "iteration", y=self.log.value)
        names = ("Energy", "Above lowest"), ("Energy (%)", "% above lowest")
        self.canvas.setLabel("left", names[self.mixed][self.log.value], color=self._text)
        self.canvas.setLabel("bottom", self.against.value.capitalize(), color=self._text)
        scale = "has its own scale" if self.log.value else "starts at 100%"
        self.note.say(f"The energies differ, so each {scale}." * self.mixed)
        self.legend.say(self._legend() if self._most else "")
        for curve in self.curves:
            self._draw(curve)

    def _legend(self) -> str:
        """Name each run by what tells it from the others, and by its lam."""
        each = [settings_in_words(curve.recipe) for curve in self.curves]
        entries = []
        for curve, own in zip(self.curves, each, strict=True):
            telling = [w for w in own if w.startswith("λ") or any(w not in o for o in each)]
            name = ", ".join(["preview"] * curve.passing + telling)
            text = html.escape(name).replace(" ", "&nbsp;")
            entries.append(f"<span style='color: {curve.colour}'>■&nbsp;{text}</span>")
        return " &nbsp; ".join(entries)

    def _draw(self, curve: _Curve) -> None:
        x, y = curve.points[:, int(self.against.value == "seconds")], curve.points[:, 2]
        if len(y):
            unit = abs(y.min() if self.log.value else y[0]) / 100 if self.mixed else 1.0
            if self.log.value:
                x, y = x[y > y.min()], y[y > y.min()] - y.min()
            y = y / (unit or 1.0)
        curve.item.setData(x, y, symbol="o" if len(x) == 1 else None)


def energy_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that two runs on one image must share for their energies to compare."""
    found = {key: value for key, value in recipe.items() if key not in _NOT_THE_ENERGY}
    if not DATA_TERMS[recipe["data_term"]].needs_noise_model:  # it is there for the stage
        found["noise_model"] = None
    return found


def settings_in_words(recipe: Mapping[str, Any]) -> list[str]:
    """Return the settings of the first screen that a recipe uses."""
    regularizer, solver = REGULARIZERS[recipe["regularizer"]], SOLVERS[recipe["solver"]]
    if not solver.solver.regularized:
        return [solver.label]
    alpha = " and ".join(f"{value:.2g}" for value in np.ravel(recipe["alpha"]))
    return [
        regularizer.label.split(":")[0],
        *[recipe["norm"], f"q {recipe['q']:g}"] * (not regularizer.truncated),
        *[f"α {alpha}"] * (regularizer.weights > 1),
        f"λ {recipe['lam']:g}",
        *["Low rank"] * bool(recipe["low_rank"]),
        *[solver.label] * (recipe["solver"] != "pdhg-accelerated"),
    ]
