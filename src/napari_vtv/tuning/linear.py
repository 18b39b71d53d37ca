"""The safe model: a quadratic penalty on the curvature, which makes the result a linear filter.

It keeps the mean of any noise, and treats an outlier as it does every other value.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..engine.plan import Plan
from ..model.problem import Problem

#: No curvature reaches the whole range, so the Huber penalty stays quadratic.
OPTIONS: dict[str, Any] = {
    "regularizer": "hessian",
    "norm": "frobenius",
    "alpha": 0.0,
    "huber": 1.0,
}
_DEFAULTS = {
    "data_term": "l2", "q": 1.0, "second_order": "full", "color_space": "native", "contrast": 0.0,
}  # fmt: skip


def is_linear(plan: Plan) -> bool:
    return (
        plan.pointwise
        and plan.energy.huber == 1
        and ((OPTIONS | _DEFAULTS).items() <= plan.arguments().items())
    )


def lam_for(width: float) -> float:
    """Return the lam at which it smooths about as a Gaussian of this width in pixels does."""
    return 2.0 / width**4


def width_for(lam: float) -> float:
    return float((2.0 / lam) ** 0.25)


def solution(data: NDArray[np.float32], problem: Problem) -> NDArray[np.float32]:
    """Return the minimiser for ``(frames, channels, *spatial)``, but for the image's rim.

    A solver would need hundreds of iterations for a wide filter, which a trial does not have.
    """
    axes = tuple(range(2, data.ndim))
    waves = np.meshgrid(
        *(np.pi * np.arange(n) / n for n in data.shape[2:]), indexing="ij", sparse=True
    )
    laplacian = sum(g * g * (2 - 2 * np.cos(w)) for g, w in zip(problem.gains, waves, strict=True))
    response = 1 / (1 + laplacian**2 / (problem.lam * problem.huber))
    return np.asarray(fft.idctn(fft.dctn(data, axes=axes) * np.float32(response), axes=axes))
