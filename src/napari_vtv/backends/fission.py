"""Split a program's loop in three, around its roots and divisions.

A chain of those keeps a CPU waiting, and in a long loop body it cannot look far enough ahead to
start on the next pixels. So for a short strip of pixels, one loop does all that comes before the
chain, a second the chain, and a third the rest. What they hand on stays in the first-level cache.
The arithmetic is the same.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NoReturn, TypeAlias

from llvmlite import ir

from . import native
from .emitter import MASKS, Register
from .llvm_emitter import LlvmEmitter
from .pixel_writer import PixelWriter

#: The pixels that one loop covers before the next takes over.
STRIP = 128
#: A CPU sees past the end of a body with fewer steps than this.
_LONG = 50
_LOADS = "load", "linked"
_SLOW = ("sqrt", "inverse_root", "divide")
_BEFORE, _CHAIN, _AFTER = range(3)

#: Writes work for the pixels at a writer's index, and returns what that adds to each sum.
Body: TypeAlias = Callable[[PixelWriter], Mapping[str, Register]]


@dataclass(eq=False)
class _Step:
    """A call to a writer. Its arguments may be the results of earlier steps."""

    method: str
    arguments: tuple[Any, ...]

    def __post_init__(self) -> None:
        self.inputs: list[_Step] = [a for a in self.arguments if isinstance(a, _Step)]
        self.varies: bool = self.method in _LOADS or any(step.varies for step in self.inputs)
        operation = self.arguments[0] if self.method == "operate" else None
        self.slow = self.varies and operation in _SLOW
        self.after_slow: bool = self.slow or any(step.after_slow for step in self.inputs)
        #: Whether each loop that needs it repeats it, and so none hands it on.
        self.repeated = not self.varies or self.method in _LOADS or operation in MASKS

    def sources(self) -> Iterator["_Step"]:
        """Yield its inputs, looking through those that are repeated."""
        for step in self.inputs:
            if step.varies:
                yield from step.sources() if step.repeated else [step]


class _HasLoopsError(Exception):
    """The program is more than a straight list of steps."""


class _Recorder(PixelWriter):
    """Notes steps in place of writing them."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        super().__init__(LlvmEmitter(builder), 1, None)
        self.steps: list[_Step] = []
        for method in ("number", "broadcast", "load", "linked", "operate", "store"):
            setattr(self, method, partial(self._note, method))
        for method in ("variable", "array", "counting"):
            setattr(self, method, self._refuse)

    def _note(self, method: str, *arguments: Any) -> _Step:
        self.steps.append(_Step(method, arguments))
        return self.steps[-1]

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise _HasLoopsError


def split(builder: ir.IRBuilder, body: Body, first: Register) -> list[Body]:
    """Return bodies to loop over in turn, for the strip that begins at the pixel `first`."""
    recorder = _Recorder(builder)
    try:
        sums = body(recorder)
    except _HasLoopsError:
        return [body]
    stores = [step for step in recorder.steps if step.method == "store"]
    ends = [*stores, *(_Step("add", (value,)) for value in sums.values())]
    loops = _loop_of_each(recorder.steps + ends[len(stores) :], set(ends))
    if len(loops) < _LONG:
        return [body]
    handed = {
        source: native.variable(builder, native.FLOAT, STRIP)
        for source in dict.fromkeys(
            source for step in loops for source in step.sources() if loops[source] < loops[step]
        )
    }
    for array in handed.values():
        array.align = 64

    def write(loop: int, writer: PixelWriter) -> Mapping[str, Register]:
        in_strip = PixelWriter(writer.emitter, writer.width, builder.sub(writer.index, first))

        @cache
        def result(step: _Step) -> Register:
            if loops.get(step, loop) < loop:
                return in_strip.load(handed[step])
            arguments = (result(a) if isinstance(a, _Step) else a for a in step.arguments)
            return getattr(writer, step.method)(*arguments)

        for step, its_loop in loops.items():
            if its_loop == loop and step in handed:
                in_strip.store(handed[step], result(step))
            elif its_loop == loop:  # no store comes before the last load
                result(step.inputs[0] if step in ends else step)
        if loop != _AFTER:
            return {}
        for store in stores:
            result(store)
        return {name: result(step) for name, step in sums.items()}

    return [partial(write, loop) for loop in sorted({*loops.values(), _AFTER})]


def _loop_of_each(steps: list[_Step], results: set[_Step]) -> dict[_Step, int]:
    """Place the steps that `results` need, in their order, but for those that are repeated."""
    needed, leads_to_slow, loops = set(results), set[_Step](), {}
    for step in reversed(steps):
        if step not in needed:
            continue
        needed.update(step.inputs)
        loop = _AFTER
        if step.slow or step in leads_to_slow:
            leads_to_slow.update(step.inputs)
            loop = _CHAIN if step.after_slow else _BEFORE
        if step in results or not step.repeated:
            loops[step] = loop
    return dict(reversed(loops.items()))
