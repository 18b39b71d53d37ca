"""Choose between the CPU and the GPU. Neither LLVM nor CuPy is imported until it is needed."""

import logging
import os
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..checks import in_bytes
from ..model.pixel import Pixel
from ..model.problem import Model, Problem
from ..model.regularizers import REGULARIZERS, Derivatives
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

    def workspace(self, grid: Grid) -> Workspace:
        if self.kind == "gpu":
            from .cuda import CudaWorkspace

            return CudaWorkspace(grid)
        from .cpu import CpuWorkspace

        return CpuWorkspace(grid, self.threads)

    def is_exhausted_by(self, error: Exception) -> bool:
        """Whether an error says that this is a GPU, and has run out of memory."""
        told = isinstance(error, RuntimeError) and any(word in str(error) for word in _NO_MEMORY)
        return self.kind == "gpu" and (told or isinstance(error, MemoryError))

    def release_memory(self) -> None:
        if self.kind == "gpu":
            from .cuda import release_memory

            release_memory()

    def __str__(self) -> str:
        if self.kind == "gpu":
            from .cuda import device_name

            return f"GPU, {device_name()}"
        return f"CPU ({self.reason})" if self.reason else "CPU"


def select(wanted: str, values: int, needed: int) -> Device:
    """`needed` is the bytes that the work would take on a GPU."""
    if wanted == "cpu":
        return Device("cpu")
    if wanted == "auto" and values < _WORTH_A_GPU:
        return Device("cpu", "too small to gain from a GPU")
    if not (reason := gpu_fault()):
        from .cuda import free_bytes

        if needed <= (free := free_bytes()):
            return Device("gpu")
        reason = f"this needs {in_bytes(needed)} of GPU memory, and {in_bytes(free)} is free"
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
    try:
        (ours, our_sum), (theirs, their_sum) = _probe(Device("cpu")), _probe(Device("gpu"))
    except Exception as error:  # a broken toolchain can raise anything
        return f"the GPU failed its self-check: {type(error).__name__}: {error}"
    if not (np.allclose(ours, theirs, atol=1e-4) and np.isclose(our_sum, their_sum, rtol=1e-4)):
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


@dataclass(frozen=True)
class _Probe:
    model: Model

    def __call__(self, pixel: Pixel) -> None:
        rows = self.model.derivatives(pixel, "primal", 0)
        pixel.add("energy", self.model.penalty(pixel, 0, rows))
        for index, row in enumerate(self.model.dual_prox(pixel, 0, rows, pixel.parameter("lam"))):
            pixel.write("dual", index, row)


def _probe(device: Device) -> tuple[np.ndarray, float]:
    """Run a difference, a prox, a sum and the transforms on a small image."""
    model = Model("tv", REGULARIZERS["tv"].stencil(Derivatives(2)), "nuclear")
    workspace = device.workspace(Grid((9, 13), 3))
    try:
        workspace.allocate("primal")
        workspace.allocate("dual", 2)
        image = np.random.default_rng(0).random((3, 9, 13), np.float32)
        workspace["primal"][0] = workspace.xp.asarray(image)
        parameters = Problem(model, 1.0, 1.0, (0.3,), (1.0, 1.0)).parameters
        energy = workspace.measure(_Probe(model), parameters, ["energy"])["energy"]
        cosines = workspace.transform("dctn", workspace["dual"], axes=(-2, -1))
        spectrum = workspace.transform("rfftn", cosines / np.float32(40), axes=(-2, -1))
        return workspace.to_host(spectrum), energy
    finally:
        workspace.close()
