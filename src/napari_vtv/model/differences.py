"""Finite differences, and the sparse operators that regularizers build from them.

``D_k`` is the forward difference along axis k, zero at the last index, times the parameter
``gain{k}`` (the smallest voxel size over this axis's). ``B_k = -D_k^T`` is the backward one.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .pixel import Offset, Pixel, Rows, Value


@dataclass(frozen=True)
class Difference:
    axis: int
    backward: bool = False
    #: The same difference, taken on the image flipped along this axis.
    mirrored: bool = False


@dataclass(frozen=True)
class Tap:
    """A factor times some differences, outermost first, of one entry of a field."""

    source: int
    differences: tuple[Difference, ...] = ()
    factor: float = 1.0


#: A linear operator: each row of its output is the sum of some taps.
Operator: TypeAlias = tuple[tuple[Tap, ...], ...]
#: Gives an entry of the operator's input at an offset from the pixel.
Source: TypeAlias = Callable[[int, Offset], Value]


def identity(sources: Sequence[int]) -> Operator:
    return tuple((Tap(source),) for source in sources)


def differentiate(row: tuple[Tap, ...], difference: Difference) -> tuple[Tap, ...]:
    return tuple(replace(tap, differences=(difference, *tap.differences)) for tap in row)


def scaled(row: tuple[Tap, ...], factor: float) -> tuple[Tap, ...]:
    return tuple(replace(tap, factor=tap.factor * factor) for tap in row)


def subtract(left: Operator, right: Operator) -> Operator:
    return tuple(a + scaled(b, -1.0) for a, b in zip(left, right, strict=True))


def mirror(operator: Operator, axes: Container[int]) -> Operator:
    def flipped(tap: Tap) -> Tap:
        turned = tuple(replace(d, mirrored=d.axis in axes) for d in tap.differences)
        return replace(tap, differences=turned)

    return tuple(tuple(map(flipped, row)) for row in operator)


def adjoint(operator: Operator, sources: int) -> Operator:
    columns: list[list[Tap]] = [[] for _ in range(sources)]
    for index, row in enumerate(operator):
        for tap in row:
            flipped = tuple(replace(d, backward=not d.backward) for d in tap.differences[::-1])
            columns[tap.source].append(Tap(index, flipped, tap.factor * (-1) ** len(flipped)))
    return tuple(tuple(column) for column in columns)


def bounds(operator: Operator, sources: int, gains: Sequence[float]) -> NDArray[np.float64]:
    """Bound the norm of each entry. The norm of this matrix then bounds the operator's."""
    matrix = np.zeros((len(operator), sources))
    for index, row in enumerate(operator):
        for tap in row:
            size = prod(2.0 * gains[d.axis] for d in tap.differences)
            matrix[index, tap.source] += abs(tap.factor) * size
    return matrix


def entries(pixel: Pixel, field: str) -> Source:
    return lambda index, offset: pixel.read(field, index, offset)


def apply(pixel: Pixel, operator: Operator, source: Source, scale: Value = 1.0) -> Rows:
    """Return `scale` times the operator. The scale joins a gain, so it costs no arithmetic."""

    def evaluate(
        factor: Value, index: int, differences: tuple[Difference, ...], at: Offset
    ) -> Value:
        if not differences:
            return factor * source(index, at)
        outer, rest = differences[0], differences[1:]
        step = -1 if outer.mirrored else 1
        ahead, behind = _moved(at, outer.axis, step), _moved(at, outer.axis, -step)
        # A link belongs to the first of the two pixels that it joins.
        front, back = (ahead, at) if outer.mirrored else (at, behind)
        gain = factor * pixel.parameter(f"gain{outer.axis}")
        here, outward = evaluate(1.0, index, rest, at), pixel.if_linked(gain, outer.axis, front)
        if outer.backward:
            inward = pixel.if_linked(gain, outer.axis, back)
            return outward * here - inward * evaluate(1.0, index, rest, behind)
        return outward * (evaluate(1.0, index, rest, ahead) - here)

    return [
        sum(evaluate(scale * tap.factor, tap.source, tap.differences, ()) for tap in row)
        for row in operator
    ]


def _moved(offset: Offset, axis: int, step: int) -> Offset:
    return tuple(a + b for a, b in zip_longest(offset, (0,) * axis + (step,), fillvalue=0))
