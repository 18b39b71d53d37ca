"""What the window says of a result, of a stop, of an error and of a file."""

import json
import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLineEdit, QListView
from specimen_files import czi

from napari_vtv import watch
from napari_vtv.backends import workspace
from napari_vtv.engine.run import Run
from napari_vtv.patches.denoising import Denoising
from napari_vtv.pipeline import running
from napari_vtv.widgets.runs import rehearsal


def wait_for_stop():
    while not watch.stopping():
        threading.Event().wait(0.01)


def test_a_series_that_is_stopped_says_which_frames_are_restored(bench, tmp_path, monkeypatch):
    def third_one_slowly(run):
        for checkpoint in restore_one(run):
            while run.index == (2,) and checkpoint and not watch.stopping():
                yield False
            yield checkpoint

    restore_one = Run._restore_one
    monkeypatch.setattr(Run, "_restore_one", third_one_slowly)
    movie = np.array([bench.photo[..., 0]] * 12, "f4")
    bench.viewer.add_image(movie, name="a", axis_labels=tuple("tyx"))
    widget = bench.open(lam=2.0)
    widget.run.native.click()
    bench.until(lambda: "Frame 3 of 12" in widget.status.value)
    widget.run.native.click()
    bench.until(lambda: "press Stop" in widget.status.value)
    (layer,) = bench.finish(widget, "stop")
    assert (layer.data != movie).any(axis=(1, 2)).tolist() == [True] * 3 + [False] * 9
    assert widget.status.value.startswith("Stopped")
    assert "press Stop" not in widget.status.value
    told = "the first 2 are restored, the next is restored only in part, and the last 9 are not"
    assert told in widget.doubts.value
    bench.until(lambda: widget.verdict.value.startswith("Unfinished"))

    assert widget._session.finished().file_name() == "a partly restored.tif"
    widget.save_result(tmp_path / "b.tif")
    bench.until(lambda: told in widget.status.value)
    report = " ".join(json.loads((tmp_path / "b.tif.vtv.json").read_text("utf-8"))["report"])
    assert (told in report, "Done" in report) == (True, False)


def test_a_stop_in_low_rank_says_that_the_image_went_back_before_any_check(bench, monkeypatch):
    def stage(self):
        begun.set()
        wait_for_stop()
        yield from whole(self)

    def slow_report(*arguments):
        assert checked.wait(30)
        return report(*arguments)

    begun, checked = threading.Event(), threading.Event()
    whole, report = Denoising.__iter__, running.report
    monkeypatch.setattr(Denoising, "__iter__", stage)
    monkeypatch.setattr(running, "report", slow_report)
    bench.viewer.add_image(bench.photo[..., 0])
    widget = bench.open(lam=8.0, low_rank="on")
    widget.run.native.click()
    bench.until(begun.is_set)
    bench.finish(widget, "stop")
    assert "went back to the model alone" in widget.status.value
    assert widget.verdict.value == "Checking the result…"
    checked.set()
    bench.until(lambda: "Mean +0.0%" in widget.verdict.value)
    assert "patches" not in widget.noise.value


def test_a_report_and_an_error_name_layers_and_controls(bench):
    layers = bench.viewer.add_image(bench.photo[..., :2], channel_axis=2, name=["DAPI", "<i>lam"])
    bench.viewer.layers.selection = layers
    widget = bench.open(lam=0.3, channel_weights="1, 2, 3")
    bench.finish(widget)
    assert widget.status.value == (
        "Channel weights must have a number for each channel. The image has 2, and the settings "
        "are for 3."
    )
    widget.channel_weights.value = ""
    bench.finish(widget)
    assert widget.verdict.value.startswith("Check this result")
    assert "• <i>lam's bright peaks have lost" in widget.doubts.value
    assert "\nDAPI: the mean" in widget.noise.value
    assert not widget.noise.native.isVisibleTo(widget.native)


def test_a_name_can_be_typed_while_the_result_changes(bench):
    _, layer = bench.start_endless_run()
    bench.viewer.window.show()
    (view,) = (v for v in bench.dock.parent().findChildren(QListView) if v.inherits("QtLayerList"))
    view.edit(view.model().index(0, 0))
    editor = view.findChild(QLineEdit)
    for letters in ("mi", "ne"):
        shown = layer.data
        bench.until(lambda shown=shown: layer.data is not shown)
        bench.qtbot.keyClicks(editor, letters)
    bench.qtbot.keyClick(editor, Qt.Key.Key_Return)
    bench.until(lambda: "restored" not in layer.name, 2000)
    assert layer.name == "mine"


def test_the_open_dock_prepares_what_a_first_run_needs(bench, monkeypatch):
    monkeypatch.setattr(rehearsal, "_DELAY_MS", 0)
    monkeypatch.setattr(rehearsal, "_rehearsed", set())
    monkeypatch.setattr(workspace, "_code", {})
    bench.viewer.add_image(bench.photo[..., 0])
    widget = bench.open()
    bench.until(lambda: rehearsal._rehearsed)
    prepared = set(workspace._code)
    assert (bench.results(), widget.stop.enabled, widget.status.value) == ([], False, "")
    bench.finish(widget)
    assert set(workspace._code) == prepared != set()


def test_a_burst_is_not_said_to_be_taken_slice_by_slice(bench):
    bench.viewer.add_image(np.array([bench.photo[..., 0]] * 6), axis_labels=tuple("tyx"))
    widget = bench.open()
    assert not widget.scope.native.isHidden()
    widget.task.value = "superresolve"
    assert widget.scope.native.isHidden()
    assert widget.summary.value == "The 6 frames are combined into one larger image."


def test_channels_get_their_own_colours_and_scenes_are_positions(bench, tmp_path):
    pair = np.zeros((2, 8, 8), "u2")
    for name, channel, colours in (
        ("light", {"EmissionWavelength": [525, 700]}, ["green", "magenta"]),
        ("filed", {"Color": [0x78E907FF, 0x0000FFFF]}, ["green", "blue"]),
    ):
        path = tmp_path / f"{name}.ome.tif"
        tifffile.imwrite(path, pair, metadata={"axes": "CYX", "Channel": channel})
        assert [x.colormap.name for x in bench.viewer.open(path, plugin="napari-vtv")] == colours
    pytest.importorskip("pylibCZIrw")
    czi(tmp_path / "a.czi", np.zeros((2, 2, 1, 8, 8), "u2"))
    layer = bench.viewer.open(tmp_path / "a.czi", plugin="napari-vtv")[0]
    assert layer.axis_labels[0] == "position"
    assert "Axes: position (2)" in bench.open(image=layer).summary.value
