"""The data terms, value by value. Each is its cost, its derivative and its prox.

``prox(value, change, data, step)`` is the prox of ``step * cost`` at ``value + change``. The two
come apart so that a short step is not rounded away.
"""

from dataclasses import dataclass

import numpy as np

from .pixel import TINY, Pixel, Value

#: A predicted count is taken as at least this, since a rounding error may leave it at zero.
_DARK = 1e-12


class Squared:
    nonnegative = False

    def cost(self, value: Value, data: Value) -> Value:
        return 0.5 * (value - data) * (value - data)

    def derivative(self, value: Value, data: Value) -> Value:
        return value - data

    def prox(self, value: Value, change: Value, data: Value, step: Value) -> Value:
        return value + (change + step * (data - value)) * (1.0 / (1.0 + step))


class Absolute:
    nonnegative = False

    def cost(self, value: Value, data: Value) -> Value:
        return np.absolute(value - data)

    def derivative(self, value: Value, data: Value) -> Value:
        return np.copysign(1.0, value - data)

    def prox(self, value: Value, change: Value, data: Value, step: Value) -> Value:
        return np.maximum(np.minimum(data, value + (change + step)), value + (change - step))


class KullbackLeibler:
    nonnegative = True

    def cost(self, value: Value, data: Value) -> Value:
        return value - data + data * np.log(np.maximum(data, _DARK) / np.maximum(value, _DARK))

    def derivative(self, value: Value, data: Value) -> Value:
        return (value - data) / np.maximum(value, _DARK)

    def prox(self, value: Value, change: Value, data: Value, step: Value) -> Value:
        """Return the positive root of ``u^2 - b u - step * data``, without cancellation."""
        b = value + (change - step)
        root = np.sqrt(b * b + 4.0 * step * data)
        return np.maximum(b, 0.0) + 2.0 * step * data / (root + np.absolute(b) + TINY)


@dataclass(frozen=True)
class DataTerm:
    label: str
    formula: str
    penalty: Squared | Absolute | KullbackLeibler
    #: Whether the penalty acts on values whose variance has been evened out.
    stabilised: bool = False
    #: Whether the values are a camera's, with a gain and an offset, and a background under them.
    calibrated: bool = False

    @property
    def counts(self) -> bool:
        """Whether the penalty takes the values for numbers of photons."""
        return isinstance(self.penalty, KullbackLeibler)

    @property
    def from_zero(self) -> bool:
        """Whether a value of zero means no light, so that none can be less."""
        return self.counts and not self.calibrated

    @property
    def quadratic(self) -> bool:
        return isinstance(self.penalty, Squared)

    @property
    def robust(self) -> bool:
        """Whether an outlier pulls on the result no more than any other value."""
        return isinstance(self.penalty, Absolute)

    @property
    def biased(self) -> bool:
        """Whether it moves the mean. "l2" keeps that, and specks should not count in it."""
        return self.stabilised or self.from_zero

    @property
    def needs_noise_model(self) -> bool:
        return self.stabilised or self.calibrated


DATA_TERMS = {
    "l2": DataTerm("Even (Gaussian)", "½ Σ (v − f)²", Squared()),
    "anscombe": DataTerm(
        "Grows with brightness",
        "l2 after a generalised Anscombe transform",
        Squared(),
        stabilised=True,
    ),
    "poisson": DataTerm(
        "Photon counts (Poisson)", "Σ (v − f + f log(f/v)), with u ≥ 0", KullbackLeibler()
    ),
    "camera": DataTerm(
        "Camera: photons, read noise",
        "poisson above the camera's zero, with u ≥ background, and R of 2√u",
        KullbackLeibler(),
        calibrated=True,
    ),
    "l1": DataTerm("Specks (impulses)", "Σ abs(v − f)", Absolute()),
}


@dataclass(frozen=True)
class Fidelity:
    """``lam * Data(v, f)``, with f in the field ``data`` and NaN for a missing value."""

    term: str = "l2"
    has_missing: bool = False

    def cost(self, pixel: Pixel, value: Value) -> Value:
        data = pixel.read("data")
        cost = pixel.parameter("lam") * DATA_TERMS[self.term].penalty.cost(value, data)
        return self.where_missing(pixel, 0.0, cost)

    def prox(self, pixel: Pixel, value: Value, change: Value, tau: Value) -> Value:
        data, step = pixel.read("data"), tau * pixel.parameter("lam")
        moved = DATA_TERMS[self.term].penalty.prox(value, change, data, step)
        return self.where_missing(pixel, self.feasible(value + change), moved)

    def feasible(self, value: Value) -> Value:
        return np.maximum(value, 0.0) if DATA_TERMS[self.term].penalty.nonnegative else value

    def where_missing(self, pixel: Pixel, missing: Value, known: Value) -> Value:
        return np.where(np.isnan(pixel.read("data")), missing, known) if self.has_missing else known
