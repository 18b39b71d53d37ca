"""Choose between the CPU and the GPU. Neither LLVM nor CuPy is imported until it is needed."""

import logging
import os
import sys
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import in_bytes, on_host
from ..operators.protocol import Operator, Transform
from .arrays import to_gpu
from .grid import Grid
from .workspace import Workspace

DEVICES = ("auto", "cpu", "gpu")

#: Below this many values a launch costs more than the CPU's whole sweep. This is an estimate from
#: the CPU's speed and a launch of 50 µs; it has not been measured on a device.
_WORTH_A_GPU = 500_000
#: How cuFFT, cuBLAS, the runtime and the driver say that memory has run out. Only CuPy's own pool
#: raises a MemoryError.
_NO_MEMORY = "ALLOC_FAILED", "CUFFT_INTERNAL_ERROR", "cudaErrorMemoryAllocation", "OUT_OF_MEMORY"
_REMEDY = (
    "It needs an NVIDIA driver and CuPy: install napari-vtv with its [gpu] extra, "
    'check with `vtv info`, or use device="cpu".'
)

_log = logging.getLogger("napari_vtv")


class DeviceError(RuntimeError):
    """The GPU was asked for and cannot do the work."""


@dataclass(frozen=True)
class Device:
    kind: str
    #: Why the GPU is not in use, if it was not ruled out by the caller.
    reason: str = ""
    #: The CPU threads to use. None: as many as help.
    threads: int | None = None
    #: Whether the CPU stands in only because the work is too large for the GPU's memory.
    cramped: bool = False

    @property
    def on_gpu(self) -> bool:
        return self.kind == "gpu"

    def put(self, array: Any) -> Any:
        """Return an array on this device. It is copied only if it has to move."""
        return to_gpu(array) if self.on_gpu else on_host(array)

    def ready(self, operator: Operator) -> tuple[Operator, Transform]:
        """Return an operator and the Fourier transforms for whole arrays on this device."""
        transform: Transform
        if self.on_gpu:
            from .cuda import Transforms, cupy

            return operator.on(cupy, transform := Transforms()), transform
        from . import fourier
        from .processor import available_threads

        transform = partial(fourier.transform, threads=self.threads or available_threads())
        return operator.on(np, transform), transform

    def has_room_for(self, size: int) -> bool:
        """Whether it is a GPU with so many bytes free."""
        if not self.on_gpu:
            return False
        from .cuda import free_bytes

        return size <= free_bytes()

    def workspace(self, grid: Grid) -> Workspace:
        if self.on_gpu:
            from .cuda import CudaWorkspace

            return CudaWorkspace(grid)
        from .cpu import CpuWorkspace

        return CpuWorkspace(grid, self.threads)

    def is_exhausted_by(self, error: Exception) -> bool:
        """Whether an error says that this is a GPU, and has run out of memory."""
        told = isinstance(error, RuntimeError) and any(word in str(error) for word in _NO_MEMORY)
        return self.on_gpu and (told or isinstance(error, MemoryError))

    def release_memory(self) -> None:
        if self.on_gpu and not sys.is_finalizing():
            from .cuda import release_memory

            release_memory()

    def __str__(self) -> str:
        if self.on_gpu:
            from .cuda import device_name

            return f"GPU, {device_name()}"
        return f"CPU ({self.reason})" if self.reason else "CPU"


def select(wanted: str, values: int, needed: int) -> Device:
    """`values` measures the work, and `needed` is the bytes that it would take on a GPU.

    Work that is too large for a sound GPU gets a `cramped` CPU, even if the GPU was asked for.
    """
    if wanted == "cpu":
        return Device("cpu")
    if wanted == "auto" and values < _WORTH_A_GPU:
        return Device("cpu", "too small to gain from a GPU")
    if not (reason := gpu_fault()):
        from .cuda import free_bytes

        if needed <= (free := free_bytes()):
            return Device("gpu")
        reason = f"this needs {in_bytes(needed)} of GPU memory, and {in_bytes(free)} is free"
        return Device("cpu", reason, cramped=True)
    return instead_of_gpu(wanted, reason)


def instead_of_gpu(wanted: str, reason: str) -> Device:
    """Return the CPU if the choice was left to us, and raise otherwise."""
    if wanted == "gpu":
        remedy = _REMEDY if gpu_fault() else 'Tile the image with dask, or use device="cpu".'
        raise DeviceError(f'device="gpu" cannot be used: {reason}. {remedy}')
    _log.info("Using the CPU: %s", reason)
    return Device("cpu", reason)


@cache
def gpu_fault() -> str:
    """Return why the GPU cannot be used, or nothing once it has passed a check against the CPU."""
    try:
        import cupy
    except Exception as error:
        absent = isinstance(error, ImportError) and error.name == "cupy"
        return "CuPy is not installed" if absent else f"CuPy cannot be imported: {error}"
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            return "CuPy finds no GPU"
    except RuntimeError as error:
        return f"CuPy finds no working NVIDIA driver: {str(error).split(':')[0]}"
    from .self_check import results_on

    expected = results_on(Device("cpu"))  # a fault here is not the GPU's
    try:
        found = results_on(Device("gpu"))
    except Exception as error:  # a broken toolchain can raise anything
        return f"the GPU failed its self-check: {type(error).__name__}: {error}"
    if not all(np.allclose(*pair, 1e-4, 2e-4) for pair in zip(found, expected, strict=True)):
        return "the GPU failed its self-check: its results differ from the CPU's"
    return ""


def _spare_cupy_a_cache_that_cannot_be_written() -> None:
    """CuPy makes that folder as it is imported, and raises if it cannot."""
    if "cupy" in sys.modules:
        return
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))
    parent = next(filter(os.path.exists, (Path(folder), *Path(folder).parents)), folder)
    if folder.startswith("~") or not (os.path.isdir(parent) and os.access(parent, os.W_OK)):
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=str(Path(__file__).parent))


_spare_cupy_a_cache_that_cannot_be_written()  # now, because dask imports CuPy if it is there
