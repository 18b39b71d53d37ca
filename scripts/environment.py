"""Set up .venv in the checkout and, on Debian or Ubuntu, the system libraries that Qt needs."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
SCREEN = ["xvfb-run", "-a", "-s", "-screen 0 1440x960x24"]

QT_LIBRARIES = [
    "fonts-dejavu-core", "libdbus-1-3", "libegl1", "libfontconfig1", "libgl1", "libgl1-mesa-dri",
    "libglib2.0-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-image0", "libxcb-keysyms1",
    "libxcb-randr0", "libxcb-render-util0", "libxcb-shape0", "libxcb-xfixes0", "libxcb-xinerama0",
    "libxkbcommon-x11-0",
]  # fmt: skip


def headless() -> bool:
    return sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)


def _missing(packages: list[str]) -> list[str]:
    """A package counts as there if another provides it, as after a renaming."""
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status} ${Package} ${Provides}\n"]
    lines = subprocess.check_output(query, text=True).replace(",", " ").splitlines()
    present = {word for line in lines if line.startswith("installed") for word in line.split()}
    return [package for package in packages if package not in present]


def install_system_libraries(virtual_screen: bool, tests: bool) -> None:
    compiler = ["g++"] * tests  # for the CUDA kernels, on an emulated grid
    if not (shutil.which("apt-get") and shutil.which("dpkg-query")):
        if virtual_screen and not shutil.which("xvfb-run"):
            sys.exit("There is no display. Install Xvfb with your package manager, and try again.")
        return
    if not (missing := _missing(QT_LIBRARIES + ["xvfb", "xauth"] * virtual_screen + compiler)):
        return
    sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
    install = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    if not sudo or shutil.which("sudo"):
        subprocess.call([*sudo, "apt-get", "update", "-qq"])
        if subprocess.call([*sudo, "env", "DEBIAN_FRONTEND=noninteractive", *install, "-qq"]) == 0:
            return
    sys.exit(f"Run this, and try again:\n  sudo apt-get update && sudo {shlex.join(install)}")


def run(extra: str, arguments: list[str], virtual_screen: bool) -> int:
    """Install the project with an extra, and run its Python."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-vtv needs Python 3.11 or later.")
    install_system_libraries(virtual_screen, tests=extra == "dev")
    if not PYTHON.exists() and subprocess.call([sys.executable, "-m", "venv", VENV]):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit("Python cannot make an environment. On Debian: sudo apt-get install python3-venv")
    stamp, wanted = VENV / f"installed-{extra}", (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != wanted:
        print(f"Installing into {VENV}. This takes a few minutes, once.", flush=True)
        pip = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile"]
        if subprocess.call([*pip, "-e", f"{ROOT}[{extra}]"]):
            sys.exit("pip could not install the project: see its message above.")
        # pip would compile on one core, and every package's tests too, which takes minutes.
        skipped = r"site-packages.*[/\\]_?tests[/\\]"
        subprocess.call([PYTHON, "-Wignore", "-m", "compileall", "-qq", "-j0", "-x", skipped, VENV])
        stamp.write_bytes(wanted)
    status = subprocess.call([*SCREEN * virtual_screen, PYTHON, *arguments])
    if status < 0:
        sys.exit(f"It was ended by a signal: {signal.strsignal(-status)}.")
    return status
