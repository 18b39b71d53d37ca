"""How soon the widget shows something, in a real viewer. It needs a display, or xvfb-run."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np
from measuring import benchmark, table

#: How long a user looks at the image before the first Run, in seconds.
LOOKING = 15


def until(condition):
    from qtpy.QtWidgets import QApplication

    start = time.perf_counter()
    while not condition():
        QApplication.processEvents()
        time.sleep(0.001)
    return time.perf_counter() - start


def wait(seconds):
    end = time.perf_counter() + seconds
    until(lambda: time.perf_counter() > end)


def pressed(widget, button):
    start = time.perf_counter()
    getattr(widget, button).native.click()
    until(lambda: not widget.stop.enabled)
    return time.perf_counter() - start


def opened():
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-vtv", "noisy_photograph")
    return viewer, viewer.window.add_plugin_dock_widget("napari-vtv", "Restore")[1]


def first_runs(looking):
    _, widget = opened()
    wait(looking)
    first = pressed(widget, "run")
    wait(3)
    return first, pressed(widget, "profile"), pressed(widget, "run")


def stops():
    viewer, widget = opened()
    viewer.add_image(np.tile(viewer.layers[0].data, (2, 2, 1)))
    widget.use_settings({"regularizer": "tgv", "lam": 3.0, "tol": 0})
    delays = []
    for turn in range(6):
        widget.run.native.click()
        until(lambda: "Iteration" in widget.status.value)
        wait(1 + 0.07 * turn)
        delays.append(pressed(widget, "stop"))
        wait(2)
    return statistics.median(delays), max(delays)


def previews():
    viewer, widget = opened()

    def shown():
        return viewer.layers[-1].metadata.get("vtv", {})

    wait(0.01)
    widget.run.native.click()
    first = until(shown)
    pressed(widget, "stop")
    widget.use_settings({"lam": 9.0})
    viewer.reset_view()
    viewer.screenshot(flash=False)  # drawing tells the layer what is in view
    widget.preview.value = True
    until(lambda: "Preview at" in widget.status.value)
    delays = []
    for lam in range(5, 16, 2):
        start = time.perf_counter()
        widget.lam.value = lam + 0.5
        until(lambda lam=lam: shown()["recipe"]["lam"] == lam + 0.5)
        delays.append(time.perf_counter() - start)
        until(lambda: shown()["status"] == "converged")
    assert viewer.layers[-1].data.shape == (512, 512, 3)
    return first, statistics.median(delays), max(delays)


def launched(cache, *call):
    """Return what one of the functions above measures in a new process."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, __file__, *map(str, call)]
    return json.loads(subprocess.check_output(command, env=environment))


@benchmark
def latency(folder):
    with tempfile.TemporaryDirectory() as cache:
        at_once = launched(cache, "first_runs", 0)
    with tempfile.TemporaryDirectory() as cache:
        first, profile, later = launched(cache, "first_runs", LOOKING)
        iterate, *slider = launched(cache, "previews")
        stop = launched(cache, "stops")
    rows = [
        ["The first Run ever, pressed at once", at_once[0]],
        [f"The first Run ever, pressed {LOOKING} seconds after the dock has opened", first],
        ["A later Run", later],
        ["The first Profile ever", profile],
        ["Run to the first iterate, in a later launch", iterate],
        ["A slider's move to its preview: the median of six", f"{slider[0]:.3f}"],
        ["The slowest of those six", f"{slider[1]:.3f}"],
        ["Stop, for TGV on 1024×1024 RGB: the median of six", stop[0]],
        ["The slowest of those six", stop[1]],
    ]
    return table(("512×512 RGB", "seconds"), rows)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(float, sys.argv[2:]))), flush=True)
