"""What `vtv info` prints."""

import platform
import time
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np

from ..backends.devices import Device, gpu_fault
from ..backends.processor import available_threads
from ..pipeline.public import restore

_PACKAGES = (
    "napari-vtv",
    "napari",
    "numpy",
    "scipy",
    "llvmlite",
    "dask",
    "cupy-cuda12x",
    "cupy-cuda13x",
)
_CASES: dict[str, dict[str, Any]] = {
    "nuclear TV": {},
    "nuclear TGV": {"regularizer": "tgv"},
    "deblurring": {"psf": np.ones((5, 5)), "border": "reflect"},
}
_SIDE, _ITERATIONS, _AGREEMENT = 384, 30, 1e-3


def lines() -> Iterator[str]:
    yield f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    for package in _PACKAGES:
        try:
            yield f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            yield f"{package} is not installed"
    yield f"CPU threads: {available_threads()}"
    fault = gpu_fault()
    yield f"GPU: none in use, because {fault}" if fault else str(Device("gpu"))
    yield f"{_ITERATIONS} iterations on {_SIDE}x{_SIDE} RGB:"
    image = np.random.default_rng(0).random((_SIDE, _SIDE, 3), np.float32)
    for name, case in _CASES.items():
        ours, seconds = _timed(image, case, "cpu")
        line = f"  {name}: CPU {1000 * seconds:.0f} ms"
        if not fault:
            theirs, seconds = _timed(image, case, "gpu")
            difference = float(np.abs(ours - theirs).max())
            verdict = "they agree" if difference < _AGREEMENT else "THEY DISAGREE"
            line += (
                f", GPU {1000 * seconds:.0f} ms, {verdict} (largest difference {difference:.1e})"
            )
        yield line


def _timed(image: Any, case: dict[str, Any], device: str) -> tuple[Any, float]:
    for _ in range(2):  # the first round compiles
        start = time.perf_counter()
        result = restore(
            image, lam=8, data_range=1, tol=0, max_iter=_ITERATIONS, device=device, **case
        )
    return result.image, time.perf_counter() - start
