"""Ways to split a pixel's matrix into magnitudes, and to rebuild it from rescaled ones."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .pixel import TINY, Rows, Value, channel_sum, inner, repeat_while

_FEW_CHANNELS = 4  # the minors of two rows grow with the square of this
_JACOBI_SWEEPS = 12
_JACOBI_TOLERANCE = 1e-13  # squared off-diagonal mass of a Gram matrix whose trace is 1


class Groups(NamedTuple):
    """A prox takes the squares of the sizes, which spares it a root. Unused code is not run."""

    sizes: Rows
    squares: Rows
    #: Takes a factor for each size, and returns the matrix with its groups scaled by them.
    rescale: Callable[[Rows], Rows]

    @classmethod
    def of(cls, squares: Rows, rescale: Callable[[Rows], Rows]) -> "Groups":
        return cls([np.copy(np.sqrt(square)) for square in squares], squares, rescale)


def whole(rows: Rows) -> Groups:
    """One group: the Frobenius length."""
    return Groups.of([inner(rows, rows)], partial(_alike, rows))


def each_row(rows: Rows) -> Groups:
    """A group for each derivative: its length over the channels."""
    return Groups.of([channel_sum(row * row) for row in rows], partial(_row_by_row, rows))


def each_column(rows: Rows) -> Groups:
    """A group for each channel: its length over the derivatives."""
    return Groups.of([sum(row * row for row in rows)], partial(_alike, rows))


def each_entry(rows: Rows) -> Groups:
    sizes = [np.absolute(row) for row in rows]
    return Groups(sizes, [row * row for row in rows], partial(_row_by_row, rows))


def _alike(rows: Rows, factors: Rows) -> Rows:
    return [factors[0] * row for row in rows]


def _row_by_row(rows: Rows, factors: Rows) -> Rows:
    return [factor * row for factor, row in zip(factors, rows, strict=True)]


def singular_values(rows: Rows) -> Groups:
    """The singular values, in no particular order.

    The eigenvectors of the smaller Gram matrix turn the rows into orthogonal ones, whose
    lengths are the singular values. Taking them from the eigenvalues instead would leave a zero
    singular value at 3e-4 of the largest in float32, and the priors aim at exactly that case.
    """
    channels = len(rows[0])
    if min(len(rows), channels) == 1:
        return whole(rows)
    if channels < len(rows):
        flipped = singular_values(_transpose(rows))
        return flipped._replace(rescale=lambda factors: _transpose(flipped.rescale(factors)))

    if len(rows) == 2 and channels <= _FEW_CHANNELS:
        return _of_two_rows(*rows)

    basis = _eigenvectors(rows)
    turned = [_combine(vector, rows) for vector in basis]

    def rebuild(factors: Rows) -> Rows:
        return [
            _combine([k * v for k, v in zip(factors, column, strict=True)], turned)
            for column in zip(*basis, strict=True)
        ]

    return Groups.of([channel_sum(row * row) for row in turned], rebuild)


def _of_two_rows(a: Value, b: Value) -> Groups:
    """Scale by ``k0 I + k1 (G - tr G / 2)`` for the Gram matrix G, which needs no eigenvectors.

    The determinant comes from the 2x2 minors, which keeps a zero singular value exact.
    """
    first, second = channel_sum(a * a), channel_sum(b * b)
    scale = 1.0 / (first + second + TINY)
    half_gap, off = 0.5 * (first - second) * scale, channel_sum(a * b) * scale
    spread = half_gap * half_gap + off * off + TINY * TINY
    per_root = spread**-0.5
    larger = 0.5 + spread * per_root
    pairs = combinations([slice(c, c + 1) for c in range(len(a))], 2)
    minors = [(a[i] * b[j] - a[j] * b[i]) * scale for i, j in pairs]
    smaller = sum(minor * minor for minor in minors) / larger

    def rebuild(factors: Rows) -> Rows:
        k0 = 0.5 * (factors[0] + factors[1])
        k1 = (factors[0] - factors[1]) * (0.5 * per_root)
        return [(k0 + k1 * half_gap) * a + k1 * off * b, k1 * off * a + (k0 - k1 * half_gap) * b]

    return Groups.of([share * (first + second) for share in (larger, smaller)], rebuild)


def _transpose(rows: Rows) -> Rows:
    return [np.concatenate([row[c : c + 1] for row in rows]) for c in range(len(rows[0]))]


def _combine(weights: Rows, rows: Rows) -> Value:
    return sum(weight * row for weight, row in zip(weights, rows, strict=True))


def _eigenvectors(rows: Rows) -> list[Rows]:
    """Diagonalise the Gram matrix of `rows` by cyclic Jacobi rotations."""
    n = len(rows)
    upper = list(combinations_with_replacement(range(n), 2))
    pairs = list(combinations(range(n), 2))
    products = {(i, j): channel_sum(rows[i] * rows[j]) for i, j in upper}
    # With a trace of 1 the squares below neither overflow nor vanish.
    scale = 1.0 / (sum(products[i, i] for i in range(n)) + TINY)

    def unpack_basis(state: Rows) -> list[Rows]:
        return [state[len(upper) + n * i :][:n] for i in range(n)]

    def sweep(state: Rows) -> tuple[Value, Rows]:
        gram = dict(zip(upper, state, strict=False))
        basis = unpack_basis(state)
        for i, j in pairs:
            _rotate(gram, basis, i, j)
        unfinished = sum(gram[pair] * gram[pair] for pair in pairs) > _JACOBI_TOLERANCE
        return unfinished, [*gram.values(), *(entry for vector in basis for entry in vector)]

    identity = [float(i == j) for i in range(n) for j in range(n)]
    unfinished, state = sweep([products[pair] * scale for pair in upper] + identity)
    if n > 2:  # one rotation is exact for two rows
        state = repeat_while(unfinished, sweep, state, _JACOBI_SWEEPS)
    return unpack_basis(state)


def _rotate(gram: dict[tuple[int, int], Value], basis: list[Rows], i: int, j: int) -> None:
    """Zero ``gram[i, j]`` by the smaller of the two rotations that do so."""
    off, half_gap = gram[i, j], 0.5 * (gram[j, j] - gram[i, i])
    root = np.sqrt(half_gap * half_gap + off * off + TINY * TINY)
    tangent = off / (half_gap + np.copysign(root, half_gap))
    cosine = 1.0 / np.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine

    def turn(a: Value, b: Value) -> tuple[Value, Value]:
        return cosine * a - sine * b, sine * a + cosine * b

    gram[i, i], gram[j, j], gram[i, j] = gram[i, i] - tangent * off, gram[j, j] + tangent * off, 0.0
    for k in range(len(basis)):
        basis[i][k], basis[j][k] = turn(basis[i][k], basis[j][k])
        if k not in (i, j):
            ik, jk = (min(i, k), max(i, k)), (min(j, k), max(j, k))
            gram[ik], gram[jk] = turn(gram[ik], gram[jk])
