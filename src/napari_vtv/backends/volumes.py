"""Convolve volumes periodically on the CPU, by transforms that are fused with the product.

A library's FFT takes a pass through memory for each axis. Here a plane is transformed along both
its axes while it is in the cache, and a column along z is transformed, multiplied and transformed
back in one go. Planes that hold only zeros, or that are cropped off, are left out.

A spectrum is ``(z, block of frequencies along y, x)``, of elements as in `lane_fft`, with a block's
frequencies in the lanes. It holds only half of the frequencies along y, since the volume is real.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..operators.periodic import Kernels
from ..operators.protocol import Transform
from .lane_fft import Pair, clear, element_size, factors, plan_for, product, read, transform, write
from .numbers import Array, Number, least, where
from .processor import processor
from .routines import Floats, Index, Indices, Routine, aligned, on_stack, steps, when

#: A strip of two vectors has to fit into a row, on every processor.
_NARROWEST = 32

Volumes = NDArray[np.float32]


def suits(kernels: Kernels) -> bool:
    domain, shape = kernels.domain, kernels.shape
    return len(domain) == 3 and shape[2] >= _NARROWEST and all(map(factors, domain))


class VolumeConvolution:
    """A `Convolver`. The result does not depend on the number of threads."""

    def __init__(
        self,
        kernels: Kernels,
        fourier: Transform,
        threads: int,
        together: Callable[[Sequence[Callable[[], None]]], None],
    ) -> None:
        """`together` runs up to `threads` jobs at once."""
        self._domain, self._shape, self._together = kernels.domain, kernels.shape, together
        self._weights = kernels.weights.astype(np.float32)
        (depth, rows, width), lanes = self._domain, processor().lanes
        blocks = rows // 2 // lanes + 1
        self._columns, self._plans = blocks * width, [plan_for(n) for n in self._domain]
        # An odd number of elements, so that a column's values do not compete for one cache set.
        self._pitch = (self._columns | 1) * element_size()
        room = 5 * max(self._domain) * element_size()
        self._spares = [aligned(room) for _ in range(threads)]
        shape = (kernels.psfs.shape[1], blocks, width, len(self._weights), depth, 2, lanes)
        self._transfers, self._peak = aligned(int(np.prod(shape))).reshape(shape), 0.0
        for number, channel in np.ndindex(kernels.psfs.shape[:2]):
            spectrum = fourier("rfftn", kernels.folded(number, [channel])[0], axes=(0, 2, 1))
            for block, transfer in enumerate(self._transfers[channel, :, :, number]):
                part = spectrum[:, block * lanes : (block + 1) * lanes].transpose(2, 0, 1)
                self._peak = max(self._peak, float(np.abs(part).max()))
                own = transfer[..., : part.shape[2]]
                own[:, :, 0], own[:, :, 1] = part.real, part.imag
            del spectrum, part
        self._transfers *= np.float32(0.5 / np.prod(self._domain, dtype=float))

    def convolve(self, image: Volumes, out: Volumes | None) -> Volumes:
        return self._filtered(image, out, adjoint=False)

    def correlate(self, data: Volumes, out: Volumes | None) -> Volumes:
        return self._filtered(data, out, adjoint=True)

    def peak(self) -> float:
        return self._peak

    def _filtered(self, values: Volumes, out: Volumes | None, adjoint: bool) -> Volumes:
        given, wanted = (self._shape, self._domain) if adjoint else (self._domain, self._shape)
        out = np.empty((len(values), *wanted), np.float32) if out is None else out
        assert (values.shape[1:], out.shape[1:], out[0].flags.c_contiguous) == (given, wanted, True)
        (along_z, *lateral), pitch = self._plans, self._pitch
        spectrum = aligned(self._domain[0] * pitch, zeros=False)
        tables = *lateral[0], *lateral[1], spectrum, pitch
        for channel, (volume, result) in enumerate(zip(values, out, strict=True)):
            volume = np.ascontiguousarray(volume, np.float32)
            transfers = self._transfers[channel % len(self._transfers)]
            self._share(given[0], _planes, volume, *given[1:], *tables, False)
            self._share(
                self._columns, _columns, spectrum, pitch, given[0], wanted[0], *along_z,
                transfers, self._weights, len(self._weights), adjoint,
            )  # fmt: skip
            self._share(wanted[0], _planes, result, *wanted[1:], *tables, True)
        return out

    def _share(self, count: int, routine: Routine, *arguments: Any) -> None:
        """Give each thread a range of so many planes or columns."""
        routine.compiled()  # here, and not in a thread that nobody watches
        threads = len(self._spares)
        ranges = pairwise(count * k // threads for k in range(threads + 1))
        shares = zip(ranges, self._spares, strict=True)
        self._together([partial(routine, *ends, spare, *arguments) for ends, spare in shares])


@Routine
def _planes(
    first: Index, stop: Index, spare: Floats, volume: Floats, rows: Index, width: Index,
    along_y: Indices, y_twiddles: Floats, along_x: Indices, x_twiddles: Floats, spectrum: Floats,
    pitch: Index, inverse: Index,
) -> None:  # fmt: skip
    """Transform planes of a volume into the spectrum, with zeros added, or back and cropped.

    Along y, two strips of columns go through as the real and the imaginary part of one line.
    """
    lanes, size = processor().lanes, element_size()
    length, breadth = along_y[0], along_x[0]
    line, work, tile = spare, spare + length * size, _Tile(length)
    blocks = length // 2 // lanes + 1

    def transform_rows(plane: Array) -> None:
        for block in steps(blocks):
            row = plane + block * breadth * size
            with when(inverse.equals(0)):
                clear(row, width, breadth)
            transform.call(along_x, x_twiddles, inverse, row, row, work)

    for z in steps(first, stop):
        plane = spectrum + z * pitch
        with when(inverse > 0):
            transform_rows(plane)
        for start in steps(0, width, size):
            x = least(start, width - size)  # the last strip overlaps the one before
            strip = volume + z * rows * width + x
            with when(inverse.equals(0)):
                for y in steps(rows):
                    write(line, y, read(strip + y * width, 0))
                clear(line, rows, length)
                transform.call(along_y, y_twiddles, 0, line, line, work)
                for block in steps(blocks):
                    tile.separate(line, block, plane + (block * breadth + x) * size)
            with when(inverse > 0):
                for block in steps(blocks):
                    tile.join(plane + (block * breadth + x) * size, block, line)
                transform.call(along_y, y_twiddles, 1, line, line, work)
                for y in steps(rows):
                    write(strip + y * width, 0, read(line, y))
        with when(inverse.equals(0)):
            transform_rows(plane)


class _Tile:
    """Moves a block of frequencies between a line of two strips and those columns of a spectrum."""

    def __init__(self, length: Number) -> None:
        self._length, self._lanes = length, processor().lanes
        self._values = on_stack(4 * self._lanes**2)
        self._strips = self._values, self._values + 2 * self._lanes**2

    def separate(self, line: Array, block: Number, row: Array) -> None:
        """The strips' spectra are twice the line's Hermitian part, and twice its rest over i."""
        for i in steps(self._lanes):
            k = least(block * self._lanes + i, self._length // 2)
            (a, b), (c, d) = read(line, k), read(line, self._mirrored(k))
            write(self._strips[0], i, (a + c, b - d))
            write(self._strips[1], i, (b + d, c - a))
        _transpose.call(self._values, row)

    def join(self, row: Array, block: Number, line: Array) -> None:
        _transpose.call(row, self._values)
        for i in steps(least(self._length // 2 + 1 - block * self._lanes, self._lanes)):
            (a, b), (c, d) = (read(strip, i) for strip in self._strips)
            write(line, k := block * self._lanes + i, (a - d, b + c))
            write(line, self._mirrored(k), (a + d, c - b))

    def _mirrored(self, k: Number) -> Number:
        return where(k > 0, self._length - k, 0)


@Routine
def _transpose(source: Floats, target: Floats) -> None:
    """Swap the elements' numbers with the lanes, in two squares of as many elements as lanes."""
    lanes, size = processor().lanes, element_size()
    half = lanes // 2
    low = [k // 2 + k % 2 * lanes for k in range(lanes)]
    for part in steps(4):
        start = part // 2 * lanes * size + part % 2 * lanes
        rows = [source.vector(start + i * size) for i in range(lanes)]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [a.lanes([k + shift for k in low], b) for a, b in pairs for shift in (0, half)]
        for i, row in enumerate(rows):
            target[start + i * size] = row


@Routine
def _columns(
    first: Index, stop: Index, spare: Floats, spectrum: Floats, pitch: Index, given: Index,
    wanted: Index, plan: Indices, twiddles: Floats, transfers: Floats, weights: Floats,
    count: Index, adjoint: Index,
) -> None:  # fmt: skip
    """Apply the sum over k of ``F^-1 transfer_k F weights_k`` along z, or its adjoint."""
    depth, size = plan[0], element_size()
    line, total, work = (spare + k * depth * size for k in range(3))

    def fourier(inverse: int, values: Array) -> None:
        transform.call(plan, twiddles, inverse, values, values, work)

    def scaled(value: Pair, factor: Number) -> Pair:
        return value[0] * factor, value[1] * factor

    def add(target: Array, value: Pair, to_earlier: Number) -> None:
        earlier = zero.unless(to_earlier, target)
        write(target, 0, (earlier.vector(0) + value[0], earlier.vector(size // 2) + value[1]))

    clear(zero := on_stack(size), 0, 1)
    for c in steps(first, stop):
        column = spectrum + c * size
        with when(adjoint.equals(0)):
            for k in steps(count):
                transfer = transfers + (c * count + k) * depth * size
                for z in steps(given):
                    write(line, z, scaled(read(column + z * pitch, 0), weights[k * depth + z]))
                fourier(0, line)
                for z in steps(depth):
                    add(total + z * size, product(read(line, z), read(transfer, z)), k > 0)
            fourier(1, total)
            for z in steps(wanted):
                write(column + z * pitch, 0, read(total, z))
        with when(adjoint > 0):
            for z in steps(given):
                write(total, z, read(column + z * pitch, 0))
            clear(total, given, depth)
            fourier(0, total)
            for k in steps(count):
                transfer = transfers + (c * count + k) * depth * size
                for z in steps(depth):
                    real, imaginary = read(transfer, z)
                    write(line, z, product(read(total, z), (real, -imaginary)))
                fourier(1, line)
                for z in steps(wanted):
                    add(column + z * pitch, scaled(read(line, z), weights[k * depth + z]), k > 0)
