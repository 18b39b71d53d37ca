"""Check the engine, the files and the command on Windows' Python, under Wine on x86 Linux.

Run it with the project's Python. It needs micromamba and the `PACKAGES`, and puts conda-forge's
Python for Windows, the wheels and Wine's own files into .windows in the checkout. It compares some
results with this Python's, and then runs the quick tests. Further arguments go to pytest.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path, PureWindowsPath

import kernel_cases

ROOT = Path(__file__).resolve().parents[1]
PLACE = ROOT / ".windows"
PACKAGES, LINKER = "wine wine64 binutils-mingw-w64-x86-64", "x86_64-w64-mingw32-ld"
#: Later versions call functions that Wine 8 lacks.
PINS = ["numpy==2.1.3", "scipy==1.15.3"]
#: The requirements that serve only windows, the GPU or the checks of style.
UNUSED = "napari", "pyqtgraph", "qtpy", "pytest-qt", "numba", "mypy", "ruff"
#: dask's cluster waits for a tick of Windows' coarse clock, and under Wine's fine one never starts.
CLUSTERS = "test_local_workers", "test_a_cluster"
ENVIRONMENT = os.environ | {
    "WINEPREFIX": str(PLACE / "wine"),
    "WINEDEBUG": "-all",
    # No offer to install Mono or Gecko, and Microsoft's own C library, which comes with Python.
    "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",
    "CONDA_OVERRIDE_WIN": "10",
    "OPENBLAS_NUM_THREADS": "1",
}


def on_drive(path):
    return str(PureWindowsPath("Z:/", path))


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = project["dependencies"] + [x for e in ("formats", "cluster", "dev") for x in extras[e]]
    return [each for each in listed if not each.startswith(UNUSED)]


def add_random_numbers(home):
    """Wheels that are written in Rust need a library that Wine 8 lacks. An older one can serve."""
    (exports := PLACE / "exports.def").write_text("EXPORTS\nProcessPrng=advapi32.SystemFunction036")
    subprocess.check_call([LINKER, "--shared", "-e0", exports, "-o", home / "bcryptprimitives.dll"])


def windows_python():
    """Return the command, after setting up whatever it lacks."""
    if not all(map(shutil.which, ("wine", "micromamba", LINKER))):
        sys.exit(f"This needs micromamba, and on Debian: sudo apt-get install {PACKAGES}")
    home, stamp, wanted = PLACE / "python", PLACE / "installed", [*requirements(), *PINS]
    if not stamp.exists() or stamp.read_text("utf-8") != repr(wanted):
        shutil.rmtree(PLACE, ignore_errors=True)
        create = [
            "micromamba",
            "create",
            "-qy",
            "-p",
            home,
            "--platform=win-64",
            "-c",
            "conda-forge",
        ]
        subprocess.check_call([*create, "python=3.11"], env=ENVIRONMENT)
        # pip would take the requirements' markers for this system's.
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target"]
        subprocess.check_call([*pip, PLACE / "uv", "uv"])
        target = "--python-platform=x86_64-pc-windows-msvc", "--python-version=3.11"
        install = [PLACE / "uv/bin/uv", "pip", "install", "--quiet", "--python", sys.executable]
        install += ["--target", packages := home / "Lib/site-packages"]
        subprocess.check_call([*install, *target, "--only-binary=:all:", *wanted])
        subprocess.check_call([*install, "--no-deps", "--editable", ROOT])
        for link in packages.glob("*napari_vtv.pth"):
            link.write_text(on_drive(ROOT / "src"), encoding="utf-8")
        add_random_numbers(home)
        subprocess.check_call(["wine", "winecfg", "-v", "win10"], env=ENVIRONMENT)
        stamp.write_text(repr(wanted), encoding="utf-8")
    return ["wine", home / "python.exe"]


def main(*arguments):
    python = windows_python()
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": on_drive(PLACE / "cache")}
    agree = kernel_cases.agree(python, environment, PLACE / "results.npz", on_drive)
    tests = ["-m", "pytest", "-q", "-n", "2", "-m", "not slow", "--ignore=tests/widgets"]
    tests += [f"--deselect=tests/test_cli.py::{name}" for name in CLUSTERS]
    status = kernel_cases.relayed([*python, *tests, *arguments], env=environment, cwd=ROOT)
    return status or not agree


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
