"""Measure on the CPU what share of an untuned photograph's time is work that a GPU takes over.

python benchmarks/gpu_share.py [ROWS COLUMNS]
"""

import sys
import time
from collections import Counter
from functools import wraps
from inspect import isgeneratorfunction

import numpy as np
from skimage import data

import napari_vtv as vtv
from napari_vtv.engine import run, solve
from napari_vtv.patches import refinement
from napari_vtv.solvers.loop import Loop
from napari_vtv.tuning import with_patches

seconds, within = Counter(), ["host"]


def counted(owner, name, part):
    """Book a function's time to a part. That of any counted function within it is booked apart."""
    function = getattr(owner, name)

    def booked(step):
        outer, start = within[-1], time.perf_counter()
        within.append(part)
        try:
            return step()
        finally:
            spent = time.perf_counter() - start
            seconds[within.pop()] += spent
            seconds[outer] -= spent

    @wraps(function)
    def plain(*arguments):
        return booked(lambda: function(*arguments))

    @wraps(function)
    def stepwise(*arguments):
        steps = function(*arguments)
        while (value := booked(lambda: next(steps, None))) is not None:
            yield value

    setattr(owner, name, stepwise if isgeneratorfunction(function) else plain)


def main(rows=3072, columns=4608):
    mirrored = np.pad(data.coffee(), [(0, rows), (0, columns), (0, 0)], "symmetric")
    clean = mirrored[:rows, :columns] / np.float32(255)
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    image = np.rint(255 * (clean + 0.06 * noise).clip(0, 1)).astype(np.uint8)
    vtv.restore(part := image[:400, :400], **vtv.suggest(part, device="cpu"))  # to compile
    counted(Loop, "__iter__", "solver")
    counted(solve, "advance", "solver")
    counted(refinement._InTurn, "run", "patches")
    counted(with_patches, "change_for", "patches")
    counted(run.Run, "_store", "scaling and corrections")
    counted(run.Corrector, "data", "scaling and corrections")
    start = time.perf_counter()
    vtv.restore(image, **vtv.suggest(image, device="cpu"))
    seconds["host"] += (total := time.perf_counter() - start)
    for name, spent in seconds.most_common():
        print(f"{name:24} {spent:6.2f} s {spent / total:6.1%}")
    print(f"A GPU takes {1 - seconds['host'] / total:.1%} of {total:.1f} s.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
