"""The linear filter: the safe model, whose penalty on the curvature is quadratic.

It preserves the mean under any noise, and treats an outlier like every other value.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..engine.plan import Plan
from ..model.problem import Problem

#: The arguments of `restore` that select the linear filter. No curvature is as large as the data
#: range, so a Huber penalty of width 1 stays quadratic.
OPTIONS: dict[str, Any] = {
    "regularizer": "hessian",
    "norm": "frobenius",
    "alpha": 0.0,
    "huber": 1.0,
}
#: The values that other arguments must keep for the result to be that filter.
_DEFAULTS = {
    "data_term": "l2", "q": 1.0, "second_order": "full", "color_space": "native", "contrast": 0.0,
}  # fmt: skip


def is_linear(plan: Plan) -> bool:
    """Return whether a plan denoises with the linear filter."""
    return (
        plan.pointwise
        and plan.energy.huber == 1
        and ((OPTIONS | _DEFAULTS).items() <= plan.arguments().items())
    )


def lam_for(width: float) -> float:
    """Return the lam at which the filter smooths about as a Gaussian of `width` pixels does."""
    return 2.0 / width**4


def width_for(lam: float) -> float:
    """Return the width in pixels of the Gaussian that matches a lam: the inverse of `lam_for`."""
    return float((2.0 / lam) ** 0.25)


def solution(data: NDArray[np.float32], problem: Problem) -> NDArray[np.float32]:
    """Return the linear filter's result in closed form, by a discrete cosine transform.

    `data` is ``(frames, channels, *spatial)`` in the solver's units. The result equals the energy's
    minimiser except near the border. An iterative solver would need hundreds of iterations for a
    wide filter, which is more than a trial can afford.
    """
    axes = tuple(range(2, data.ndim))
    waves = np.meshgrid(
        *(np.pi * np.arange(n) / n for n in data.shape[2:]), indexing="ij", sparse=True
    )
    laplacian = sum(g * g * (2 - 2 * np.cos(w)) for g, w in zip(problem.gains, waves, strict=True))
    response = 1 / (1 + laplacian**2 / (problem.lam * problem.huber))
    return np.asarray(fft.idctn(fft.dctn(data, axes=axes) * np.float32(response), axes=axes))
