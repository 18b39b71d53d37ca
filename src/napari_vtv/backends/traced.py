"""Stand-ins for arrays, which write instructions when NumPy code runs on them.

`Lanes` stands for shape ``(1, pixels)`` and `Channels` for ``(channels, pixels)``. A few channels
are written out one by one and live in registers. Many are kept as a recipe for one channel, which
a sum, a copy or a store then runs in a loop, so the code stays short for any channel count.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..model.pixel import Rows, Value, channel_by_channel, repeat_while
from . import elementary
from .emitter import Register
from .pixel_writer import PixelWriter

_REDUCTIONS = {np.sum: np.add, np.max: np.maximum}


class _Traced(NDArrayOperatorsMixin):
    writer: PixelWriter

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Any:
        if method != "__call__" or options:
            raise TypeError("a per-pixel formula cannot work in place")
        return _elementwise(self.writer, ufunc.__name__, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where:
            return _elementwise(self.writer, "where", args)
        if function is np.concatenate:
            return Channels.listed(args[0])
        if function is np.ones_like:
            return lanes(self.writer, 1.0)
        if function is np.copy:
            return self.stored()
        if function in _REDUCTIONS:
            return self.reduced(_REDUCTIONS[function])
        return NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a per-pixel formula cannot branch on a value: use numpy.where")

    def stored(self) -> "_Traced":
        return self

    def reduced(self, combine: np.ufunc) -> "_Traced":
        return self


class Lanes(_Traced):
    """One number for each of the pixels that are computed together."""

    def __init__(self, writer: PixelWriter, register: Register) -> None:
        self.writer = writer
        self.register = register

    def __len__(self) -> int:
        return 1

    def __getitem__(self, channel: slice) -> "Lanes":
        return self

    def apply(self, name: str, *others: "Lanes") -> "Lanes":
        registers = [value.register for value in (self, *others)]
        return Lanes(self.writer, self.writer.operate(name, *registers))


class Channels(_Traced):
    """A `Lanes` for each channel. If `looped`, the index may be a loop's counter."""

    def __init__(
        self, writer: PixelWriter, count: int, channel: Callable[[Any], Value], looped: bool
    ) -> None:
        self.writer = writer
        self.count = count
        self.looped = looped
        self._channel = channel if looped else [channel(c) for c in range(count)].__getitem__
        self._latest: tuple[Register, Value] = (None, None)

    @classmethod
    def listed(cls, values: Sequence[Value]) -> "Channels":
        writer = next(value.writer for value in values if isinstance(value, _Traced))
        return cls(writer, len(values), values.__getitem__, looped=False)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, channel: slice) -> Value:
        return self.at(channel.start)

    def at(self, index: int | Register) -> Value:
        if isinstance(index, int):
            return self._channel(self.writer.whole(index) if self.looped else index)
        if self._latest[0] is not index:
            self._latest = index, self._channel(index)
        return self._latest[1]

    def stored(self) -> "Channels":
        if not self.looped:
            return self
        writer = self.writer
        array = writer.array(self.count)
        with writer.counting(self.count) as index:
            writer.put(writer.moved(array, index), lanes(writer, self.at(index)).register)

        def load(index: Register) -> Lanes:
            return Lanes(writer, writer.get(writer.moved(array, index)))

        return Channels(writer, self.count, load, looped=True)

    def reduced(self, combine: np.ufunc) -> Lanes:
        writer = self.writer
        if not self.looped:
            return lanes(writer, reduce(combine, map(self.at, range(self.count))))
        running = writer.variable(lanes(writer, 0.0 if combine is np.add else -np.inf).register)
        with writer.counting(self.count) as index:
            so_far = combine(Lanes(writer, writer.get(running)), self.at(index))
            writer.put(running, so_far.register)
        return Lanes(writer, writer.get(running))


def lanes(writer: PixelWriter, value: Value) -> Lanes:
    if isinstance(value, Lanes):
        return value
    return Lanes(writer, writer.number(float(np.float32(value))))


def channel_of(value: Value, index: int | Register) -> Value:
    return value.at(index) if isinstance(value, Channels) else value


def _elementwise(writer: PixelWriter, name: str, operands: Sequence[Value]) -> Value:
    wide = [operand for operand in operands if isinstance(operand, Channels)]
    if wide:
        return Channels(
            writer,
            len(wide[0]),
            lambda c: _elementwise(writer, name, [channel_of(operand, c) for operand in operands]),
            looped=all(operand.looped for operand in wide),
        )
    # A compiler may not drop x + 0 or x * 0, because of -0 and NaN. Formulas start sums at 0.
    variables = [value for value in operands if isinstance(value, Lanes) or value != 0]
    if name == "add" and len(variables) == 1:
        return variables[0]
    if name == "multiply" and len(variables) < 2:
        return 0.0
    if name == "power" and isinstance(operands[1], float) and operands[1] == -0.5:
        name, operands = "inverse_root", operands[:1]
    first, *rest = (lanes(writer, operand) for operand in operands)
    if name in elementary.FUNCTIONS:
        return elementary.FUNCTIONS[name](first, *rest)
    return first.apply(name, *rest)


@channel_by_channel.register
def _channel_by_channel(value: Channels, formula: Callable[[Value], Value]) -> Value:
    return Channels(value.writer, len(value), lambda c: formula(value.at(c)), value.looped).stored()


@repeat_while.register
def _repeat_while(
    unfinished: Lanes, step: Callable[[Rows], tuple[Value, Rows]], state: Rows, limit: int
) -> Rows:
    writer = unfinished.writer
    slots = [writer.variable(lanes(writer, value).register) for value in state]

    def current() -> Rows:
        return [Lanes(writer, writer.get(slot)) for slot in slots]

    def body() -> Register:
        again, values = step(current())
        for slot, value in zip(slots, values, strict=True):
            writer.put(slot, lanes(writer, value).register)
        return again.register

    writer.loop_while(unfinished.register, body, limit)
    return current()
