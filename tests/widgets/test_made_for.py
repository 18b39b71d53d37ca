"""What belongs to one image does not become a setting when a control is edited."""

import automatic_tasks
import pytest

import napari_vtv as vtv
from napari_vtv.batch.tasks import Options
from napari_vtv.io import recipes


def test_a_bursts_warps_are_not_passed_on_after_an_edit(bench):
    bench.viewer.add_image(automatic_tasks.turned_burst(96)[1], axis_labels=tuple("tyx"))
    widget = bench.open(task="superresolve", upscale=2)
    assert bench.finish(widget)[0].metadata["vtv"]["recipe"]["made_for"]["warps"]
    widget.lam.value = 300.0
    recipe = widget.for_batch(Options()).recipe
    assert (recipe.get("warps", "auto"), recipe.get("shifts")) == ("auto", None)


def test_settings_need_their_mask_after_an_edit_and_when_they_are_loaded(bench, tmp_path):
    _, image, given = automatic_tasks.scratches(48)
    source = bench.viewer.add_image(image)
    mask = bench.viewer.add_labels(given["mask"].astype("u1"))
    widget = bench.open(image=source, task="inpaint", mask=mask, lam=33.0)
    widget.save_recipe(tmp_path / "r.json")
    with pytest.raises(ValueError, match="chosen with a mask"):
        vtv.restore(image, **recipes.load(tmp_path / "r.json"))
    recipes.save(tmp_path / "r.json", vtv.restore(image, **given, lam=8).recipe)
    widget.task.value = "denoise"
    widget.load_recipe(tmp_path / "r.json")
    assert widget.task.value == "inpaint"
