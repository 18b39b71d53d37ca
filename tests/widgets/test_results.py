"""A result owns its recipe, whatever the user does next."""

import json

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication

import napari_vtv as vtv
from napari_vtv.batch.tasks import Options
from napari_vtv.widgets.restore import widget as restore


def recipe(layer):
    return layer.metadata["vtv"]["recipe"]


def copied(widget, image):
    widget.copy_python.native.click()
    names = {"image": image}
    exec(QApplication.clipboard().text(), names)
    return names["result"].image


def channels(bench):
    layers = bench.viewer.add_image(bench.photo.astype("f4"), channel_axis=2, scale=(0.2, 0.2))
    bench.viewer.layers.selection = layers
    return layers


def test_adding_a_component_loses_no_model(bench, tmp_path):
    image = bench.viewer.add_image(bench.photo[..., 0]).data
    widget = bench.open()
    before = copied(widget, image)
    (layer,) = bench.finish(widget)
    widget.add_component.native.click()
    np.testing.assert_array_equal(copied(widget, image), layer.data)
    np.testing.assert_array_equal(before, layer.data)
    widget.save_recipe(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())["settings"]
    assert saved["lam"] == widget.for_batch(Options()).recipe["lam"] == recipe(layer)["lam"]


def test_clicking_one_joint_result_keeps_the_plot_and_all_channels(bench):
    sources, widget = channels(bench), bench.open()
    results = bench.finish(widget)
    bench.viewer.layers.selection.active = results[1]
    assert (len(widget.plot.curves), widget.settings()["lam"]) == (1, recipe(results[0])["lam"])
    widget.lam.value = 3.0
    assert bench.finish(widget) == results
    assert [recipe(layer)["lam"] for layer in results] == [3] * 3
    bench.viewer.layers.selection.active = sources[1]
    widget.lam.value = 9.0
    *joint, alone = sorted(bench.finish(widget), key=lambda layer: recipe(layer)["lam"])
    assert (joint, results[1].visible, alone.visible) == (results, False, True)


def test_save_writes_the_selected_result_even_in_a_new_dock(bench, tmp_path):
    source = bench.viewer.add_image(bench.photo[..., 0])
    widget = bench.open(lam=2.0)
    (first,) = bench.finish(widget)
    widget.keep.native.click()
    widget.lam.value = 20.0
    bench.finish(widget)
    bench.viewer.window.remove_dock_widget(bench.dock)
    widget = bench.open()
    assert (widget.lam.value, widget.save_image.enabled) == (20, True)
    bench.viewer.layers.selection.active = first
    assert (widget.lam.value, widget.image.value, "Found" in widget.noise.value) == (
        2,
        source,
        True,
    )
    assert [layer.visible for layer in bench.results()] == [True, False]
    bench.viewer.layers.remove(source)
    assert widget.image.value is None
    bench.viewer.layers.selection.clear()
    bench.viewer.layers.selection.active = first
    widget.save_result(tmp_path / "a.tif")
    bench.until(lambda: "Saved" in widget.status.value)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), first.data)


def test_the_preview_of_a_new_image_chooses_for_that_image(bench):
    bench.viewer.add_image(bench.photo)
    widget = bench.open()
    bench.finish(widget)
    quiet = np.random.default_rng(0).normal(np.arange(80) // 40, 0.01, (64, 80))
    bench.viewer.add_image(quiet)
    widget.preview.value = True
    bench.until(lambda: "Preview at" in widget.status.value)
    assert widget.lam.value == vtv.suggest(quiet)["lam"]


def test_a_second_click_on_run_loses_nothing(bench, monkeypatch):
    monkeypatch.setattr(restore, "_WORTH_KEEPING", 0.0)
    widget, layer = bench.start_endless_run()
    widget.run.native.click()
    bench.until(lambda: "running already" in widget.status.value)
    assert layer.metadata["vtv"]["status"] == "running"
    widget.lam.value, widget.tol.value = 9.0, ""
    assert len(bench.finish(widget)) == 2
    assert (layer.metadata["vtv"]["status"], recipe(layer)["lam"]) == ("stopped", 2)


@pytest.mark.parametrize("count", [1, 3])
def test_naparis_own_save_keeps_calibration_and_recipe(bench, tmp_path, count):
    channels(bench)
    results = bench.finish(bench.open(lam=4.0))
    bench.viewer.layers.selection = results[:count]
    bench.viewer.layers.save(str(tmp_path / "a.tif"), selected=True, plugin="napari-vtv")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), [layer.data for layer in results])
        assert 'PhysicalSizeX="0.2"' in tiff.ome_metadata
    assert json.loads((tmp_path / "a.tif.vtv.json").read_bytes())["settings"]["lam"] == 4


def test_any_other_image_is_saved_as_napari_saves_it(bench, tmp_path):
    source = bench.viewer.add_image(bench.photo)
    (result,) = bench.finish(bench.open(lam=4.0))
    result.data = result.data[:20, :20]
    for layer in (source, result):
        layer.save(str(tmp_path / "a.tif"), plugin="napari-vtv")
        np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), layer.data)


def test_inpainting_leaves_the_other_pixels_exactly(bench):
    marks = np.eye(64, 80, dtype=np.uint8)
    bench.viewer.add_image(bench.photo)
    bench.viewer.add_labels(marks)
    (layer,) = bench.finish(bench.open(task="inpaint"))
    np.testing.assert_array_equal(layer.data[marks == 0], bench.photo[marks == 0])
    assert (layer.data[marks == 1] != bench.photo[marks == 1]).mean() > 0.9
    assert recipe(layer)["keep_known"]


@pytest.mark.parametrize("name", ["psf", "bead 3"])
def test_a_psf_that_is_opened_after_the_data_stays_the_psf(bench, name):
    source = bench.viewer.add_image(bench.photo[..., 0])
    widget = bench.open(task="deconvolve")
    psf = bench.viewer.add_image(np.pad(vtv.psf.gaussian(1), 8), name=name)
    assert (widget.image.value, widget.blur.value, widget.psf.value) == (source, "layer", psf)
    bench.viewer.window.remove_dock_widget(bench.dock)
    assert bench.open().image.value is source


def test_show_lays_a_psf_along_the_images_own_axes(bench):
    bench.viewer.add_image(np.zeros((9, 2, 40, 40)), axis_labels=tuple("zcyx"))
    bench.open(task="deblur").show_psf.native.click()
    assert bench.viewer.layers[-1].data.shape == (13, 1, 13, 13)


@pytest.mark.parametrize("seed", range(3))
def test_after_any_actions_every_recipe_gives_its_result(bench, seed):
    rng, viewer = np.random.default_rng(seed), bench.viewer
    images = {n: rng.normal(bench.photo[:n, :, 0], 3).astype("f4") for n in (48, 64)}
    for image in images.values():
        viewer.add_image(image)
    widget = bench.open()

    def any_of(layers):
        return layers[rng.integers(len(layers))] if len(layers) else None

    for action in rng.choice(
        ["run", "run", "endless", "stop", "select", "delete", "rename", "component", "reopen"], 30
    ):
        if action in ("run", "endless"):
            widget.lam.value = float(rng.integers(2, 30))
            widget.tol.value, widget.max_iter.value = (
                ("0", "99999") if action == "endless" else ("", "")
            )
            widget.run.native.click()
        elif action in ("stop", "component"):
            (widget.stop if action == "stop" else widget.add_component).native.click()
        elif action == "select":
            viewer.layers.selection.active = any_of(viewer.layers)
        elif action == "reopen":
            viewer.window.remove_dock_widget(bench.dock)
            widget = bench.open()
        elif (layer := any_of(bench.results())) is not None:
            viewer.layers.remove(layer) if action == "delete" else setattr(layer, "name", "mine")
        bench.qtbot.wait(int(rng.integers(10, 120)))
        assert "vtv" not in widget.image.value.metadata
    widget.stop.native.click()
    bench.until(lambda: not widget.stop.enabled)
    widget.tol.value = widget.max_iter.value = ""
    for layer in bench.finish(widget):
        again = vtv.restore(images[len(layer.data)], **recipe(layer)).image
        np.testing.assert_allclose(layer.data, again, atol=1e-3)
