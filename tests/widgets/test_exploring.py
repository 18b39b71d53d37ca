"""Editing the model after a Run, the preview, the energy curve and the ready comparisons."""

import numpy as np
import pytest
from oracles import noisy
from qtpy.QtCore import QEvent
from qtpy.QtGui import QHelpEvent
from qtpy.QtWidgets import QApplication, QListView, QToolTip
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv.pipeline.comparison import COLUMNS

BRICKS = noisy(data.brick()[:96, :96] / 255, 0.08).astype(np.float32)


def recipe(layer):
    return layer.metadata["vtv"]["recipe"]


def test_an_edit_shows_the_model_alone_and_removes_as_much_until_lam_is_set(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open()
    (layer,) = bench.finish(widget)
    first, chosen = layer.data.copy(), recipe(layer)
    assert (chosen["low_rank"], widget.put_back.native.isHidden()) == (1, True)

    widget.regularizer.value, widget.q.value = "tv", 0.5
    bench.finish(widget)
    assert recipe(layer)["low_rank"] == 0
    assert recipe(layer)["lam"] == widget.lam.value != chosen["lam"]
    assert np.abs(layer.data - BRICKS).mean() == pytest.approx(np.abs(first - BRICKS).mean(), 0.02)
    np.testing.assert_array_equal(layer.data, vtv.restore(BRICKS, **widget.settings()).image)

    matched, widget.q.value = widget.lam.value, 1.0
    bench.until(lambda: widget.lam.value != matched)  # with no Run
    widget.regularizer.value = chosen["regularizer"]
    widget.put_back.native.click()
    bench.finish(widget)
    np.testing.assert_allclose(layer.data, first, atol=0.01)

    widget.lam.value, widget.regularizer.value = 9.0, "tv"
    assert (widget.settings()["lam"], widget.settings()["low_rank"]) == (9, 1)


def test_the_curves_begin_at_the_first_iterate_and_share_a_scale(bench):
    bench.viewer.add_image(BRICKS, name="<b>wall")
    widget = bench.open(lam=2.0)
    (layer,) = bench.finish(widget)
    assert widget.plot.curves[0].item.yData[-1] == pytest.approx(vtv.restore(BRICKS, lam=2).energy)
    widget.keep.native.click()
    assert layer.name == "<b>wall restored (TV, nuclear, q 1, λ 2)"
    widget.lam.value = 50.0
    bench.finish(widget)
    for curve in widget.plot.curves:
        assert curve.item.xData[:3].tolist() == [1, 2, 3]
        assert curve.item.yData[0] == pytest.approx(100)
    assert "λ&nbsp;50" in widget.plot.legend.value
    assert widget.plot.canvas.getPlotItem().legend is None

    (view,) = (v for v in bench.dock.parent().findChildren(QListView) if v.inherits("QtLayerList"))
    place = view.visualRect(view.model().index(0, 0)).center()
    QApplication.sendEvent(view.viewport(), QHelpEvent(QEvent.Type.ToolTip, place, place))
    assert QToolTip.text() == "<b>&lt;b&gt;wall restored</b><br>TV, nuclear, q 1, λ 50"
    QToolTip.hideText()


def test_the_preview_is_what_run_gives_also_after_the_blur_has_changed(bench):
    bench.viewer.add_image(
        noisy(ndimage.gaussian_filter(data.camera()[90:154, 200:264] / 255, 1), 0.02)
    )
    widget = bench.open(task="deblur", blur="gaussian", size=1.0, low_rank="off")
    (result,) = bench.finish(widget)
    stale = widget.lam.value
    widget.profile.native.click()
    widget.size.value, widget.preview.value = 2.5, True
    assert (widget.verdict.value, widget.progress.native.maximum()) == ("", 0)
    bench.until(lambda: "Run gives the same" in widget.status.value)
    preview = bench.results()[-1]
    assert (widget.progress.value, len(widget.plot.curves)) == (100, 2)
    bench.until(lambda: preview.name in widget._seeing.profile.columns)
    previewed = preview.data
    bench.finish(widget)
    assert recipe(result)["lam"] == recipe(preview)["lam"] != stale
    np.testing.assert_allclose(previewed, result.data, atol=1e-5)

    widget.norm.value, widget.size.value = "frobenius", 1.0
    assert widget.lam.value == "auto"


def test_a_preview_that_starts_flat_shows_no_cartoon(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open(q=0.5, lam=20.0, tol="0", max_iter="10000000")
    widget.preview.value = True
    bench.until(lambda: "not finished yet. Iteration" in widget.status.value)
    assert (bench.results(), len(widget.plot.curves)) == ([], 1)


def test_the_ready_experiments_open_on_their_differences(bench):
    viewer = bench.viewer
    viewer.add_image(noisy(data.astronaut()[300:396, 120:216] / 255, 0.08).astype("f4"))
    widget = bench.open("Compare")
    viewer.window.show()
    results = bench.finish(widget)
    norms = ["nuclear", "frobenius", "channelwise"]
    tried = [(row["color_space"], row["norm"]) for row in widget.rows[:6]]
    assert tried == [(space, norm) for space in ("opponent", "native") for norm in norms]
    places = {
        x.name: viewer.canvas.grid.position(viewer.layers.index(x), viewer.layers) for x in results
    }
    for norm in norms:
        assert np.subtract(places[f"{norm}, RGB"], places[f"{norm}, lum."]).tolist() == [1, 0]
    assert 96 * viewer.scene.camera.zoom > 2 * min(viewer.canvas.viewbox_size(viewer.layers))
    assert widget.table.isColumnHidden(COLUMNS.index("energy"))

    widget.experiment.value = "solvers"
    widget.solvers.value = widget.solvers.value[:2]
    assert (widget.experiment.value, widget.norms.value) == ("own", [])
    bench.finish(widget)
    assert not widget.table.isColumnHidden(COLUMNS.index("energy"))


def test_a_model_outlives_its_image_and_an_edit_outlives_the_choice(bench, tmp_path):
    bench.viewer.add_image(bench.photo)
    widget = bench.open()
    widget.run.native.click()
    widget.regularizer.value, widget.lam.value = "tgv", 5.0
    bench.until(lambda: not widget.stop.enabled)
    assert (widget.regularizer.value, widget.lam.value) == ("tgv", 5)

    widget.automatic.value = True
    widget.save_recipe(tmp_path / "r.json")
    widget.load_recipe(tmp_path / "r.json")
    assert widget.automatic.value
    bench.finish(widget)
    widget.regularizer.value = "tgv"
    bench.viewer.add_image(BRICKS)
    assert (
        recipe(bench.finish(widget)[-1])["lam"]
        == vtv.restore(BRICKS, **widget.settings() | {"lam": "auto"}).recipe["lam"]
    )
