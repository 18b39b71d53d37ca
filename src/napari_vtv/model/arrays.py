"""Run per-pixel formulas on whole arrays, for work that is done once and needs no kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pixel import Offset, Value


class ArrayPixel:
    """Every pixel at once. A field has the shape ``(entries, channels, *shape)``."""

    def __init__(self, fields: Mapping[str, NDArray[Any]], parameters: Mapping[str, float]) -> None:
        self._fields = fields
        self._parameters = parameters
        self._first = next(iter(fields.values()))
        self._shape = self._first.shape[2:]
        self.written: dict[tuple[str, int], Value] = {}
        self.sums: dict[str, float] = {}

    def read(self, field: str, index: int = 0, offset: Offset = ()) -> Value:
        value = self._fields[field][index]
        for axis, step in enumerate(offset, 1):
            value = np.roll(value, -step, axis) if step else value
        return value

    def if_linked(self, value: Value, axis: int, offset: Offset = ()) -> Value:
        length = self._shape[axis]
        place = np.arange(length, like=self._first) + (offset[axis] if axis < len(offset) else 0)
        inside = (place >= 0) & (place < length - 1)
        return value * inside.reshape(-1, *[1] * (len(self._shape) - axis - 1))

    def parameter(self, name: str) -> Value:
        return np.float32(self._parameters[name])

    def write(self, field: str, index: int, value: Value) -> None:
        self.written[field, index] = value

    def add(self, name: str, value: Value) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + float(np.sum(value, dtype=np.float64))
