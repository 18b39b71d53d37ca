"""The solver, start and tolerance that suit a model."""

from typing import Any

import numpy as np

from ..solvers import table
from .outline import Outline
from .plan import Plan

TOL, LOOSE_TOL = 1e-4, 3e-4
MAX_ITER = 5000
#: A camera's, in a volume, is this over the PSF's noise gain, within these limits. Under much haze
#: the image goes on sharpening slowly long after it is at its best.
_HAZY_TOL, _CAMERA_TOLS = 1.5e-3, (0.002, 0.04)

#: Beyond this, the minimiser lies closer to the data than annealing comes within its tolerance.
_LARGEST_ANNEALED_LAM = 1e4


def for_model(plan: Plan, solver: str = "auto", init: Any = None, tol: float | None = None) -> Plan:
    """Return the plan with these three, each by default as its model needs.

    Raise if a solver is named that does not fit.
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
        # Annealing from a constant finds lower energies. Reweighting from one would stay there.
        annealed = solver == "pdhg-accelerated" and model.denoising and not model.convex
        init = "constant" if annealed and lam <= _LARGEST_ANNEALED_LAM else "image"
    if tol is None and model.camera:
        hazy = _HAZY_TOL / outline.operator().noise_gain() if outline.deep else 0.0
        tol = float(f"{np.clip(hazy, *_CAMERA_TOLS):.2g}")
    if tol is None:
        # A non-convex or deblurred iterate keeps changing long after it looks converged.
        tol = TOL if model.convex and model.pointwise else LOOSE_TOL
    return {"solver": solver, "init": init, "tol": tol}
