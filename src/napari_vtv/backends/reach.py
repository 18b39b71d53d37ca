"""How far a program reads from its pixel, found by running it once on a single one."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..model.pixel import Offset, Program, Value
from .grid import Grid, aligned


class Reach(NamedTuple):
    """In pixels along the flat run of a grid."""

    behind: int
    ahead: int


@lru_cache(maxsize=64)
def reach_of(program: Program, grid: Grid) -> Reach:
    distances = [
        sum(step * stride for step, stride in zip(offset, grid.strides, strict=False))
        for offset in _offsets(program, grid.channels)
    ]
    return Reach(aligned(-min(distances)), aligned(max(distances)))


@cache
def _offsets(program: Program, channels: int) -> frozenset[Offset]:
    """A program never branches on values, so any values show all that it reads."""
    probe = _Probe(channels)
    with np.errstate(all="ignore"):
        program(probe)
    return frozenset(probe.offsets)


class _Probe:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self.offsets: set[Offset] = {()}

    def read(self, field: str, index: int = 0, offset: Offset = ()) -> Value:
        self.offsets.add(offset)
        return np.ones((self._channels, 1), np.float32)

    def if_linked(self, value: Value, axis: int, offset: Offset = ()) -> Value:
        return value

    def parameter(self, name: str) -> Value:
        return np.ones((1, 1), np.float32)

    def write(self, field: str, index: int, value: Value) -> None:
        pass

    def add(self, name: str, value: Value) -> None:
        pass
