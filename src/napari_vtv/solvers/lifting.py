"""The convex relaxation of TV^q for one channel, on a grid of grey levels.

Each pixel holds a share v of every label, with the data term's cost c. The dual is a potential p
over the labels, which may differ between labels i and j by at most ``|level_i - level_j|^q``. Each
such pair has a multiplier m. PDHG with diagonal steps solves

    v' = projection onto the simplex of v - tau (c + D^T p)
    m' = shrink(m + tau (p_i - p_j), tau |level_i - level_j|^q)
    p  = p + sigma (D (2 v' - v) - Σ_j ±(2 m' - m))

and the image is the median label of v. Möllenhoff, Strekalovskiy and Cremers on TV^q, section 2.
In 1D the relaxation is exact.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..model.pixel import TINY
from ..model.problem import Model
from ..model.shrinkage import Power
from .solver import Solver
from .state import Measurement, State

#: With one channel, these norms charge for each axis by itself.
_ANISOTROPIC = ("l111", "l211")


class Lifting(Solver):
    options = ("labels",)
    always_measurable = False
    memory_advice = "Pass fewer labels, or a crop."

    @classmethod
    def copies(cls, model: Model, ndim: int, **options: Any) -> int:
        labels: int = options["labels"]
        pairs = ndim * labels * (labels - 1) // 2
        return super().copies(model, ndim) + pairs + (7 * ndim + 6) * labels

    def __init__(self, state: State, labels: int) -> None:
        super().__init__(state, has_dual=False)
        self._labels = labels
        xp, problem = state.xp, self.problem
        data = state.as_data("data")[0, 0]
        levels = np.linspace(float(xp.nanmin(data)), float(xp.nanmax(data)), labels)
        self._levels = xp.asarray(levels.reshape(-1, *[1] * data.ndim), dtype=np.float32)
        self._costs = xp.nan_to_num(0.5 * problem.lam * (self._levels - data) ** 2)
        self._jumps = Power(self.model.exponent, problem.q, 1.0).cost(levels - levels[0]).tolist()
        self._gains = [gain**problem.q for gain in problem.gains]
        self._anisotropic = self.model.norm in _ANISOTROPIC
        self._shares = self._onto_simplex(-labels * xp.abs(self._levels - state.image[0]))
        self._potential = xp.zeros((data.ndim, *self._costs.shape), np.float32)
        self._pairs = [xp.zeros_like(self._potential[:, k:]) for k in range(1, labels)]
        # Diagonal steps (Pock and Chambolle 2011), scaled by the size of the potential.
        self._scale = max(self._jumps[-1], 1e-3)
        self._mean, self._relaxed_bound = self._soft_image(), -math.inf

    def advance(self, count: int, settle: bool) -> None:
        xp = self.state.xp
        pair_step = 0.5 / self._scale
        for _ in range(count):
            pull = self._costs + self._divergence(self._potential)
            shares = self._onto_simplex(self._shares - pair_step / len(self._gains) * pull)
            ascent = self._gradient(2.0 * shares - self._shares)
            self._shares = shares
            for k, rise in self._rises():
                old = self._pairs[k - 1]
                new = old + pair_step * rise
                new *= xp.maximum(1.0 - pair_step * self._jumps[k] / self._length(new), 0.0)
                ahead = 2.0 * new - old
                ascent[:, k:] -= ahead
                ascent[:, :-k] += ahead
                self._pairs[k - 1] = new
            self._potential += self._scale / (self._labels + 1) * ascent
        if settle:
            median = (xp.cumsum(self._shares, axis=0)[:-1] < 0.5).sum(axis=0)
            self.state.image[0] = self._levels.ravel()[median]

    def measure(self, remember: bool) -> Measurement:
        found = super().measure(remember)
        energy, xp = found.data + found.regularizer, self.state.xp
        excess = xp.ones(1, np.float32)
        for k, rise in self._rises():
            ratio = self._length(rise).max(axis=1, keepdims=True) / (self._jumps[k] + TINY)
            excess = xp.maximum(excess, ratio)
        pull = self._divergence(self._potential / excess)
        # The relaxation may charge up to d^(1 - q/2) times |∇u|^q for a diagonal edge.
        slack = 1.0 if self._anisotropic else len(self._gains) ** (1.0 - self.problem.q / 2.0)
        found = found._replace(gap=max(energy - self._bound(pull / slack), 0.0))
        if not remember:
            return found
        mean, bound = self._soft_image(), self._bound(pull)
        moved = math.sqrt(float(((mean - self._mean) ** 2).mean()))
        rose = abs(bound - self._relaxed_bound) / (energy + TINY)
        self._mean, self._relaxed_bound = mean, bound
        return found._replace(change=max(found.change, moved, min(rose, 1.0)))

    def _bound(self, pull: Any) -> float:
        return float((self._costs + pull).min(axis=0).sum(dtype=np.float64))

    def _soft_image(self) -> Any:
        return (self._shares * self._levels).sum(axis=0)

    def _rises(self) -> Iterator[tuple[int, Any]]:
        for k in range(1, self._labels):
            yield k, self._potential[:, k:] - self._potential[:, :-k]

    def _length(self, field: Any) -> Any:
        squares = field * field
        squares = squares if self._anisotropic else squares.sum(axis=0, keepdims=True)
        return self.state.xp.sqrt(squares) + np.float32(TINY)

    def _gradient(self, shares: Any) -> Any:
        xp = self.state.xp
        slopes = xp.zeros_like(self._potential)
        for axis, gain in enumerate(self._gains, 1):
            slopes[axis - 1].swapaxes(0, axis)[:-1] = gain * xp.diff(
                shares.swapaxes(0, axis), axis=0
            )
        return slopes

    def _divergence(self, potential: Any) -> Any:
        """Return the adjoint of `_gradient`."""
        pull = self.state.xp.zeros_like(self._costs)
        for axis, gain in enumerate(self._gains, 1):
            flow = gain * potential[axis - 1].swapaxes(0, axis)[:-1]
            pull.swapaxes(0, axis)[:-1] -= flow
            pull.swapaxes(0, axis)[1:] += flow
        return pull

    def _onto_simplex(self, values: Any) -> Any:
        xp = self.state.xp
        sums = xp.cumsum(xp.sort(values, axis=0)[::-1], axis=0) - 1.0
        counts = xp.arange(1, len(values) + 1, dtype=np.float32).reshape(self._levels.shape)
        return xp.maximum(values - (sums / counts).max(axis=0), 0.0)
