"""Checks on single arguments. Each error names the argument and what is allowed."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return the allowed name, whatever the case of the value."""
    value = value.lower() if isinstance(value, str) else value
    if not (isinstance(value, str) and value in allowed):
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, allowed))}, not {_shown(value)}.")
    return str(value)


def number(name: str, value: Any, holds: Callable[[float], bool], wanted: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be {wanted}, not {_shown(value)}.")
    if not (math.isfinite(value) and holds(float(value))):
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    return number(name, value, lambda x: x > 0, "a positive number")


def integer(name: str, value: Any, least: float = -math.inf) -> int:
    wanted = "a whole number" + (f" of at least {least}" if math.isfinite(least) else "")
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be {wanted}, not {_shown(value)}.")
    if int(value) < least:
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return int(value)


def axis(name: str, number: Any, shape: tuple[int, ...]) -> int:
    if not -len(shape) <= integer(name, number) < len(shape):
        raise ValueError(
            f"{name} must be from {-len(shape)} to {len(shape) - 1} for an image of shape "
            f"{shape}, not {number}."
        )
    return int(number) % len(shape)


def several(name: str, values: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...]:
    if not isinstance(values, list | tuple | range) and np.ndim(values) == 0:
        raise TypeError(f"{name} must be a sequence, not {_shown(values)}.")
    return tuple(check(f"each entry of {name}", value) for value in values)


def voxel(name: str, value: Any) -> tuple[float, ...]:
    sizes = several(name, value, positive)
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"{name} must have a number for each of one to three spatial axes.")
    return sizes


def is_on_gpu(array: Any) -> bool:
    """Whether it is an array of CuPy's. A tensor has the interface too, but no `get`."""
    return hasattr(array, "get") and hasattr(type(array), "__cuda_array_interface__")


def on_host(array: Any) -> Any:
    """Return a CuPy array or a PyTorch tensor as a NumPy array, and anything else as it is."""
    if hasattr(array, "detach"):
        return array.detach().cpu().numpy()
    return array.get() if is_on_gpu(array) else array


def finite_array(name: str, value: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(on_host(value))
    except ValueError as error:
        raise ValueError(f"{name} must be an array with rows of one length.") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not {_shown(value)}.")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite and not empty. Replace its NaN or infinite values."
        )
    return array.astype(np.float64)


def plain(value: Any) -> Any:
    """Return arrays and tuples as lists, also within a dict."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, tuple) else value


def in_bytes(count: float) -> str:
    """Return a size for a message, to three digits and in the unit that suits it."""
    rounded = float(f"{count:.3g}")
    power = min(int(math.log10(max(rounded, 1))) // 3, 4)
    return f"{rounded / 1000**power:,g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def _shown(value: Any) -> str:
    return f"an array of {value.dtype}" if np.ndim(getattr(value, "shape", 0)) else repr(value)[:80]
