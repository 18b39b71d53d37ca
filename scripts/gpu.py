"""Check napari-vtv on an NVIDIA card, time it, and write one report.

    python scripts/gpu.py [PART ...] [--report gpu.md] [--small]

It needs napari-vtv with its extra for the GPU, and no network, display, napari, dask or zarr. Each
part runs in a process of its own for under eight minutes, and a failure does not stop the others.
"""

import argparse
import os
import platform
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import automatic_tasks as tasks
import cases
import gpu_peers

import napari_vtv as vtv
from napari_vtv.backends import devices

SECONDS = 460
#: By how many dB an automatic task may differ from the CPU's.
MARGIN = 0.05
FAILED = "FAILED"
#: A line of the report: its name, and what returns its text or raises.
Lines = Iterator[tuple[str, Callable[[], str]]]


def kernels(small: bool) -> Lines:
    """Every family of the solvers' kernels against the CPU"""

    def same(name: str) -> str:
        ours, theirs = (cases.run(name, device) for device in ("gpu", "cpu"))
        cases.assert_same(ours, theirs)
        return f"differs by {np.abs(ours.image - theirs.image).max():.1e}"

    for name in list(cases.CASES)[:: 20 if small else 1]:
        yield name, partial(same, name)


def automatic(small: bool) -> Lines:
    """Each automatic task against the CPU, and against a second run"""

    def same(name: str) -> str:
        side = 32 if small else {"movie": 96, "stack": 128, "widefield": 96}.get(name, 384)
        clean, image, arguments = tasks.TASKS[name](side)
        results = [tasks.restored(image, arguments, device) for device in ("gpu", "gpu", "cpu")]
        ours, _, theirs = (tasks.psnr(result.image, clean) for result in results)
        text = f"{ours:.3f} dB, and {theirs:.3f} dB on the CPU"
        assert abs(ours - theirs) <= MARGIN, text
        assert np.array_equal(results[0].image, results[1].image), f"{text}; a second run differs"
        return text

    for name in ["photograph"] if small else tasks.TASKS:
        yield name, partial(same, name)


def per_iteration(image: Any, count: int, device: str, **model: Any) -> float:
    """Return the seconds for an iteration with its share of the checkpoints."""
    for _ in range(2):
        result = vtv.restore(image, lam=10, tol=0, max_iter=count, device=device, **model)
    return float(result.history.seconds[-1] / result.iterations)


def iteration(small: bool) -> Lines:
    """An iteration of nuclear TV, 4096×4096 RGB"""
    import cupy

    image, count = tasks.photograph(16 if small else 4096)[1], 4 if small else 200
    planes = np.ascontiguousarray(np.moveaxis(image, -1, 0))

    def ours(device: str) -> str:
        steps = count if device == "gpu" else max(count // 10, 2)
        seconds = per_iteration(image, steps, device, norm="nuclear", solver="pdhg")
        # It has to read the data, and to read and write the image and the two dual fields.
        return f"{1e3 * seconds:.3f} ms, or {7 * image.nbytes / seconds / 1e9:.0f} GB/s"

    yield "GPU", partial(ours, "gpu")
    yield "a copy on the card", lambda: f"{gpu_peers.bandwidth(cupy, planes) / 1e9:.0f} GB/s"
    yield "plain CuPy", lambda: f"{1e3 * gpu_peers.with_cupy(cupy, planes, count):.3f} ms"
    yield "torch.compile", partial(gpu_peers.with_torch, planes, count)
    yield "CPU", partial(ours, "cpu")


def slider(small: bool) -> Lines:
    """Nuclear TGV with q = 0.75, 512×512 RGB"""
    image = tasks.photograph(16 if small else 512)[1]

    def rate(device: str, count: int) -> str:
        seconds = per_iteration(image, 4 if small else count, device, regularizer="tgv", q=0.75)
        return f"{1 / seconds:,.0f} iterations a second"

    yield "GPU", partial(rate, "gpu", 5000)
    yield "CPU", partial(rate, "cpu", 200)


def untuned(clean: Any, image: Any, arguments: dict[str, Any]) -> Lines:
    """The CPU comes last, since the time limit may end it."""

    def timed(device: str) -> str:
        start = time.perf_counter()
        chosen = vtv.suggest(image, **arguments, device=device)
        middle = time.perf_counter()
        result = vtv.restore(image, **arguments | chosen)
        times = f"{time.perf_counter() - start:.2f} s, of which {middle - start:.2f} s to choose"
        return f"{times}; {tasks.psnr(result.image, clean):.3f} dB; {result.device}"

    for name, device in (
        ("GPU, first run", "gpu"),
        ("GPU, warm", "gpu"),
        ("CPU, first run", "cpu"),
    ):
        yield name, partial(timed, device)


def photograph(small: bool) -> Lines:
    """An untuned photograph of 14 megapixels"""
    return untuned(*tasks.photograph(*(16, 24) if small else (3072, 4608)))


def shaken(small: bool) -> Lines:
    """The same, shaken, with the blur left to be found"""
    return untuned(*tasks.shaken(*(64, 64) if small else (3072, 4608)))


def stack(small: bool) -> Lines:
    """An untuned widefield stack of 64×1024×1024"""
    return untuned(*tasks.widefield(*(16, 4) if small else (1024, 64)))


def movie(small: bool) -> Lines:
    """An untuned movie of 500 frames of 512×512"""
    return untuned(*tasks.movie(*(16, 4) if small else (512, 500)))


PARTS = {
    f.__name__: f for f in (kernels, automatic, iteration, slider, photograph, shaken, stack, movie)
}


def run_part(name: str, small: bool) -> None:
    warnings.simplefilter("ignore")
    for label, work in PARTS[name](small):
        try:
            text = work()
        except Exception as error:
            traceback.print_exc()
            text = f"{FAILED}: {type(error).__name__}: {' '.join(str(error).split())[:300]}"
        print(f"- {label}: {text}", flush=True)


def lines_of(name: str, small: bool) -> Iterator[str]:
    yield f"\n## {name}: {PARTS[name].__doc__}\n\n"
    command = [sys.executable, sys.argv[0], name, "--inside", *["--small"] * small]
    last = ""
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, encoding="utf-8", env=environment
    ) as child:
        (timer := threading.Timer(SECONDS, child.kill)).start()
        for last in child.stdout or ():
            yield last
    late = timer.finished.is_set()
    timer.cancel()
    if late and last.startswith("- GPU, warm"):
        yield f"- CPU: it did not end within the part's {SECONDS} s.\n"
    elif late:
        yield f"- {FAILED}: the rest did not end within {SECONDS} s.\n"
    elif child.returncode:
        yield f"- {FAILED}: the process ended with status {child.returncode}.\n"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--report", type=Path, default=Path("gpu.md"))
    parser.add_argument("--small", action="store_true", help="only try that every part runs")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    if given.inside:
        run_part(given.parts[0], given.small)
        return 0
    fault = devices.gpu_fault()
    machine = f"{platform.platform()}, {os.cpu_count()} cores, NumPy {np.__version__}"
    text = f"# {f'{FAILED}: {fault}' if fault else devices.Device('gpu')}\n\n{machine}\n"
    print(text, end="")
    for name in () if fault else given.parts or PARTS:
        for line in lines_of(name, given.small):
            print(line, end="", flush=True)
            given.report.write_text(text := text + line, encoding="utf-8")
    given.report.write_text(text, encoding="utf-8")
    return int(FAILED in text)


if __name__ == "__main__":
    sys.exit(main())
