import inspect
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from oracles import steps_and_noise

import napari_vtv as vtv

IMAGE = 200 * steps_and_noise((24, 30, 3))


def test_importing_loads_no_heavy_library():
    code = "import sys, napari_vtv; "
    code += "print({'qtpy', 'napari', 'numba', 'llvmlite', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "arguments",
    [{}, {"q": 0.5, "init": "random"}, {"data_term": "anscombe"}, {"upscale": 2}],
    ids=str,
)
def test_the_recipe_survives_json_and_repeats_the_run(arguments):
    result = vtv.restore(IMAGE, max_iter=40, **arguments)
    recipe = json.loads(json.dumps(result.recipe))
    assert recipe == result.recipe
    assert "auto" not in recipe.values()
    assert np.array_equal(vtv.restore(IMAGE, **recipe).image, result.image)


def test_every_argument_is_in_the_signature_and_the_docstring():
    for name in inspect.signature(vtv.restore).parameters:
        assert f"\n{name} : " in inspect.getdoc(vtv.restore)


def test_a_tolerance_of_zero_runs_exactly_max_iter_and_does_not_converge():
    result = vtv.restore(IMAGE, lam=500, tol=0, max_iter=37)
    assert (result.iterations, result.converged, result.history.iteration[-1]) == (37, False, 37)
    np.testing.assert_allclose(
        result.history.energy, result.history.data_term + result.history.regularizer
    )
    assert not vtv.restore(IMAGE, lam=2, max_iter=5).converged


def test_iterate_yields_separate_results_and_ends_on_that_of_restore():
    steps = list(vtv.iterate(IMAGE, lam=3))
    assert len(steps) > 2
    assert steps[0].energy > steps[-1].energy
    assert [step.converged for step in steps] == [False] * (len(steps) - 1) + [True]
    assert np.array_equal(steps[-1].image, vtv.restore(IMAGE, lam=3).image)
    assert np.array_equal(
        steps[0].image, vtv.restore(IMAGE, lam=3, max_iter=steps[0].iterations).image
    )


def test_iterate_checks_at_once_and_leaves_no_thread_when_it_is_left():
    with pytest.raises(ValueError, match="spacing"):
        vtv.iterate(IMAGE, spacing=(1,))
    before = threading.active_count()
    for _ in vtv.iterate(np.random.default_rng(0).random((300, 300, 3)), lam=1, device="cpu"):
        break
    assert threading.active_count() <= before


def test_a_batch_is_its_frames_on_one_scale_in_the_inputs_axis_order():
    stack = np.stack([IMAGE, 0.1 * IMAGE[::-1]]).transpose(1, 3, 0, 2)  # Y, C, T, X
    result = vtv.restore(stack, lam=8, channel_axis=1, batch_axes=(2,))
    frames = [
        vtv.restore(stack[:, :, t], lam=8, channel_axis=1, data_range=result.recipe["data_range"])
        for t in range(2)
    ]
    assert np.array_equal(result.image, np.stack([frame.image for frame in frames], axis=2))
    assert result.energy == pytest.approx(sum(frame.energy for frame in frames))
    assert set(result.history.frame) == {0, 1}


def test_components_add_up():
    tgv = vtv.restore(IMAGE, regularizer="tgv", lam=4)
    np.testing.assert_allclose(
        tgv.components["cartoon"] + tgv.components["texture"], IMAGE, atol=1e-3
    )
    gradient = [np.diff(tgv.image, axis=k, append=tgv.image.take([-1], k)) for k in (0, 1)]
    np.testing.assert_allclose(
        tgv.components["edges"] + tgv.components["slope"], gradient, atol=1e-3
    )


def test_infimal_convolution_parts_a_step_from_a_ramp():
    ramp, step = np.linspace(0, 1, 80), np.repeat([0.0, 1.0], 40)
    parts = vtv.restore(ramp + step, regularizer="ic", alpha=0.2, lam=30, data_range=1).components
    assert np.ptp((parts["flat"] - step)[8:-8]) < 0.03
    assert np.ptp((parts["smooth"] - ramp)[8:-8]) < 0.03


def test_a_channel_weight_scales_that_channels_lam_when_channels_are_uncoupled():
    both = vtv.restore(
        IMAGE, norm="channelwise", lam=4, channel_weights=(1, 3, 1), data_range=200, tol=1e-6
    )
    alone = vtv.restore(IMAGE[..., 1], lam=12, data_range=200, tol=1e-6)
    np.testing.assert_allclose(both.image[..., 1], alone.image, atol=0.2)


def test_lab_solves_on_scikit_images_lab():
    from skimage import color

    image = np.clip(IMAGE / 255, 0.1, 0.9)
    ours = vtv.restore(image, color_space="lab", lam=10, data_range=1).image
    theirs = color.lab2rgb(vtv.restore(color.rgb2lab(image), lam=10, data_range=100).image)
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
