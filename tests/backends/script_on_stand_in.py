"""Run scripts/gpu.py on `strict_cupy`, and without the packages that it must not need."""

import sys
from pathlib import Path

import strict_cupy

strict_cupy.install()
sys.modules.update(dict.fromkeys(["napari", "dask", "zarr", "cvxpy", "qtpy", "pytest"]))
sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

import gpu  # noqa: E402

sys.exit(gpu.main())
