"""The tables of spots, of a profile and of a batch."""

import csv

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFileDialog

FWHM = 2 * np.sqrt(2 * np.log(2))


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def spot(shape, centre, sigmas):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    return 100 + 900 * np.exp(-0.5 * np.square(offsets / sigmas).sum(axis=-1))


def in_sight(part):
    holder, box = part, part.rect()
    while holder.parentWidget() is not None:
        box, holder = box.translated(holder.pos()), holder.parentWidget()
        if not holder.rect().contains(box):
            return False
    return part.isVisible()


def test_points_and_labels_are_measured_in_the_image_s_units(bench, tmp_path, monkeypatch):
    viewer, shape = bench.viewer, (2, 20, 40, 48)
    stack = np.array([spot(shape[1:], (10, 20, 14 + 12 * t), (2, 1.5, 3)) for t in range(2)], "f4")
    options = {"axis_labels": tuple("tzyx"), "scale": (1, 0.3, 0.1, 0.1)}
    viewer.add_image(stack, name="=A1", units=("s", "um", "um", "um"), **options)
    widget = bench.open(lam=3.0, max_iter="60")
    (result,) = bench.finish(widget)
    widget.measure.native.click()
    measuring = widget._seeing.measuring
    viewer.layers["marks"].add([1, 10, 21, 25])
    bench.until(lambda: measuring.rows)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "t.csv"), ""))
    measuring.save.native.click()
    (row,) = table(tmp_path / "t.csv")
    assert (row["channel"], [float(row[a]) for a in "tzyx"]) == ("'=A1", [1, 10, 20, 26])
    widths = [float(row[f"FWHM {axis} (µm) before"]) for axis in "zyx"]
    assert widths == pytest.approx(FWHM * np.array([0.6, 0.15, 0.3]), rel=1e-3)
    assert float(row["Max before"]) == 1000
    assert float(row["Max after"]) == pytest.approx(result.data[1].max())
    assert float(row["FWHM y (µm) after"]) > widths[1]

    viewer.layers["marks"].size = 3
    bench.until(lambda: measuring.rows[0]["pixels"] < int(row["pixels"]), 3000)

    labels = np.zeros(shape[2:], np.uint32)
    labels[17:24, 8:20] = 4_000_000_000
    viewer.dims.current_step = 0, 10, 0, 0
    measuring.marks.value = viewer.add_labels(labels, scale=(0.1, 0.1), units="um")
    bench.until(lambda: measuring.rows[0]["mark"] == "4000000000")
    for when, values in (("before", stack), ("after", result.data)):
        assert measuring.rows[0][f"Mean {when}"] == pytest.approx(values[0, 10, 17:24, 8:20].mean())
    measuring.marks.value.paint((5, 5), 7)
    bench.until(lambda: len(measuring.rows) == 2, 3000)
    measuring.marks.value.undo()
    bench.until(lambda: len(measuring.rows) == 1, 3000)
    measuring.marks.value.translate = 1, 0
    bench.until(lambda: "not drawn on the image" in measuring.note.value, 3000)
    viewer.layers.remove(result)
    bench.until(lambda: not measuring.rows, 3000)
    assert widget.verdict.value == ""


def test_the_profile_is_in_sight_has_ends_to_drag_and_is_saved(bench, tmp_path):
    viewer = bench.viewer
    source = viewer.add_image(bench.photo[..., 0], name="a", scale=(0.5, 0.5), units="um")
    widget = bench.open(lam=4.0)
    viewer.window.resize(1366, 700)
    viewer.window.show()
    (result,) = bench.finish(widget)
    widget.profile.native.click()
    bench.qtbot.wait(300)
    profile, canvas = widget._seeing.profile, viewer.window._qt_viewer.canvas.native
    assert in_sight(profile.canvas)
    assert in_sight(widget.verdict.native)
    viewer.reset_view()
    profile.line.data = [np.array([[10, 5], [10, 30]])]

    def drag(start, end):
        camera, middle = viewer.scene.camera, np.array([canvas.height(), canvas.width()]) / 2
        ends = [middle + (np.array(p) - camera.center[-2:]) * camera.zoom for p in (start, end)]
        first, last = (QPoint(round(x), round(y)) for y, x in ends)
        bench.qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=first)
        for _ in range(2):
            bench.qtbot.mouseMove(canvas, last)
            bench.qtbot.wait(60)
        bench.qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=last)
        bench.qtbot.wait(60)

    drag((25, 10), (25, 10))  # a stray click
    drag((10, 30), (20, 25))
    np.testing.assert_allclose(profile.line.data[0], [[10, 5], [20, 25]], atol=0.2)

    profile.line.data = [np.array([[10, 5], [10, 25]])]
    bench.qtbot.wait(100)
    profile.write(tmp_path / "p.csv")
    rows = table(tmp_path / "p.csv")
    assert list(rows[0]) == ["distance (µm)", "a", "a restored"]
    expected = np.arange(41) / 2, source.data[20, 10:51], result.data[20, 10:51]
    np.testing.assert_allclose(np.array([list(r.values()) for r in rows], float).T, expected)


def test_a_batch_writes_a_row_for_each_file(bench, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", bench.photo[..., 0])
    (tmp_path / "b.png").write_text("no picture")
    (tmp_path / "r.json").write_text('{"lam": 0.3}')
    widget = bench.open("Batch", settings="file", recipe=tmp_path / "r.json", output=tmp_path / "o")
    widget.inputs.setPlainText(str(tmp_path))
    bench.finish(widget)
    assert "doubts about 1 of them. summary.csv has a row" in widget.status.value
    good, bad = table(tmp_path / "o/summary.csv")
    assert (good["status"], good["result"], bad["status"]) == ("done", "a.tif", "failed")
    assert "more than noise" in good["doubts"]
