"""The penalties on one magnitude: ``|x|^q`` and the truncated square, with their proxes.

With ``a = step * |x|^(q-2)``, the prox of ``step * |.|^q`` is ``t * x``, where t minimises
``(t - 1)^2 / 2 + a * t^q`` (Möllenhoff, Strekalovskiy, Moeller and Cremers 2015, "Low rank
priors for color image regularization", (15)). By Moreau's identity a dual step multiplies by
``1 - t``, the share that the prox removes. That share is computed directly, since subtracting t
from 1 would lose all its digits once the dual step is large.
"""

import math
from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

import numpy as np

from .pixel import TINY, Rows, Value, repeat_while

#: With q < 1, a magnitude below this share of the data range counts as zero in the energy. A
#: float32 iterate is never exactly flat, and |x|^q would charge for every rounding error.
FLAT = 1e-3

_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 1e-3  # the error left after a step of this size is about its square


class Exponent(Enum):
    """The values of q that have a formula of their own."""

    ONE = "one"
    HALF = "half"
    ZERO = "zero"
    OTHER = "other"

    @classmethod
    def of(cls, q: float) -> "Exponent":
        return {1.0: cls.ONE, 0.5: cls.HALF, 0.0: cls.ZERO}.get(float(np.float32(q)), cls.OTHER)


@dataclass(frozen=True)
class Power:
    """The penalty ``weight * size^q`` on a magnitude."""

    exponent: Exponent
    q: Value
    weight: Value

    def cost(self, size: Value) -> Value:
        if self.exponent is Exponent.ONE:
            return self.weight * size
        return np.where(size > FLAT, self.weight * np.maximum(size, FLAT) ** self.q, 0.0)

    def dual_factor(self, square: Value, sigma: Value) -> Value:
        """Return the factor on a dual magnitude: 1 - t for ``x^2 = square / sigma^2``."""
        if self.exponent is Exponent.ONE:
            return self.weight * np.maximum(square, self.weight * self.weight + TINY * TINY) ** -0.5
        step = self.weight / sigma
        x2 = square * (1.0 / (sigma * sigma))
        if self.exponent is Exponent.ZERO:
            return np.where(x2 > 2.0 * step, 0.0, 1.0)  # the hard threshold, (14)
        q = self.q
        # Beyond this a, t = 0 costs less than the stationary point, (19).
        a_limit = (2.0 * (1.0 - q) / (2.0 - q)) ** (1.0 - q) / (2.0 - q)
        threshold = (step / a_limit + TINY) ** (2.0 / (2.0 - q))
        kept = x2 > threshold
        x2 = np.maximum(x2, threshold)
        if self.exponent is Exponent.HALF:
            per_x = x2**-0.5
            return np.where(kept, _removed_at_half(step * per_x * np.sqrt(per_x)), 1.0)
        return _removed_by_newton(kept, x2, step, q)


@dataclass(frozen=True)
class TruncatedSquare:
    """Mumford and Shah's ``min(weight, stiffness * size^2)``: smooth, or else an edge."""

    stiffness: Value
    weight: Value

    def cost(self, size: Value) -> Value:
        return np.minimum(self.stiffness * size * size, self.weight)

    def dual_factor(self, square: Value, sigma: Value) -> Value:
        pull = 2.0 * self.stiffness
        smooth = self.stiffness * square <= self.weight * sigma * (sigma + pull)
        return np.where(smooth, pull / (sigma + pull), 0.0)


Shrinkage: TypeAlias = Power | TruncatedSquare


def _removed_at_half(a: Value) -> Value:
    """Solve ``s^3 - s + a/2 = 0`` for ``s = sqrt(t)`` in closed form, (17)."""
    angle = (np.arccos(0.75 * math.sqrt(3.0) * a) + math.pi / 2.0) * (1.0 / 3.0)
    return a / (4.0 / math.sqrt(3.0) * np.sin(angle))


def _removed_by_newton(kept: Value, x2: Value, step: Value, q: Value) -> Value:
    """Solve ``m = a q (1 - m)^(q-1)`` for ``m = 1 - t`` by Newton's method from t = 1, (20)."""

    def solve(_: Rows) -> tuple[Value, Rows]:
        slope = np.where(kept, q * step * x2 ** (0.5 * q - 1.0), 0.0)

        def newton(state: Rows) -> tuple[Value, Rows]:
            (removed,) = state
            t = np.maximum(1.0 - removed, 1e-7)
            pull = slope * t ** (q - 1.0)
            update = (pull - removed) * t / np.maximum(t - (1.0 - q) * pull, 0.5 * t)
            return update > _NEWTON_TOLERANCE * t, [np.minimum(removed + update, 1.0)]

        first = np.minimum(slope / (1.0 - (1.0 - q) * slope), 1.0)
        (removed,) = repeat_while(first > _NEWTON_TOLERANCE, newton, [first], _NEWTON_STEPS)
        return kept, [np.where(kept, removed, 1.0)]

    # Most of an image is flat: where nothing is kept, no power is taken.
    return repeat_while(kept, solve, [np.ones_like(x2)], 1)[0]
