"""How long whole jobs take with nothing tuned, and their memory."""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, check_call

import microscopes
import numpy as np
from datasets import photographs, with_noise
from measuring import benchmark, in_turns, once, scipy_alone, table, watched
from skimage import io
from skimage.restoration import richardson_lucy
from stacks import automatic


def _photograph(folder):
    return with_noise(list(photographs(folder).values())[1], 0.1)


def _command(source, cache):
    """Return the seconds of `vtv restore`, with its compiled code in the folder `cache`."""
    words = "-m", "napari_vtv", "restore", source, "-o", source.with_name("out.tif"), "--overwrite"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return once(lambda: check_call([sys.executable, *words], env=environment, stdout=DEVNULL))


@benchmark
def first_run(folder):
    photo = np.rint(255 * _photograph(folder).clip(0, 1)).astype(np.uint8)
    images, rows = {"colour": photo, "grey": photo[:512, :512, 1]}, []
    with tempfile.TemporaryDirectory() as place:
        for name, image in images.items():
            io.imsave(source := Path(place, f"{name}.png"), image)
            caches = (Path(place, f"{name}-{k}") for k in range(4))
            times = [[_command(source, cache) for _ in range(2)] for cache in caches]
            first, later = np.median(times, axis=0)
            rows.append([f"{image.shape[0]}×{image.shape[1]}, {name}", first, later, first / later])
    return table(("`vtv restore`", "first ever, seconds", "later", "ratio"), rows)


@benchmark
def widefield_time(folder):
    scope = microscopes.Scope(1.4, 1.515, 1.515, 0.52, (0.3, 0.13, 0.13))
    psf, rows = scope.psf().astype(np.float32), []
    for photons in (30, 300):
        times = []
        for seed, specimen in enumerate(microscopes.FITTING):
            rng = np.random.default_rng(seed)
            stack, _ = microscopes.recording(specimen, [psf], photons, rng, (32, 128, 128))
            calls = (
                partial(automatic, stack, psf, scope.voxel),
                partial(richardson_lucy, stack.astype(np.float32), psf, 5, clip=False),
            )
            with scipy_alone():
                times.append(in_turns([partial(once, call) for call in calls], 3))
        ours, five = np.mean(times, axis=0)
        rows.append([photons, ours, ours / (10 * five)])
    return table(("photons at the peak", "our seconds", "over 50 of Richardson–Lucy"), rows)


_SCRIPT = """
import sys, time, numpy as np, napari_vtv as vtv
image = np.load(sys.argv[1])
vtv.restore(image[:200, :200], **vtv.suggest(image[:200, :200]))
start = time.perf_counter()
vtv.restore(image, **vtv.suggest(image))
print(time.perf_counter() - start)
"""


@benchmark
def large_photograph(folder):
    clean = list(photographs(folder).values())[1]
    margins = [(0, n - own) for n, own in zip((3072, 4608, 3), clean.shape, strict=True)]
    with tempfile.TemporaryDirectory() as place:
        image = with_noise(np.pad(clean, margins, "symmetric"), 0.1).astype(np.float32)
        np.save(path := Path(place, "photograph.npy"), image)
        said, peak = watched([sys.executable, "-c", _SCRIPT, path])
    row = ["3072×4608 RGB", f"{float(said):.0f}", peak / 1e9]
    return table(("photograph, in memory", "seconds", "peak resident GB"), [row])
