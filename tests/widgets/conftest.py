import gc
import threading

import npe2
import numpy as np
import pytest
from oracles import steps_and_noise
from qtpy.QtWidgets import QApplication

from napari_vtv.widgets.parts.jobs import Runner
from napari_vtv.widgets.runs import rehearsal

SLOW = 60_000  # ms: a first run compiles


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("vtv-")]


class Bench:
    """A real viewer, with the plugin's widgets opened the way the menu opens them."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.photo = np.clip(255 * steps_and_noise((64, 80, 3)), 0, 255).astype(np.uint8)

    def open(self, name="Restore", **values):
        self.dock, widget = self.viewer.window.add_plugin_dock_widget("napari-vtv", name)
        for control, value in values.items():
            getattr(widget, control).value = value
        return widget

    def until(self, condition, timeout=SLOW):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=timeout)

    def finish(self, widget, button="run"):
        getattr(widget, button).native.click()
        self.until(lambda: not widget.stop.enabled)
        return self.results()

    def results(self):
        return [layer for layer in self.viewer.layers if "vtv" in layer.metadata]

    def start_endless_run(self):
        self.source = self.viewer.add_image(np.tile(self.photo, (4, 4, 1)))
        widget = self.open(lam=2.0, tol="0", max_iter="10000000")
        widget.run.native.click()
        self.until(self.results)
        return widget, self.results()[0]

    def wait_for_threads(self, timeout=5000):
        """A thread's last news is delivered by a timer, after the thread has ended."""
        self.until(lambda: not workers(), timeout)
        self.until(lambda: not any(runner.busy for runner in self._runners()), timeout)

    def _runners(self):
        windows = QApplication.topLevelWidgets()
        return [runner for window in windows for runner in window.findChildren(Runner)]


@pytest.fixture
def bench(make_napari_viewer, qtbot, monkeypatch):
    monkeypatch.setattr(rehearsal, "_DELAY_MS", 10**9)  # it would only compete with the test
    # napari collects garbage whenever a layer goes. Spare it the walk through every module.
    gc.collect()
    gc.freeze()
    viewer, plugins = make_napari_viewer(), npe2.PluginManager.instance()
    if "napari-vtv" not in plugins:  # the fixture hides installed plugins
        plugins.register(npe2.PluginManifest.from_distribution("napari-vtv"))
    bench = Bench(viewer, qtbot)
    yield bench
    viewer.close() if workers() else None
    bench.wait_for_threads()
