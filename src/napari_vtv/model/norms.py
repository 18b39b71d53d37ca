"""The matrix penalties, each a value and a dual prox. Rows are derivatives, columns channels.

The dual prox is ``rows - sigma * prox(rows / sigma)``. For q = 1 that is the projection onto the
dual norm's ball, whose radius is the penalty's weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from . import groups, projections
from .groups import Groups
from .pixel import Rows, Value, channel_by_channel, channel_max, channel_sum, inner, largest, total
from .shrinkage import Shrinkage


@dataclass(frozen=True)
class Summed:
    """The sum of a scalar penalty over the magnitudes of a matrix. It alone allows q < 1."""

    split: Callable[[Rows], Groups]

    def value(self, rows: Rows, scalar: Shrinkage) -> Value:
        return total([scalar.cost(size) for size in self.split(rows).sizes])

    def dual_prox(self, rows: Rows, scalar: Shrinkage, sigma: Value) -> Rows:
        _, squares, rescale = self.split(rows)
        factor = partial(scalar.dual_factor, sigma=sigma)
        return rescale([channel_by_channel(square, factor) for square in squares])


@dataclass(frozen=True)
class Convex:
    """Any norm, given with the projection onto its dual ball."""

    norm: Callable[[Rows], Value]
    project: Callable[[Rows, Value], Rows]

    def value(self, rows: Rows, scalar: Shrinkage) -> Value:
        return scalar.weight * self.norm(rows)

    def dual_prox(self, rows: Rows, scalar: Shrinkage, sigma: Value) -> Rows:
        return self.project(rows, scalar.weight)


def _largest(split: Callable[[Rows], Groups]) -> Convex:
    def project(rows: Rows, radius: Value) -> Rows:
        sizes, _, rescale = split(rows)
        return rescale(projections.l1_factors(sizes, radius))

    return Convex(lambda rows: largest(split(rows).sizes), project)


def _summed_over_rows(inside: Convex) -> Convex:
    return Convex(
        lambda rows: sum(inside.norm([row]) for row in rows),
        lambda rows, radius: [inside.project([row], radius)[0] for row in rows],
    )


def _linf21(rows: Rows) -> Value:
    peaks = [channel_max(np.absolute(row)) for row in rows]
    return np.sqrt(inner(peaks, peaks))


def _column_sums(rows: Rows) -> Value:
    return reduce(np.add, map(np.absolute, rows))


def _l121(rows: Rows) -> Value:
    sums = _column_sums(rows)
    return np.sqrt(channel_sum(sums * sums))


def _l1inf1(rows: Rows) -> Value:
    return channel_max(_column_sums(rows))


@dataclass(frozen=True)
class Norm:
    label: str
    formula: str
    penalty: Summed | Convex
    takes_singular_values: bool = False

    @property
    def allows_small_q(self) -> bool:
        return isinstance(self.penalty, Summed)


NORMS = {
    "nuclear": Norm(
        "Nuclear: shared edges",
        "sum of the singular values",
        Summed(groups.singular_values),
        takes_singular_values=True,
    ),
    "frobenius": Norm(
        "Frobenius: shared strength", "ℓ² over derivatives and channels", Summed(groups.whole)
    ),
    "spectral": Norm(
        "Spectral: strongest edge",
        "largest singular value",
        _largest(groups.singular_values),
        takes_singular_values=True,
    ),
    "channelwise": Norm(
        "Channelwise: no coupling",
        "ℓ² over derivatives, then ℓ¹ over channels",
        Summed(groups.each_column),
    ),
    "l111": Norm(
        "ℓ1,1,1: blocky, no coupling", "ℓ¹ over derivatives and channels", Summed(groups.each_entry)
    ),
    "l211": Norm(
        "ℓ2,1,1: blocky, coupled",
        "ℓ² over channels, then ℓ¹ over derivatives",
        Summed(groups.each_row),
    ),
    "linf11": Norm(
        "ℓ∞,1,1: blocky, tight colour",
        "ℓ∞ over channels, then ℓ¹ over derivatives",
        _summed_over_rows(_largest(groups.each_entry)),
    ),
    "linf21": Norm(
        "ℓ∞,2,1: tight colour",
        "ℓ∞ over channels, then ℓ² over derivatives",
        Convex(_linf21, projections.rows_l1_then_l2),
    ),
    "linfinf1": Norm(
        "ℓ∞,∞,1: largest step", "ℓ∞ over derivatives and channels", _largest(groups.each_entry)
    ),
    "l2inf1": Norm(
        "ℓ2,∞,1: strongest channel",
        "ℓ² over derivatives, then ℓ∞ over channels",
        _largest(groups.each_column),
    ),
    "l121": Norm(
        "ℓ1,2,1: blocky, shared strength",
        "ℓ¹ over derivatives, then ℓ² over channels",
        Convex(_l121, projections.columns_max_then_l2),
    ),
    "l1inf1": Norm(
        "ℓ1,∞,1: blocky, strongest channel",
        "ℓ¹ over derivatives, then ℓ∞ over channels",
        Convex(_l1inf1, projections.columns_max_then_l1),
    ),
}
