"""Checks on the values of a request's fields, which return them in one form."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..engine.optics import BY_CHANNEL, NAMES, ORIGINS
from ..engine.settings import MEASURED
from ..model.bands import CENTRES
from ..operators.microscope import MODALITIES, modality_of
from ..operators.psfs import stacked

STARTS = ("image", "constant", "random")

_LAM_RANGE = 1e-9, 1e12  # what the steps can span in float32


def share(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: 0 <= x <= 1, "a number from 0 to 1")


def not_negative(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: x >= 0, "a number of at least 0")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "auto"


def lam(name: str, value: Any) -> float | str:
    if _is_auto(value):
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


def found_psf(name: str, value: Any) -> NDArray[np.float64]:
    if (psf := checks.finite_array(name, value)).ndim != 2 or psf.sum() <= 0 or psf.min() < 0:
        raise ValueError(f"{name} must be a plane of values of at least 0, as `suggest` gives it.")
    return psf


def made_for(name: str, value: Any) -> dict[str, Any]:
    """The measured values are checked when they are used."""
    known = isinstance(value, Mapping) and set(value) <= {"image", "with", *MEASURED}
    if not (known and isinstance(value.get("with", []), list | tuple)):
        raise ValueError(f"{name} must be as a recipe holds it, or None.")
    return dict(value)


def optics(name: str, value: Any) -> dict[str, Any]:
    """`confocal` becomes `modality`. The values are checked against each other with the image."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict of the arguments of napari_vtv.psf.microscope.")
    found = dict(value)
    if (confocal := found.pop("confocal", None)) is not None:
        found["modality"] = modality_of(switch("confocal", confocal), found.get("modality"))
    for key, given in found.items():
        check, label = _OPTICS.get(checks.choice(f"each key of {name}", key, NAMES)), str(key)
        one = partial(_unless_none, check or checks.positive)
        listed = key in BY_CHANNEL and isinstance(given, list | tuple | np.ndarray)
        found[key] = checks.several(label, given, one) if listed else one(label, given)
        if listed and len(found[key]) == 1:
            (found[key],) = found[key]
    if found.get("pinhole") and found.get("modality") == "widefield":
        raise ValueError("A pinhole needs confocal=True, or a modality that has one.")
    return found


def _unless_none(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def origins(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict, as `suggest` gives it.")
    return {
        checks.choice(f"each key of {name}", key, (*NAMES, "deepening")): checks.choice(
            f"each value of {name}", origin, ORIGINS
        )
        for key, origin in value.items()
    }


def deepening(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: abs(x) <= 10, "a number from -10 to 10")


def box(name: str, value: Any) -> tuple[int, ...]:
    edges = checks.several(name, value, lambda name, edge: checks.integer(name, edge, 0))
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise ValueError(f"{name} must be (top, left, bottom, right), in pixels.")
    return edges


def gamma(name: str, value: Any) -> float | str:
    if _is_auto(value):
        return "auto"
    return checks.number(name, value, lambda x: 1 <= x <= 4, "'auto' or a number from 1 to 4")


def psf(name: str, value: Any) -> NDArray[np.float64] | str:
    """In a list of kernels, a side as long as the list gets zeros, or it could pass for colour."""
    if _is_auto(value):
        return "auto"
    listed = isinstance(value, list | tuple) and all(isinstance(one, np.ndarray) for one in value)
    if listed and len({one.ndim for one in value}) == 1 < len({one.shape for one in value}):
        value = list(stacked(value))
    psf = checks.finite_array(name, value)
    if isinstance(value, list | tuple) and isinstance(value[0], np.ndarray) and len(psf) > 1:
        return np.pad(psf, [(0, 0), *((int(side == len(psf)),) * 2 for side in psf.shape[1:])])
    return psf


def channel_axis(name: str, value: Any) -> int | str | None:
    if _is_auto(value):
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


def levels(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value if np.ndim(value) else [value], _any_number)


def _any_number(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: True, "a number")


_OPTICS: dict[str, Callable[[str, Any], Any]] = {
    "voxel": checks.voxel,
    "modality": partial(checks.choice, allowed=MODALITIES),
    "depth": _any_number,
    "pinhole": not_negative,
    "planes": partial(checks.integer, least=1),
}


def sizes(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value if np.ndim(value) else [value], not_negative)


def stripes(name: str, value: Any) -> tuple[float, ...]:
    if len(pair := sizes(name, value)) != 2:
        raise ValueError(f"{name} must be 'auto', None, or a pair: for the rows and the columns.")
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


def warps(name: str, value: Any) -> NDArray[np.float64]:
    if (
        (grids := checks.finite_array(name, value)).ndim != 4
        or grids.shape[3] != 2
        or not grids.size
    ):
        raise ValueError(
            f"{name} must be 'auto', None, or a grid of displacements for each frame, with the "
            "shape (frames, rows, columns, 2)."
        )
    return grids


def rule(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Also take "auto", and True and False for a rule that needs numbers: measured, or off."""

    def checked(name: str, value: Any) -> Any:
        if isinstance(value, bool) and check is not switch:
            return "auto" if value else None
        return "auto" if _is_auto(value) else check(name, value)

    return checked


def count(name: str, value: Any, least: int = 1) -> int:
    return checks.integer(name, value, least)
