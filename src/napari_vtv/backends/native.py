"""Turn LLVM instructions into a function that Python can call, and that releases the GIL."""

import ctypes
import platform
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding, ir

from .. import watch
from .cache import Entry
from .emitter import Register
from .processor import processor
from .workspace import COMPILING

INDEX, FLOAT = ir.IntType(64), ir.FloatType()

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8040  # the FTZ and DAZ bits of MXCSR

_lock = threading.Lock()
#: Each function by its key, with the engine that owns its code.
_loaded: dict[object, tuple[Callable[..., None], Any]] = {}


def compiled(
    key: object, kinds: Sequence[ir.Type], write: Callable[[ir.IRBuilder], None]
) -> Callable[..., None]:
    """Return the function whose body `write` gives. It takes addresses for its pointers.

    `key` has to tell it from every other function, by equality and by its `repr`. `kinds` are the
    types of its arguments: `INDEX`, `FLOAT` or pointers.
    """
    if key not in _loaded:
        with _lock:
            if key not in _loaded:
                _loaded[key] = _load(_machine_code(key, kinds, write), kinds)
    return _loaded[key][0]


def function(
    module: ir.Module, name: str, kinds: Sequence[ir.Type], write: Callable[[ir.IRBuilder], None]
) -> ir.Function:
    """Add a function that returns nothing. Its first block is kept for `variable`."""
    added = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
    added.attributes.add("nounwind")
    entry, body = added.append_basic_block(), added.append_basic_block()
    ir.IRBuilder(entry).branch(body)
    write(builder := ir.IRBuilder(body))
    builder.ret_void()
    return added


def variable(builder: ir.IRBuilder, kind: ir.Type, count: int | None = None) -> Register:
    """Return the address of one or more values on the stack, the same in every round of a loop."""
    with builder.goto_entry_block():
        return builder.alloca(kind, count)


def call(
    builder: ir.IRBuilder, name: str, result: ir.Type, *values: Register, **options: Any
) -> Register:
    """Call one of LLVM's own functions."""
    kind, module = ir.FunctionType(result, [value.type for value in values]), builder.module
    declared = module.globals.get(name) or ir.Function(module, kind, name)
    return builder.call(declared, values, **options)


@contextmanager
def repeating(builder: ir.IRBuilder, condition: Callable[[], Register]) -> Iterator[None]:
    """Repeat what is written within it, as long as the condition holds."""
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition(), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)


@contextmanager
def counting(
    builder: ir.IRBuilder, start: Register, stop: Register, step: Register
) -> Iterator[Register]:
    """Repeat what is written within it, and give it each index of a rising range."""
    slot = variable(builder, INDEX)
    builder.store(start, slot)
    with repeating(builder, lambda: builder.icmp_signed("<", builder.load(slot), stop)):
        index = builder.load(slot)
        yield index
        builder.store(builder.add(index, step, flags=("nsw",)), slot)


@contextmanager
def _flushing_denormals(builder: ir.IRBuilder) -> Iterator[None]:
    """Flat regions decay into denormal numbers, which some x86 processors take 100 cycles over."""
    if not _X86:
        yield
        return
    word = ir.IntType(32)

    def control(name: str, slot: Register) -> None:
        address = builder.bitcast(slot, ir.IntType(8).as_pointer())
        call(builder, f"llvm.x86.sse.{name}", ir.VoidType(), address)

    before, during = variable(builder, word), variable(builder, word)
    control("stmxcsr", before)
    builder.store(builder.or_(builder.load(before), word(_FLUSH_TO_ZERO)), during)
    control("ldmxcsr", during)
    yield
    control("ldmxcsr", before)


def _machine_code(
    key: object, kinds: Sequence[ir.Type], write: Callable[[ir.IRBuilder], None]
) -> bytes:
    entry = Entry((key, processor(), sys.platform, platform.machine(), llvmlite.__version__))
    if (code := entry.load()) is None:
        watch.say(COMPILING, passing=True)
        entry.save(code := _optimised(_module(kinds, write)))
        watch.resume()
    return code


def _module(kinds: Sequence[ir.Type], write: Callable[[ir.IRBuilder], None]) -> ir.Module:
    def whole(builder: ir.IRBuilder) -> None:
        with _flushing_denormals(builder):
            write(builder)

    return function(ir.Module(), "run", kinds, whole).module


def _optimised(source: ir.Module) -> bytes:
    """The instructions are vectorised and unrolled as they are written, so LLVM does neither."""
    machine = _machine()
    source.triple, source.data_layout = machine.triple, str(machine.target_data)
    module = binding.parse_assembly(str(source), binding.create_context())
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _load(code: bytes, kinds: Sequence[ir.Type]) -> tuple[Callable[..., None], Any]:
    empty = binding.parse_assembly("", binding.create_context())
    engine = binding.create_mcjit_compiler(empty, _machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    numbers: dict[ir.Type, Any] = {INDEX: ctypes.c_int64, FLOAT: ctypes.c_float}
    prototype = ctypes.CFUNCTYPE(None, *(numbers.get(kind, ctypes.c_void_p) for kind in kinds))
    return prototype(engine.get_function_address("run")), engine


def _machine() -> Any:
    """Return a new one, since an engine takes its own over."""
    name, features = processor()
    relocation = "static" if _X86 else "default"
    return _target().create_target_machine(name, features, opt=2, reloc=relocation, jit=True)


@cache
def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple())
