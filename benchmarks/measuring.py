"""Timing, searching and tables, for all the benchmarks."""

import importlib.util
import subprocess
import time
from unittest import mock

import numpy as np
import psutil

from napari_vtv.backends import fourier
from napari_vtv.tuning.search import minimise

#: Each benchmark by name. It takes the data folder, or None, and returns Markdown.
BENCHMARKS = {}


def benchmark(function):
    BENCHMARKS[function.__name__.replace("_", "-")] = function
    return function


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def once(function):
    return timed(function)[1]


def in_turns(measures, rounds=6):
    """Return the least of each measure. Taking turns spreads a busy spell over all of them."""
    return np.min([[measure() for measure in measures] for _ in range(rounds)], axis=0).tolist()


def seconds(function, repeats=3):
    """Return the least time of a few calls, after one to warm up."""
    function()
    return min(once(function) for _ in range(repeats))


def watched(command):
    """Run a command that prints little. Return what it printed, and its peak resident bytes."""
    peak = 0
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        assert process.returncode == 0
        return process.stdout.read(), peak


def best(score, start, factor=1.35):
    """Return the parameter with the highest score, and that score, which is really reached."""
    tried = {}
    vertex, _ = minimise(lambda x: -tried.setdefault(x, score(x)), start, factor)
    tried[vertex] = tried.get(vertex) or score(vertex)
    return max(tried.items(), key=lambda pair: pair[1])


def scipy_alone():
    """Within this, the transforms are SciPy's, as without the `fft` extra."""
    return mock.patch.object(fourier, "_ducc", return_value=None)


def installed(module):
    return importlib.util.find_spec(module) is not None


def table(headings, rows):
    def cell(value):
        return f"{value:.2f}" if isinstance(value, float) else str(value)

    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
