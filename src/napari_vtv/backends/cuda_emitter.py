"""Write CUDA C. It needs no header, no device and no CuPy.

In a per-pixel kernel each thread works alone. In a routine, a block of `TEAM` threads works as one
processor: thread k holds lane k of each vector, and all hold the same plain numbers. Since one lane
can read what another has written, the emitter puts a barrier between a store and any other access.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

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
    no_such,
)

TEAM = 16
#: Shared sums are whole multiples of its inverse, since integers add up alike in any order. With
#: values in units of the noise, that resolves 6e-8 of the noise, and leaves room for 5e11 times it.
FIXED_POINT = 2**24
TYPES = {FLOAT: "float", INDEX: "long long", WORD: "int", BYTE: "signed char", MASK: "bool"}

_ALL = f"{2**TEAM - 1}u"
_OPERATIONS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "floor_divide": "(unsigned long long){} / {}",
    "remainder": "(unsigned long long){} % {}",
    "negative": "-{}",
    **{name: f"{{}} {sign} {{}}" for name, sign in COMPARISONS.items()},
    "bitwise_and": "{} & {}",
    "bitwise_or": "{} | {}",
    "left_shift": "(unsigned long long){} << {}",
    "invert": "!{}",
    "isnan": "{0} != {0}",
    "where": "{} ? {} : {}",
    # Not fmaxf, which treats NaN otherwise than the CPU's code does.
    "maximum": "{0} < {1} ? {1} : {0}",
    "minimum": "{0} > {1} ? {1} : {0}",
    "sqrt": "sqrtf({})",
    "inverse_root": "rsqrtf({})",
    "absolute": "fabsf({})",
    "copysign": "copysignf({}, {})",
    "trunc": "truncf({})",
    "logb": f"(float)(((__float_as_int({{}}) & 0x7fffffff) >> {MANTISSA_BITS}) - {EXPONENT_BIAS})",
    "ldexp": f"__int_as_float(__float_as_int({{}}) + (int){{}} * {2**MANTISSA_BITS})",
    "bits": "__float_as_int({})",
    "from_bits": "__int_as_float({})",
    "lowest_bit": "__ffsll({}) - 1",
}
#: The elements of those results that differ from their operands'.
_RESULTS = {**dict.fromkeys([*COMPARISONS, "isnan"], MASK), "bits": WORD, "from_bits": FLOAT}


class Expression(NamedTuple):
    """A register: C for a value of some kind, or for the address of such values."""

    text: str
    kind: Kind
    #: Whether it is the address of memory that the whole team sees.
    shared: bool = False

    def __format__(self, specification: str) -> str:
        return self.text


class CudaEmitter(Emitter):
    in_order = False

    def __init__(self, in_team: bool) -> None:
        self.lines: list[str] = []
        self.lanes = TEAM if in_team else 1
        #: Whether the threads are running the same instructions on the same plain numbers.
        self._together = in_team
        #: Whether shared memory may have been read, or written, since the last barrier.
        self._read = self._written = False

    def kind(self, register: Expression) -> Kind:
        return register.kind

    def constant(self, value: float, kind: Kind) -> Expression:
        if kind.element != FLOAT:
            return Expression(f"(({TYPES[kind.element]}){int(value)}LL)", kind)
        if math.isfinite(value):
            return Expression(f"({float(value):.9e}f)", kind)
        return Expression(f"__int_as_float({np.float32(value).view(np.int32)})", kind)

    def spread(self, scalar: Expression, lanes: int) -> Expression:
        return Expression(scalar.text, Kind(scalar.kind.element, lanes))

    def operate(self, name: str, *operands: Expression) -> Expression:
        last = operands[-1]
        if name in ("sum", "any", "ballot"):
            return self._across(name, last)
        if name not in _OPERATIONS:
            raise no_such(name)
        kind = Kind(_RESULTS.get(name, last.kind.element), last.kind.lanes)
        return self._named(kind, _OPERATIONS[name].format(*operands))

    def _across(self, name: str, value: Expression) -> Expression:
        if value.kind.lanes == 1:
            return value
        assert (value.kind.lanes, self._together) == (TEAM, True)
        if name != "sum":
            ballot = f"__ballot_sync({_ALL}, {value}) & {_ALL}"
            return self._named(Kind(INDEX if name == "ballot" else MASK), ballot)
        for power in reversed(range(TEAM.bit_length() - 1)):
            other = f"__shfl_xor_sync({_ALL}, {value}, {2**power})"
            value = self._named(Kind(value.kind.element), f"{value} + {other}")
        return value

    def converted(self, register: Expression, element: str) -> Expression:
        return self._named(Kind(element, register.kind.lanes), f"({TYPES[element]}){register}")

    def moved(self, address: Expression, index: Expression) -> Expression:
        return address._replace(text=f"({address} + {index})")

    def get(self, address: Expression, lanes: int | None = None) -> Expression:
        if address.shared and self._together:
            self._settle()
            self._read = True
        if (lanes or 1) == 1:
            return self._named(address.kind, f"*{address}")
        # The threads beyond a short vector repeat its lanes.
        return self._named(Kind(address.kind.element, lanes or 1), f"{address}[lane % {lanes}]")

    def put(self, address: Expression, value: Expression) -> None:
        if not (address.shared and self._together):
            self.lines.append(f"*{address} = {value};")
            return
        if self._read or self._written:
            self._barrier()
        self.lines.append(f"if (lane < {value.kind.lanes}) {address}[lane] = {value};")
        self._written = True

    def accumulate(self, address: Expression, value: Expression) -> None:
        whole = f"(unsigned long long)__float2ll_rn({value} * {FIXED_POINT}.0f)"
        counts = f"lane < {value.kind.lanes} && {value} != 0.0f"
        self.lines.append(
            f"if ({counts}) atomicAdd((unsigned long long*){address} + lane, {whole});"
        )

    def variable(self, value: Expression) -> Expression:
        return Expression(f"(&{self._named(value.kind, value.text)})", value.kind)

    def array(self, count: int, kind: Kind) -> Expression:
        name, place = self._name(), "__shared__ " * self._together
        self.lines.append(f"{place}{TYPES[kind.element]} {name}[{count}];")
        return Expression(name, kind, self._together)

    @contextmanager
    def counting(
        self, start: Expression, stop: Expression, step: Expression, apart: bool = False
    ) -> Iterator[Expression]:
        if not (apart and self._together):
            with self._loop(start.text, stop.text, step.text) as index:
                yield index
            return
        self._barrier()
        self._together = False
        with self._loop(f"{start} + lane * {step}", stop.text, f"{TEAM} * {step}") as index:
            yield index
        self._together = True
        self._barrier()

    @contextmanager
    def tasks(self, count: Expression) -> Iterator[Expression]:
        with self._loop("blockIdx.x", count.text, "gridDim.x") as index:
            yield index

    @contextmanager
    def repeating(self, condition: Callable[[], Expression]) -> Iterator[None]:
        with self._block("for (;;)", loop=True):
            going = condition()
            self.lines.append(f"if (!{going}) break;")
            yield

    @contextmanager
    def when(self, condition: Expression) -> Iterator[None]:
        with self._block(f"if ({condition})", loop=False):
            yield

    @contextmanager
    def _loop(self, start: str, stop: str, step: str) -> Iterator[Expression]:
        index = self._name()
        head = f"for (long long {index} = {start}; {index} < {stop}; {index} += {step})"
        with self._block(head, loop=True):
            yield Expression(index, Kind(INDEX))

    @contextmanager
    def _block(self, head: str, loop: bool) -> Iterator[None]:
        """No store is left pending where paths part or meet, but any path may have read."""
        self._settle()
        self.lines += ["#pragma unroll 1"] * (loop and self.lanes == 1) + [head + " {"]
        self._read = True
        yield
        self._settle()
        self.lines.append("}")
        self._read = True

    def _settle(self) -> None:
        if self._written:
            self._barrier()

    def _barrier(self) -> None:
        self.lines.append(f"__syncwarp({_ALL});")
        self._read = self._written = False

    def _name(self) -> str:
        return f"v{len(self.lines)}"

    def _named(self, kind: Kind, text: str) -> Expression:
        self.lines.append(f"{TYPES[kind.element]} {(name := self._name())} = {text};")
        return Expression(name, kind)
