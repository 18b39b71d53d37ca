"""Step sizes that keep a primal-dual iteration within ``|Σ^½ K T^½| <= 1``."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..model import differences
from ..model.problem import Problem
from ..model.regularizers import Stencil


@dataclass(frozen=True)
class Balance:
    """How steps are shared out. Slopes are smaller than the image, so they take shorter steps."""

    #: The factor on the primal step for each order of derivative that an unknown stands for.
    primal: float = 1.0
    #: The factor on the dual step for each level of the regularizer.
    dual: float = 1.0


def squared_norm(problem: Problem, balance: Balance) -> float:
    """Bound the squared norm of K, with its rows and columns scaled by a balance."""
    return _squared_norm(problem.model.stencil, problem.gains, balance)


@lru_cache(maxsize=64)  # each image of a batch asks again
def _squared_norm(stencil: Stencil, gains: tuple[float, ...], balance: Balance) -> float:
    matrix = differences.bounds(stencil.operator, len(stencil.orders), gains)
    levels = np.array(stencil.row_levels)
    scales = np.outer(balance.dual**levels, balance.primal ** np.array(stencil.orders))
    return float(np.linalg.norm(np.sqrt(scales) * matrix, 2) ** 2)


def primal_steps(problem: Problem, balance: Balance, tau: Any) -> dict[str, Any]:
    orders = sorted(set(problem.model.stencil.orders))
    return {f"tau{order}": tau * balance.primal**order for order in orders}


def dual_steps(problem: Problem, balance: Balance, sigma: Any) -> dict[str, Any]:
    return {f"sigma{level}": sigma * balance.dual**level for level in range(len(problem.weights))}
