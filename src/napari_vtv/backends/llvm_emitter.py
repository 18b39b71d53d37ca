"""Write LLVM instructions for the CPU."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from llvmlite import ir

from . import native
from .emitter import (
    BYTE,
    COMPARISONS,
    EXPONENT_BIAS,
    FLOAT,
    INDEX,
    MANTISSA_BITS,
    MASK,
    WORD,
    Emitter,
    Kind,
    Register,
    no_such,
)
from .processor import processor

TYPES = {
    FLOAT: native.FLOAT, INDEX: native.INDEX, WORD: ir.IntType(32), BYTE: ir.IntType(8),
    MASK: ir.IntType(1),
}  # fmt: skip
_ELEMENTS = {kind: element for element, kind in TYPES.items()}
_FOR_FLOATS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_FOR_INTEGERS = {
    "add": "add", "subtract": "sub", "multiply": "mul", "floor_divide": "udiv", "remainder": "urem",
    "negative": "neg", "left_shift": "shl", "bitwise_and": "and_", "bitwise_or": "or_",
    "invert": "not_",
}  # fmt: skip
_SIGN = -(2**31)
_CACHE_LINE = 64  # bytes


class LlvmEmitter(Emitter):
    in_order = True

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder, self.lanes = builder, processor().lanes

    def kind(self, register: Register) -> Kind:
        own = getattr(register.type, "pointee", register.type)
        if isinstance(own, ir.VectorType):
            return Kind(_ELEMENTS[own.element], own.count)
        return Kind(_ELEMENTS[own])

    def constant(self, value: float, kind: Kind) -> Register:
        value = float(value) if kind.element == FLOAT else value
        return ir.Constant(_type(kind), [value] * kind.lanes if kind.lanes > 1 else value)

    def spread(self, scalar: Register, lanes: int) -> Register:
        empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, TYPES[WORD](0))
        return self.shuffled(first, empty, [0] * lanes)

    def operate(self, name: str, *operands: Register) -> Register:
        builder, real = self.builder, self.kind(operands[0]).element == FLOAT
        if name in COMPARISONS:
            compare = builder.fcmp_ordered if real else builder.icmp_signed
            return compare(COMPARISONS[name], *operands)
        if real and name in _FOR_FLOATS:
            return getattr(builder, _FOR_FLOATS[name])(*operands, flags=("contract",))
        if not real and name in _FOR_INTEGERS:
            return getattr(builder, _FOR_INTEGERS[name])(*operands)
        if (method := getattr(self, f"_{name}", None)) is None:
            raise no_such(name)
        return method(*operands)

    def converted(self, register: Register, element: str) -> Register:
        builder, own = self.builder, self.kind(register)
        wanted = _type(own._replace(element=element))
        if element == FLOAT:
            return builder.sitofp(register, wanted)
        if TYPES[own.element].width > TYPES[element].width:
            return builder.trunc(register, wanted)
        return (builder.zext if own.element == MASK else builder.sext)(register, wanted)

    def shuffled(self, first: Register, second: Register, places: Sequence[int]) -> Register:
        order = ir.Constant(ir.VectorType(TYPES[WORD], len(places)), list(places))
        return self.builder.shuffle_vector(first, second, order)

    def moved(self, address: Register, index: Register) -> Register:
        return self.builder.gep(address, [index])

    def get(self, address: Register, lanes: int | None = None) -> Register:
        if lanes is None:
            return self.builder.load(address)
        place, alignment = self._of_vectors(address, self.kind(address).element, lanes)
        return self.builder.load(place, align=alignment)

    def put(self, address: Register, value: Register) -> None:
        if address.type.pointee == value.type:
            self.builder.store(value, address)
        else:
            place, alignment = self._of_vectors(address, *self.kind(value))
            self.builder.store(value, place, align=alignment)

    def _of_vectors(self, address: Register, element: str, lanes: int) -> tuple[Register, int]:
        """Return an address as that of a vector, and the alignment that it is sure to have."""
        place = self.builder.bitcast(address, _type(Kind(element, lanes)).as_pointer())
        return place, getattr(TYPES[element], "width", 32) // 8

    def accumulate(self, address: Register, value: Register) -> None:
        self.put(address, self.operate("add", self.get(address, self.kind(value).lanes), value))

    def variable(self, value: Register) -> Register:
        slot = native.variable(self.builder, value.type)
        self.builder.store(value, slot)
        return slot

    def array(self, count: int, kind: Kind) -> Register:
        register = native.variable(self.builder, _type(kind), count)
        register.align = _CACHE_LINE
        return register

    def counting(
        self, start: Register, stop: Register, step: Register, apart: bool = False
    ) -> AbstractContextManager[Register]:
        return native.counting(self.builder, start, stop, step)

    def tasks(self, count: Register) -> AbstractContextManager[Register]:
        return self.counting(native.INDEX(0), count, native.INDEX(1))

    def repeating(self, condition: Callable[[], Register]) -> AbstractContextManager[None]:
        return native.repeating(self.builder, condition)

    def when(self, condition: Register) -> AbstractContextManager[Any]:
        branch: AbstractContextManager[Any] = self.builder.if_then(condition)
        return branch

    def _where(self, mask: Register, a: Register, b: Register) -> Register:
        return self.builder.select(mask, a, b)

    def _maximum(self, a: Register, b: Register) -> Register:
        return self._where(self.operate("less", a, b), b, a)

    def _minimum(self, a: Register, b: Register) -> Register:
        return self._where(self.operate("greater", a, b), b, a)

    def _isnan(self, a: Register) -> Register:
        return self.builder.fcmp_unordered("uno", a, a)

    def _negative(self, a: Register) -> Register:
        return self.builder.fneg(a)

    def _inverse_root(self, a: Register) -> Register:
        """LLVM may refine a hardware estimate, to about 2e-7."""
        loose = "afn", "arcp", "contract", "ninf"
        return self.builder.fdiv(self.constant(1, self.kind(a)), self._sqrt(a, loose), flags=loose)

    def _sqrt(self, a: Register, flags: tuple[str, ...] = ()) -> Register:
        lanes = self.kind(a).lanes
        name = f"llvm.sqrt.{f'v{lanes}' * (lanes > 1)}f32"
        return native.call(self.builder, name, a.type, a, fastmath=flags)

    def _absolute(self, a: Register) -> Register:
        return self._from_bits(self._masked_bits(a, ~_SIGN))

    def _copysign(self, a: Register, b: Register) -> Register:
        size, sign = self._masked_bits(a, ~_SIGN), self._masked_bits(b, _SIGN)
        return self._from_bits(self.builder.or_(size, sign))

    def _logb(self, a: Register) -> Register:
        field = self.builder.lshr(self._masked_bits(a, ~_SIGN), self._word(MANTISSA_BITS, a))
        return self.converted(self.builder.sub(field, self._word(EXPONENT_BIAS, a)), FLOAT)

    def _ldexp(self, a: Register, exponent: Register) -> Register:
        shift = self.builder.shl(self._whole(exponent), self._word(MANTISSA_BITS, a))
        return self._from_bits(self.builder.add(self._bits(a), shift))

    def _trunc(self, a: Register) -> Register:
        return self.converted(self._whole(a), FLOAT)

    def _whole(self, a: Register) -> Register:
        return self.builder.fptosi(a, _type(Kind(WORD, self.kind(a).lanes)))

    def _word(self, number: int, like: Register) -> Register:
        return self.constant(number, Kind(WORD, self.kind(like).lanes))

    def _masked_bits(self, a: Register, mask: int) -> Register:
        return self.builder.and_(self._bits(a), self._word(mask, a))

    def _bits(self, a: Register) -> Register:
        return self.builder.bitcast(a, _type(Kind(WORD, self.kind(a).lanes)))

    def _from_bits(self, bits: Register) -> Register:
        return self.builder.bitcast(bits, _type(Kind(FLOAT, self.kind(bits).lanes)))

    def _lowest_bit(self, a: Register) -> Register:
        return native.call(self.builder, "llvm.cttz.i64", native.INDEX, a, TYPES[MASK](1))

    def _sum(self, a: Register) -> Register:
        count = self.kind(a).lanes
        while count := count // 2:
            halves = (self.shuffled(a, a, range(k, k + count)) for k in (0, count))
            a = self.operate("add", *halves)
        return self.builder.extract_element(a, TYPES[WORD](0))

    def _ballot(self, mask: Register) -> Register:
        bits = self.builder.bitcast(mask, ir.IntType(self.kind(mask).lanes))
        return self.builder.zext(bits, native.INDEX)

    def _any(self, mask: Register) -> Register:
        return self.operate("not_equal", self._ballot(mask), native.INDEX(0))


def _type(kind: Kind) -> ir.Type:
    element = TYPES[kind.element]
    return ir.VectorType(element, kind.lanes) if kind.lanes > 1 else element
