"""The instructions of a per-pixel formula, for the pixels that are computed together."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from .emitter import FLOAT, INDEX, WORD, Emitter, Kind, Register


class PixelWriter:
    """It works on `width` pixels, from the one that is numbered `index`."""

    def __init__(self, emitter: Emitter, width: int, index: Register) -> None:
        self.emitter, self.width, self.index = emitter, width, index
        self.operate, self.moved = emitter.operate, emitter.moved
        self.variable, self.get, self.put = emitter.variable, emitter.get, emitter.put

    def number(self, value: float) -> Register:
        return self.emitter.constant(value, Kind(FLOAT, self.width))

    def broadcast(self, scalar: Register) -> Register:
        """Return a parameter for each of the pixels."""
        return self.emitter.spread(scalar, self.width)

    def whole(self, number: int) -> Register:
        """Return an index."""
        return self.emitter.constant(number, Kind(INDEX))

    def stepped(self, start: Register, count: Register, stride: Register) -> Register:
        """Return the index ``start + count * stride``."""
        return self.emitter.operate("add", start, self.emitter.operate("multiply", count, stride))

    def load(self, plane: Register) -> Register:
        """`plane` is the address of the value of pixel 0."""
        return self.get(self.moved(plane, self.index), self.width)

    def store(self, plane: Register, value: Register) -> None:
        self.put(self.moved(plane, self.index), value)

    def linked(self, value: Register, links: Register) -> Register:
        """Return `value` where a plane of bytes is -1, and zero where it is 0."""
        mask = self.emitter.converted(self.load(links), WORD)
        kept = self.operate("bitwise_and", self.operate("bits", value), mask)
        return self.operate("from_bits", kept)

    def array(self, count: int) -> Register:
        """Return the address of so many new variables."""
        return self.emitter.array(count, Kind(FLOAT, self.width))

    def counting(self, count: int) -> AbstractContextManager[Register]:
        """Repeat what is written within it, and give it the index of each round."""
        return self.emitter.counting(*map(self.whole, (0, count, 1)))

    def loop_while(self, condition: Register, body: Callable[[], Register], limit: int) -> None:
        """Repeat `body`, which returns the next condition, while that holds for any pixel."""
        operate, none = self.operate, self.whole(0)
        left = self.variable(operate("where", operate("any", condition), self.whole(limit), none))
        with self.emitter.repeating(lambda: operate("greater", self.get(left), none)):
            fewer = operate("subtract", self.get(left), self.whole(1))
            self.put(left, operate("where", operate("any", body()), fewer, none))
