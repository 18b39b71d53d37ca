"""What a new user does, in the order in which they do it."""

import json

import numpy as np
import pytest
import tifffile
from napari.settings import get_settings
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QCloseEvent, QOpenGLContext, QWheelEvent
from qtpy.QtWidgets import QApplication, QDialog, QFileDialog, QSlider

import napari_vtv as vtv
from napari_vtv import samples


def test_save_writes_the_result_while_the_source_is_selected(bench, tmp_path, monkeypatch):
    Image.fromarray(bench.photo).save(tmp_path / "a.png")
    bench.viewer.add_image(bench.photo)
    widget = bench.open(lam=5.0)
    (layer,) = bench.finish(widget)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "b"), ""))
    bench.finish(widget, "save_image")
    assert np.array_equal(Image.open(tmp_path / "b.png"), layer.data)
    assert json.loads((tmp_path / "b.png.vtv.json").read_text())["settings"]["lam"] == 5

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a"), ""))
    bench.finish(widget, "save_image")
    assert "a.png exists" in widget.status.value
    assert np.array_equal(Image.open(tmp_path / "a.png"), bench.photo)


def test_joint_stacks_are_saved_as_one_calibrated_file(bench, tmp_path):
    stack = bench.photo.reshape(8, 8, 80, 3)[..., :2]
    bench.viewer.layers.selection = bench.viewer.add_image(
        stack, channel_axis=3, name=["a", "b"], scale=(0.4, 0.1, 0.1), units="um"
    )
    widget = bench.open(lam=5.0)
    results = bench.finish(widget)
    widget.save_result(tmp_path / "b.tif")
    bench.until(lambda: "Saved" in widget.status.value)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == "CZYX"
        assert np.array_equal(tiff.asarray(), [layer.data for layer in results])
    assert (pixels["PhysicalSizeZ"], pixels["PhysicalSizeXUnit"]) == (0.4, "µm")
    assert [channel["Name"] for channel in pixels["Channel"]] == ["a", "b"]


def test_inpainting_takes_a_mask_that_is_painted_afterwards_and_keeps_it_in_sight(bench):
    layers, image = bench.viewer.layers, bench.photo.copy()
    image[30:34] = 255
    source = bench.viewer.add_image(image)
    widget = bench.open(task="inpaint", lam=50.0, max_iter="100")
    assert bench.finish(widget) == []
    assert "Nothing is marked" in widget.status.value

    painted = bench.viewer.add_labels(np.zeros(image.shape[:2], np.uint8))
    assert widget.mask.value is painted
    painted.data[30:34] = 1
    (result,) = bench.finish(widget)
    assert np.abs(result.data[30:34] - bench.photo[30:34].astype(float)).mean() < 30
    assert widget.mask.choices == (None, painted)

    painted.paint((5, 5), 1)
    bench.until(lambda: list(layers) == [source, result, painted])
    bench.finish(widget)
    assert list(layers) == [source, painted, result]


def test_what_was_measured_for_a_sent_row_does_not_follow_to_the_next_image(bench):
    bench.viewer.add_image(bench.photo)
    compare = bench.open("Compare", norms=["frobenius"], lam="8")
    bench.finish(compare)
    compare.send.native.click()
    widget = bench.open()
    assert float(widget.data_range.value) <= 255
    bench.viewer.add_image(bench.photo.astype(np.uint16) * 200)
    assert bench.finish(widget)[-1].metadata["vtv"]["recipe"]["data_range"] > 20_000


def test_a_recipe_keeps_its_range_with_a_warning_until_a_model_is_chosen(bench):
    bench.viewer.add_image(bench.photo[..., 0].astype(np.uint16) * 200)
    widget = bench.open()
    widget.use_settings({"lam": 8, "data_range": 255, "init": "random", "max_iter": 20})
    bench.finish(widget)
    assert "data range is set to 255" in widget.status.value
    widget.automatic.value = True
    assert bench.finish(widget)[0].metadata["vtv"]["recipe"]["data_range"] > 20_000
    assert (widget.data_range.value, widget.init.value) == ("", "")


def test_the_voxel_size_comes_from_the_file_when_napari_has_dropped_it(bench, tmp_path):
    from napari.layers._source import layer_source

    stack, path = bench.photo[..., 0].reshape(8, 16, 40), tmp_path / "a.tif"
    metadata = {"axes": "ZYX", "spacing": 300, "unit": "nm"}
    tifffile.imwrite(path, stack, imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    with layer_source(path=str(path)):
        bench.viewer.add_image(stack)
    widget = bench.open(task="deblur", blur="confocal")
    expected = vtv.psf.microscope(
        na=1.4, index=1.515, wavelength=0.52, voxel=[0.3, 0.1, 0.1], modality="confocal"
    )
    np.testing.assert_allclose(widget.settings()["psf"], expected, atol=1e-9)


def test_a_stack_is_deconvolved_with_its_files_optics_and_previewed(bench, tmp_path):
    from napari.layers._source import layer_source

    stack, path = samples.beads((12, 32, 32), 4)[2].astype("u2"), tmp_path / "a.tif"
    info = "LensNA = 1.2\nImmersion = Water\nEmissionWavelength = 610"
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um", "Info": info}
    tifffile.imwrite(path, stack, imagej=True, resolution=(10, 10), metadata=metadata)
    with layer_source(path=str(path)):
        bench.viewer.add_image(stack)
    widget = bench.open(task="deblur", blur="widefield", sample="1.38, 5")
    optics = {"sample_index": 1.38, "depth": 5, "planes": 32}
    expected = vtv.psf.microscope(1.2, 0.61, 1.333, [0.3, 0.1, 0.1], **optics)
    np.testing.assert_allclose(widget.settings()["psf"], expected, atol=1e-9)
    (layer,) = bench.finish(widget)
    assert layer.metadata["vtv"]["recipe"]["solver"] == "scaled-gradient"
    assert layer.metadata["vtv"]["status"] == "converged"
    widget.preview.value = True
    bench.qtbot.waitUntil(lambda: "Preview at" in widget.status.value, timeout=60_000)


def test_the_wheel_changes_no_setting(bench):
    bench.viewer.add_image(bench.photo)
    widget = bench.open(task="deblur")
    before = widget.settings()
    for control in (widget.task.native, widget.size.native, widget.q.native.findChild(QSlider)):
        here, none = QPointF(5, 5), Qt.KeyboardModifier.NoModifier
        turn = QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, none
        QApplication.sendEvent(
            control, QWheelEvent(here, here, *turn, Qt.ScrollPhase.NoScrollPhase, False)
        )
    np.testing.assert_equal(widget.settings(), before)


def test_the_lam_slider_is_fine_around_any_value_and_can_go_beyond_its_ends(bench):
    widget = bench.open(lam=400.0)
    slider = widget.lam.native.findChild(QSlider)
    slider.setValue(slider.value() + slider.maximum() // 100)
    assert 400 < widget.lam.value < 420
    for _ in range(2):
        slider.setSliderDown(True)
        slider.setValue(0)
        slider.setSliderDown(False)
    assert widget.lam.value == pytest.approx(400 / 64)


def test_the_widgets_share_a_dock_and_closing_compare_puts_the_viewer_back(bench):
    viewer, source = bench.viewer, bench.viewer.add_image(bench.photo)
    bench.open()
    first = bench.dock
    compare = bench.open("Compare", norms=["nuclear"], lam="200, 8")
    bench.finish(compare)
    assert first.parent().tabifiedDockWidgets(first) == [bench.dock]
    errors = [row["estimated_rmse"] for row in compare.rows]
    assert compare.table.chosen() == np.argmin(errors) > 0
    viewer.window.remove_dock_widget(bench.dock)
    assert (source.visible, viewer.canvas.grid.enabled) == (True, False)


class CloseButton(QCloseEvent):
    def spontaneous(self):
        return True


def test_a_run_outlives_a_close_that_is_cancelled(bench, monkeypatch):
    from napari._qt.dialogs.confirm_close_dialog import ConfirmCloseDialog

    get_settings().application.confirm_close_window = True
    for name in ("exec", "exec_"):  # which one napari calls depends on its version
        monkeypatch.setattr(ConfirmCloseDialog, name, lambda _: QDialog.DialogCode.Rejected)
    widget, layer = bench.start_endless_run()
    window, event = bench.dock.parent(), CloseButton()
    window.show()
    QApplication.sendEvent(window, event)
    assert not event.isAccepted()
    assert widget.stop.enabled
    window.hide()  # as Qt does when the answer is yes
    assert layer.metadata["vtv"]["status"] == "stopped"


def test_a_removed_layer_is_freed_in_the_context_of_the_canvas(bench):
    layers, seen = bench.viewer.layers, []
    bench.viewer.add_image(bench.photo)
    bench.open("Batch")
    bench.dock.parent().show()
    area = bench.viewer.window._qt_viewer.canvas.native
    bench.until(area.isValid)
    area.doneCurrent()
    layers.events.removed.connect(
        lambda: seen.append(QOpenGLContext.currentContext() is area.context()), position="first"
    )
    layers.pop()
    assert seen == [True]


def test_save_says_when_the_controls_have_moved_on(bench, tmp_path):
    bench.viewer.add_image(bench.photo, name="a")
    widget = bench.open()
    (layer,) = bench.finish(widget)
    widget.save_result(tmp_path / "b.png")
    bench.until(lambda: widget.status.value == "Saved b.png.")
    widget.preview.value, widget.lam.value = True, 900.0
    bench.until(lambda: "Preview at λ = 900" in widget.status.value)
    widget.save_result(tmp_path / "c.png")
    bench.until(lambda: "Saved c.png" in widget.status.value)
    assert f"(a, λ = {layer.metadata['vtv']['recipe']['lam']:g})" in widget.status.value
    assert bench.viewer.layers[-1] is layer


def test_a_blank_layer_takes_over_as_the_mask_and_a_segmentation_does_not(bench):
    viewer, marks = bench.viewer, np.eye(64, 80, dtype=np.uint8)
    viewer.add_image(bench.photo)
    first = viewer.add_labels(marks)
    widget = bench.open(task="inpaint")
    viewer.add_labels(marks.copy())
    assert widget.mask.value is first
    for add in (lambda: viewer.add_labels(0 * marks), viewer.add_shapes):
        assert add() is widget.mask.value


def test_a_second_run_is_not_hidden_by_an_image_opened_since(bench):
    source = bench.viewer.add_image(bench.photo)
    widget = bench.open(lam=5.0)
    (layer,) = bench.finish(widget)
    other = bench.viewer.add_image(bench.photo[::-1])
    widget.image.value = source
    bench.finish(widget)
    assert list(bench.viewer.layers) == [source, other, layer]


def test_the_stack_sample_is_deconvolved_as_a_volume_with_its_psf(bench):
    kernel, source = bench.viewer.open_sample("napari-vtv", "blurred_stack")
    widget = bench.open(task="deblur", lam=300.0, max_iter="60")
    assert (widget.psf.value, widget.scope.value) == (kernel, "volume")
    (layer,) = bench.finish(widget)
    clean = samples.beads(source.data.shape, 22)[0]
    assert np.linalg.norm(layer.data - clean) < 0.8 * np.linalg.norm(source.data - clean)
