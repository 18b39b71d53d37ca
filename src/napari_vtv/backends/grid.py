"""How an image's pixels lie in memory.

The pixels of all spatial axes are numbered in one run, so a neighbour is a fixed stride away and
one loop serves every rank. A field holds one such plane for each entry and channel. Planes are
separated by zeros, which makes a read beyond the image safe, and a byte for each pixel and axis
says whether that neighbour is real.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

#: Ranges of pixels start and end on a multiple of this: a cache line, and the widest vector.
ALIGNMENT = 16


def aligned(count: int) -> int:
    return -(-count // ALIGNMENT) * ALIGNMENT


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    channels: int

    @cached_property
    def pixels(self) -> int:
        return prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        shape = self.shape
        return tuple(prod(shape[k + 1 :]) if shape[k] > 1 else 0 for k in range(len(shape)))

    @cached_property
    def reach(self) -> int:
        """The furthest that a program reads: one step along every axis."""
        return aligned(max(sum(self.strides), 1))

    @cached_property
    def pitch(self) -> int:
        """The distance between planes: an odd number of cache lines, to spread them over sets."""
        return (aligned(self.pixels) + self.reach) | ALIGNMENT

    @cached_property
    def geometry(self) -> tuple[int, ...]:
        """What a kernel needs to find a value: the first pixel, the pitch and the strides."""
        return (self.reach, self.pitch, *self.strides)

    def length(self, entries: int) -> int:
        """Return the number of values in the buffer of a field."""
        return self.reach + entries * self.channels * self.pitch

    def links(self) -> NDArray[np.int8]:
        """Return a plane for each axis, with all bits set where a pixel has a successor on it."""
        planes = np.zeros(self.reach + len(self.shape) * self.pitch, np.int8)
        for axis in range(len(self.shape)):
            inside = planes[self.reach + axis * self.pitch :][: self.pixels].reshape(self.shape)
            inside[(slice(None),) * axis + (slice(-1),)] = -1
        return planes
