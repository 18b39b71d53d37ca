"""What the searches ask of whoever estimates a plan's error."""

import math
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan

#: Some of the arguments of `restore`, by name.
Options = dict[str, Any]


class Scored(NamedTuple):
    """Some arguments of `restore`, and the estimated error of the result that they give."""

    options: Options
    error: float = 0.0
    #: The chosen lam divided by the judge's guess, or None if no single lam was searched for.
    over_guess: float | None = None


class Walk(NamedTuple):
    """How the search for lam moves. Its places are multiples of the judge's guess."""

    start: float
    #: The factor between two steps.
    factor: float
    limits: tuple[float, float] = 0.0, math.inf
    #: The search ends at a step that gains no more than this.
    flat: float = 0.0
    #: The search is abandoned if the error at its start exceeds this.
    hopeless: float = math.inf
    #: Where each channel gets its own lam, `pull` times the squared logarithm of its departure from
    #: the others is added to its error. The lams are expected to be inverse to the `spreads`.
    pull: float = 0.0
    spreads: Any = 1.0


class Judge(ExitStack):
    """Guesses lam for a model, and estimates a plan's error.

    Every plan must have the data range, the rules and the operator that the judge was made for.
    Leaving a ``with`` block frees the memory of its trials, and the judge can then be used again. A
    judge that only has a `guess` cannot tell models apart, so the first candidate is taken.
    """

    def guess(self, plan: Plan) -> NDArray[np.float64]:
        """Return a lam for the plan's model: one for all channels, or one for each."""
        raise NotImplementedError

    def errors(self, plan: Plan) -> NDArray[np.float64]:
        """Return each channel's part of the estimated error of a plan's model at its lam."""
        return np.zeros(plan.layout.channels)

    def walk(self, plan: Plan, rival: Scored | None) -> Walk | None:
        """Return how to search from the guess, or None to keep it. `rival` is the best so far."""
        return None
