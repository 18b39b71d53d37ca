"""The vocabulary of per-pixel formulas.

A formula is ordinary NumPy code over values of shape ``(channels, pixels)``, or
``(1, pixels)`` where all channels share a number. It runs as it stands on arrays, and a
backend compiles it by calling it on stand-ins that write machine code. So a formula may branch
on shapes and settings but never on values: it uses `numpy.where` and `repeat_while` for that.
"""

from collections.abc import Callable, Sequence
from functools import reduce, singledispatch
from typing import Any, Protocol, TypeAlias

import numpy as np

#: An array, a number, or a backend's stand-in for either.
Value: TypeAlias = Any
#: One pixel's matrix: a value for each derivative, whose channels are the columns.
Rows: TypeAlias = list[Value]
#: A step from the current pixel, one integer a spatial axis. Empty means no step.
Offset: TypeAlias = tuple[int, ...]

#: Keeps a divisor off zero. Its square is still a normal float32.
TINY = 1e-18


class Pixel(Protocol):
    """What a program sees of the image: the fields around one pixel, and the run's numbers."""

    def read(self, field: str, index: int = 0, offset: Offset = ()) -> Value:
        """Return one entry of a field, as it was before the program wrote anything."""

    def if_linked(self, value: Value, axis: int, offset: Offset = ()) -> Value:
        """Return `value` where the pixel at `offset` has a successor along `axis`, or else 0."""

    def parameter(self, name: str) -> Value:
        """Return a number that can change without compiling again."""

    def write(self, field: str, index: int, value: Value) -> None:
        """Set one entry of a field at this pixel."""

    def add(self, name: str, value: Value) -> None:
        """Add a value, and all its channels, to a float64 sum over the image."""


#: Work for one pixel. It must not write a field that it also reads at an offset. Programs are
#: frozen dataclasses, because their `repr` names the compiled code.
Program: TypeAlias = Callable[[Pixel], None]


def channel_sum(value: Value) -> Value:
    return np.sum(value, axis=0, keepdims=True)


def channel_max(value: Value) -> Value:
    return np.max(value, axis=0, keepdims=True)


def total(values: Sequence[Value]) -> Value:
    """Sum over rows and channels."""
    return channel_sum(sum(values))


def largest(values: Sequence[Value]) -> Value:
    """Maximum over rows and channels."""
    return channel_max(reduce(np.maximum, values))


def inner(left: Rows, right: Rows) -> Value:
    return total([a * b for a, b in zip(left, right, strict=True)])


def descending(values: Rows) -> Rows:
    """Sort a few values, pixel by pixel and channel by channel."""
    ordered: Rows = []
    for value in values:
        for place, other in enumerate(ordered):
            ordered[place] = np.copy(np.maximum(other, value))
            value = np.copy(np.minimum(other, value))
        ordered.append(value)
    return ordered


@singledispatch
def channel_by_channel(value: Value, formula: Callable[[Value], Value]) -> Value:
    """Apply a formula that treats each number alone, and so may hold a `repeat_while`."""
    return formula(value)


@singledispatch
def repeat_while(
    unfinished: Value, step: Callable[[Rows], tuple[Value, Rows]], state: Rows, limit: int
) -> Rows:
    """Apply ``unfinished, state = step(state)`` until no pixel is unfinished, or `limit` times.

    Pixels that are computed together stop together, so a step must do no harm to a finished
    pixel. `state` holds one number a pixel in each entry.
    """
    for _ in range(limit):
        if not np.any(unfinished):
            break
        unfinished, state = step(state)
    return state
