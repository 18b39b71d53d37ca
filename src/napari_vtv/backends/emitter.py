"""What all traced code writes its instructions with: as LLVM for the CPU, or as CUDA C.

Per-pixel formulas reach it through `pixel_writer`, and routines through `numbers`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeAlias

#: A value or an address in the generated code.
Register: TypeAlias = Any

#: The types of a lane: float32, int64, int32, int8, and a truth value. There is no float64.
FLOAT, INDEX, WORD, BYTE, MASK = "float", "index", "word", "byte", "mask"
COMPARISONS = {
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==",
    "not_equal": "!=",
}  # fmt: skip
#: The operations that give a truth value in a per-pixel formula.
MASKS = (*COMPARISONS, "bitwise_and", "bitwise_or", "invert", "isnan")
MANTISSA_BITS, EXPONENT_BIAS = 23, 127


class Kind(NamedTuple):
    """The type of a value. One with a single lane is a plain number, and no vector."""

    element: str
    lanes: int = 1


class Emitter(ABC):
    #: The lanes of the vectors that suit the processor.
    lanes: int
    #: Whether `tasks` are done one after another, so that one can use what an earlier one wrote.
    in_order: bool

    @abstractmethod
    def kind(self, register: Register) -> Kind:
        """Return the type of a value, or of the values at an address."""

    @abstractmethod
    def constant(self, value: float, kind: Kind) -> Register: ...

    @abstractmethod
    def spread(self, scalar: Register, lanes: int) -> Register:
        """Return a plain number in each of so many lanes."""

    @abstractmethod
    def operate(self, name: str, *operands: Register) -> Register:
        """Apply the NumPy function called `name` to values of one kind, or one of these.

        For positive normal numbers: ``inverse_root``; ``logb``, which is ``floor(log2(a))``;
        ``ldexp``, for a normal result. ``bits`` and ``from_bits`` take a float for a word and back.
        ``lowest_bit`` finds that of an index. Across the lanes of a vector: ``sum``, in a fixed
        order; ``any``; and ``ballot``, an index with a bit for each lane. Integers that are divided
        may not be negative.
        """

    @abstractmethod
    def converted(self, register: Register, element: str) -> Register:
        """Convert integers or truth values to floats, or to integers of another size."""

    def shuffled(self, first: Register, second: Register, places: Sequence[int]) -> Register:
        """Return a vector of some lanes of two. Only the CPU's own routines need that."""
        raise no_such("take")

    @abstractmethod
    def moved(self, address: Register, index: Register) -> Register: ...

    @abstractmethod
    def get(self, address: Register, lanes: int | None = None) -> Register:
        """Return the value at an address, or a vector of so many from there on."""

    @abstractmethod
    def put(self, address: Register, value: Register) -> None: ...

    @abstractmethod
    def accumulate(self, address: Register, value: Register) -> None:
        """Add floats to sums that all `tasks` share. The result is the same on every run."""

    @abstractmethod
    def variable(self, value: Register) -> Register:
        """Return the address of a new variable that starts at `value`."""

    @abstractmethod
    def array(self, count: int, kind: Kind) -> Register:
        """Return the address of so many new values, which are not set."""

    @abstractmethod
    def counting(
        self, start: Register, stop: Register, step: Register, apart: bool = False
    ) -> AbstractContextManager[Register]:
        """Repeat what is written within it, and give it each index of a rising range.

        Rounds that are `apart` work on plain numbers, and none reads what another writes.
        """

    @abstractmethod
    def tasks(self, count: Register) -> AbstractContextManager[Register]:
        """Like `counting`, for rounds that a device may share out over its whole grid."""

    @abstractmethod
    def repeating(self, condition: Callable[[], Register]) -> AbstractContextManager[None]:
        """Repeat what is written within it, as long as the condition holds."""

    @abstractmethod
    def when(self, condition: Register) -> AbstractContextManager[Any]: ...


def no_such(name: str) -> NotImplementedError:
    return NotImplementedError(f"numpy.{name} cannot be compiled for this processor")
