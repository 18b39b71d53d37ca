"""Checks on the values of keywords, which return them in one form."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..engine.settings import MEASURED
from ..model.bands import CENTRES
from ..operators.psfs import stacked

STARTS = ("image", "constant", "random")

_LAM_RANGE = 1e-9, 1e12  # what the steps can span in float32


def share(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: 0 <= x <= 1, "a number from 0 to 1")


def not_negative(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: x >= 0, "a number of at least 0")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "auto"


def lam(name: str, value: Any) -> float | str:
    if is_auto(value):
        return "auto"
    low, high = _LAM_RANGE
    wanted = f"'auto' or a positive number (from {low:g} to {high:g})"
    return checks.number(name, value, lambda x: low <= x <= high, wanted)


def xi(name: str, value: Any) -> tuple[float, ...]:
    pair = checks.finite_array(name, value)
    if pair.shape != (2,):
        raise ValueError(f"{name} must be a pair of numbers.")
    return tuple(pair.tolist())


def noise_model(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = np.atleast_2d(checks.finite_array(name, value))
    if rows.shape[1:] != (3,) or (rows[:, 1:] < 0).any() or not rows[:, 1:].any(axis=1).all():
        raise ValueError(
            f"{name} must hold (dark, floor, gain) for each channel, where the variance is "
            "floor + gain * (value - dark). floor and gain cannot be negative, or both zero."
        )
    return tuple(map(tuple, rows.tolist()))


def noise_curve(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = np.atleast_2d(checks.finite_array(name, value))
    factors = rows[..., 2:]
    if rows.ndim != 2 or not factors.size or (rows[:, 0] > rows[:, 1]).any() or factors.min() <= 0:
        raise ValueError(
            f"{name} must hold, for each channel, a lowest and a highest level and then positive "
            "factors on the variance at evenly spaced levels from the one to the other."
        )
    return tuple(map(tuple, rows.tolist()))


def noise_spectrum(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = np.atleast_2d(checks.finite_array(name, value))
    if rows.shape[1:] not in ((1,), CENTRES.shape) or rows.min() < 0 or rows.max() > 1e6:
        raise ValueError(
            f"{name} must hold one variance, or one for each of {len(CENTRES)} bands, for each "
            "channel. They are multiples of what noise_model gives, and cannot be negative."
        )
    return tuple(map(tuple, rows.tolist()))


def share_or_switch(name: str, value: Any) -> float:
    return float(bool(value)) if isinstance(value, bool | np.bool_ | None) else share(name, value)


def strength(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: 0.01 <= x <= 100, "a number from 0.01 to 100")


def made_for(name: str, value: Any) -> dict[str, Any]:
    """The measured values are checked when they are used."""
    known = isinstance(value, Mapping) and set(value) <= {"image", "with", *MEASURED}
    if not (known and isinstance(value.get("with", []), list | tuple)):
        raise ValueError(f"{name} must be as a recipe holds it, or None.")
    return dict(value)


def psf(name: str, value: Any) -> NDArray[np.float64] | str:
    """In a list of kernels, a side as long as the list gets zeros, or it could pass for colour."""
    if is_auto(value):
        return "auto"
    listed = isinstance(value, list | tuple) and all(isinstance(one, np.ndarray) for one in value)
    if listed and len({one.ndim for one in value}) == 1 < len({one.shape for one in value}):
        value = list(stacked(value))
    psf = checks.finite_array(name, value)
    if isinstance(value, list | tuple) and isinstance(value[0], np.ndarray) and len(psf) > 1:
        return np.pad(psf, [(0, 0), *((int(side == len(psf)),) * 2 for side in psf.shape[1:])])
    return psf


def channel_axis(name: str, value: Any) -> int | str | None:
    if is_auto(value):
        return "auto"
    if isinstance(value, str):
        raise ValueError(f"{name} must be 'auto', None or the number of an axis, not {value!r}.")
    return value if value is None else checks.integer(name, value)


def positives(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value, checks.positive)


def alpha(name: str, value: Any) -> float | tuple[float, ...]:
    return checks.several(name, value, share) if np.ndim(value) else share(name, value)


def init(name: str, value: Any) -> Any:
    named = isinstance(value, str)
    return checks.choice(name, value, STARTS) if named else checks.finite_array(name, value)


def axes(name: str, value: Any) -> tuple[int, ...]:
    return checks.several(name, (value,) if isinstance(value, int) else value, checks.integer)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | None):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def level(name: str, value: Any) -> float | None:
    """0 stands for off."""
    return checks.number(name, value, lambda x: True, "'auto', None or a number") or None


def any_number(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: True, "a number")


def sizes(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value if np.ndim(value) else [value], not_negative)


def stripes(name: str, value: Any) -> tuple[float, ...]:
    if len(pair := sizes(name, value)) != 2:
        raise ValueError(f"{name} must be 'auto', None, or a pair: for the rows and the columns.")
    return pair


def wave(name: str, value: Any) -> tuple[float, ...]:
    pair = checks.several(name, value if np.ndim(value) else [value], any_number)
    if len(pair) != 2 or not 0.02 <= max(map(abs, pair)) <= 0.5:
        raise ValueError(
            f"{name} must be 'auto', None, or the wave's cycles a pixel down the columns and along "
            "the rows. The larger of the two must be 0.02 to 0.5."
        )
    return pair


def distance(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: 0 <= x <= 100, "'auto', None or 0 to 100 pixels")


def periods(name: str, value: Any) -> tuple[int, ...] | None:
    pair = checks.several(name, value if np.ndim(value) else [value] * 2, checks.integer)
    if len(pair) != 2 or not {*pair} <= {1, 2}:
        raise ValueError(
            f"{name} must be 'auto', None, or the periods of the rows and of the columns, each 1 "
            "or 2. A colour camera's raw image has (2, 2)."
        )
    return pair if 2 in pair else None


def or_auto(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Also take "auto", and True and False where numbers are needed: measured, or off."""

    def checked(name: str, value: Any) -> Any:
        if isinstance(value, bool | None) and check is not switch:
            return "auto" if value else None
        return "auto" if is_auto(value) else check(name, value)

    return checked


def count(name: str, value: Any, least: int = 1) -> int:
    return checks.integer(name, value, least)
