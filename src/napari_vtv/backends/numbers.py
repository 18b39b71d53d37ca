"""Stand-ins for the numbers and arrays of a routine. Computing with them writes instructions.

A `Number` is a float32, an integer or a truth value, or a vector of those. As in NumPy, a single
number combines with every lane of a vector. No bound is checked.
"""

from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

from .emitter import FLOAT, INDEX, Emitter, Kind, Register

#: Where the instructions go.
EMITTER: ContextVar[Emitter] = ContextVar("emitter")

Operand: TypeAlias = "Number | float"


def lanes() -> int:
    """Return the lanes of the vectors that suit the processor for which a routine is written."""
    return EMITTER.get().lanes


def _operation(name: str, reflected: bool = False) -> Any:
    def operate(self: "Number", *others: Operand) -> "Number":
        operands = alike(*others, self) if reflected else alike(self, *others)
        return Number(EMITTER.get().operate(name, *operands))

    return operate


class Number:
    """``//`` and ``%`` are for integers that are not negative."""

    def __init__(self, register: Register) -> None:
        self.register = register
        self.kind = EMITTER.get().kind(register)

    __add__ = __radd__ = _operation("add")
    __mul__ = __rmul__ = _operation("multiply")
    __sub__, __rsub__ = _operation("subtract"), _operation("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operation("divide"), _operation("divide", reflected=True)
    __floordiv__, __mod__ = _operation("floor_divide"), _operation("remainder")
    __and__, __or__ = _operation("bitwise_and"), _operation("bitwise_or")
    __lshift__, __neg__ = _operation("left_shift"), _operation("negative")
    __lt__, __le__ = _operation("less"), _operation("less_equal")
    __gt__, __ge__ = _operation("greater"), _operation("greater_equal")
    equals, differs = _operation("equal"), _operation("not_equal")
    #: The last four are as in `Emitter.operate`.
    sqrt, sum, bits = _operation("sqrt"), _operation("sum"), _operation("bits")
    ballot, lowest_bit = _operation("ballot"), _operation("lowest_bit")

    def __bool__(self) -> bool:
        raise TypeError("a routine's numbers are not known while it is written: use `when`")

    def to(self, element: str) -> "Number":
        """Convert integers or truth values to floats, or to integers of another size."""
        return Number(EMITTER.get().converted(self.register, element))

    def lanes(self, places: Sequence[int], other: "Number") -> "Number":
        """Return a vector of some lanes of this one. Those of `other` are numbered after them."""
        return Number(EMITTER.get().shuffled(self.register, other.register, places))


def register_of(value: Operand, kind: Kind | None = None) -> Register:
    """Return a value as a register of some kind. By default an int is an index."""
    if not isinstance(value, Number):
        return EMITTER.get().constant(
            value, kind or Kind(INDEX if isinstance(value, int) else FLOAT)
        )
    if kind is None or value.kind == kind:
        return value.register
    assert value.kind == Kind(kind.element)
    return EMITTER.get().spread(value.register, kind.lanes)


def alike(*values: Operand) -> list[Register]:
    kinds = [value.kind for value in values if isinstance(value, Number)]
    kind = max(kinds, key=lambda kind: kind.lanes, default=None)
    return [register_of(value, kind) for value in values]


def vector_of(value: Operand, count: int | None = None, element: str = FLOAT) -> Number:
    """Return a value in every lane. By default there are as many as the processor's."""
    return Number(register_of(value, Kind(element, count or lanes())))


def where(condition: Number, chosen: Operand, otherwise: Operand) -> Number:
    return Number(EMITTER.get().operate("where", condition.register, *alike(chosen, otherwise)))


def least(a: Number, b: Operand) -> Number:
    return where(a < b, a, b)


class Array:
    """A flat array. Assigning a vector to an index writes all its lanes from there on."""

    def __init__(self, register: Register) -> None:
        self.register = register

    def __add__(self, index: Operand) -> "Array":
        """Return the part from an index on."""
        return Array(EMITTER.get().moved(self.register, register_of(index)))

    def unless(self, condition: Number, other: "Array") -> "Array":
        """Return this array, or the other one if a condition holds. It is for the CPU only."""
        registers = condition.register, other.register, self.register
        return Array(EMITTER.get().operate("where", *registers))

    def __getitem__(self, index: Operand) -> Number:
        return Number(EMITTER.get().get((self + index).register))

    def __setitem__(self, index: Operand, value: Operand) -> None:
        kind = None if isinstance(value, Number) else EMITTER.get().kind(self.register)
        EMITTER.get().put((self + index).register, register_of(value, kind))

    def vector(self, index: Operand, count: int | None = None) -> Number:
        return Number(EMITTER.get().get((self + index).register, count or lanes()))

    def accumulate(self, index: Operand, vector: Number) -> None:
        """Add a vector to an array of `Sums`, from an index on."""
        EMITTER.get().accumulate((self + index).register, vector.register)


class Variable:
    """A number that a loop or a branch can change."""

    def __init__(self, value: Operand) -> None:
        self._slot = EMITTER.get().variable(register_of(value))

    @property
    def value(self) -> Number:
        return Number(EMITTER.get().get(self._slot))

    @value.setter
    def value(self, value: Operand) -> None:
        emitter = EMITTER.get()
        emitter.put(self._slot, register_of(value, emitter.kind(self._slot)))
