"""Speed and memory of the solver, warm, beside peers in the same run."""

import os
import subprocess
import sys
import threading
import tracemalloc
from functools import partial

import numpy as np
from datasets import with_noise
from measuring import benchmark, in_turns, installed, once, seconds, table, timed
from skimage import data
from skimage.restoration import denoise_tv_bregman, denoise_tv_chambolle

import napari_vtv as vtv
from napari_vtv.backends.processor import processor
from napari_vtv.model.norms import NORMS
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.planning import make_plan
from napari_vtv.pipeline.restoration import Restoration

GREY = with_noise(data.camera() / 255, 0.1).astype(np.float32)
RGB = with_noise(data.astronaut() / 255, 0.1).astype(np.float32)
PLAIN = {"data_range": 1, "device": "cpu", "tol": 0}


def total_variation(image):
    steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in (0, 1)]
    return np.hypot(*steps).sum()


def iterations_needed(excess, within, most):
    """Return the iterations that get close, to 5%, and the excess that is left after `most`."""
    low, high = 0, 10
    while (left := excess(high)) > within and high < most:
        low, high = high, min(2 * high, most)
    while left <= within and high - low > max(1, high // 20):
        middle = (low + high) // 2
        low, high = (low, middle) if excess(middle) <= within else (middle, high)
    return high, left


def race(solvers, energy, optimum, within):
    """Return a row for each solver: the iterations and the time that it takes to get close."""
    found = [
        iterations_needed(
            lambda n, solve=solve: energy(np.asarray(solve(n), float)) / optimum - 1, within, most
        )
        for solve, most in solvers.values()
    ]
    calls = [partial(solve, n) for (solve, _), (n, _) in zip(solvers.values(), found, strict=True)]
    times = in_turns([partial(seconds, calls[0]), *(partial(once, call) for call in calls[1:])])
    rows = [
        [
            name,
            n,
            f"{t:.3g}",
            f"{t / times[0]:.3g}" if left <= within else f"still {left:.0e} above",
        ]
        for name, (n, left), t in zip(solvers, found, times, strict=True)
    ]
    return table(("solver", "iterations", "seconds", "its time over ours"), rows)


@benchmark
def to_the_optimum(folder):
    return race_to_the_optimum(with_others=True)


@benchmark
def with_avx2(folder):
    """Our kernels are compiled for a processor without AVX-512, which takes a new process."""
    if "+avx2" not in processor().features:
        return None
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    command = [sys.executable, __file__]
    return subprocess.check_output(command, env=os.environ | older, text=True).strip()


def race_to_the_optimum(with_others):
    def ours(count):
        return vtv.restore(GREY, lam=10, max_iter=count, **PLAIN).image

    def energy(u):
        return 5 * ((u - GREY) ** 2).sum() + total_variation(u)

    solvers = {
        "napari-vtv": (ours, 1000),
        "`denoise_tv_chambolle`": (
            lambda n: denoise_tv_chambolle(GREY, 0.1, eps=0, max_num_iter=n),
            10_000,
        ),
    }
    if with_others:  # Its weight is half of lam. It settles above the least of this energy.
        solvers["`denoise_tv_bregman`"] = lambda n: denoise_tv_bregman(GREY, 5, n, eps=0), 160
    if with_others and installed("pyproximal"):
        os.environ["CUPY_PYLOPS"] = "0"
        import pylops
        import pyproximal

        gradient = pylops.Gradient(GREY.shape, edge=False, kind="forward", dtype="float32")
        terms = pyproximal.L2(b=GREY.ravel(), sigma=10), pyproximal.L21(ndim=2)
        solve = pyproximal.optimization.primaldual.PrimalDual
        solvers["PyProximal's `PrimalDual`, with our fixed steps"] = (
            lambda n: solve(*terms, gradient, GREY.ravel(), 0.005, 24.0, niter=n).reshape(
                GREY.shape
            ),
            2000,
        )
    return race(solvers, energy, energy(ours(5000).astype(float)), 1e-4)


@benchmark
def to_the_l1_optimum(folder):
    if not installed("cv2"):
        return None
    import cv2

    rng = np.random.default_rng(0)
    image = np.where(rng.random(GREY.shape) < 0.15, rng.integers(0, 256, GREY.shape), data.camera())
    image = image.astype(np.uint8)

    def ours(count):
        return np.rint(
            vtv.restore(
                image, data_term="l1", lam=1.5, max_iter=count, **PLAIN | {"data_range": 255}
            ).image
        )

    def theirs(count):
        result = np.empty_like(image)
        cv2.denoise_TVL1([image], result, 1.5, count)
        return result

    def energy(u):
        return 1.5 * np.abs(u - image).sum() + total_variation(u)

    solvers = {"napari-vtv": (ours, 1000), "OpenCV's `denoise_TVL1`": (theirs, 1280)}
    return race(solvers, energy, energy(ours(5000).astype(float)), 1e-3)


def nanoseconds(image, count=100, threads=None, **model):
    """Return the time of an iteration for a pixel: that of a whole run, with all around it."""
    arguments = {"lam": 8, "max_iter": count, "channel_axis": -1, **PLAIN, **model}

    def run():
        work = Restoration.of(Picture(image), arguments)
        work.run(make_plan(work.survey, work.request, threads=threads)).finish()

    return 1e9 * seconds(run, 1) / count / image[..., 0].size


@benchmark
def iteration(folder):
    def theirs():
        time = once(
            lambda: denoise_tv_chambolle(RGB, 0.1, eps=0, max_num_iter=100, channel_axis=-1)
        )
        return 1e9 * time / 100 / RGB[..., 0].size

    models = {
        "Frobenius TV": {"norm": "frobenius"},
        "nuclear TV": {},
        "nuclear TV, q = 0.75": {"q": 0.75},
        "nuclear TGV, q = 0.75": {"regularizer": "tgv", "q": 0.75, "lam": 4.7},
    }

    def ours(model):
        count = 60 if "regularizer" in model else 200
        return [nanoseconds(RGB, count, threads, **model) for threads in (None, 1)]

    (peer, _), *times = in_turns(
        [lambda: [theirs()] * 2, *(partial(ours, model) for model in models.values())], 20
    )
    rows = [["`denoise_tv_chambolle`", peer, 1.0, ""]]
    rows += [
        [name, both, peer / both, one / both]
        for name, (both, one) in zip(models, times, strict=True)
    ]
    return table(
        ("model", "ns", "scikit-image's time over it", "one thread's time over two's"), rows
    )


@benchmark
def norms(folder):
    measures = [partial(nanoseconds, RGB, norm=name) for name in NORMS]
    times = dict(zip(NORMS, in_turns(measures), strict=True))
    return table(
        ("norm", *times),
        [["time over Frobenius", *(f"{t / times['frobenius']:.1f}" for t in times.values())]],
    )


def bandwidth():
    """Return the bytes a second that two threads read and write, in arrays far beyond the cache."""
    arrays = [np.ones(100_000_000, np.float32) for _ in range(2)]

    def both():
        threads = [threading.Thread(target=np.negative, args=(a, a)) for a in arrays]
        for step in ("start", "join"):
            for thread in threads:
                getattr(thread, step)()

    return 2 * sum(a.nbytes for a in arrays) / seconds(both)


@benchmark
def scaling(folder):
    stack = np.stack([np.roll(RGB[128:384, 128:384, :2], k, axis=0) for k in range(64)])
    images = RGB, np.tile(RGB, (8, 12, 1))[:4000, :6000], RGB[..., :2], with_noise(stack, 0.05)
    measures = [partial(nanoseconds, image.astype(np.float32)) for image in images]
    small, large, flat, volume = in_turns(measures, 4)
    limit = bandwidth()
    traffic = 4 * 3 * (5 + 4) / large * 1e9  # five fields are read and four written
    rows = [
        ["512×512 RGB", small, "", ""],
        ["4000×6000 RGB", large, large / small, f"{traffic / limit:.0%} of {limit / 1e9:.0f} GB/s"],
        ["512×512, two channels", flat, "", ""],
        ["64×256×256, two channels", volume, volume / flat, ""],
    ]
    return table(
        ("nuclear TV on", "ns", "over the row above", "share of the memory bandwidth"), rows
    )


@benchmark
def memory(folder):
    def copies(image, **model):
        vtv.restore(image[:32, :32], lam=8, max_iter=10, **model)
        tracemalloc.start()
        vtv.restore(image, lam=8, max_iter=10, device="cpu", **model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{peak / (4 * image.size):.1f}"

    images = GREY, RGB, np.tile(GREY, (4, 4)), np.tile(RGB, (4, 4, 1))
    rows = [
        [name, *(copies(image, regularizer=name) for image in images)] for name in ("tv", "tgv")
    ]
    return table(
        ("regularizer", "512×512 grey", "512×512 RGB", "2048×2048 grey", "2048×2048 RGB"), rows
    )


@benchmark
def choosing(folder):
    suggest, default = seconds(lambda: vtv.suggest(RGB), 1), seconds(lambda: vtv.restore(RGB), 1)
    given = seconds(lambda: vtv.restore(RGB, lam=8))
    large = timed(lambda: vtv.suggest(np.tile(RGB, (8, 8, 1))))[1]
    rows = [
        ["`suggest`, 512×512 RGB", suggest, suggest / default],
        ["`suggest`, 4096×4096 RGB", large, ""],
        ["`restore` with its defaults, which chooses λ", default, 1.0],
        ["`restore` with λ given", given, given / default],
    ]
    return table(("call", "seconds", "over the default `restore`"), rows)


if __name__ == "__main__":
    print(race_to_the_optimum(with_others=False))
