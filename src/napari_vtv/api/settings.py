"""The keyword arguments of a restoration, checked as far as is possible without the image."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..backends.devices import DEVICES
from ..model.colour import COLOR_SPACES
from ..model.data_terms import DATA_TERMS
from ..model.imaging import BORDERS
from ..model.norms import NORMS
from ..model.regularizers import GRADIENTS, REGULARIZERS, SECOND_ORDERS
from ..solvers.table import SOLVERS
from . import checks

STARTS = ("image", "constant", "random")

#: The arguments that take one of a few names.
CHOICES: dict[str, tuple[str, ...]] = {
    "regularizer": tuple(REGULARIZERS),
    "norm": tuple(NORMS),
    "second_order": SECOND_ORDERS,
    "gradient": GRADIENTS,
    "data_term": tuple(DATA_TERMS),
    "color_space": tuple(COLOR_SPACES),
    "border": ("auto", *BORDERS),
    "solver": ("auto", *SOLVERS),
    "device": DEVICES,
}
#: The arguments that a recipe leaves out.
ARRAYS = ("psf", "mask")

_LAM_RANGE = 1e-9, 1e12  # what the steps can span in float32


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """`napari_vtv.restore` describes each field. None and "auto" are filled in by `automatic`."""

    regularizer: str = "tv"
    norm: str = "nuclear"
    q: float = 1.0
    alpha: float | Sequence[float] = 1 / 3
    second_order: str = "full"
    stiffness: float = 1000.0
    xi: Sequence[float] | None = None
    huber: float = 0.0
    gradient: str = "forward"
    lam: float | str = "auto"
    data_term: str = "l2"
    noise_model: Sequence[Sequence[float]] | None = None
    color_space: str = "native"
    channel_weights: Sequence[float] | None = None
    psf: ArrayLike | None = None
    border: str = "auto"
    mask: ArrayLike | None = None
    upscale: int | None = None
    shifts: ArrayLike | None = None
    solver: str = "auto"
    init: str | ArrayLike | None = None
    tol: float | None = None
    max_iter: int | None = None
    labels: int = 32
    channel_axis: int | str | None = "auto"
    batch_axes: Sequence[int] = ()
    spacing: Sequence[float] | None = None
    data_range: float | None = None
    device: str = "auto"

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in CHOICES:
                value = checks.choice(field.name, value, CHOICES[field.name])
            elif value is not None or field.default is not None:
                value = _CHECKS[field.name](field.name, value)
            object.__setattr__(self, field.name, value)
        for fault, message in self._conflicts():
            if fault:
                raise ValueError(message)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Settings":
        for name in arguments:
            if name not in NAMES:
                close = difflib.get_close_matches(str(name), NAMES, 1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(NAMES)}."
                raise TypeError(f"There is no argument {name!r}. {hint}")
        return cls(**arguments)

    @property
    def weights(self) -> tuple[float, ...]:
        """The weight of each level of the regularizer."""
        count = REGULARIZERS[self.regularizer].weights - 1
        given = self.alpha if isinstance(self.alpha, Sequence) else (self.alpha,) * count
        return (*given[:count], 1.0 - sum(given[:count]))

    @property
    def blurred(self) -> bool:
        return self.psf is not None or self.upscale is not None

    def recipe(self) -> dict[str, Any]:
        """Return the arguments as JSON would hold them, without those that are images."""
        left_out = ARRAYS if isinstance(self.init, str | None) else (*ARRAYS, "init")
        return {name: _plain(getattr(self, name)) for name in NAMES if name not in left_out}

    def _conflicts(self) -> list[tuple[bool, str]]:
        name, regularizer = self.regularizer, REGULARIZERS[self.regularizer]
        powered = ", ".join(repr(key) for key, norm in NORMS.items() if norm.allows_small_q)
        alphas = len(self.alpha) if isinstance(self.alpha, Sequence) else None
        return [
            (
                self.q < 1 and regularizer.truncated,
                f"q does not apply to regularizer={name!r}: leave it at 1, and set stiffness.",
            ),
            (
                self.q < 1 and not NORMS[self.norm].allows_small_q,
                f"q < 1 is not defined for norm={self.norm!r}. Use q=1, or one of {powered}.",
            ),
            (
                regularizer.weights > 1 and alphas not in (None, regularizer.weights - 1),
                f"alpha must be {'a pair' if regularizer.weights > 2 else 'one number'} "
                f"for regularizer={name!r}.",
            ),
            (
                min(self.weights) <= 0 and not regularizer.single,
                f"alpha must be above 0, and its sum below 1, for regularizer={name!r}.",
            ),
            (
                self.xi is not None
                and not (regularizer.takes_xi and self.second_order == "diagonal"),
                "xi needs regularizer 'ic' or 'tgv', with second_order='diagonal'.",
            ),
            (
                self.gradient == "balanced" and not regularizer.single,
                f"gradient='balanced' does not apply to regularizer={name!r}. Use 'forward'.",
            ),
            (
                self.data_term == "anscombe" and self.blurred,
                "data_term='anscombe' cannot undo a psf or an upscale. Use 'poisson' or 'l2'.",
            ),
            (
                self.color_space == "lab" and self.data_term in ("poisson", "anscombe"),
                f"color_space='lab' does not hold counts, so data_term={self.data_term!r} cannot "
                "be used with it. Use 'opponent' or 'native'.",
            ),
            (self.shifts is not None and self.upscale is None, "shifts needs upscale as well."),
        ]


NAMES = tuple(field.name for field in fields(Settings))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _share(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: 0 <= x <= 1, "a number from 0 to 1")


def _not_negative(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: x >= 0, "a number of at least 0")


def _lam(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    low, high = _LAM_RANGE
    wanted = f"'auto' or a positive number (from {low:g} to {high:g})"
    return checks.number(name, value, lambda x: low <= x <= high, wanted)


def _xi(name: str, value: Any) -> tuple[float, ...]:
    pair = checks.finite_array(name, value)
    if pair.shape != (2,):
        raise ValueError(f"{name} must be a pair of numbers.")
    return tuple(pair.tolist())


def _noise_model(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = np.atleast_2d(checks.finite_array(name, value))
    if rows.shape[1:] != (3,) or (rows[:, 1:] < 0).any() or not rows[:, 1:].any(axis=1).all():
        raise ValueError(
            f"{name} must hold (dark, floor, gain) for each channel, where the variance is "
            "floor + gain * (value - dark). floor and gain cannot be negative, or both zero."
        )
    return tuple(map(tuple, rows.tolist()))


def _psf(name: str, value: Any) -> NDArray[np.float64]:
    """In a list of kernels, a side as long as the list gets zeros, or it could pass for colour."""
    psf = checks.finite_array(name, value)
    if isinstance(value, list | tuple) and isinstance(value[0], np.ndarray) and len(psf) > 1:
        return np.pad(psf, [(0, 0), *((int(side == len(psf)),) * 2 for side in psf.shape[1:])])
    return psf


def _channel_axis(name: str, value: Any) -> int | str | None:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name} must be 'auto', None or the number of an axis, not {value!r}.")
    return value if isinstance(value, str | None) else checks.integer(name, value)


def _positives(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value, checks.positive)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "q": _share,
    "alpha": lambda n, v: checks.several(n, v, _share) if np.ndim(v) else _share(n, v),
    "stiffness": checks.positive,
    "xi": _xi,
    "huber": _not_negative,
    "lam": _lam,
    "noise_model": _noise_model,
    "channel_weights": _positives,
    "psf": _psf,
    "mask": lambda n, v: v,
    "upscale": lambda n, v: checks.integer(n, v, 1),
    "shifts": checks.finite_array,
    "init": lambda n, v: (
        checks.choice(n, v, STARTS) if isinstance(v, str) else checks.finite_array(n, v)
    ),
    "tol": _not_negative,
    "max_iter": lambda n, v: checks.integer(n, v, 1),
    "labels": lambda n, v: checks.integer(n, v, 2),
    "channel_axis": _channel_axis,
    "batch_axes": lambda n, v: checks.several(n, (v,) if isinstance(v, int) else v, checks.integer),
    "spacing": _positives,
    "data_range": checks.positive,
}
