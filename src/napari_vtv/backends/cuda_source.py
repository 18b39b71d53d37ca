"""Write a kernel's programs as CUDA C. It needs no header, no device and no CuPy.

Neighbouring threads take neighbouring pixels, so they read neighbouring memory. A thread goes on
by the size of the grid until the pixels are used up.
"""

from .cuda_emitter import CudaEmitter, Expression
from .emitter import BYTE, FLOAT, INDEX, Kind
from .lowering import Arguments, lower
from .pixel_writer import PixelWriter
from .workspace import Kernel

NAME = "sweep"
#: At CUDA's limit of 255 registers a thread, a block of this size still fits on every device.
BLOCK = 128


def source(kernel: Kernel, number: int) -> str:
    """Return the function `NAME` for one of the programs.

    Its arguments are the fields, the links, the grid's geometry, the parameters, the number of
    pixels, and `sums`, which gets what each thread has added, as ``(len(kernel.sums), threads)``.
    """
    arguments = Arguments(
        [Expression(f"field{k}", Kind(FLOAT)) for k in range(len(kernel.fields))],
        Expression("links", Kind(BYTE)),
        [Expression(f"geometry{k}", Kind(INDEX)) for k in range(2 + kernel.ndim)],
        [Expression(f"parameter{k}", Kind(FLOAT)) for k in range(len(kernel.parameters))],
    )
    declared = [
        *(f"float* {name}" for name in arguments.fields),
        "const signed char* links",
        *(f"long long {name}" for name in arguments.geometry),
        *(f"float {name}" for name in arguments.parameters),
        "long long pixels",
        "float* sums",
    ]
    emitter, totals = CudaEmitter(in_team=False), range(len(kernel.sums))
    writer = PixelWriter(emitter, 1, Expression("i", Kind(INDEX)))
    added = lower(kernel, kernel.programs[number], arguments, writer)
    return "\n".join(
        [
            f'extern "C" __global__ void {NAME}({", ".join(declared)}) {{',
            "const long long threads = (long long)gridDim.x * blockDim.x;",
            "const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;",
            *(f"float total{k} = 0.0f;" for k in totals),
            "for (long long i = thread; i < pixels; i += threads) {",
            *emitter.lines,
            *(f"total{k} += {added[name]};" for k, name in enumerate(kernel.sums)),
            "}",
            *(f"sums[{k} * threads + thread] = total{k};" for k in totals),
            "}\n",
        ]
    )
