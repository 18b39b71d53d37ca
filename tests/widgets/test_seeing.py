"""Before and after, what was removed, the profile, and Compare's grid."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QScrollArea

import napari_vtv as vtv
from napari_vtv import samples


def joint_stack(bench):
    stack = np.stack([bench.photo] * 4).astype("f4")
    layers = bench.viewer.add_image(stack, channel_axis=3, axis_labels=tuple("zyx"))
    bench.viewer.layers.selection = layers
    return layers


def visible(bench):
    return [layer for layer in bench.viewer.layers if layer.visible]


def test_the_key_shows_the_sources_while_it_is_held(bench):
    sources = joint_stack(bench)
    results = bench.finish(bench.open(lam=4.0))
    (hold,) = (call for key, call in bench.viewer.keymap.items() if str(key) == "B")
    before, held = visible(bench), hold(bench.viewer)
    next(held)
    assert visible(bench) == sources
    next(held, None)
    assert visible(bench) == before
    assert set(results) <= set(before)


@pytest.mark.parametrize("what", ["result", "preview"])
def test_the_divider_has_the_source_to_its_left(bench, what):
    viewer, sources = bench.viewer, joint_stack(bench)
    widget = bench.open(lam=1.0)
    viewer.window.show()
    bench.qtbot.wait(200)
    viewer.reset_view()
    before = viewer.screenshot(flash=False).astype(int)
    widget.split.native.click()
    if what == "result":
        bench.finish(widget)
    else:
        widget.preview.value = True
        bench.until(lambda: "Preview at" in widget.status.value)
    handle = widget._seeing.divider.handle
    bench.qtbot.mousePress(handle, Qt.MouseButton.LeftButton)
    bench.qtbot.mouseMove(handle, QPoint(-60, 50))
    bench.qtbot.mouseRelease(handle, Qt.MouseButton.LeftButton)
    bench.qtbot.wait(300)
    assert handle.share < 0.48
    changed = np.abs(viewer.screenshot(flash=False) - before).mean(axis=(0, 2))
    line, pixel = round(handle.share * len(changed)), round(viewer.scene.camera.zoom) + 2
    assert changed[: line - pixel].max() < 0.5 < changed[line + pixel : line + 60].min()
    widget.split.native.click()
    assert len(viewer.layers) == 2 * len(sources)


def test_a_preview_is_not_added_to_the_last_result_and_a_profile_turns_with_the_view(bench):
    joint_stack(bench)
    widget = bench.open(lam=4.0)
    results = bench.finish(widget)
    widget.profile.native.click()
    widget.xz.native.click()
    widget.preview.value = True
    bench.until(lambda: "Preview at" in widget.status.value)
    assert not set(results) & set(visible(bench))
    bench.until(lambda: len(widget._seeing.profile.canvas.listDataItems()) == 6)
    widget.preview.value = False
    assert set(results) <= set(visible(bench))


def test_a_cell_that_loses_a_channel_goes_whole(bench):
    joint_stack(bench)
    results = bench.finish(bench.open("Compare", norms=["nuclear", "frobenius"], lam="8"))
    bench.viewer.layers.remove(results[-1])
    bench.until(lambda: bench.results() == results[:3])


def test_what_was_removed_is_one_composite_about_mid_grey(bench):
    sources = joint_stack(bench)
    for layer, colour in zip(sources, ("red", "green", "blue"), strict=True):
        layer.colormap = colour
    widget = bench.open(lam=4.0)
    results = bench.finish(widget)
    widget.removed.native.click()
    (layer,) = (each for each in bench.viewer.layers if "limit" in each.metadata)
    removed = np.stack([a.data - b.data for a, b in zip(sources, results, strict=True)], -1)
    expected = np.clip(0.5 + removed / (2 * layer.metadata["limit"]), 0, 1)
    np.testing.assert_allclose(layer.data, expected, atol=1e-4)
    widget.removed.native.click()
    assert layer not in bench.viewer.layers


@pytest.mark.parametrize("colours", [(), (3,)], ids=["stack", "rgb"])
def test_rings_mark_where_more_than_noise_was_removed(bench, colours):
    image = np.random.default_rng(0).normal(0.3, 0.05, (2, 96, 128, *colours)).astype("f4")
    image[1, 30:36, 90:96] += 0.3
    bench.viewer.add_image(image, axis_labels=tuple("tyx"), scale=(1, 2, 2), translate=(0, 10, 0))
    widget = bench.open(lam=0.3)
    bench.finish(widget)
    widget.removed.native.click()
    rings = bench.viewer.layers["structure removed"]
    np.testing.assert_allclose(rings.data_to_world(rings.data[0]), (1, 75, 185), atol=16)
    assert set(rings.data[:, 0]) == {1}
    assert "Rings mark" in widget.status.value
    widget.removed.native.click()
    assert rings not in bench.viewer.layers


def test_the_profile_follows_its_line_through_source_and_result(bench):
    source = bench.viewer.add_image(bench.photo[..., 0], scale=(2, 2))
    widget = bench.open(lam=4.0)
    (result,) = bench.finish(widget)
    widget.profile.native.click()
    bench.viewer.layers["profile"].data = [np.array([[20, 10], [20, 90]])]
    bench.qtbot.wait(100)
    curves = widget._seeing.profile.canvas.listDataItems()
    for curve, layer in zip(curves, (source, result), strict=True):
        np.testing.assert_allclose(curve.yData, layer.data[10, 5:46])


def test_a_deconvolved_stack_is_not_burnt_out_and_can_be_seen_from_the_side(bench):
    bench.viewer.open_sample("napari-vtv", "blurred_stack")
    widget = bench.open(task="deconvolve")
    (layer,) = bench.finish(widget)
    assert (layer.data > layer.contrast_limits[1]).mean() < 1e-3
    widget.xz.native.click()
    assert bench.viewer.dims.displayed == (0, 2)
    widget.xz.native.click()
    assert bench.viewer.dims.displayed == (1, 2)


def test_a_doubt_and_the_model_are_in_sight_on_a_small_screen(bench):
    bench.viewer.add_image(samples.beads((12, 32, 32), 4)[2], scale=(0.3, 0.1, 0.1))
    widget = bench.open(task="deconvolve", blur="confocal")
    bench.viewer.window.resize(1300, 900)
    bench.viewer.window.show()
    bench.qtbot.wait(300)
    port, canvas = widget.native.findChild(QScrollArea).viewport(), widget.plot.canvas
    assert canvas.mapTo(port, canvas.rect().bottomLeft()).y() < port.height()
    bench.viewer.add_image(bench.photo)
    widget.task.value, widget.lam.value = "denoise", 0.3
    bench.finish(widget)
    assert "more than noise" in widget.doubts.value
    assert not widget.doubts.native.visibleRegion().isEmpty()


def test_compare_starts_from_the_automatic_model_and_leaves_nothing_behind(bench):
    viewer, source = bench.viewer, bench.viewer.add_image(bench.photo)
    widget = bench.open("Compare")
    bench.finish(widget)
    (row,) = (row for row in widget.rows if "(auto)" in row["name"])
    plain = vtv.restore(bench.photo, **vtv.suggest(bench.photo)).image
    np.testing.assert_allclose(row["result"].image, plain, atol=1e-3)
    widget.zoom.native.click()
    zoom = viewer.scene.camera.zoom
    widget.zoom.native.click()
    assert viewer.scene.camera.zoom > zoom
    kept = bench.results()[0]
    kept.name = "mine"
    widget.differences.native.click()
    widget.send.native.click()
    assert list(viewer.layers) == [source, kept]


def test_compare_takes_clean_joint_layers_and_shows_an_axis_of_channels_in_colour(bench):
    viewer = bench.viewer
    clean = viewer.add_image(bench.photo // 2, channel_axis=2)
    viewer.layers.selection = viewer.add_image(bench.photo // 2 + 10, channel_axis=2)
    widget = bench.open("Compare", norms=["nuclear"], lam="1e6", reference=clean[1])
    bench.finish(widget)
    assert widget.rows[0]["rmse"] == pytest.approx(10, rel=1e-3)
    viewer.add_image(np.moveaxis(bench.photo, 2, 0), axis_labels=tuple("cyx"))
    widget.reference.value = None
    assert widget.match.value == "estimate"
    assert [x.colormap.name for x in bench.finish(widget)] == ["red", "green", "blue"]
