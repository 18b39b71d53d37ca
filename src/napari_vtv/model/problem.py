"""One energy, ``lam * Data(A u, f) + R(u)``, as the solvers see it.

Programs find the regularizer's unknowns in the field ``primal``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import colour, differences
from .data_terms import DATA_TERMS, Fidelity
from .norms import NORMS
from .pixel import TINY, Pixel, Rows, Value, inner
from .regularizers import REGULARIZERS, Stencil
from .shrinkage import Exponent, Power, Shrinkage, TruncatedSquare

#: From this `Problem.hole_depth` on, a hole needs measures of its own to converge.
WIDE_HOLE = 8


@dataclass(frozen=True)
class Model:
    """The part of an energy that decides which code is compiled."""

    regularizer: str
    stencil: Stencil
    norm: str
    exponent: Exponent = Exponent.ONE
    fidelity: Fidelity = Fidelity()
    #: Whether A is the identity, so that the data term's prox can act on the image itself.
    pointwise: bool = True
    opponent: bool = False
    #: Whether there is one channel only.
    grey: bool = False
    #: Whether each penalty is replaced by its Moreau envelope, of width ``huber``.
    smoothed: bool = False

    @property
    def convex(self) -> bool:
        return self.exponent is Exponent.ONE and not REGULARIZERS[self.regularizer].truncated

    @property
    def denoising(self) -> bool:
        """Whether an l2 data term holds every pixel of the image."""
        return self.fidelity == Fidelity() and self.pointwise

    @property
    def strongly_convex(self) -> bool:
        """Whether the data term holds every unknown, which also makes the gap finite."""
        return self.convex and self.denoising and len(self.stencil.orders) == 1

    @property
    def camera(self) -> bool:
        return DATA_TERMS[self.fidelity.term].calibrated

    def regularized(self, image: Value) -> Value:
        """Return what K acts on. The root evens out photon noise, and lets bright points be."""
        return 2.0 * np.sqrt(image) if self.camera else image

    def image_of(self, regularized: Value) -> Value:
        return 0.25 * regularized * regularized if self.camera else regularized

    def relaxed(self) -> "Model":
        """Return the convex model with the same operators."""
        name = "tv" if REGULARIZERS[self.regularizer].truncated else self.regularizer
        return replace(self, regularizer=name, exponent=Exponent.ONE)

    def derivatives(self, pixel: Pixel, field: str, term: int, scale: Value = 1.0) -> Rows:
        """Return `scale` times the matrix under one penalty, for the unknowns in `field`."""
        source = differences.entries(pixel, field)
        rows = differences.apply(pixel, self.stencil.terms[term], source, scale)
        return [colour.mix(colour.OPPONENT, row) for row in rows] if self.opponent else rows

    def adjoint(self, pixel: Pixel, field: str, unknown: int = 0, scale: Value = 1.0) -> Value:
        """Return one unknown's part of ``scale * K^T y``, for the dual variable in `field`."""
        source = differences.entries(pixel, field)
        (row,) = differences.apply(pixel, (self.stencil.adjoint[unknown],), source, scale)
        return colour.mix(colour.OPPONENT.T, row) if self.opponent else row

    def penalty(self, pixel: Pixel, term: int, rows: Rows) -> Value:
        penalty, scalar = NORMS[self.norm].penalty, self.scalar(pixel, term)
        if not self.smoothed:
            return penalty.value(stored(rows), scalar)
        width, slope = self._width(pixel, term), stored(self.slope(pixel, term, rows))
        rest = stored([row - width * y for row, y in zip(rows, slope, strict=True)])
        return penalty.value(rest, scalar) + self.conjugate(pixel, term, slope)

    def slope(self, pixel: Pixel, term: int, rows: Rows) -> Rows:
        """Return the derivative of a smoothed penalty."""
        penalty, width = NORMS[self.norm].penalty, self._width(pixel, term)
        scaled = stored([row / width for row in rows])
        return penalty.dual_prox(scaled, self.scalar(pixel, term), 1.0 / width)

    def conjugate(self, pixel: Pixel, term: int, rows: Rows) -> Value:
        """Return the convex conjugate of a penalty, for rows within its dual ball."""
        return 0.5 * self._width(pixel, term) * inner(rows, rows) if self.smoothed else 0.0

    def dual_prox(self, pixel: Pixel, term: int, rows: Rows, sigma: Value) -> Rows:
        if self.smoothed:
            share = 1.0 / (1.0 + sigma * self._width(pixel, term))
            rows, sigma = [share * row for row in rows], share * sigma
        return NORMS[self.norm].penalty.dual_prox(stored(rows), self.scalar(pixel, term), sigma)

    def scalar(self, pixel: Pixel, term: int) -> Shrinkage:
        weight = pixel.parameter(f"weight{self.stencil.levels[term]}")
        if REGULARIZERS[self.regularizer].truncated:
            return TruncatedSquare(pixel.parameter("stiffness") * weight, weight)
        return Power(self.exponent, pixel.parameter("q"), weight)

    def _width(self, pixel: Pixel, term: int) -> Value:
        return pixel.parameter("huber") / np.maximum(self.scalar(pixel, term).weight, TINY**0.5)


def stored(rows: Rows) -> Rows:
    """With many channels a row is computed afresh at each use, unless it is copied."""
    return [np.copy(row) for row in rows]


@dataclass(frozen=True)
class Problem:
    model: Model
    lam: float
    q: float
    #: The weight of each level of the regularizer.
    weights: tuple[float, ...]
    #: The factor on the differences along each spatial axis.
    gains: tuple[float, ...]
    stiffness: float = 0.0
    huber: float = 0.0
    #: About how many pixels the middle of the widest hole lies from known data.
    hole_depth: int = 0
    #: For a camera, the background of each channel, which the image does not fall below.
    floors: tuple[float, ...] = ()
    #: For a camera, a factor on each channel's data term, or none.
    strengths: tuple[float, ...] = ()
    #: One photon, in the image's units.
    photon: float = 0.0
    #: For a camera that was given no `huber`, it is this over lam.
    smoothing: float = 0.0

    @property
    def width(self) -> float:
        return self.huber or self.smoothing / self.lam

    @cached_property
    def parameters(self) -> dict[str, float]:
        levels = self.model.stencil.levels
        return {
            "lam": self.lam,
            "q": self.q,
            "stiffness": self.stiffness,
            "huber": self.width,
            **{f"weight{k}": self.weights[k] / levels.count(k) for k in sorted(set(levels))},
            **{f"gain{axis}": gain for axis, gain in enumerate(self.gains)},
        }
