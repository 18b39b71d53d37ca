"""From a request to a plan, and what is said on the way."""

from dataclasses import fields

import dask.array as da
import numpy as np
import pytest
from oracles import noisy, steps_and_noise
from skimage import data

import napari_vtv as vtv
from napari_vtv.engine.solve import Solve
from napari_vtv.imaging.keywords import GEOMETRY
from napari_vtv.pipeline.comparison import Comparison
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.request import ARGUMENTS, Request, names
from napari_vtv.pipeline.restoration import Restoration

IMAGE = steps_and_noise((24, 30, 3))


@pytest.mark.parametrize("choose_model", [False, True])
def test_a_plan_has_every_argument_and_no_automatic_value(choose_model):
    arguments = {"upscale": 2, "psf": np.ones((3, 3))}
    work = Restoration.of(Picture(np.stack([IMAGE, IMAGE])), arguments, choose_model=choose_model)
    plan = work.plan()
    values = plan.arguments()
    assert values.keys() == ARGUMENTS.keys() - {"mask", "made_for"}
    assert not any(isinstance(value, str) and value == "auto" for value in values.values())
    absent = {name for name, value in values.items() if value is None}
    assert absent <= {
        "xi",
        "optics",
        "optics_from",
        "noise_model",
        "noise_curve",
        "noise_spectrum",
        "low_rank_strength",
        "low_rank_rounds",
        "warps",
        "ripple",
        "fixed_pattern",
        "time_axis",
        "background",
        "channel_weights",
        "spacing",
        "saturation",
        "hot_pixels",
        "stripes",
        "line_shift",
        "mosaic",
        "found_psf",
        "psf_region",
        "clipped_at",
    }


def test_no_constructor_runs_a_solve(monkeypatch):
    plan = Restoration.of(Picture(IMAGE), {}).plan()
    monkeypatch.setattr(Solve, "loop", lambda *_: pytest.fail("it solved"))
    work = Restoration.of(Picture(IMAGE), {"psf": np.ones((3, 3))}, choose_model=True)
    assert work.run(plan).status == "running"
    assert Comparison(Picture(IMAGE), {}).work.source.image is IMAGE
    Solve(plan, np.full((1, 3, 24, 30), np.nan, np.float32))


@pytest.mark.parametrize("name", names(GEOMETRY))
def test_variants_may_not_differ_in_geometry(name):
    with pytest.raises(ValueError, match=f"{name} cannot differ"):
        vtv.compare(IMAGE, [{name: None}])


def test_a_wide_hole_is_filled_under_mumford_shah():
    mask = np.zeros((64, 64), bool)
    mask[8:56, 8:56] = True
    result = vtv.restore(5 - 1.0 * mask, mask=mask, regularizer="mumford-shah", lam=50, max_iter=20)
    np.testing.assert_allclose(result.image, 5, atol=1e-3)


@pytest.mark.parametrize(
    ("psf", "fault"),
    [
        (np.pad(vtv.psf.gaussian(1), 4) + 0.002, "37% of its sum in a flat background"),
        (np.roll(np.pad(vtv.psf.gaussian(1), 4), 4, 1), r"\(\+0.0, \+4.0\) pixels off its centre"),
    ],
)
def test_an_array_is_used_as_the_psf_that_it_is_with_a_warning(psf, fault):
    with pytest.warns(UserWarning, match=fault):
        result = vtv.restore(IMAGE, psf=psf, lam=50, max_iter=5, border="reflect")
    from scipy import ndimage

    predicted = ndimage.convolve(result.image, psf[..., None] / psf.sum())
    np.testing.assert_allclose(result.components["residual"], IMAGE - predicted, atol=1e-4)


def test_an_empty_mask_gets_a_warning():
    with pytest.warns(UserWarning, match="mask is empty"):
        vtv.restore(IMAGE, mask=np.zeros((24, 30), bool), lam=8, max_iter=5)


@pytest.mark.parametrize("kind", ["list", "dask", "napari"])
def test_multiscale_data_mean_their_finest_level(kind):
    levels = [IMAGE, IMAGE[::2, ::2], IMAGE[::4, ::4]]
    if kind == "napari":
        Image = pytest.importorskip("napari.layers").Image

        levels = Image(levels, rgb=True, multiscale=True).data
    levels = tuple(map(da.from_array, levels)) if kind == "dask" else levels
    assert np.array_equal(vtv.restore(levels, lam=8).image, vtv.restore(IMAGE, lam=8).image)


def test_frames_of_unequal_size_are_no_pyramid():
    with pytest.raises(ValueError, match="rows of one length"):
        vtv.restore([IMAGE, IMAGE[1:]], upscale=2)


def test_estimate_noise_gives_each_channels_level_in_the_images_units():
    image = 1000 * noisy(data.rocket()[:256, :256] / 255, np.array([0.03, 0.06, 0.12]))
    found = vtv.estimate_noise(np.moveaxis(image, 2, 0), channel_axis=0)
    assert found.sigma == pytest.approx([30, 60, 120], rel=0.07)
    assert "differs between channels" in str(found)
    recipe = vtv.restore(image, data_term="anscombe", lam=8, max_iter=1).recipe
    assert recipe["noise_model"] == found.noise_model


def test_every_default_is_what_its_check_would_make_of_it():
    """A request does not check a default again."""
    for each in fields(Request):
        if each.default is not None:
            checked = ARGUMENTS[each.name].check(each.name, each.default)
            assert (checked, type(checked)) == (each.default, type(each.default)), each.name
