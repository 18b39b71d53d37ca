"""The processor that code is compiled for, and how many threads run it.

The environment variables have numba's names, which clusters and napari's users already set.
"""

import os
from functools import cache
from typing import NamedTuple

from llvmlite import binding


class Processor(NamedTuple):
    name: str
    features: str

    @property
    def lanes(self) -> int:
        """The number of float32 values that a routine works on at once."""
        return 16 if "+avx512f" in self.features else 8


@cache
def processor() -> Processor:
    """Return this one, unless ``NUMBA_CPU_NAME`` or ``NUMBA_CPU_FEATURES`` describes another."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask every kind of processor
            features = ""
    return Processor(name, features)


def available_threads() -> int:
    """Return the cores that this process may use, or ``NUMBA_NUM_THREADS`` if that is set."""
    if (limit := os.environ.get("NUMBA_NUM_THREADS", "").strip()).isdecimal() and int(limit):
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
