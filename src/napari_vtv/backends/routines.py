"""Routines: compiled functions on flat arrays, for work that is no per-pixel formula.

A routine is a Python function that runs once, on stand-ins (see `numbers`), and so writes its own
machine code. Python's loops and branches therefore act while it is written: a loop is unrolled.
`steps`, `when` and `as_long_as` are the loops and branches of the compiled code.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from . import native
from .native import FLOAT, INDEX
from .numbers import BUILDER, WORD, Array, Number, Operand, register_of

#: The annotations of a routine's arguments, each with its type in LLVM and in NumPy.
Index: TypeAlias = Annotated[Number, INDEX, None]
Real: TypeAlias = Annotated[Number, FLOAT, None]
Floats: TypeAlias = Annotated[Array, FLOAT.as_pointer(), np.float32]
Indices: TypeAlias = Annotated[Array, INDEX.as_pointer(), np.int64]
Words: TypeAlias = Annotated[Array, WORD.as_pointer(), np.int32]
Bytes: TypeAlias = Annotated[Array, ir.IntType(8).as_pointer(), np.uint8]

_CACHE_LINE = 64  # bytes


class Routine:
    """Decorates a routine. Keyword-only arguments are constants, which each give other code."""

    def __init__(self, write: Callable[..., None]) -> None:
        self._write = write
        parameters = inspect.signature(write).parameters.values()
        self._arguments = [get_args(p.annotation) for p in parameters if p.kind != p.KEYWORD_ONLY]
        self._kinds = [kind for _, kind, _ in self._arguments]

    def __call__(self, *values: Any, **constants: Any) -> None:
        """An array has to have its annotation's type, and no gaps along its last axis."""
        arguments = []
        for value, (_, _, dtype) in zip(values, self._arguments, strict=True):
            if dtype is not None:
                assert value.dtype == dtype
                assert value.strides[-1] == value.itemsize or value.shape[-1] < 2 or not value.size
            arguments.append(value if dtype is None else value.ctypes.data)
        self.compiled(**constants)(*arguments)

    def compiled(self, **constants: Any) -> Callable[..., None]:
        key = self._write.__module__, self._write.__qualname__, *sorted(constants.items())
        return native.compiled(key, self._kinds, partial(self._write_with, constants))

    def call(self, *values: "Operand | Array") -> None:
        """Call it from within another routine. Its code is written once, however often that is."""
        builder, name = BUILDER.get(), self._write.__qualname__
        if name not in builder.module.globals:
            part = native.function(builder.module, name, self._kinds, partial(self._write_with, {}))
            part.linkage = "internal"
            part.attributes.add("noinline")
        registers = (v.register if isinstance(v, Array) else register_of(v) for v in values)
        builder.call(builder.module.globals[name], list(registers))

    def _write_with(self, constants: dict[str, Any], builder: ir.IRBuilder) -> None:
        pairs = zip(self._arguments, builder.function.args, strict=True)
        token = BUILDER.set(builder)
        try:
            self._write(*(stand_in(register) for (stand_in, *_), register in pairs), **constants)
        finally:
            BUILDER.reset(token)


def steps(start: Operand, stop: "Operand | None" = None, step: Operand = 1) -> Iterator[Number]:
    """Like `range` with a positive step, for a loop of the compiled code. It allows no `break`."""
    limits = (0, start, step) if stop is None else (start, stop, step)
    with native.counting(BUILDER.get(), *map(register_of, limits)) as index:
        yield Number(index)


def when(condition: Number) -> AbstractContextManager[Any]:
    branch: AbstractContextManager[Any] = BUILDER.get().if_then(condition.register)
    return branch


def as_long_as(condition: Callable[[], Number]) -> AbstractContextManager[None]:
    return native.repeating(BUILDER.get(), lambda: condition().register)


def on_stack(count: int) -> Array:
    """Return a small array of floats, whose values are not set."""
    register = native.variable(BUILDER.get(), FLOAT, count)
    register.align = _CACHE_LINE
    return Array(register)


def aligned(count: int, dtype: Any = np.float32, zeros: bool = True) -> NDArray[Any]:
    """Return an array that starts on a cache line, so that no vector of it lies across two."""
    size = np.dtype(dtype).itemsize
    memory = (np.zeros if zeros else np.empty)(count + _CACHE_LINE // size, dtype)
    return memory[-memory.ctypes.data % _CACHE_LINE // size :][:count]
