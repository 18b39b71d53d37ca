"""Gradient steps that are scaled as in Richardson–Lucy, with Nesterov's momentum.

For ``E = lam KL(A u, f) + F(K T u)`` over u >= b, with ``T u = 2 sqrt(u)`` and a smoothed F:

    g  = lam A^T (1 - f / A v) + K^T F'(K T v) / sqrt(v)
    u' = max(v - e g / c, b),    e = v - b + a little
    v  = max(u' + n / (n + 3) (u' - u), b)

c / e bounds the curvature. The data's part of c is ``lam A^T ((f - b) / f)``, which with b = 0 and
no regularizer gives Richardson–Lucy's step. The regularizer's is ``L e / v``, where L bounds the
curvature of ``F(K .)``. The first is largest at low frequencies and the second at high ones, so
they hardly add up.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model import differences
from ..model.pixel import TINY, Pixel
from ..model.problem import Model
from .counts import CountsSolver, floor_at
from .state import Measurement, State, write_rows

#: With momentum, a step is stable up to 4/3 over the curvature.
_STABLE = 0.8
#: The change is small too while the image is still flat, so it counts only from here on.
_FEWEST = 40
#: How the change falls with the iterations, and how many are usual, for the progress.
_DECAY, _USUAL = 1.5, 90


@dataclass(frozen=True)
class _Slopes:
    model: Model

    def __call__(self, pixel: Pixel) -> None:
        model = self.model
        for term in range(len(model.stencil.terms)):
            rows = model.derivatives(pixel, "ahead", term)
            write_rows(pixel, model, "dual", term, model.slope(pixel, term, rows))


@dataclass(frozen=True)
class _Step:
    """It leaves T v in ``ahead``, and v in ``pull``."""

    model: Model

    def __call__(self, pixel: Pixel) -> None:
        model, lam, floor = self.model, pixel.parameter("lam"), floor_at(pixel, self.model)
        root, old = pixel.read("ahead"), pixel.read("primal")
        point, slope = model.image_of(root), 2.0 / np.maximum(root, TINY**0.5)
        gradient = lam * pixel.read("pull") + slope * model.adjoint(pixel, "dual")
        room = np.maximum(point - floor, 0.0) + pixel.parameter("little")
        low, high = lam * pixel.read("seen"), pixel.parameter("curvature") * room * slope * slope
        curvature = np.maximum(low, high) + pixel.parameter("overlap") * np.minimum(low, high)
        new = np.maximum(point - room * gradient / (curvature + TINY), floor)
        ahead = np.maximum(new + pixel.parameter("theta") * (new - old), floor)
        pixel.write("primal", 0, new)
        pixel.write("pull", 0, ahead)
        pixel.write("ahead", 0, model.regularized(ahead))


class ScaledGradient(CountsSolver):
    extra_copies = 1, 0
    always_measurable = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.allocate_rows("dual")
        problem, stencil = self.problem, self.model.stencil
        sizes = differences.bounds(stencil.operator, 1, problem.gains)[:, 0] ** 2
        weights = [problem.parameters[f"weight{level}"] for level in stencil.row_levels]
        self.parameters |= {
            "curvature": _STABLE * float(sizes @ weights) / problem.width,
            "overlap": min(2 * state.operator.noise_gain() ** 2, 1.0),
        }
        self._set_scale()
        state.xp.maximum(state.image, self.floors, out=state.image)
        self._energy, self._age = math.inf, 0
        self._restart()

    def advance(self, count: int, settle: bool) -> None:
        programs = _Slopes(self.model), _Step(self.model)
        for _ in range(count):
            self.state.data_gradient("pull")
            self._weigh("pull")
            self.workspace.sweep(programs, self.parameters | {"theta": self._age / (self._age + 3)})
            self._age += 1

    def measure(self, remember: bool) -> Measurement:
        """Drop the momentum if the energy has risen."""
        found = super().measure(remember)
        before, self._energy = self._energy, found.data + found.regularizer
        if self._energy > before * 1.001:
            self._restart()
        self.workspace["pull"][0] = self.model.image_of(self.workspace["ahead"][0])
        return found

    def error(self, measurement: Measurement) -> float:
        return measurement.change if self.iteration >= _FEWEST else math.nan

    def expected_iterations(self, error: float, tol: float) -> float:
        total = _USUAL if math.isnan(error) else self.iteration * (error / tol) ** (1 / _DECAY)
        return self.stride * math.ceil(total / self.stride)

    def _restart(self) -> None:
        self._age = 0
        self.workspace["pull"][0] = self.state.image
        self.workspace["ahead"][0] = self.model.regularized(self.state.image)

    def _set_scale(self) -> None:
        """The image starts at its mean, so a signal below that is taken as the mean."""
        state, xp = self.state, self.state.xp
        shares = state.as_data("predicted")
        xp.subtract(state.as_data("data"), self.floors, out=shares)
        for c, floor in enumerate(self.problem.floors):
            signal, known = shares[:, c], ~xp.isnan(shares[:, c])
            xp.nan_to_num(signal, copy=False)
            mean = float(signal.sum(dtype=np.float64)) / max(int(known.sum()), 1)
            xp.maximum(signal, np.float32(max(mean, 10 * self.little)), out=signal)
            signal /= signal + np.float32(floor)
            signal *= known
        self.workspace["seen"][0] = xp.maximum(state.operator.adjoint(shares), 0)
        self._weigh("seen")

    def _weigh(self, field: str) -> None:
        for channel, strength in zip(
            self.workspace[field][0], self.problem.strengths, strict=False
        ):
            channel *= np.float32(strength)
