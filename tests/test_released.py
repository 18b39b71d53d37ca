"""Every release's promises, held against today's code."""

import json
import shutil

import numpy as np
import pytest
import surface
import tifffile

import napari_vtv as vtv
from napari_vtv.cli import main

RELEASES = {
    path.parent: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(surface.RECORDS.glob("*/surface.json"))
}
RUNS = [
    pytest.param(folder, name, *run, id=f"{folder.name}-{name}")
    for folder, record in RELEASES.items()
    for name, run in record["runs"].items()
]
each_release = pytest.mark.parametrize("record", RELEASES.values(), ids=[f.name for f in RELEASES])


@each_release
def test_functions_keep_their_arguments_and_results_their_parts(record):
    now = surface.api()
    for name, arguments in record["api"]["functions"].items():
        assert now["functions"][name].items() >= arguments.items()
    for part in ("result", "history", "components", "recipe", "row"):
        assert set(now[part]) >= set(record["api"][part])


@each_release
def test_commands_keep_their_flags(record):
    now = surface.flags()
    for command, flags in record["flags"].items():
        assert set(now[command]) >= set(flags)


def assert_same_image(image, path, rounds=None):
    """The last digits depend on the processor. Over `rounds` of patches, a few are regrouped."""
    saved = tifffile.imread(path)
    apart = np.abs(np.subtract(image, saved, dtype=float))
    assert image.shape == saved.shape
    assert (np.sqrt(np.mean(apart**2)) if rounds else apart.max()) <= 1e-3 * np.ptp(saved)


@pytest.mark.parametrize(("folder", "name", "source", "options"), RUNS)
def test_a_saved_recipe_gives_its_saved_result(folder, name, source, options, tmp_path):
    recipe, saved = folder / f"{name}.tif.vtv.json", folder / f"{name}.tif"
    words = [folder / source, "-o", tmp_path / "a.tif", "--recipe", recipe, "--float32"]
    assert main(["restore", *map(str, words)]) == 0
    settings = json.loads(recipe.read_text(encoding="utf-8"))["settings"]
    rounds = settings.get("low_rank") and (settings.get("found_psf") or settings["upscale"])
    again = json.loads((tmp_path / "a.tif.vtv.json").read_text(encoding="utf-8"))["settings"]
    if found := settings.get("found_psf"):
        np.testing.assert_allclose(again["made_for"]["found_psf"], found)
    assert all(again.get(name) == value for name, value in settings.items() if name != "found_psf")
    result = vtv.restore(tifffile.imread(folder / source), **settings)
    for image in (tifffile.imread(tmp_path / "a.tif"), result.image):
        if name == "timed":  # the method for movies has changed, and must not be worse
            errors = [np.std(each - surface.MOVIE) for each in (image, tifffile.imread(saved))]
            assert errors[0] <= 1.01 * errors[1]
        else:
            assert_same_image(image, saved, rounds)


@pytest.mark.parametrize(("folder", "name", "source", "options"), RUNS)
def test_a_saved_result_opens(folder, name, source, options, tmp_path):
    saved = shutil.copy(folder / f"{name}.tif", tmp_path)
    assert main(["restore", str(saved), "-o", str(tmp_path / "a.tif"), "--lam", "1e9"]) == 0
    assert_same_image(tifffile.imread(tmp_path / "a.tif"), saved)
