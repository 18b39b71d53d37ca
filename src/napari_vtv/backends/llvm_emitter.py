"""Write LLVM instructions for float32 arithmetic on a vector of pixels."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from llvmlite import ir

from . import native
from .emitter import COMPARISONS, EXPONENT_BIAS, MANTISSA_BITS, Emitter, Register, no_such
from .native import FLOAT, INDEX

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_LOGIC = {"bitwise_and": "and_", "bitwise_or": "or_", "invert": "not_"}
_SIGN = -(2**31)


class LlvmEmitter(Emitter):
    """Works on `width` pixels, from the one that is numbered `index`."""

    def __init__(self, builder: ir.IRBuilder, width: int, index: Register) -> None:
        self.builder = builder
        self.width = width
        self.index = index
        self.real = self.lanes_of(FLOAT)
        self.integer = self.lanes_of(ir.IntType(32))

    def lanes_of(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.width)

    def constant(self, kind: ir.Type, number: float) -> Register:
        return ir.Constant(kind, [number] * self.width)

    def number(self, value: float) -> Register:
        return self.constant(self.real, value)

    def broadcast(self, scalar: Register) -> Register:
        empty = ir.Constant(self.lanes_of(scalar.type), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, empty, self.constant(self.integer, 0))

    def whole(self, number: int) -> Register:
        return INDEX(number)

    def stepped(self, start: Register, count: Register, stride: Register) -> Register:
        return self.builder.add(start, self.builder.mul(count, stride))

    def moved(self, address: Register, index: Register) -> Register:
        return self.builder.gep(address, [index])

    def load(self, plane: Register) -> Register:
        return self.builder.load(self._address(plane, FLOAT), align=4)

    def store(self, plane: Register, value: Register) -> None:
        self.builder.store(value, self._address(plane, FLOAT), align=4)

    def _address(self, plane: Register, element: ir.Type) -> Register:
        address = self.builder.gep(plane, [self.index])
        return self.builder.bitcast(address, self.lanes_of(element).as_pointer())

    def variable(self, value: Register) -> Register:
        slot = native.variable(self.builder, value.type)
        self.builder.store(value, slot)
        return slot

    def array(self, count: int) -> Register:
        return native.variable(self.builder, self.real, count)

    def get(self, variable: Register) -> Register:
        return self.builder.load(variable)

    def put(self, variable: Register, value: Register) -> None:
        self.builder.store(value, variable)

    def counting(self, count: int) -> AbstractContextManager[Register]:
        return native.counting(self.builder, INDEX(0), INDEX(count), INDEX(1))

    def loop_while(self, condition: Register, body: Callable[[], Register], limit: int) -> None:
        builder = self.builder
        left = self.variable(builder.select(self._any(condition), INDEX(limit), INDEX(0)))
        with native.repeating(builder, lambda: builder.icmp_signed(">", self.get(left), INDEX(0))):
            fewer = builder.sub(self.get(left), INDEX(1))
            self.put(left, builder.select(self._any(body()), fewer, INDEX(0)))

    def _any(self, mask: Register) -> Register:
        bits = self.builder.bitcast(mask, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def operate(self, name: str, *operands: Register) -> Register:
        builder = self.builder
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*operands, flags=("contract",))
        if name in COMPARISONS:
            return builder.fcmp_ordered(COMPARISONS[name], *operands)
        if name in _LOGIC:
            return getattr(builder, _LOGIC[name])(*operands)
        method = getattr(self, f"_{name}", None)
        if method is None:
            raise no_such(name)
        return method(*operands)

    def linked(self, value: Register, links: Register) -> Register:
        mask = self.builder.load(self._address(links, ir.IntType(8)), align=1)
        bits = self.builder.bitcast(value, self.integer)
        return self._from_bits(self.builder.and_(bits, self.builder.sext(mask, self.integer)))

    def _where(self, mask: Register, a: Register, b: Register) -> Register:
        return self.builder.select(mask, a, b)

    def _maximum(self, a: Register, b: Register) -> Register:
        return self._where(self.operate("less", a, b), b, a)

    def _minimum(self, a: Register, b: Register) -> Register:
        return self._where(self.operate("greater", a, b), b, a)

    def _isnan(self, a: Register) -> Register:
        return self.builder.fcmp_unordered("uno", a, a)

    def _negative(self, a: Register) -> Register:
        return self.builder.fsub(self.number(-0.0), a)

    def _inverse_root(self, a: Register) -> Register:
        """For a positive normal number. LLVM may refine a hardware estimate, to about 2e-7."""
        loose = "afn", "arcp", "contract", "ninf"
        return self.builder.fdiv(self.number(1.0), self._sqrt(a, loose), flags=loose)

    def _sqrt(self, a: Register, flags: tuple[str, ...] = ()) -> Register:
        name = f"llvm.sqrt.v{self.width}f32"
        return native.call(self.builder, name, self.real, a, fastmath=flags)

    def _absolute(self, a: Register) -> Register:
        return self._from_bits(self._masked_bits(a, ~_SIGN))

    def _copysign(self, a: Register, b: Register) -> Register:
        size, sign = self._masked_bits(a, ~_SIGN), self._masked_bits(b, _SIGN)
        return self._from_bits(self.builder.or_(size, sign))

    def _logb(self, a: Register) -> Register:
        """Return ``floor(log2(a))`` for a positive normal number."""
        field = self.builder.lshr(self._masked_bits(a, ~_SIGN), self._int(MANTISSA_BITS))
        return self.builder.sitofp(self.builder.sub(field, self._int(EXPONENT_BIAS)), self.real)

    def _ldexp(self, a: Register, exponent: Register) -> Register:
        """Return ``a * 2^exponent`` for a whole exponent and a normal result."""
        builder = self.builder
        shift = builder.shl(builder.fptosi(exponent, self.integer), self._int(MANTISSA_BITS))
        return self._from_bits(builder.add(builder.bitcast(a, self.integer), shift))

    def _trunc(self, a: Register) -> Register:
        return self.builder.sitofp(self.builder.fptosi(a, self.integer), self.real)

    def _int(self, number: int) -> Register:
        return self.constant(self.integer, number)

    def _masked_bits(self, a: Register, mask: int) -> Register:
        return self.builder.and_(self.builder.bitcast(a, self.integer), self._int(mask))

    def _from_bits(self, bits: Register) -> Register:
        return self.builder.bitcast(bits, self.real)
