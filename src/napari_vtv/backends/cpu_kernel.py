"""Compile programs into a function that works through a list of tasks."""

from collections.abc import Callable, Sequence
from functools import partial

from llvmlite import ir

from . import fission, native
from .emitter import Register
from .grid import ALIGNMENT
from .llvm_emitter import LlvmEmitter
from .lowering import Arguments, lower
from .native import FLOAT, INDEX
from .pixel_writer import PixelWriter
from .workspace import Kernel

#: Two AVX2 registers, so that one can work while the other waits on a root or a division.
_WIDTH = ALIGNMENT
_KINDS = (
    INDEX.as_pointer(), FLOAT.as_pointer(), INDEX, INDEX.as_pointer(), INDEX,
    ir.DoubleType().as_pointer(),
)  # fmt: skip


def compiled(kernel: Kernel) -> Callable[..., None]:
    """Return ``run(layout, table, first, tasks, count, sums)``, which takes arrays by address.

    `layout` holds the addresses of the fields and of the links, and then the grid's geometry.
    `table` has a row of parameters for each round of the programs. The stages of the `count`
    `tasks` are numbered from `first`, and each task gets a row of `sums`.
    """
    return native.compiled(kernel, _KINDS, partial(_write_tasks, kernel))


def _write_tasks(kernel: Kernel, builder: ir.IRBuilder) -> None:
    layout, table, first, tasks, count, sums = builder.function.args
    programs, fields = INDEX(len(kernel.programs)), len(kernel.fields)

    def row(array: Register, number: Register, length: int) -> list[Register]:
        start = builder.gep(array, [builder.mul(number, INDEX(length))])
        return [builder.load(builder.gep(start, [INDEX(k)])) for k in range(length)]

    numbers = row(layout, INDEX(0), fields + 3 + kernel.ndim)
    planes = [builder.inttoptr(address, FLOAT.as_pointer()) for address in numbers[:fields]]
    links = builder.inttoptr(numbers[fields], ir.IntType(8).as_pointer())
    with native.counting(builder, INDEX(0), count, INDEX(1)) as task:
        stage, start, stop = row(tasks, task, 3)
        stage = builder.add(stage, first)
        parameters = row(table, builder.udiv(stage, programs), len(kernel.parameters))
        arguments = Arguments(planes, links, numbers[fields + 1 :], parameters)
        out = builder.gep(sums, [builder.mul(task, INDEX(len(kernel.sums)))])
        chosen = builder.urem(stage, programs)
        for number, program in enumerate(kernel.programs):
            with builder.if_then(builder.icmp_signed("==", chosen, INDEX(number))):
                body = partial(lower, kernel, program, arguments)
                _write_loops(builder, body, kernel.sums, (start, stop), out)


def _write_loops(
    builder: ir.IRBuilder,
    body: fission.Body,
    sums: Sequence[str],
    pixels: tuple[Register, Register],
    out: Register,
) -> None:
    """A sum takes a few terms in float32 in each lane, and adds those up in float64."""
    (start, stop), outer = pixels, PixelWriter(LlvmEmitter(builder), _WIDTH, None)
    wide = ir.VectorType(ir.DoubleType(), _WIDTH)
    totals = {name: outer.variable(ir.Constant(wide, [0.0] * _WIDTH)) for name in sums}

    def add(slot: Register, value: Register) -> None:
        builder.store(builder.fadd(builder.load(slot), value), slot)

    with native.counting(builder, start, stop, INDEX(fission.STRIP)) as first:
        end = builder.add(first, INDEX(fission.STRIP))
        end = builder.select(builder.icmp_signed("<", end, stop), end, stop)
        subtotals = {name: outer.variable(outer.number(0.0)) for name in sums}
        for part in fission.split(builder, body, first):
            with native.counting(builder, first, end, INDEX(_WIDTH)) as index:
                for name, value in part(PixelWriter(outer.emitter, _WIDTH, index)).items():
                    add(subtotals[name], value)
        for name, slot in subtotals.items():
            add(totals[name], builder.fpext(builder.load(slot), wide))
    for column, slot in enumerate(totals.values()):
        vector, total = builder.load(slot), ir.DoubleType()(0.0)
        for lane in range(_WIDTH):
            total = builder.fadd(total, builder.extract_element(vector, INDEX(lane)))
        builder.store(total, builder.gep(out, [INDEX(column)]))
