"""Small dense matrices within a routine. They are flat, and `width` is a multiple of 16."""

from collections.abc import Callable

from .numbers import Array, Number, Operand, Variable, lanes, vector_of
from .routines import on_stack, steps

#: A product's rows are computed at most this many at a time, so it needs room for a multiple.
TILE = 8
#: So many pivots of an inversion share a pass through the matrix.
PANEL = 4


def columns(width: int) -> range:
    """Return where the vectors of a row begin."""
    return range(0, width, lanes())


def _strip(width: int) -> range:
    """Return the first vectors of a row, as many as a tile has registers for."""
    count, most = len(columns(width)), 4 if lanes() == 16 else 3
    return columns(width)[: max(n for n in range(1, most + 1) if count % n == 0)]


def multiply(
    a: Array, across: int, along: int, b: Array, rows: Operand, depth: Operand, width: int,
    put: Callable[[Number, Number, Number], None],
) -> None:  # fmt: skip
    """Call ``put(i, j, sums)`` with the sums over k of ``a[i * across + k * along] * b[k, j:]``."""
    strip = _strip(width)
    tall = range(TILE if len(strip) == 1 else TILE // 2)
    for i in steps(0, rows, len(tall)):
        for j in steps(0, width, len(strip) * strip.step):
            sums = {(r, c): Variable(vector_of(0.0)) for r in tall for c in strip}
            for k in steps(depth):
                left, right = a + i * across + k * along, b + j + k * width
                row = {c: right.vector(c) for c in strip}
                for r in tall:
                    factor = vector_of(left[r * across])
                    for c in strip:
                        sums[r, c].value += factor * row[c]
            for (r, c), total in sums.items():
                put(i + r, j + c, total.value)


def unit_rows(width: int) -> Callable[[Number], Array]:
    """Return a function that gives each row of the identity."""
    impulse = on_stack(2 * width)
    for j in columns(2 * width):
        impulse[j] = vector_of(0.0)
    impulse[width] = 1.0
    return lambda i: impulse + (width - i)


def invert(a: Array, size: Number, width: int, unit: Callable[[Number], Array]) -> None:
    """Replace a positive definite matrix by minus its inverse, with the sweep operator.

    `size` is a multiple of `PANEL`. The pivot k takes ``a[i, j]`` to
    ``a[i, j] (j != k) + a[k, i] row[j]``, where ``row = (unit - a[k] (j != k)) / a[k, k]``, and the
    row k itself to ``-row``.
    """
    factors, each = on_stack(PANEL * width), columns(width)
    for first in steps(0, size, PANEL):
        kept, rows = dict.fromkeys(each, vector_of(1.0)), list[dict[int, Number]]()
        for m in range(PANEL):
            k, own, row = first + m, factors + m * width, {}
            for j in each:
                earlier = (factors[n * width + k] * rows[n][j] for n in range(m))
                own[j] = row[j] = sum(earlier, a.vector(k * width + j) * kept[j])
                a[k * width + j] = vector_of(0.0)
            reciprocal = vector_of(1.0 / own[k])
            for j in each:
                others = 1.0 - (one := unit(k).vector(j))
                row[j], kept[j] = (one - row[j] * others) * reciprocal, kept[j] * others
                for n in range(m):
                    rows[n][j] *= others
            rows.append(row)
            for n in range(m + 1):  # with these, the pass below gives the row k too
                factors[n * width + k] = -1.0 if n == m else 0.0
        together = len(_strip(width)) if lanes() == 16 else 2
        for start in range(0, len(each), together):
            for i in steps(size):
                spread = [vector_of(factors[m * width + i]) for m in range(PANEL)]
                for j in each[start : start + together]:
                    terms = (factor * row[j] for factor, row in zip(spread, rows, strict=True))
                    a[i * width + j] = sum(terms, a.vector(i * width + j) * kept[j])
