"""Find similar patches in a flat array. A patch is its first value's index, plus some offsets.

Candidates come in runs of `BLOCK` neighbours along a row, whose distances are computed together.
The array needs `BLOCK` spare values at its end.
"""

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import is_on_gpu
from .arrays import beside
from .emitter import INDEX, WORD
from .numbers import Array, Number, Operand, Variable, lanes, least, vector_of, where
from .routines import (
    Bytes,
    Floats,
    Index,
    Indices,
    Routine,
    SpareIndices,
    SpareWords,
    Words,
    as_long_as,
    in_order,
    steps,
    tasks,
    when,
)

#: Lengths are multiples of this on every processor, so that all give the same groups.
BLOCK = 16
#: So many runs are measured together, and the distances have room for a multiple.
_TOGETHER = 8
#: The bits of the largest float32. Distances are not negative, so their bits have their order.
_FARTHEST = 0x7F7FFFFF

Whole = NDArray[np.int64]


class Patches(NamedTuple):
    """The patches of an array (t, z, y, x) that may start a group.

    Their places and moves lie on the array's device, and the rest on the host.
    """

    #: Those of t, z and y; and the number of places for a patch along each of the four axes.
    strides: Whole
    extent: Whole
    #: The offsets of a patch's rows, frame by frame, and their length.
    rows: Whole
    length: int
    #: A row (t, z, y, x) for each patch, and how far (z, y, x) each of its frames is moved.
    places: Whole
    moves: Whole
    #: The array can be several blocks of so many frames each, and no group reaches beyond its own.
    period: int = 2**40

    def assert_within(self, room: int) -> None:
        """Assert that a patch at any place within the extent ends before the index `room`."""
        assert_within(self.places, self.extent, self.strides, self.rows, room - self.length + 1)
        assert self.moves.shape[::2] == (len(self.places), 3)
        assert len(self.rows) % self.moves.shape[1] == 0
        moved = self.places[:, None, 1:] + self.moves
        assert ((moved >= 0) & (moved < beside(moved, self.extent[1:]))).all()
        assert (self.places[:, 0] % self.period <= (int(self.extent[0]) - 1) % self.period).all()

    def paired(self) -> bool:
        """Whether every second row lies right below the one before it, in the same frame."""
        even = len(self.rows) // self.moves.shape[1] % 2 == 0
        return even and bool((self.rows[1::2] - self.rows[::2] == self.strides[2]).all())

    def shifts(self) -> Whole:
        """Return the moves as offsets, ``(patches, frames)``."""
        return offsets_of(self.moves, self.strides[1:])


class Groups(NamedTuple):
    #: A row for each of the patches: the indices of its group's members, in rising order.
    members: Whole
    #: How many members each has. A patch that is in an earlier group starts none, and has 0.
    sizes: Whole


def find_groups(
    guides: NDArray[np.float32], channels: int, pitch: int, patches: Patches, reach: Whole,
    most: int,
) -> Groups:  # fmt: skip
    """Group each patch with the `most` that are nearest, in the sum of squares over some channels.

    Those are the first of the flat array `guides`, with `pitch` values each. Patches are sought
    within `reach` along each axis, and make the same moves as the one that starts their group. They
    have to be listed block by block.
    """
    patches.assert_within(pitch)
    assert 0 < channels * pitch <= len(guides) - BLOCK
    assert reach.shape == (4,)
    assert most >= 1 > -reach.min()
    windows, count = _windows(patches, reach), len(patches.places)
    room = (int(windows[:, 2:6].prod(axis=1).max()) if count else 0) + _TOGETHER
    members = np.empty((count, most), np.int64, like=guides)
    groups = Groups(members, np.zeros(count + BLOCK, np.int64, like=guides)[:count])
    done = np.zeros(pitch, np.int8, like=guides)
    _group(
        guides, channels, pitch, patches.strides, patches.rows, len(patches.rows), patches.length,
        patches.paired(), windows, patches.shifts(), patches.moves.shape[1], count, most, *groups,
        done, channels * len(patches.rows), room, room * BLOCK, tasks=count,
    )  # fmt: skip
    if is_on_gpu(guides):
        blocks = -(-int(patches.extent[0]) // patches.period)
        starts = np.searchsorted(
            patches.places[:, 0] // patches.period, beside(done, range(blocks + 1))
        )
        numbers = np.zeros(pitch, np.int32, like=guides)
        numbers[windows[:, 0]] = np.arange(count, dtype=np.int32, like=guides)
        _drop_members(numbers, starts, blocks, most, *groups, tasks=blocks)
    return groups


def distances(
    guide: NDArray[np.float32], rows: Whole, length: int, step: int, patches: Whole, runs: Whole
) -> NDArray[np.float32]:
    """Return each patch's squared distances to its row of `runs`, as ``(*runs.shape, BLOCK)``.

    They are summed over every `step`-th value of some `rows` of this length.
    """
    assert min(rows.min(), int(patches.min()), int(runs.min())) >= 0
    assert max(int(patches.max()), int(runs.max())) + rows.max() + length + BLOCK - 1 <= len(guide)
    count = runs.shape[1]
    runs = np.take(runs, beside(runs, np.arange(count + -count % _TOGETHER).clip(0, count - 1)), 1)
    out = np.empty((*runs.shape, BLOCK), np.int32, like=guide)
    given = guide, rows, len(rows), length, step, patches
    _distances(*given, runs, *runs.shape, out, tasks=len(runs))
    return out.view(np.float32)[:, :count]


def prepare(moving: bool) -> None:
    """Compile `find_groups` for the CPU, and for `moving` patches `distances` too."""
    for routine in (_group, _distances)[: 1 + moving]:
        routine.compiled()


def offsets_of(places: Whole, strides: Whole) -> Whole:
    """Return the indices of places, whose last axis has one more entry than there are strides."""
    factors = beside(places, [*strides, 1])
    # CuPy's product of integer matrices takes a whole block of threads for each.
    found: Whole = (places * factors).sum(-1) if is_on_gpu(places) else places @ factors
    return found


def assert_within(places: Any, extent: Any, strides: Any, offsets: Any, room: int) -> None:
    """Assert that places lie in their extent, and that no offset from any such reaches `room`."""
    assert (places.shape[1:], extent.shape, strides.shape) == ((4,), (4,), (3,))
    assert ((places >= 0) & (places < beside(places, extent))).all()
    assert min(offsets.min(), strides.min(), extent.min() - 1) >= 0
    assert np.append(strides, 1) @ (extent - 1) + offsets.max() < room


def _windows(patches: Patches, reach: Whole) -> Whole:
    """Return where each patch's candidates lie. They stay in the array as they make its moves.

    A row holds the patch's index and its first candidate's, the numbers of frames, planes, rows
    and runs in a row, and how many places of each run are valid.
    """
    places, period, across = patches.places, patches.period, int(reach[3])
    low, reach = np.zeros_like(places), beside(places, reach)
    low[:, 0] = places[:, 0] // period * period
    high = low + beside(places, [(patches.extent[0] - 1) % period + 1, *patches.extent[1:]])
    low[:, 1:] -= np.minimum(patches.moves.min(axis=1), 0)
    high[:, 1:] -= np.maximum(patches.moves.max(axis=1), 0)
    first = np.maximum(low, places - reach)
    sides = np.minimum(high, places + reach + 1) - first
    left, right = low[:, 3], high[:, 3]
    sides[:, 3] = runs = np.maximum(np.minimum(2 * across, right - left) // BLOCK, 1)
    centred = places[:, 3] - runs * BLOCK // 2
    first[:, 3] = np.maximum(left, np.minimum(centred, right - runs * BLOCK))
    indices = (offsets_of(each, patches.strides) for each in (places, first))
    return np.ascontiguousarray(
        np.column_stack([*indices, sides, np.minimum(right - left, BLOCK)]), like=places
    )


@Routine
def _group(
    guides: Floats, channels: Index, pitch: Index, strides: Indices, rows: Indices, height: Index,
    length: Index, paired: Index, windows: Indices, shifts: Indices, frames: Index, count: Index,
    most: Index, members: Indices, sizes: Indices, done: Bytes, offsets: SpareIndices,
    runs: SpareIndices, bits: SpareWords,
) -> None:  # fmt: skip
    """Where tasks are not in order, each patch gets a group, and `_drop_members` has to follow."""
    for p in tasks(count):
        window, group = windows + 7 * p, members + p * most
        patch = window[0]
        with when(done[patch].equals(0)) if in_order() else nullcontext():
            for c in steps(channels):
                move_rows(
                    rows, height, shifts + p * frames, frames, c * pitch, offsets + c * height
                )
            found = _list_runs(window + 1, strides, runs)
            own, tall = (guides, offsets, channels * height, length, patch), window[4] >= _TOGETHER
            with when(by_pairs := tall & (paired > 0)):
                _measure_by_pairs(*own, runs, window + 2, strides[2], bits)
            with when(by_pairs.equals(0)):
                _measure(*own, runs, found, 1, bits)
            sizes[p] = size = _nearest(bits, patch, runs, found, window[6], most, group)
            if in_order():
                for k in steps(size):
                    done[group[k]] = 1


@Routine
def _drop_members(
    numbers: Words, starts: Indices, blocks: Index, most: Index, members: Indices, sizes: Indices
) -> None:
    """Empty the group of each patch that is in an earlier one.

    `numbers` says which patch lies at each index, or is 0. `starts` are each block's first patch.
    `sizes` needs `BLOCK` spare values, since empty groups are skipped a vector at a time.
    """
    for block in tasks(blocks):
        for first in steps(starts[block], stop := starts[block + 1], BLOCK):
            left = Variable((sizes.vector(first, BLOCK) > 0).ballot())
            with as_long_as(lambda left=left: left.value.differs(0)):  # type: ignore[misc]
                p = first + left.value.lowest_bit()
                for k in steps(where(p < stop, sizes[p], 0), apart=True):
                    with when((other := numbers[members[p * most + k]].to(INDEX)) > p):
                        sizes[other] = 0
                left.value &= left.value - 1


@Routine
def _distances(
    guide: Floats, rows: Indices, height: Index, length: Index, step: Index, patches: Indices,
    runs: Indices, count: Index, each: Index, bits: Words,
) -> None:  # fmt: skip
    for p in tasks(count):
        own, out = runs + p * each, bits + p * each * BLOCK
        _measure(guide, rows, height, length, patches[p], own, each, step, out)


def move_rows(
    rows: Array, height: Number, shifts: Array, frames: Number, start: Operand, out: Array
) -> None:
    """Write the offsets of a patch's rows from `start`, with the shift of each one's frame."""
    each = height // frames
    for frame in steps(frames, apart=True):
        for r in steps(frame * each, (frame + 1) * each):
            out[r] = rows[r] + shifts[frame] + start


def _list_runs(window: Array, strides: Array, runs: Array) -> Number:
    """Return their number. The last is repeated, up to a multiple of `_TOGETHER`."""
    count = Variable(0)
    for t in steps(window[1]):
        for z in steps(window[2]):
            for y in steps(window[3]):
                start = window[0] + t * strides[0] + z * strides[1] + y * strides[2]
                for k in steps(window[4]):
                    runs[count.value] = start + k * BLOCK
                    count.value += 1
    runs[count.value] = vector_of(runs[count.value - 1], _TOGETHER, INDEX)
    return count.value


def _measure(
    guide: Array, rows: Array, height: Number, length: Number, patch: Number, runs: Array,
    count: Number, step: Operand, bits: Array,
) -> None:  # fmt: skip
    """Write the bits of the squared distances from a patch to each place of each run."""
    for first in steps(0, count, _TOGETHER):
        for lane in steps(0, BLOCK, lanes()):
            starts = [guide + runs[first + k] + lane for k in range(_TOGETHER)]
            sums = [Variable(vector_of(0.0)) for _ in starts]
            for r in steps(height):
                for offset in steps(row := rows[r], row + length, step):
                    own = vector_of(guide[patch + offset])
                    for start, total in zip(starts, sums, strict=True):
                        difference = own - start.vector(offset)
                        total.value += difference * difference
            for k, total in enumerate(sums):
                bits[(first + k) * BLOCK + lane] = total.value.bits()


def _measure_by_pairs(
    guide: Array, rows: Array, height: Number, length: Number, patch: Number, runs: Array,
    sides: Array, down: Number, bits: Array,
) -> None:  # fmt: skip
    """Like `_measure` for runs below each other, with half the loads: each serves two rows."""
    tall, wide = sides[2], sides[3]
    for column in steps(sides[0] * sides[1] * wide):
        for y in steps(0, tall, _TOGETHER):
            first = (column // wide * tall + least(y, tall - _TOGETHER)) * wide + column % wide
            for lane in steps(0, BLOCK, lanes()):
                sums = [Variable(vector_of(0.0)) for _ in range(_TOGETHER)]
                start = guide + runs[first] + lane
                for r in steps(0, height, 2):
                    for offset in steps(row := rows[r], row + length):
                        own = [vector_of(guide[patch + offset + k * down]) for k in (0, 1)]
                        lines = [start.vector(offset + k * down) for k in range(_TOGETHER + 1)]
                        for total, *others in zip(sums, lines, lines[1:], strict=False):
                            upper, lower = (a - b for a, b in zip(others, own, strict=True))
                            total.value = total.value + upper * upper + lower * lower
                for k, total in enumerate(sums):
                    bits[(first + k * wide) * BLOCK + lane] = total.value.bits()


def _nearest(
    bits: Array, patch: Number, runs: Array, count: Number, valid: Number, most: Number,
    group: Array,
) -> Number:  # fmt: skip
    """Write the `most` nearest of the valid candidates, and return their number.

    The patch itself is always taken. Of those that are equally far, the first are.
    """
    end = (count + (_TOGETHER - 1)) // _TOGETHER * _TOGETHER
    for r in steps(end, apart=True):
        for k in steps(where(r < count, valid, 0), BLOCK):
            bits[r * BLOCK + k] = _FARTHEST + 1
        own = patch - runs[r]
        with when((r < count) & (own >= 0) & (own < valid)):
            bits[r * BLOCK + own] = -1
    low, high = _limits(bits, end * BLOCK, most)
    found = Variable(0)
    for limit in steps(low, high + 1):  # twice only if there are ties
        floor = where(limit > low, low, -2).to(WORD)
        for first in steps(0, end * BLOCK, 4 * BLOCK):
            vectors = (bits.vector(first + k * BLOCK, BLOCK) for k in range(4))
            masks = (((v > floor) & (v <= limit.to(WORD))).ballot() for v in vectors)
            left = Variable(sum(mask << k * BLOCK for k, mask in enumerate(masks)))
            with as_long_as(lambda left=left: left.value.differs(0) & (found.value < most)):  # type: ignore[misc]
                place = first + left.value.lowest_bit()
                group[found.value] = runs[place // BLOCK] + place % BLOCK
                found.value += 1
                left.value &= left.value - 1
    return found.value


def _limits(bits: Array, length: Number, most: Number) -> tuple[Number, Number]:
    """Return the largest value that takes in no more than `most`, and the next if that has fewer.

    They are found by bisection, which has no branch to mispredict.
    """
    low, high, wide = Variable(-1), Variable(_FARTHEST), lanes()
    with as_long_as(lambda: high.value - low.value > 1):
        middle = (low.value + high.value + 2) // 2 - 1
        counts = [Variable(vector_of(0, wide, WORD)) for _ in range(4)]
        for first in steps(0, length, 4 * wide):
            for k, count in enumerate(counts):
                count.value += (bits.vector(first + k * wide) <= middle.to(WORD)).to(WORD)
        a, b, c, d = (count.value for count in counts)
        below = (a + b + (c + d)).sum().to(INDEX)
        low.value = where(below <= most, middle, low.value)
        high.value = where(below >= most, middle, high.value)
    return low.value, least(high.value, low.value + 1)
