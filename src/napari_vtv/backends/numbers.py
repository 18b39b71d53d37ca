"""Stand-ins for the numbers and arrays of a routine. Computing with them writes LLVM instructions.

A `Number` is a float32, an integer or a truth value, or a vector of those. As in NumPy, a single
number combines with every lane of a vector. No bound is checked.
"""

from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

from llvmlite import ir

from . import native
from .emitter import Register
from .native import FLOAT, INDEX
from .processor import processor

WORD = ir.IntType(32)

#: Where the instructions go.
BUILDER: ContextVar[ir.IRBuilder] = ContextVar("builder")

Operand: TypeAlias = "Number | float"


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _binary(for_floats: str, for_integers: str, reflected: bool = False) -> Any:
    def operate(self: "Number", other: Operand) -> "Number":
        operands = alike(other, self) if reflected else alike(self, other)
        if self.real:
            return Number(getattr(BUILDER.get(), for_floats)(*operands, flags=("contract",)))
        return Number(getattr(BUILDER.get(), for_integers)(*operands))

    return operate


def _comparison(sign: str) -> Any:
    def compare(self: "Number", other: Operand) -> "Number":
        method = BUILDER.get().fcmp_ordered if self.real else BUILDER.get().icmp_signed
        return Number(method(sign, *alike(self, other)))

    return compare


class Number:
    """``//`` and ``%`` are for integers that are not negative."""

    def __init__(self, register: Register) -> None:
        self.register = register
        self.real: bool = _element(register.type) == FLOAT

    __add__ = __radd__ = _binary("fadd", "add")
    __mul__ = __rmul__ = _binary("fmul", "mul")
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _binary("fdiv", ""), _binary("fdiv", "", reflected=True)
    __floordiv__, __mod__ = _binary("", "udiv"), _binary("", "urem")
    __and__, __or__, __lshift__ = _binary("", "and_"), _binary("", "or_"), _binary("", "shl")
    __lt__, __le__, __gt__, __ge__ = (_comparison(sign) for sign in ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Number":
        return Number((BUILDER.get().fneg if self.real else BUILDER.get().neg)(self.register))

    def __bool__(self) -> bool:
        raise TypeError("a routine's numbers are not known while it is written: use `when`")

    def to(self, element: ir.Type) -> "Number":
        """Convert integers or truth values to floats, or to integers of another size."""
        builder, kind, own = BUILDER.get(), self._of(element), _element(self.register.type)
        if element == FLOAT:
            return Number(builder.sitofp(self.register, kind))
        widen = builder.zext if own.width == 1 else builder.sext
        return Number((widen if own.width < element.width else builder.trunc)(self.register, kind))

    def bits(self) -> "Number":
        """Return the bits of floats as integers, or those of a vector of truth values as one."""
        kind = self._of(WORD) if self.real else ir.IntType(self.register.type.count)
        bits = BUILDER.get().bitcast(self.register, kind)
        return Number(bits if self.real else BUILDER.get().zext(bits, INDEX))

    def sum(self) -> "Number":
        """Add up the lanes of a vector, in a fixed order."""
        vector, count = self, self.register.type.count
        while count := count // 2:
            vector = vector.lanes(range(count)) + vector.lanes(range(count, 2 * count))
        return Number(BUILDER.get().extract_element(vector.register, WORD(0)))

    def lanes(self, places: Sequence[int], other: "Number | None" = None) -> "Number":
        """Return a vector of some lanes of this one. Those of `other` are numbered after them."""
        order = ir.Constant(ir.VectorType(WORD, len(places)), list(places))
        second = self if other is None else other
        return Number(BUILDER.get().shuffle_vector(self.register, second.register, order))

    def sqrt(self) -> "Number":
        kind = self.register.type
        name = f"llvm.sqrt.v{kind.count}f32" if kind != FLOAT else "llvm.sqrt.f32"
        return Number(native.call(BUILDER.get(), name, kind, self.register))

    def lowest_bit(self) -> "Number":
        """Return the place of the lowest bit that is set, in an index that is not 0."""
        arguments = self.register, ir.IntType(1)(1)
        return Number(native.call(BUILDER.get(), "llvm.cttz.i64", INDEX, *arguments))

    def _of(self, element: ir.Type) -> ir.Type:
        kind = self.register.type
        return ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element


def register_of(value: Operand, kind: ir.Type | None = None) -> Register:
    """Return a value as a register of some type. By default an int is an index."""
    if not isinstance(value, Number):
        kind = kind or (INDEX if isinstance(value, int) else FLOAT)
        value = float(value) if _element(kind) == FLOAT else value
        return ir.Constant(kind, [value] * kind.count if isinstance(kind, ir.VectorType) else value)
    if kind is None or value.register.type == kind:
        return value.register
    first = BUILDER.get().insert_element(kind(ir.Undefined), value.register, WORD(0))
    return Number(first).lanes([0] * kind.count).register


def alike(*values: Operand) -> list[Register]:
    kinds = [value.register.type for value in values if isinstance(value, Number)]
    kind = max(kinds, key=lambda kind: isinstance(kind, ir.VectorType), default=None)
    return [register_of(value, kind) for value in values]


def vector_of(value: Operand, lanes: int | None = None, element: ir.Type = FLOAT) -> Number:
    """Return a value in every lane. By default there are as many as the processor's."""
    return Number(register_of(value, ir.VectorType(element, lanes or processor().lanes)))


def where(condition: Number, chosen: Operand, otherwise: Operand) -> Number:
    return Number(BUILDER.get().select(condition.register, *alike(chosen, otherwise)))


def least(a: Number, b: Operand) -> Number:
    return where(a < b, a, b)


class Array:
    """A flat array. Assigning a vector to an index writes all its lanes from there on."""

    def __init__(self, register: Register) -> None:
        self.register = register

    def __add__(self, index: Operand) -> "Array":
        """Return the part from an index on."""
        return Array(BUILDER.get().gep(self.register, [register_of(index)]))

    def unless(self, condition: Number, other: "Array") -> "Array":
        """Return this array, or the other one if a condition holds."""
        return Array(BUILDER.get().select(condition.register, other.register, self.register))

    def __getitem__(self, index: Operand) -> Number:
        return Number(BUILDER.get().load((self + index).register))

    def __setitem__(self, index: Operand, value: Operand) -> None:
        kind = None if isinstance(value, Number) else self.register.type.pointee
        stored = register_of(value, kind)
        BUILDER.get().store(stored, self._address(index, stored.type), align=self._alignment)

    def vector(self, index: Operand, lanes: int | None = None) -> Number:
        kind = ir.VectorType(self.register.type.pointee, lanes or processor().lanes)
        return Number(BUILDER.get().load(self._address(index, kind), align=self._alignment))

    @property
    def _alignment(self) -> int:
        return int(getattr(self.register.type.pointee, "width", 32)) // 8

    def _address(self, index: Operand, kind: ir.Type) -> Register:
        return BUILDER.get().bitcast((self + index).register, kind.as_pointer())


class Variable:
    """A number that a loop or a branch can change."""

    def __init__(self, value: Operand) -> None:
        first = register_of(value)
        self._slot = native.variable(BUILDER.get(), first.type)
        BUILDER.get().store(first, self._slot)

    @property
    def value(self) -> Number:
        return Number(BUILDER.get().load(self._slot))

    @value.setter
    def value(self, value: Operand) -> None:
        BUILDER.get().store(register_of(value, self._slot.type.pointee), self._slot)
