"""Turn a per-pixel program into the body of a kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..model.pixel import Offset, Program, Value, channel_sum
from .emitter import Register
from .pixel_writer import PixelWriter
from .traced import Channels, Lanes, channel_of, lanes
from .workspace import Kernel

#: Up to this many channels are written out. Beyond it, compiling would take longer than it saves.
_UNROLLED_CHANNELS = 6


@dataclass(frozen=True)
class Arguments:
    """A kernel's arguments in registers: pointers to its arrays, and its numbers."""

    fields: Sequence[Register]
    links: Register
    geometry: Sequence[Register]
    parameters: Sequence[Register]


def lower(
    kernel: Kernel, program: Program, arguments: Arguments, writer: PixelWriter
) -> Mapping[str, Register]:
    """Write `program` for the pixels of `writer`, and return what it adds to each sum."""
    pixel = _TracedPixel(writer, kernel, arguments)
    program(pixel)
    pixel.store_writes()
    return {name: lanes(writer, value).register for name, value in pixel.sums.items()}


class _TracedPixel:
    def __init__(self, writer: PixelWriter, kernel: Kernel, arguments: Arguments) -> None:
        self._writer = writer
        self._channels = kernel.channels
        self._fields = dict(zip(kernel.fields, arguments.fields, strict=True))
        self._parameters = dict(zip(kernel.parameters, arguments.parameters, strict=True))
        self._links = arguments.links
        self._origin, self._pitch, *self._strides = arguments.geometry
        self._writes: list[tuple[str, int, Value]] = []
        self.sums: dict[str, Value] = {}

    def read(self, field: str, index: int = 0, offset: Offset = ()) -> Value:
        writer, position = self._writer, self._at(offset)

        def load(channel: int | Register) -> Lanes:
            return Lanes(writer, writer.load(self._plane(field, index, channel, position)))

        if self._channels == 1:
            return load(0)
        return Channels(writer, self._channels, load, self._channels > _UNROLLED_CHANNELS)

    def if_linked(self, value: Value, axis: int, offset: Offset = ()) -> Value:
        writer = self._writer
        place = writer.stepped(self._at(offset), writer.whole(axis), self._pitch)
        links = writer.moved(self._links, place)
        return Lanes(writer, writer.linked(lanes(writer, value).register, links))

    def parameter(self, name: str) -> Value:
        return Lanes(self._writer, self._writer.broadcast(self._parameters[name]))

    def write(self, field: str, index: int, value: Value) -> None:
        self._writes.append((field, index, value))

    def add(self, name: str, value: Value) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + channel_sum(value)

    def store_writes(self) -> None:
        wide = [value for _, _, value in self._writes if isinstance(value, Channels)]
        if wide and all(value.looped for value in wide):
            with self._writer.counting(self._channels) as channel:
                self._store_channel(channel)
        else:
            for channel in range(self._channels):
                self._store_channel(channel)

    def _store_channel(self, channel: int | Register) -> None:
        # A looped value reads its fields only now, so all are taken before any is stored.
        writer = self._writer
        values = [lanes(writer, channel_of(value, channel)) for _, _, value in self._writes]
        for (field, index, _), value in zip(self._writes, values, strict=True):
            writer.store(self._plane(field, index, channel, self._origin), value.register)

    def _at(self, offset: Offset) -> Register:
        if any(abs(step) > 1 for step in offset):
            raise ValueError(f"a program reads one step along each axis at most, not {offset}")
        writer, position = self._writer, self._origin
        for step, stride in zip(offset, self._strides, strict=False):
            if step:
                position = writer.stepped(position, writer.whole(step), stride)
        return position

    def _plane(
        self, field: str, index: int, channel: int | Register, position: Register
    ) -> Register:
        writer = self._writer
        channel = writer.whole(channel) if isinstance(channel, int) else channel
        plane = writer.stepped(channel, writer.whole(index), writer.whole(self._channels))
        return writer.moved(self._fields[field], writer.stepped(position, plane, self._pitch))
