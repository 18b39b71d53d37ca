"""Choose the default solver, starting image and tolerance for a model."""

from typing import Any

import numpy as np

from ..solvers import table
from .outline import Outline
from .plan import Plan

#: The default tolerances: `TOL` for a convex model whose operator is the identity, and `LOOSE_TOL`
#: for other models.
TOL, LOOSE_TOL = 1e-4, 3e-4
#: The default limit on the number of iterations.
MAX_ITER = 5000
#: With the "camera" data term, the tolerance for a volume is `_HAZY_TOL` divided by the PSF's noise
#: gain, and clipped to the range `_CAMERA_TOLS`. A plane gets the lower limit. A hazy PSF needs a
#: loose tolerance, because the image goes on sharpening slowly long after its error is least.
_HAZY_TOL, _CAMERA_TOLS = 1.5e-3, (0.002, 0.04)

#: The largest lam at which a non-convex solve starts from a constant image. Above it, the minimiser
#: lies closer to the data than annealing comes within its tolerance.
_LARGEST_ANNEALED_LAM = 1e4


def for_model(plan: Plan, solver: str = "auto", init: Any = None, tol: float | None = None) -> Plan:
    """Return the plan with `solver`, `init` and `tol` set to the values that are given.

    For "auto" or None, the default that suits the plan's model is used. Raise ValueError if the
    named solver cannot minimise that model.
    """
    return plan.but(**solver_settings(plan, plan.lam, solver, init, tol))


def solver_settings(
    outline: Outline, lam: float, solver: str, init: Any, tol: float | None
) -> dict[str, Any]:
    """Return the arguments `solver`, `init` and `tol`, as `for_model` fills them in."""
    model, solver = outline.model, outline.solver_for(solver)
    own = table.SOLVERS[solver].solver
    init, tol = own.start if init is None else init, own.tolerance(lam) if tol is None else tol
    if init is None:
        # Annealing from a constant finds lower energies. Reweighting would stay at the constant.
        annealed = solver == "pdhg-accelerated" and model.denoising and not model.convex
        init = "constant" if annealed and lam <= _LARGEST_ANNEALED_LAM else "image"
    if tol is None and model.camera:
        hazy = _HAZY_TOL / outline.operator().noise_gain() if outline.deep else 0.0
        tol = float(f"{np.clip(hazy, *_CAMERA_TOLS):.2g}")
    if tol is None:
        # A non-convex or deblurred iterate keeps changing long after it looks converged.
        tol = TOL if model.convex and model.pointwise else LOOSE_TOL
    return {"solver": solver, "init": init, "tol": tol}
