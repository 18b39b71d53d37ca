"""Check that the engine gives the same results on ARM64, under qemu-user on Debian or Ubuntu.

Run it with the project's Python. It needs the package qemu-user, and unpacks the distribution's
arm64 Python and the aarch64 wheels into .arm64 in the checkout. It changes nothing else.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import kernel_cases

ROOT = Path(__file__).resolve().parents[1]
PLACE = ROOT / ".arm64"
#: What the engine imports. They are installed in the versions that this Python has.
WHEELS = ["numpy", "scipy", "llvmlite", "scikit-image", "psutil", "platformdirs"]


def unpack_python(system):
    """Use apt with a state of its own, so that the machine's packages stay as they are."""
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder)
        for name in ("lists/partial", "archives/partial"):
            (state / name).mkdir(parents=True)
        (state / "status").touch()
        options = {
            "APT::Architecture": "arm64", "APT::Architectures": "arm64", "Dir::State": state,
            "Dir::State::status": state / "status", "Dir::Cache": state,
        }  # fmt: skip
        apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
        subprocess.check_call([*apt, "update"])
        wanted = ["python3", "libstdc++6", "libgomp1"]
        subprocess.check_call([*apt, "install", "-dy", "--no-install-recommends", *wanted])
        for package in state.glob("archives/*.deb"):
            subprocess.check_call(["dpkg-deb", "-x", package, system])
    if not (system / "lib").exists():
        (system / "lib").symlink_to("usr/lib")


def emulated_python():
    """Return the command, after setting up whatever it lacks."""
    if not (qemu := shutil.which("qemu-aarch64")) or not shutil.which("apt-get"):
        sys.exit("This needs Debian or Ubuntu, and: sudo apt-get install qemu-user")
    system, wheels, done = PLACE / "system", PLACE / "wheels", PLACE / "done"
    python = [qemu, "-cpu", "cortex-a76", "-L", system, system / "usr/bin/python3"]
    if not done.exists():
        shutil.rmtree(PLACE, ignore_errors=True)
        system.mkdir(parents=True)
        unpack_python(system)
        version = subprocess.check_output([*python, "-V"], text=True).split()[1]
        tags = [f"--platform=manylinux_2_{minor}_aarch64" for minor in (17, 26, 27, 28)]
        pip = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", *tags]
        pinned = [f"{name}=={metadata.version(name)}" for name in WHEELS]
        subprocess.check_call([*pip, "--python-version", version, "--target", wheels, *pinned])
        done.touch()
    return python


def main():
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(ROOT / "src"), str(PLACE / "wheels")]),
        "NUMBA_CACHE_DIR": str(PLACE / "cache"),
        "NUMBA_CPU_NAME": "cortex-a76",  # or it would be read from the host's /proc
        "NUMBA_CPU_FEATURES": "+neon",
    }
    return not kernel_cases.agree(emulated_python(), environment, PLACE / "results.npz")


if __name__ == "__main__":
    sys.exit(main())
