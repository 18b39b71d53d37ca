"""The CUDA backend: CuPy compiles and launches the kernels, and holds and transforms fields."""

import math
from functools import lru_cache
from typing import Any

import cupy as cupy
import cupyx.scipy.fft
import cupyx.scipy.ndimage
import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import watch
from .cuda_source import BLOCK, NAME, source
from .grid import Grid
from .workspace import COMPILING, Kernel, Workspace

#: A sum is spread over up to this many blocks, which is enough to fill a large device.
_SUM_BLOCKS = 2048
#: CuPy's DCT takes over a dozen launches for each axis. Up to this length, one product with a
#: matrix does it.
_LONGEST_MATRIX = 1024
ndimage = cupyx.scipy.ndimage


def device_name() -> str:
    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    return str(name.decode())


def free_bytes() -> int:
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def release_memory() -> None:
    """Hand CuPy's cached blocks back to the driver. FFT plans hold some, so they go first."""
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()


@lru_cache(maxsize=256)
def raw_kernel(code: str) -> Any:
    """CuPy would compile at the first launch, within the solver's time."""
    # A new thread has no context, and a module cannot be loaded without one.
    cupy.cuda.runtime.setDevice(cupy.cuda.runtime.getDevice())
    watch.say(COMPILING, passing=True)
    kernel = cupy.RawKernel(code, NAME)
    kernel.compile()
    watch.resume()
    return kernel


class Transforms:
    """Calls the counterpart of a function of `scipy.fft`, given its name."""

    def __init__(self) -> None:
        self._cosines: dict[int, Any] = {}

    def __call__(self, name: str, array: Any, **options: Any) -> Any:
        if name.endswith("dctn") and all(
            array.shape[a] <= _LONGEST_MATRIX for a in options["axes"]
        ):
            for axis in options["axes"]:
                array = self._cosine_transform(array, axis % array.ndim, name == "idctn")
            return array
        return getattr(cupyx.scipy.fft, name)(array, **options)

    def _cosine_transform(self, array: Any, axis: int, inverse: bool) -> Any:
        length, after = array.shape[axis], math.prod(array.shape[axis + 1 :])
        if length not in self._cosines:
            matrices = [f(np.eye(length), axis=0) for f in (scipy.fft.dct, scipy.fft.idct)]
            self._cosines[length] = cupy.asarray(np.array(matrices, np.float32))
        matrix = self._cosines[length][int(inverse)]
        if after == 1:
            return cupy.matmul(array.reshape(-1, length), matrix.T).reshape(array.shape)
        return cupy.matmul(matrix, array.reshape(-1, length, after)).reshape(array.shape)


class CudaWorkspace(Workspace):
    xp = cupy

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        cupy.cuda.runtime.setDevice(cupy.cuda.runtime.getDevice())
        self._links = cupy.asarray(grid.links())
        self._no_sums = cupy.empty(1, np.float32)
        self._transforms = Transforms()

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def to_host(self, array: Any) -> NDArray[np.float32]:
        return np.asarray(cupy.asnumpy(array))

    def transform(self, name: str, array: Any, **options: Any) -> Any:
        return self._transforms(name, array, **options)

    def _zeros(self, length: int) -> Any:
        return cupy.zeros(length, np.float32)

    def _compile(self, kernel: Kernel) -> list[Any]:
        return [raw_kernel(source(kernel, number)) for number in range(len(kernel.programs))]

    def _sweep(self, kernel: Kernel, code: Any, table: NDArray[np.float32]) -> None:
        self._launch(code, table, -(-self.grid.pixels // BLOCK), self._no_sums)

    def _measure(
        self, kernel: Kernel, code: Any, table: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        blocks = min(-(-self.grid.pixels // BLOCK), _SUM_BLOCKS)
        sums = cupy.empty((len(kernel.sums), blocks, BLOCK), np.float32)
        self._launch(code, table, blocks, sums)
        # CuPy spreads a reduction over its outputs, so this one keeps many.
        return np.asarray(cupy.asnumpy(sums.sum(axis=2, dtype=np.float64)).sum(axis=1))

    def _launch(self, code: list[Any], table: NDArray[np.float32], blocks: int, sums: Any) -> None:
        # A RawKernel passes a NumPy number as its own type, and checks none of them.
        before = *self._buffers.values(), self._links, *map(np.int64, self.grid.geometry)
        after = np.int64(self.grid.pixels), sums
        for parameters in table:
            for function in code:
                function((blocks,), (BLOCK,), (*before, *parameters, *after))
