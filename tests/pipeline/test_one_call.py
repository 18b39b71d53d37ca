"""With nothing set, everything is chosen, and a recipe holds only what suits any image."""

import json

import numpy as np
import pytest
from automatic_tasks import photograph, psnr, scene, scratches
from scipy import ndimage

import napari_vtv as vtv
from napari_vtv.io import recipes


def test_the_plain_call_is_the_automatic_result_and_a_lam_is_plain_tv():
    clean, image, _ = photograph(96)
    image[::17, ::13] = 3
    automatic, plain = vtv.restore(image), vtv.restore(image, lam="auto")
    np.testing.assert_array_equal(automatic.image, vtv.restore(image, **vtv.suggest(image)).image)
    np.testing.assert_array_equal(automatic.image, list(vtv.iterate(image))[-1].image)
    assert psnr(automatic.image, clean) > psnr(plain.image, clean) + 2
    assert (plain.recipe["regularizer"], plain.recipe["low_rank"]) == ("tv", 0)


@pytest.mark.parametrize("name", ["mask", "psf"])
def test_settings_do_not_run_without_the_array_that_they_were_chosen_with(name):
    _, image, given = scratches(48)
    given = given if name == "mask" else {"psf": np.ones((3, 3))}
    recipe = json.loads(json.dumps(vtv.suggest(image, **given, solver="pdhg", low_rank=False)))
    with pytest.raises(ValueError, match=f"chosen with a {name}"):
        vtv.restore(image, **recipe)
    assert vtv.restore(image, **recipe, **given).recipe == recipe
    assert "with" not in (vtv.restore(image, **recipe, **{name: None}).recipe["made_for"] or {})


def burst(shifts):
    moved = [ndimage.shift(scene(64).mean(axis=2), 2 * np.array(s), mode="reflect") for s in shifts]
    return np.reshape(moved, (-1, 32, 2, 32, 2)).mean(axis=(2, 4))


def test_measured_shifts_are_measured_anew_on_another_burst_and_typed_ones_stay():
    first, second = [(0, 0), (0.5, 0), (0, 0.5)], [(0, 0), (-1.5, 1), (2, 0.5)]
    options = {"upscale": 2, "lam": 300, "max_iter": 5}
    recipe = vtv.restore(burst(first), **options).recipe
    np.testing.assert_allclose(recipe["made_for"]["shifts"], first, atol=0.1)
    again = vtv.restore(burst(second), **recipe).recipe
    np.testing.assert_allclose(again["made_for"]["shifts"], second, atol=0.1)
    recipe["made_for"]["shifts"] = marked = [[0, 0], [0.25, 0], [0, 0.25]]
    assert vtv.restore(burst(first), **recipe).recipe["made_for"]["shifts"] == marked
    overridden = vtv.restore(burst(first), **recipe | {"shifts": second}).recipe
    assert "shifts" not in overridden["made_for"]
    typed = vtv.restore(burst(first), **options, shifts=first).recipe
    np.testing.assert_array_equal(vtv.restore(burst(second), **typed).recipe["shifts"], first)


def test_a_burst_recipe_of_version_2_keeps_its_shifts_only_for_frames_that_they_fit(tmp_path):
    first, second = [[0, 0], [0.5, 0], [0, 0.5]], [[0, 0], [-1.5, 1], [2, 0.5]]
    settings = {"upscale": 2, "lam": 300, "max_iter": 5, "shifts": first}
    content = {"format": recipes.FORMAT, "version": 2, "settings": settings}
    (tmp_path / "r.json").write_text(json.dumps(content))
    recipe = recipes.load(tmp_path / "r.json")
    assert vtv.restore(burst(first), **recipe).recipe["made_for"]["shifts"] == first
    with pytest.warns(UserWarning, match="shifts do not fit"):
        found = vtv.restore(burst(second), **recipe).recipe["made_for"]["shifts"]
    np.testing.assert_allclose(found, second, atol=0.1)


def test_a_recipe_measures_the_curve_of_another_images_noise():
    clean, rng = np.tile(np.linspace(0, 1, 160), (160, 1)), np.random.default_rng(0)
    bent, even = rng.normal(clean, 0.02 + 0.1 * np.sin(np.pi * clean)), rng.normal(clean, 0.07)
    recipe = vtv.restore(bent, lam=8, low_rank=True).recipe
    factors = recipe["made_for"]["noise_curve"][0][2:]
    assert factors[4] > 2 * max(factors[0], factors[-1])
    assert vtv.restore(even, **recipe).recipe["made_for"]["noise_curve"] is None


def test_low_rank_fills_holes_as_well_by_default_as_with_its_rounds_named():
    clean, image, given = scratches(64)
    options = given | {"lam": 200, "regularizer": "hessian"}
    plain, usual = (vtv.restore(image, **options, low_rank=share).image for share in (0, 1))
    named = vtv.restore(image, **options, low_rank=1, low_rank_rounds=12).image
    np.testing.assert_array_equal(usual, named)
    assert psnr(usual, clean) > psnr(plain, clean)


def test_a_comparison_needs_the_mask_too():
    _, image, given = scratches(48)
    recipe = vtv.suggest(image, **given, low_rank=False)
    with pytest.raises(ValueError, match="chosen with a mask"):
        vtv.compare(image, [{"norm": "nuclear"}], **recipe)
