"""Every release's promises, held against today's code."""

import json
import shutil

import numpy as np
import pytest
import surface
import tifffile

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.cli.flags import flag_of
from napari_vtv.io import recipes

RELEASES = {
    path.parent: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(surface.RECORDS.glob("*/surface.json"))
}
RUNS = [
    pytest.param(folder, name, *run, id=f"{folder.name}-{name}")
    for folder, record in RELEASES.items()
    for name, run in record["runs"].items()
]
#: These are still read from a recipe, and no longer offered. CHANGELOG.md has the upgrade step.
ONLY_IN_RECIPES = {"found_psf", "optics_from"}
each_release = pytest.mark.parametrize("record", RELEASES.values(), ids=[f.name for f in RELEASES])


@each_release
def test_functions_keep_their_arguments_and_results_their_parts(record):
    now = surface.api()
    for name, arguments in record["api"]["functions"].items():
        assert now["functions"][name].keys() >= arguments.keys() - ONLY_IN_RECIPES
    for part in ("result", "history", "components", "recipe", "row"):
        assert set(now[part]) >= set(record["api"][part])


@each_release
def test_commands_keep_their_flags(record):
    now = surface.flags()
    for command, flags in record["flags"].items():
        assert set(now[command]) >= set(flags) - set(map(flag_of, ONLY_IN_RECIPES))


def assert_same_image(image, path):
    """The last digits depend on the processor."""
    saved = tifffile.imread(path)
    np.testing.assert_allclose(image, saved, rtol=0, atol=1e-3 * np.ptp(saved))


@pytest.mark.parametrize(("folder", "name", "source", "options"), RUNS)
def test_a_saved_recipe_opens_whole_and_means_the_same_model(
    folder, name, source, options, tmp_path
):
    recipe, saved = folder / f"{name}.tif.vtv.json", folder / f"{name}.tif"
    words = [folder / source, "-o", tmp_path / "a.tif", "--recipe", recipe, "--float32"]
    assert main(["restore", *map(str, words)]) == 0
    settings = json.loads(recipe.read_text(encoding="utf-8"))["settings"]
    again = json.loads((tmp_path / "a.tif.vtv.json").read_text(encoding="utf-8"))["settings"]
    again |= again["made_for"] or {}
    for key, value in settings.items():
        assert again.get(key) == value or np.allclose(again[key], value), key
    image = tifffile.imread(folder / source)
    results = [vtv.restore(image, **each).image for each in (settings, recipes.load(recipe))]
    for result in (tifffile.imread(tmp_path / "a.tif"), *results):
        if not settings.get("low_rank"):  # the result is the model's minimiser
            assert_same_image(result, saved)
        elif result.shape == image.shape:  # the method may change, and the strength may not
            removed = [np.std(image - each) for each in (result, tifffile.imread(saved))]
            assert removed[0] == pytest.approx(removed[1], rel=0.05)


@pytest.mark.parametrize(("folder", "name", "source", "options"), RUNS)
def test_a_saved_result_opens(folder, name, source, options, tmp_path):
    saved = shutil.copy(folder / f"{name}.tif", tmp_path)
    assert main(["restore", str(saved), "-o", str(tmp_path / "a.tif"), "--lam", "1e9"]) == 0
    assert_same_image(tifffile.imread(tmp_path / "a.tif"), saved)
