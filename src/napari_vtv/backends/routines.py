"""Routines: compiled functions on flat arrays, for work that is no per-pixel formula.

A routine is a Python function that runs once, on stand-ins (see `numbers`), and so writes its own
code, for the CPU or for a GPU. Python's loops and branches therefore act while it is written: a
loop is unrolled. `tasks`, `steps`, `when` and `as_long_as` are the loops and branches of the
compiled code.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ..checks import is_on_gpu
from . import native
from .cuda_emitter import FIXED_POINT, TEAM, CudaEmitter, Expression
from .cuda_emitter import TYPES as C_TYPES
from .cuda_source import NAME
from .emitter import BYTE, FLOAT, INDEX, WORD, Emitter, Kind, Register
from .llvm_emitter import TYPES, LlvmEmitter
from .numbers import EMITTER, Array, Number, Operand, register_of


class _Argument(NamedTuple):
    element: str
    #: NumPy's type on the CPU, and on a GPU.
    dtype: Any
    on_gpu: Any
    #: Whether it is an array that the routine gets for its own use. The caller passes its length.
    spare: bool = False


_FLOAT, _INDEX = _Argument(FLOAT, np.float32, np.float32), _Argument(INDEX, np.int64, np.int64)
_WORD = _Argument(WORD, np.int32, np.int32)

#: The annotations of a routine's arguments.
Index: TypeAlias = Annotated[Number, _INDEX]
Real: TypeAlias = Annotated[Number, _FLOAT]
Floats: TypeAlias = Annotated[Array, _FLOAT]
Indices: TypeAlias = Annotated[Array, _INDEX]
Words: TypeAlias = Annotated[Array, _WORD]
Bytes: TypeAlias = Annotated[Array, _Argument(BYTE, np.int8, np.int8)]
#: An array from `no_sums`, which allows nothing but `Array.accumulate`.
Sums: TypeAlias = Annotated[Array, _Argument(FLOAT, np.float32, np.int64)]
#: These start as zeros, and tasks that run at once do not share one.
SpareFloats: TypeAlias = Annotated[Array, _FLOAT._replace(spare=True)]
SpareIndices: TypeAlias = Annotated[Array, _INDEX._replace(spare=True)]
SpareWords: TypeAlias = Annotated[Array, _WORD._replace(spare=True)]

_CACHE_LINE = 64  # bytes
#: A GPU runs at most so many tasks at once, whose spare arrays take at most so many bytes.
_MOST_TEAMS, SPARE_BYTES = 4096, 256_000_000


class Routine:
    """Decorates a routine. Keyword-only arguments are constants, which each give other code."""

    def __init__(self, write: Callable[..., None]) -> None:
        self._write = write
        parameters = inspect.signature(write).parameters.values()
        listed = [get_args(p.annotation) for p in parameters if p.kind != p.KEYWORD_ONLY]
        self._stand_ins = [stand_in for stand_in, _ in listed]
        self._arguments: list[_Argument] = [argument for _, argument in listed]
        self._kinds = [
            TYPES[argument.element].as_pointer() if stand_in is Array else TYPES[argument.element]
            for stand_in, argument in listed
        ]

    def __call__(self, *values: Any, tasks: int = 1, **constants: Any) -> None:
        """An array has to have its annotation's type, and no gaps along its last axis.

        It runs on a GPU if any array lies there, as all must that it writes. `tasks` is about how
        many it has.
        """
        if any(map(is_on_gpu, values)):
            return self._launch(values, tasks, constants)
        arrays, arguments = [], []
        for given, stand_in, own in zip(values, self._stand_ins, self._arguments, strict=True):
            value: Any = aligned(given, own.dtype) if own.spare else given
            if stand_in is Array:
                arrays.append(value)
                assert value.dtype == own.dtype
                assert value.strides[-1] == value.itemsize or value.shape[-1] < 2 or not value.size
            arguments.append(value.ctypes.data if stand_in is Array else value)
        return self.compiled(**constants)(*arguments)

    def compiled(self, **constants: Any) -> Callable[..., None]:
        key = self._write.__module__, self._write.__qualname__, *sorted(constants.items())
        return native.compiled(key, self._kinds, partial(self._write_llvm, constants))

    @cache  # noqa: B019  (routines live as long as the process)
    def source(self, **constants: Any) -> str:
        """Return CUDA C for blocks of `TEAM` threads. A spare array is followed by its length."""
        declared, registers, emitter = [], [], CudaEmitter(in_team=True)
        for k, (stand_in, own) in enumerate(zip(self._stand_ins, self._arguments, strict=True)):
            kind = C_TYPES[INDEX if own.on_gpu == np.int64 else own.element]
            declared += [
                f"{kind}{'*' * (stand_in is Array)} a{k}",
                *[f"long long n{k}"] * own.spare,
            ]
            emitter.lines += [f"a{k} += blockIdx.x * n{k};"] * own.spare
            registers.append(Expression(f"a{k}", Kind(own.element), stand_in is Array))
        self._write_with(emitter, registers, constants)
        head = f'extern "C" __global__ void {NAME}({", ".join(declared)}) {{'
        return "\n".join([head, "const unsigned lane = threadIdx.x;", *emitter.lines, "}\n"])

    def call(self, *values: "Operand | Array") -> None:
        """Call it from another routine for the CPU. Its code is written once, however often."""
        emitter, name = EMITTER.get(), self._write.__qualname__
        assert isinstance(emitter, LlvmEmitter)
        module = emitter.builder.module
        if name not in module.globals:
            part = native.function(module, name, self._kinds, partial(self._write_llvm, {}))
            part.linkage = "internal"
            part.attributes.add("noinline")
        registers = (v.register if isinstance(v, Array) else register_of(v) for v in values)
        emitter.builder.call(module.globals[name], list(registers))

    def _launch(self, values: Sequence[Any], tasks: int, constants: dict[str, Any]) -> None:
        from .cuda import cupy, raw_kernel

        pairs = list(zip(values, self._arguments, strict=True))
        room = sum(value * np.dtype(own.dtype).itemsize for value, own in pairs if own.spare)
        teams, arguments = max(min(tasks, _MOST_TEAMS, SPARE_BYTES // max(room, 1)), 1), []
        for (value, own), stand_in in zip(pairs, self._stand_ins, strict=True):
            if own.spare:
                arguments += [cupy.zeros(teams * value, own.on_gpu), np.int64(value)]
            elif stand_in is Array:
                array = value if is_on_gpu(value) else cupy.asarray(np.ascontiguousarray(value))
                assert (array.dtype, array.flags.c_contiguous) == (own.on_gpu, True)
                arguments.append(array)
            else:  # a RawKernel passes a NumPy number as its own type, and checks none of them
                arguments.append(own.on_gpu(value))
        raw_kernel(self.source(**constants))((teams,), (TEAM,), tuple(arguments))

    def _write_llvm(self, constants: dict[str, Any], builder: ir.IRBuilder) -> None:
        self._write_with(LlvmEmitter(builder), builder.function.args, constants)

    def _write_with(self, emitter: Emitter, given: Sequence[Register], constants: Any) -> None:
        token = EMITTER.set(emitter)
        try:
            pairs = zip(self._stand_ins, given, strict=True)
            self._write(*(stand_in(register) for stand_in, register in pairs), **constants)
        finally:
            EMITTER.reset(token)


def tasks(count: Number) -> Iterator[Number]:
    """The outermost loop. A GPU shares its rounds out, so see `in_order`."""
    with EMITTER.get().tasks(count.register) as index:
        yield Number(index)


def in_order() -> bool:
    """Whether a task can use what the earlier ones have written."""
    return EMITTER.get().in_order


def steps(
    start: Operand, stop: "Operand | None" = None, step: Operand = 1, *, apart: bool = False
) -> Iterator[Number]:
    """Like `range` with a positive step, for a loop of the compiled code. It allows no `break`.

    Rounds that are `apart` use no vector, and none reads what another writes.
    """
    first, last = (0, start) if stop is None else (start, stop)
    begin, end, stride = map(register_of, (first, last, step))
    with EMITTER.get().counting(begin, end, stride, apart) as index:
        yield Number(index)


def when(condition: Number) -> AbstractContextManager[Any]:
    return EMITTER.get().when(condition.register)


def as_long_as(condition: Callable[[], Number]) -> AbstractContextManager[None]:
    return EMITTER.get().repeating(lambda: condition().register)


def on_stack(count: int) -> Array:
    """Return a small array of floats, whose values are not set."""
    return Array(EMITTER.get().array(count, Kind(FLOAT)))


def aligned(count: int, dtype: Any = np.float32, zeros: bool = True) -> NDArray[Any]:
    """Return an array that starts on a cache line, so that no vector of it lies across two."""
    size = np.dtype(dtype).itemsize
    memory = (np.zeros if zeros else np.empty)(count + _CACHE_LINE // size, dtype)
    return memory[-memory.ctypes.data % _CACHE_LINE // size :][:count]


def no_sums(count: int, like: Any) -> NDArray[Any]:
    """Return zeros for an argument that is `Sums`, on the device of another array."""
    return np.zeros(count, np.int64 if is_on_gpu(like) else np.float32, like=like)


def as_floats(sums: NDArray[Any]) -> NDArray[np.float32]:
    return sums.astype(np.float32) / np.float32(FIXED_POINT) if is_on_gpu(sums) else sums
