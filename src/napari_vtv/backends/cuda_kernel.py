"""Compile a program into a CUDA kernel. All use of numba-cuda is in this module.

Thread i takes pixel i, so neighbouring threads read neighbouring memory. Its arithmetic is
written by the same `lowering` as the CPU's, one pixel wide.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import cuda

from .emitter import INDEX, Emitter, Register
from .lowering import Arguments, lower
from .workspace import Kernel

#: At CUDA's limit of 255 registers a thread, a block of this size still fits on every device.
_BLOCK = 128
#: numba warns about a smaller launch. The spare threads return at once.
_MIN_BLOCKS = 128


def signature(kernel: Kernel, types: Any) -> Any:
    """Of the fields, links, geometry, parameters, a plane for each sum, and a pixel or a count."""
    return types.void(
        types.UniTuple(types.float32[::1], len(kernel.fields)),
        types.int8[::1],
        types.UniTuple(types.int64, 2 + kernel.ndim),
        types.UniTuple(types.float32, len(kernel.parameters)),
        types.float32[::1],
        types.int64,
        types.int64,
    )


def pixel_function(kernel: Kernel, number: int, intrinsic: Any, types: Any) -> Any:
    """Return one of a kernel's programs for one pixel, as an intrinsic of a numba target."""
    kinds = signature(kernel, types)

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: list[Register]) -> None:
        fields, links, geometry, parameters, sums, pixels, index = values

        def data(kind: Any, array: Register) -> Register:
            return context.make_array(kind)(context, builder, array).data

        def unpack(items: Register) -> list[Register]:
            return [builder.extract_value(items, k) for k in range(len(items.type))]

        arrays = [data(kinds.args[0].dtype, array) for array in unpack(fields)]
        arguments = Arguments(
            arrays, data(kinds.args[1], links), unpack(geometry), unpack(parameters)
        )
        emitter = Emitter(builder, 1, index)
        added = lower(kernel, kernel.programs[number], arguments, emitter)
        for k, name in enumerate(kernel.sums):
            plane = builder.gep(data(kinds.args[4], sums), [builder.mul(pixels, INDEX(k))])
            emitter.store(plane, added[name])

    def typer(
        typing: Any, fields: Any, links: Any, geometry: Any, parameters: Any, sums: Any,
        pixels: Any, index: Any,
    ) -> Any:  # fmt: skip
        return kinds, generate

    return intrinsic(typer)


def _device_function(kernel: Kernel, number: int) -> Any:
    from numba.cuda import types
    from numba.cuda.extending import intrinsic

    return pixel_function(kernel, number, intrinsic, types)


def source(kernel: Kernel, number: int) -> Callable[..., None]:
    """Return the Python function that numba-cuda compiles."""
    run_pixel = _device_function(kernel, number)

    def sweep(
        fields: Any, links: Any, geometry: Any, parameters: Any, sums: Any, pixels: Any
    ) -> None:
        index = cuda.grid(1)
        if index < pixels:
            run_pixel(fields, links, geometry, parameters, sums, pixels, index)

    return sweep


def to_ptx(kernel: Kernel, number: int, capability: tuple[int, int]) -> str:
    """Compile without a device or a driver."""
    from numba.cuda import types

    arguments = signature(kernel, types).args[:-1]
    ptx, _ = cuda.compile_ptx(
        source(kernel, number), arguments, cc=capability, abi="numba", device=False
    )
    return str(ptx)


def compiled(kernel: Kernel) -> list[Any]:
    return [cuda.jit(source(kernel, number)) for number in range(len(kernel.programs))]


def configured(function: Any, pixels: int, stream: int) -> Callable[..., None]:
    """Return a launcher on CuPy's stream, which orders kernels with CuPy's own work."""
    blocks = max(-(-pixels // _BLOCK), _MIN_BLOCKS)
    launch: Callable[..., None] = function[
        blocks, _BLOCK, cuda.external_stream(stream) if stream else 0
    ]
    return launch


def view(array: Any) -> Any:
    """Wrap a CuPy array. Passed bare, it would make numba wait for the device at every launch."""
    return cuda.as_cuda_array(array, sync=False)
