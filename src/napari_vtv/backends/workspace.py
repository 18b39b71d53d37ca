"""The fields of one run on one device, and the programs that act on them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.pixel import Program
from ..operators.protocol import Operator
from .grid import Grid

COMPILING = "Compiling this model (first use only)…"


@dataclass(frozen=True)
class Kernel:
    """All that decides a kernel's code: its programs, and the order of its arguments."""

    programs: tuple[Program, ...]
    ndim: int
    channels: int
    fields: tuple[str, ...]
    parameters: tuple[str, ...]
    sums: tuple[str, ...]


class Workspace(ABC):
    #: NumPy, or its counterpart on the device.
    xp: ModuleType

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        #: Time spent compiling or loading kernels, which is no part of a solver's time.
        self.compile_seconds = 0.0
        self._buffers: dict[str, Any] = {}

    def allocate(self, field: str, entries: int = 1) -> None:
        """Add a field of zeros. One that exists is kept, so a new solver starts warm."""
        if field not in self._buffers:
            self._buffers[field] = self._zeros(self.grid.length(entries))

    def keep(self, *fields: str) -> None:
        """Free all other fields."""
        self._buffers = {field: self._buffers[field] for field in fields}

    def __getitem__(self, field: str) -> Any:
        """Return a view of a field, of shape ``(entries, channels, *grid.shape)``."""
        grid = self.grid
        planes = self._buffers[field][grid.reach :].reshape(-1, grid.pitch)
        return planes[:, : grid.pixels].reshape(-1, grid.channels, *grid.shape)

    def sweep(
        self, programs: Sequence[Program], parameters: Mapping[str, ArrayLike], count: int = 1
    ) -> None:
        """Run each program over the image in turn, `count` times over.

        A parameter is one number, or one for each of the `count` rounds.
        """
        kernel = self._kernel(programs, parameters, ())
        self._sweep(kernel, self._compiled(kernel), _table(parameters, count))

    def measure(
        self, program: Program, parameters: Mapping[str, float], sums: Sequence[str]
    ) -> dict[str, float]:
        """Run a program over the image, and return the named sums."""
        kernel = self._kernel([program], parameters, sums)
        totals = self._measure(kernel, self._compiled(kernel), _table(parameters, 1))
        return {name: float(value) for name, value in zip(sums, totals, strict=True)}

    def ready(self, operator: Operator) -> Operator:
        """Return an operator for this device's arrays. It may be used until `close`."""
        return operator.on(self.xp, self.transform)

    def wait(self) -> None:  # noqa: B027
        """Return once the device has done all that it was asked to."""

    def close(self) -> None:
        """Give back memory and threads."""
        self._buffers.clear()

    def _kernel(
        self, programs: Sequence[Program], parameters: Mapping[str, Any], sums: Sequence[str]
    ) -> Kernel:
        shape = len(self.grid.shape), self.grid.channels
        return Kernel(tuple(programs), *shape, tuple(self._buffers), tuple(parameters), tuple(sums))

    def _compiled(self, kernel: Kernel) -> Any:
        key = type(self), kernel
        if (code := _code.get(key)) is None:
            start = time.perf_counter()
            code = _code[key] = self._compile(kernel)
            self.compile_seconds += time.perf_counter() - start
        return code

    @abstractmethod
    def to_host(self, array: Any) -> NDArray[np.float32]:
        """Return an array of this device as a NumPy array, which on the CPU is no copy."""

    @abstractmethod
    def transform(self, name: str, array: Any, **options: Any) -> Any:
        """Call a function of `scipy.fft`, or its counterpart on the device."""

    @abstractmethod
    def _zeros(self, length: int) -> Any: ...

    @abstractmethod
    def _compile(self, kernel: Kernel) -> Any: ...

    @abstractmethod
    def _sweep(self, kernel: Kernel, code: Any, table: NDArray[np.float32]) -> None: ...

    @abstractmethod
    def _measure(
        self, kernel: Kernel, code: Any, table: NDArray[np.float32]
    ) -> NDArray[np.float64]: ...


_code: dict[tuple[type[Workspace], Kernel], Any] = {}


def _table(parameters: Mapping[str, Any], count: int) -> NDArray[np.float32]:
    table = np.empty((count, len(parameters)), np.float32)
    for column, values in enumerate(parameters.values()):
        table[:, column] = values
    return table
