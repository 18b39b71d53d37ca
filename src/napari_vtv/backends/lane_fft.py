"""Fourier transforms of many lines at once within a routine, one line in each lane of a vector.

A line is a run of *elements*. Each is a vector of real parts and then one of imaginary parts. The
algorithm is Stockham's, which takes one pass for each factor of the length and needs no reordering.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .numbers import Array, Number, Operand, Variable, vector_of, where
from .processor import processor
from .routines import Floats, Index, Indices, Routine, steps, when

#: Those of the lengths that `scipy.fft.next_fast_len` gives.
_RADICES = 4, 2, 3, 5, 7, 11

#: A real part and an imaginary part.
Pair = tuple[Number, Number]


def factors(length: int) -> list[int] | None:
    """Return the radices of the passes, or None if the length has a larger prime factor."""
    found = []
    for radix in _RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if found and length == 1 else None


def plan_for(length: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """Return the length followed by the number of passes and their radices; and the twiddles."""
    radices = factors(length)
    assert radices is not None
    twiddles = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return np.array([length, len(radices), *radices], np.int64), twiddles.view(np.float32)


def element_size() -> int:
    return 2 * processor().lanes


def read(line: Array, index: Operand) -> Pair:
    start = line + index * element_size()
    return start.vector(0), start.vector(processor().lanes)


def write(line: Array, index: Operand, value: Pair) -> None:
    start = line + index * element_size()
    start[0], start[processor().lanes] = value


def clear(line: Array, start: Operand, stop: Operand) -> None:
    for index in steps(start, stop):
        write(line, index, (vector_of(0.0), vector_of(0.0)))


def product(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@Routine
def transform(
    plan: Indices, twiddles: Floats, inverse: Index, source: Floats, target: Floats, spare: Floats
) -> None:
    """Transform a line, with no factor in either direction. `spare` has room for two lines.

    `source` may be `target`. The inverse is the same with the real and imaginary parts swapped.
    """
    length, passes, size = plan[0], plan[1], element_size()
    parts = [where(inverse.equals(k), 0, processor().lanes) for k in (0, 1)]
    strides = Variable(1)
    for number in steps(passes):
        radix, stride = plan[2 + number], strides.value
        before = source.unless(number > 0, spare + (number + 1) % 2 * length * size)
        after = target.unless(number + 1 < passes, spare + number % 2 * length * size)
        for r in _RADICES:
            with when(radix.equals(r)):
                for start in steps(0, length // r, stride):
                    for q in steps(stride):
                        inputs = (before + (start + q + j * (length // r)) * size for j in range(r))
                        values = [(x.vector(parts[0]), x.vector(parts[1])) for x in inputs]
                        for k, value in enumerate(_butterfly(values)):
                            twiddle, out = twiddles + 2 * k * start, r * start + k * stride + q
                            value = product(value, (twiddle[0], twiddle[1])) if k else value
                            after[out * size + parts[0]], after[out * size + parts[1]] = value
        strides.value *= radix


def _butterfly(x: list[Pair]) -> list[Pair]:
    """Return the discrete Fourier transform of two, four or an odd number of values."""
    n = len(x)
    if n == 2:
        return [*_sum_and_difference(*x)]
    if n == 4:
        (a, b), (c, d) = _sum_and_difference(x[0], x[2]), _sum_and_difference(x[1], x[3])
        (first, third), (second, fourth) = _sum_and_difference(a, c), _with_sines(b, d)
        return [first, second, third, fourth]
    half = range(1, n // 2 + 1)
    sums, differences = zip(*(_sum_and_difference(x[j], x[-j]) for j in half), strict=True)
    out = [_combination([1.0] * len(half), sums, x[0])] * n
    for k in half:
        angles = [2 * math.pi * j * k / n for j in half]
        even = _combination([math.cos(angle) for angle in angles], sums, x[0])
        odd = _combination([math.sin(angle) for angle in angles], differences, None)
        out[k], out[-k] = _with_sines(even, odd)
    return out


def _sum_and_difference(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


def _with_sines(even: Pair, odd: Pair) -> tuple[Pair, Pair]:
    """Return ``even - i odd`` and ``even + i odd``."""
    return (even[0] + odd[1], even[1] - odd[0]), (even[0] - odd[1], even[1] + odd[0])


def _combination(weights: list[float], values: tuple[Pair, ...], start: Pair | None) -> Pair:
    for weight, (real, imaginary) in zip(weights, values, strict=True):
        term = weight * real, weight * imaginary
        start = term if start is None else (start[0] + term[0], start[1] + term[1])
    assert start is not None
    return start
