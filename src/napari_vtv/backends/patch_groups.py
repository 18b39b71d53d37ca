"""The filter of the low-rank stage: shrink the spectrum of each group of patches, and add them up.

Let X hold a group's patches of the estimate as rows, Y those of the data, m be the mean of X's rows
and S the covariance of the noise in a patch. The group's new estimate is

    Y - (Y - m) (C + S)^-1 S,    C = cov(X) + g c c^T,

where c is m less its mean, which with g = 1 lets the contrast of m come back. For white noise of
variance s, that scales each principal component of C, with eigenvalue e, by e / (e + s). It is the
second step of non-local Bayes (Lebrun, Buades and Morel 2013), about the estimate's mean.

Arrays are flat, ``(channels, t, z, y, x)`` with `BLOCK` spare values at the end. A patch is read
and written as short rows, each in one vector.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .emitter import FLOAT
from .matching import BLOCK, Groups, Patches, move_rows
from .matrices import PANEL, TILE, columns, invert, multiply, unit_rows
from .numbers import Array, Number, Variable, vector_of, where
from .routines import (
    Floats,
    Index,
    Indices,
    Real,
    Routine,
    SpareFloats,
    SpareIndices,
    Sums,
    aligned,
    as_floats,
    no_sums,
    on_stack,
    steps,
    tasks,
    when,
)

#: The most values in a row of a patch, which fits a vector on every processor.
LONGEST_ROW = 8
#: Added to the diagonal, as a share of it, so that rounding cannot make a matrix indefinite.
_LOADING = 3e-5
#: The noise's variance is averaged over every so-manieth member of a group.
_SOME = 4

Values = NDArray[np.float32]


class Shrinkage(NamedTuple):
    #: For each channel, the correlation of the noise within a patch; and whether all are diagonal.
    correlations: NDArray[np.float64]
    white: bool
    #: g in the formula.
    gain: float
    #: Whether a group is weighted by the inverse of the noise that it keeps.
    weighted: bool


def prepare(size: int) -> None:
    """Compile the filter on the CPU, for patches of so many values."""
    _filter.compiled(width=_width(size))


def filter_groups(
    data: Values, estimate: Values, variance: Values, patches: Patches, groups: Groups,
    shrinkage: Shrinkage,
) -> tuple[Values, Values]:  # fmt: skip
    """Return the sums of the groups' estimates, and of their weights, as flat arrays.

    `variance` is that of the noise at each value, and `groups` is what `find_groups` gave for the
    `patches`. The routine checks no bounds, so they are asserted here.
    """
    channels, size = len(shrinkage.correlations), len(patches.rows) * patches.length
    pitch, width, most = (len(data) - BLOCK) // channels, _width(size), groups.members.shape[1]
    assert len(data) == len(estimate) == len(variance) == channels * pitch + BLOCK
    assert shrinkage.correlations.shape == (channels, size, size)
    assert 1 <= patches.length <= LONGEST_ROW
    assert len(groups.sizes) == len(groups.members) == len(patches.places)
    patches.assert_within(pitch)
    correlations = aligned(channels * width * width)
    correlations.reshape(channels, width, width)[:, :size, :size] = shrinkage.correlations
    sums, weights = no_sums(len(data), data), no_sums(pitch + BLOCK, data)
    tall = (max(most, width) + TILE + 2) * width
    _filter(
        data, estimate, variance, channels, pitch, correlations, *shrinkage[1:], patches.rows,
        len(patches.rows), patches.length, patches.shifts(), patches.moves.shape[1], *groups,
        len(groups.sizes), most, sums, weights, len(patches.rows), 4 * tall, tall,
        np.arange(max(width, size), dtype=np.float32), tasks=len(groups.sizes), width=width,
    )  # fmt: skip
    return as_floats(sums), as_floats(weights)


def _width(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


@Routine
def _filter(
    data: Floats, estimate: Floats, variance: Floats, channels: Index, pitch: Index,
    correlations: Floats, white: Index, gain: Real, weighted: Index, rows: Indices, height: Index,
    length: Index, shifts: Indices, frames: Index, members: Indices, sizes: Indices, groups: Index,
    most: Index, sums: Sums, weights: Sums, moved: SpareIndices, memory: SpareFloats, tall: Index,
    ramp: Floats, *, width: int,
) -> None:  # fmt: skip
    work = _Matrices(memory, tall, width, height * length, ramp)
    in_row = where(ramp.vector(0, LONGEST_ROW) < length.to(FLOAT), vector_of(1.0, LONGEST_ROW), 0.0)
    for p in tasks(groups):
        with when(sizes[p] > 0):
            move_rows(rows, height, shifts + p * frames, frames, 0, moved)
            group = _Group(members + p * most, sizes[p], moved, height, length, width)
            weight = Variable(1.0)
            for c in steps(channels):
                group.gather({work.x: variance + c * pitch}, _SOME)
                work.set_deviations((group.count + (_SOME - 1)) // _SOME)
                group.gather({work.x: estimate + c * pitch, work.y: data + c * pitch})
                work.set_shrinkage(group.count, correlations + c * width**2, white > 0, gain)
                with when((weighted > 0) & c.equals(0)):
                    kept = work.kept_noise() + 0.5
                    weight.value = 1.0 / where(kept > 0.5, kept, 0.5)
                work.shrink(group.count)
                group.scatter(work.x, in_row * weight.value, sums + c * pitch)
            group.scatter(None, in_row * weight.value, weights)


class _Group(NamedTuple):
    """Copies the patches of one group to the rows of a matrix, and back."""

    members: Array
    count: Number  # type: ignore[assignment]
    rows: Array
    height: Number
    length: Number
    width: int

    def gather(self, images: dict[Array, Array], step: int = 1) -> None:
        """Fill matrices from images. Each vector overshoots its row, and the next covers that."""
        for k in steps((self.count + (step - 1)) // step):
            patch = self.members[k * step]
            for r in steps(self.height):
                source, target = patch + self.rows[r], k * self.width + r * self.length
                for matrix, image in images.items():
                    matrix[target] = image.vector(source, LONGEST_ROW)

    def scatter(self, matrix: Array | None, weights: Number, sums: Array) -> None:
        """Add the weighted patches to an image, or else the weights alone."""
        for k in steps(self.count):
            patch = sums + self.members[k]
            for r in steps(self.height):
                at, source = self.rows[r], k * self.width + r * self.length
                added = weights if matrix is None else weights * matrix.vector(source, LONGEST_ROW)
                patch.accumulate(at, added)


class _Matrices:
    """The formula, for one channel of one group. Columns beyond a patch's size take no part."""

    def __init__(self, memory: Array, tall: Number, width: int, size: Number, ramp: Array) -> None:
        self.x, self.y, self._inverse, self._noise = (memory + k * tall for k in range(4))
        self._width, self._size, self._unit = width, size, unit_rows(width)
        self._mean, self._deviations, self._inside = (on_stack(width) for _ in range(3))
        for j in columns(width):
            self._inside[j] = where(ramp.vector(j) < size.to(FLOAT), vector_of(1.0), 0.0)

    def set_deviations(self, count: Number) -> None:
        """Take the noise's standard deviations from so many rows of variances in x."""
        for j, mean in self._means(count).items():
            inside = self._inside.vector(j) > 0.0
            self._deviations[j] = where(inside, mean, 0.0).sqrt()

    def set_shrinkage(self, count: Number, correlation: Array, white: Number, gain: Number) -> None:
        """Centre x and y, and compute ``-(C + S)^-1 S``."""
        width, inverse, deviations = self._width, self._inverse, self._deviations
        size, share = (self._size + (PANEL - 1)) // PANEL * PANEL, 1.0 / count.to(FLOAT)
        self._centre(count, (gain / share).sqrt())

        def noise_at(i: Number, j: Number | int) -> Number:
            return correlation.vector(i * width + j) * deviations.vector(j) * deviations[i]  # type: ignore[no-any-return]

        def put(matrix: Array, i: Number, j: Number, sums: Number) -> None:
            matrix[i * width + j] = sums

        multiply(self.x, 1, width, self.x, size, count + 1, width, lambda *a: put(inverse, *a))
        for i in steps(size):
            for j in columns(width):
                total = inverse.vector(i * width + j) * share + noise_at(i, j)
                loading = total * _LOADING + (1.0 - self._inside.vector(j))
                inverse[i * width + j] = total + loading * self._unit(i).vector(j)
        invert(inverse, size, width, self._unit)
        with when(white):
            for i in steps(size):
                for j in columns(width):
                    variances = deviations.vector(j) * deviations.vector(j) * correlation[0]
                    inverse[i * width + j] = inverse.vector(i * width + j) * variances
        with when(white.equals(0)):
            for i in steps(size):
                for j in columns(width):
                    self._noise[i * width + j] = noise_at(i, j)
                    self.x[i * width + j] = inverse.vector(i * width + j)
            multiply(self.x, width, 1, self._noise, size, size, width, lambda *a: put(inverse, *a))

    def kept_noise(self) -> Number:
        """Return the trace of the shrinkage, which is how many values' worth of noise it keeps."""
        total = Variable(self._size.to(FLOAT))
        for i in steps(self._size):
            total.value += self._inverse[i * (self._width + 1)]
        return total.value

    def shrink(self, count: Number) -> None:
        """Put the new estimate into x."""
        width = self._width

        def put(i: Number, j: Number, change: Number) -> None:
            self.x[i * width + j] = self.y.vector(i * width + j) + (change + self._mean.vector(j))

        multiply(self.y, width, 1, self._inverse, count, self._size, width, put)

    def _centre(self, count: Number, contrast: Number) -> None:
        """Take the mean of x off x and y, and append c to x with a factor."""
        inside = {j: self._inside.vector(j) for j in columns(self._width)}
        means = {j: mean * inside[j] for j, mean in self._means(count).items()}
        first, *others = means.values()
        level = sum(others, first).sum() / self._size.to(FLOAT)
        for k in steps(count):
            for row in (self.x + k * self._width, self.y + k * self._width):
                for j, mean in means.items():
                    row[j] = row.vector(j) * inside[j] - mean
        for j, mean in means.items():
            self._mean[j] = mean
            self.x[count * self._width + j] = (mean - level * inside[j]) * contrast

    def _means(self, count: Number) -> dict[int, Number]:
        totals = {j: Variable(vector_of(0.0)) for j in columns(self._width)}
        for k in steps(count):
            for j, total in totals.items():
                total.value += self.x.vector(k * self._width + j)
        return {j: total.value / count.to(FLOAT) for j, total in totals.items()}
