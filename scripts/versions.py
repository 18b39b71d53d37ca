"""Run the tests with the lowest versions that are declared, or with the newest that there are.

    python scripts/versions.py lowest
    python3.15 scripts/versions.py newest tests/io

It uses a fresh environment of the Python that runs it. Further arguments go to pytest. For
"newest" it also checks that the GPU's extras resolve beside that NumPy, and that a user's install
needs no compiler on any of the `PLATFORMS`.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import environment

#: Those of the extras that have floors of their own. The tools of `dev` are always the newest.
EXTRAS = "formats", "fft"
#: By uv's names, each with the oldest and the newest Python for which all has a wheel.
PLATFORMS = {
    "x86_64-manylinux_2_28": ("3.11", "3.14"), "aarch64-manylinux_2_28": ("3.11", "3.14"),
    "x86_64-pc-windows-msvc": ("3.11", "3.14"), "aarch64-apple-darwin": ("3.11", "3.14"),
    "x86_64-apple-darwin": ("3.11", "3.13"),
}  # fmt: skip


def check_wheels(uv) -> None:
    """Exit unless the versions that pip would take are those that have a wheel."""
    os.environ["MACOSX_DEPLOYMENT_TARGET"] = "14.0"
    wanted = environment.ROOT / "pyproject.toml", *(f"--extra={x}" for x in ("app", *EXTRAS))
    for platform, version in ((p, v) for p, versions in PLATFORMS.items() for v in versions):
        target = f"--python-platform={platform}", f"--python-version={version}"
        taken, built = (
            set(uv("compile", *wanted, *target, "--quiet", "--no-annotate", *only).splitlines())
            for only in (["--no-header"], ["--no-header", "--only-binary=:all:"])
        )
        if taken - built:
            sys.exit(f"On {platform}, Python {version} has no wheel of {sorted(taken - built)}.")
    print("On each platform, pip finds a wheel of everything.", flush=True)


def main(which: str, *arguments: str) -> int:
    project = tomllib.loads((environment.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + [each for extra in EXTRAS for each in extras[extra]]
    environment.install_system_libraries(environment.headless(), tests=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.check_call([sys.executable, "-m", "venv", folder])
        python = Path(folder, environment.PYTHON.relative_to(environment.VENV))
        subprocess.check_call([python, "-m", "pip", "install", "--quiet", "uv"])

        def uv(*words: object, text: str = "") -> str:
            command = [python, "-m", "uv", "pip", *map(str, words), "--python", python]
            return subprocess.check_output(command, input=text, text=True)

        # The least that pip would accept can lie above a floor, since napari has floors too.
        resolution = "lowest-direct" if which == "lowest" else "highest"
        options = "--quiet", "--only-binary", ":all:", "--resolution", resolution
        names = {re.match(r"[\w-]+", requirement)[0] for requirement in declared}
        resolved = uv("compile", "-", *options, text="\n".join(declared)).splitlines()
        pins = [line for line in resolved if line.split("==")[0] in names]
        print(f"Python {sys.version.split()[0]}: {', '.join(pins)}", flush=True)
        # numba lags behind NumPy, and would keep out the version that a user gets.
        itself, *tools = (x for x in extras["dev"] if not x.startswith("numba"))
        editable = itself.replace("napari-vtv", str(environment.ROOT))
        # CVXPY brings OSQP, which the tests do not use, and which is late with its wheels.
        (unused := Path(folder, "unused.txt")).write_text("osqp", encoding="utf-8")
        uv("install", "--quiet", "-e", editable, *tools, *pins, "--excludes", unused)
        if which == "newest" and sys.platform != "darwin":
            for extra in ("gpu", "gpu-cuda13"):
                uv("install", "--dry-run", "--quiet", "-e", f"{environment.ROOT}[{extra}]", *pins)
                print(f"The extra {extra} resolves with these.", flush=True)
            check_wheels(uv)
        screen = environment.SCREEN * environment.headless()
        tests = [python, "-m", "pytest", "-q", "-n", "2", *arguments]
        return subprocess.call([*screen, *tests], cwd=environment.ROOT)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["lowest"], ["newest"]):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
