"""One-dimensional searches over lam, on a logarithmic scale."""

import math
from collections.abc import Callable
from functools import cache

from scipy import optimize

#: The most steps that a search takes from its start, by default.
_MOST_STEPS = 10


def minimise(
    cost: Callable[[float], float], start: float, factor: float = 1.5, flat: float = 0.0
) -> tuple[float, float]:
    """Return the lam near `start` at which `cost` is least, and the cost there.

    The search walks downhill, multiplying or dividing lam by `factor`, and returns the vertex of a
    parabola through the best three points. If a step gains no more than `flat`, or no minimum is
    bracketed, the best point that was tried is returned instead.
    """
    at = cache(lambda step: cost(start * factor**step))
    direction, step = (1 if at(0) > at(1) else -1), 0
    while abs(step) < _MOST_STEPS and at(step + direction) < at(step):
        step += direction
        if at(step - direction) - at(step) <= flat:
            return start * factor**step, at(step)
    below, middle, above = at(step - 1), at(step), at(step + 1)
    if not min(below, above) >= middle < max(below, above):
        return start * factor**step, middle
    move = 0.5 * (below - above) / (below - 2 * middle + above)
    return start * factor ** (step + move), middle - 0.25 * (below - above) * move


def match(
    rising: Callable[[float], float],
    target: float,
    start: float,
    doublings: int = _MOST_STEPS,
    within: float = 2e-3,
) -> float:
    """Return the lam at which the increasing function `rising` equals `target`.

    The search goes at most `doublings` factors of two from `start`, and finds lam to a relative
    error of `within`. If the target is out of that range, the nearer end of the range is returned.
    """
    miss = cache(lambda x: rising(math.exp(x)) - target)
    near = math.log(start)
    stride = math.log(2.0) * (-1 if miss(near) > 0 else 1)
    for _ in range(doublings):
        if miss(near) * miss(near + stride) <= 0:
            return math.exp(optimize.brentq(miss, near, near + stride, xtol=within))
        near += stride
    return math.exp(near)
