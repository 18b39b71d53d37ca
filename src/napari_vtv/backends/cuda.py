"""The CUDA backend: CuPy holds the fields, and does reductions and transforms."""

from typing import Any

import cupy
import cupyx.scipy.fft
import numpy as np
from numpy.typing import NDArray

from .. import watch
from . import cuda_kernel
from .grid import Grid
from .workspace import COMPILING, Kernel, Workspace


def device_name() -> str:
    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    return str(name.decode())


def free_bytes() -> int:
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def release_memory() -> None:
    """Hand CuPy's cached blocks back to the driver. FFT plans hold some, so they go first."""
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()


class CudaWorkspace(Workspace):
    xp = cupy

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        # A new thread has no context. This binds the one that CuPy uses, and numba then adopts it.
        cupy.cuda.runtime.setDevice(cupy.cuda.runtime.getDevice())
        self._links = cupy.asarray(grid.links())

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def to_host(self, array: Any) -> NDArray[np.float32]:
        return np.asarray(cupy.asnumpy(array))

    def transform(self, name: str, array: Any, **options: Any) -> Any:
        return getattr(cupyx.scipy.fft, name)(array, **options)

    def _zeros(self, length: int) -> Any:
        return cupy.zeros(length, np.float32)

    def _compile(self, kernel: Kernel) -> list[Any]:
        watch.say(COMPILING, passing=True)
        return cuda_kernel.compiled(kernel)

    def _sweep(self, kernel: Kernel, code: Any, table: NDArray[np.float32]) -> None:
        self._launch(code, table, cupy.empty(1, np.float32))

    def _measure(
        self, kernel: Kernel, code: Any, table: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        planes = cupy.empty((len(kernel.sums), self.grid.pixels), np.float32)
        self._launch(code, table, planes.ravel())
        return np.asarray(cupy.asnumpy(planes.sum(axis=1, dtype=np.float64)))

    def _launch(self, code: list[Any], table: NDArray[np.float32], sums: Any) -> None:
        grid, stream = self.grid, cupy.cuda.get_current_stream().ptr
        launches = [cuda_kernel.configured(function, grid.pixels, stream) for function in code]
        fields = tuple(map(cuda_kernel.view, self._buffers.values()))
        links, sums = cuda_kernel.view(self._links), cuda_kernel.view(sums)
        for parameters in table:
            for launch in launches:
                launch(fields, links, grid.geometry, tuple(parameters), sums, grid.pixels)
