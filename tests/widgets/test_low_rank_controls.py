import numpy as np
from oracles import noisy
from skimage import data

import napari_vtv as vtv

BRICKS = noisy(data.brick()[:96, :96] / 255, 0.08).astype(np.float32)


def test_a_chosen_stage_is_shown_and_can_be_turned_off(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open()
    (layer,) = bench.finish(widget)
    assert layer.metadata["vtv"]["recipe"]["low_rank"] == 1
    assert widget.low_rank.current_choice == "auto: on"
    assert "Similar patches" in widget.noise.value
    np.testing.assert_allclose(layer.data, vtv.restore(BRICKS, **vtv.suggest(BRICKS)).image)
    widget.low_rank.value = "off"
    bench.finish(widget)
    assert layer.metadata["vtv"]["recipe"]["low_rank"] == 0
    assert "Similar patches" not in widget.noise.value


def test_the_stage_goes_with_a_deblurring_too(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open(low_rank="on", task="deblur", lam=50.0)
    assert not widget.low_rank.native.isHidden()
    assert bench.finish(widget)[0].metadata["vtv"]["recipe"]["low_rank"] == 1


def test_the_box_for_time_is_there_only_for_a_movie(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open(lam=8.0)
    assert widget.time_axis.native.isHidden()
    movie = noisy(np.array([data.brick()[:40, :40] / 255] * 8)).astype(np.float32)
    bench.viewer.add_image(movie, axis_labels=("t", "y", "x"))
    assert (widget.time_axis.native.isHidden(), widget.time_axis.value) == (False, False)
    widget.time_axis.value = True
    assert widget.low_rank.native.isHidden()  # a movie takes all of the stage
    (layer,) = bench.finish(widget)
    np.testing.assert_allclose(layer.data, vtv.restore(movie, lam=8, time_axis=0).image, atol=1e-6)
    widget.preview.value = True
    bench.until(lambda: len(bench.results()) == 2)
    preview = bench.results()[1]
    bench.until(lambda: preview.metadata["vtv"]["status"] == "converged")
    here = bench.viewer.dims.current_step[0]
    assert np.abs(preview.data[0] - layer.data[here]).mean() < 2e-3


def test_compare_has_the_run_s_own_result_as_a_variant(bench):
    bench.viewer.add_image(BRICKS)
    widget = bench.open("Compare")
    bench.finish(widget)
    assert [row["low_rank"] for row in widget.rows] == [0, 0, 0, 1]
    assert widget.rows[-1]["name"] == "low rank (auto)"
    expected = vtv.restore(BRICKS, **vtv.suggest(BRICKS)).image
    np.testing.assert_allclose(widget.rows[-1]["result"].image, expected, atol=1e-5)
