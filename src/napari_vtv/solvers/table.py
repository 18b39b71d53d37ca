"""Which solver fits which model."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.problem import Model
from ..model.regularizers import REGULARIZERS
from ..model.shrinkage import Exponent


@dataclass(frozen=True)
class Entry:
    label: str
    #: What it solves, in words.
    scope: str
    #: The module and class, which are imported on first use.
    location: tuple[str, str]
    fits: Callable[[Model], bool]
    #: The memory it needs beyond PDHG's, in copies of the dual variable and of the unknowns.
    extra_copies: tuple[int, int] = (0, 0)


def _convex_tv(model: Model) -> bool:
    return model.convex and model.regularizer == "tv"


def _plain(model: Model) -> bool:
    return not model.smoothed and len(set(model.stencil.levels)) == len(model.stencil.levels)


def _reweighable(model: Model) -> bool:
    between = model.exponent in (Exponent.HALF, Exponent.OTHER)
    return between and model.regularizer in ("tv", "tgv") and model.denoising and _plain(model)


def _liftable(model: Model) -> bool:
    scalar_tv = model.regularizer == "tv" and model.grey and not model.convex and _plain(model)
    return scalar_tv and model.fidelity.term == "l2" and not model.blurred


SOLVERS = {
    "pdhg-accelerated": Entry(
        "PDHG, accelerated",
        "l2 denoising, and every model with q < 1 or Mumford–Shah",
        ("pdhg_accelerated", "AcceleratedPdhg"),
        lambda model: model.denoising or not model.convex,
    ),
    "pdhg": Entry(
        "PDHG, fixed steps", "every convex model", ("pdhg", "Pdhg"), lambda model: model.convex
    ),
    "pdhg-adaptive": Entry(
        "PDHG, adaptive steps",
        "every convex model",
        ("pdhg_adaptive", "AdaptivePdhg"),
        lambda model: model.convex,
        (2, 0),
    ),
    "admm": Entry(
        "ADMM",
        "convex l2 denoising with tv, hessian or ic",
        ("admm", "Admm"),
        lambda model: model.convex and model.denoising and set(model.stencil.orders) == {0},
        (2, 8),
    ),
    "admm-accelerated": Entry(
        "ADMM, accelerated",
        "convex l2 denoising with tv or hessian",
        ("admm", "AcceleratedAdmm"),
        lambda model: model.strongly_convex,
        (2, 8),
    ),
    "fgp": Entry(
        "Fast gradient projection",
        "convex l2 denoising with tv",
        ("fgp", "FastGradientProjection"),
        lambda model: _convex_tv(model) and model.denoising,
        (1, 0),
    ),
    "bermudez-moreno": Entry(
        "Bermúdez–Moreno",
        "convex l2 denoising with tv",
        ("bermudez_moreno", "BermudezMoreno"),
        lambda model: _convex_tv(model) and model.denoising,
    ),
    "fista": Entry(
        "FISTA",
        "convex tv with l2 data, for any task",
        ("fista", "Fista"),
        lambda model: _convex_tv(model) and model.fidelity.term == "l2",
        (0, 7),
    ),
    "arrow-hurwicz": Entry(
        "Arrow–Hurwicz",
        "convex tv with l1 or l2 data, for any task",
        ("arrow_hurwicz", "ArrowHurwicz"),
        lambda model: _convex_tv(model) and model.fidelity.term in ("l1", "l2"),
        (2, 2),
    ),
    "irl1": Entry(
        "Reweighted ℓ1",
        "l2 denoising with tv or tgv and 0 < q < 1",
        ("irl1", "Irl1"),
        _reweighable,
        (1, 0),
    ),
    "quadratic-splitting": Entry(
        "Quadratic splitting",
        "l2 denoising with tv and any q",
        ("quadratic_splitting", "QuadraticSplitting"),
        lambda model: model.regularizer == "tv" and model.denoising,
        (0, 7),
    ),
    "lifting": Entry(
        "Lifting (slow)",
        "one channel with tv, q < 1 and l2 data, without blur",
        ("lifting", "Lifting"),
        _liftable,
    ),
}


def fitting(model: Model) -> list[str]:
    """Return the solvers for a model, the fastest first."""
    names = [name for name, entry in SOLVERS.items() if entry.fits(model)]
    second_order_unknown = not REGULARIZERS[model.regularizer].single and "admm" in names
    return sorted(names, key=lambda name: name != "admm") if second_order_unknown else names


def lifting_copies(labels: int, ndim: int) -> int:
    """Return how many float32 values lifting holds for each pixel, at its peak."""
    return ndim * labels * (labels - 1) // 2 + (7 * ndim + 6) * labels
