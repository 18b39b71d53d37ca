"""Which solver fits which model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..model.data_terms import DATA_TERMS
from ..model.problem import Model
from ..model.regularizers import REGULARIZERS
from ..model.shrinkage import Exponent
from .admm import AcceleratedAdmm, Admm
from .admm_blurred import BlurredAdmm
from .arrow_hurwicz import ArrowHurwicz
from .bermudez_moreno import BermudezMoreno
from .fgp import FastGradientProjection
from .fista import Fista
from .irl1 import Irl1
from .lifting import Lifting
from .pdhg import Pdhg
from .pdhg_accelerated import AcceleratedPdhg
from .pdhg_adaptive import AdaptivePdhg
from .quadratic_splitting import QuadraticSplitting
from .richardson_lucy import RichardsonLucy
from .scaled_gradient import ScaledGradient
from .solver import Solver


@dataclass(frozen=True)
class Entry:
    label: str
    #: What it solves, in words.
    scope: str
    solver: type[Solver]
    fits: Callable[[Model], bool]
    #: Whether it can take a camera's data, whose regularizer acts on a root.
    for_camera: bool = False
    #: Whether `suggest` takes it, although "auto" has to stay with the solver that it always took.
    only_by_name: bool = False

    def options_from(self, holder: object) -> dict[str, Any]:
        """Return the solver's own options, from the attributes of `holder` so named."""
        return {name: getattr(holder, name) for name in self.solver.options}


def _convex_tv(model: Model) -> bool:
    return model.convex and model.regularizer == "tv"


def _plain(model: Model) -> bool:
    return not model.smoothed and len(set(model.stencil.levels)) == len(model.stencil.levels)


def _reweighable(model: Model) -> bool:
    between = model.exponent in (Exponent.HALF, Exponent.OTHER)
    return between and model.regularizer in ("tv", "tgv") and model.denoising and _plain(model)


def _liftable(model: Model) -> bool:
    scalar_tv = model.regularizer == "tv" and model.grey and not model.convex and _plain(model)
    return scalar_tv and model.fidelity.term == "l2" and model.pointwise


def _l2_under_a_blur(model: Model) -> bool:
    single = len(model.stencil.orders) == 1
    return single and not model.pointwise and model.convex and model.fidelity.term == "l2"


def _counts_under_a_blur(model: Model) -> bool:
    single = len(model.stencil.orders) == 1
    return single and not model.pointwise and DATA_TERMS[model.fidelity.term].counts


SOLVERS = {
    "pdhg-accelerated": Entry(
        "PDHG, accelerated",
        "l2 denoising, and every model with q < 1 or Mumford–Shah",
        AcceleratedPdhg,
        lambda model: model.denoising or not model.convex,
    ),
    "pdhg": Entry("PDHG, fixed steps", "every convex model", Pdhg, lambda model: model.convex),
    "pdhg-adaptive": Entry(
        "PDHG, adaptive steps",
        "every convex model",
        AdaptivePdhg,
        lambda model: model.convex,
    ),
    "admm": Entry(
        "ADMM",
        "convex l2 denoising with tv, hessian or ic",
        Admm,
        lambda model: model.convex and model.denoising and set(model.stencil.orders) == {0},
    ),
    "admm-accelerated": Entry(
        "ADMM, accelerated",
        "convex l2 denoising with tv or hessian",
        AcceleratedAdmm,
        lambda model: model.strongly_convex,
    ),
    "fgp": Entry(
        "Fast gradient projection",
        "convex l2 denoising with tv",
        FastGradientProjection,
        lambda model: _convex_tv(model) and model.denoising,
    ),
    "bermudez-moreno": Entry(
        "Bermúdez–Moreno",
        "convex l2 denoising with tv",
        BermudezMoreno,
        lambda model: _convex_tv(model) and model.denoising,
    ),
    "fista": Entry(
        "FISTA",
        "convex tv with l2 data, for any task",
        Fista,
        lambda model: _convex_tv(model) and model.fidelity.term == "l2",
    ),
    "arrow-hurwicz": Entry(
        "Arrow–Hurwicz",
        "convex tv with l1 or l2 data, for any task",
        ArrowHurwicz,
        lambda model: _convex_tv(model) and model.fidelity.term in ("l1", "l2"),
    ),
    "irl1": Entry(
        "Reweighted ℓ1",
        "l2 denoising with tv or tgv and 0 < q < 1",
        Irl1,
        _reweighable,
    ),
    "quadratic-splitting": Entry(
        "Quadratic splitting",
        "l2 denoising with tv and any q",
        QuadraticSplitting,
        lambda model: model.regularizer == "tv" and model.denoising,
    ),
    "lifting": Entry(
        "Lifting (slow)",
        "one channel with tv, q < 1 and l2 data, without blur",
        Lifting,
        _liftable,
    ),
    "admm-fourier": Entry(
        "ADMM for a blur",
        "convex tv or hessian with l2 data under a blur",
        BlurredAdmm,
        _l2_under_a_blur,
        only_by_name=True,
    ),
    "scaled-gradient": Entry(
        "Scaled gradient",
        "camera data under a blur",
        ScaledGradient,
        lambda model: model.camera,
        for_camera=True,
    ),
    "richardson-lucy": Entry(
        "Richardson–Lucy (baseline)",
        "camera or poisson data under a blur, with no regularizer",
        RichardsonLucy,
        _counts_under_a_blur,
        for_camera=True,
    ),
}


def fitting(model: Model) -> list[str]:
    """Return the solvers for a model. "auto" takes the first."""
    names = [n for n, e in SOLVERS.items() if e.fits(model) and (e.for_camera or not model.camera)]
    second_order_unknown = not REGULARIZERS[model.regularizer].single and "admm" in names
    return sorted(names, key=lambda name: name != "admm") if second_order_unknown else names
