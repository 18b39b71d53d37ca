import numpy as np
import pytest
from scipy import ndimage

from napari_vtv.engine.layout import Layout
from napari_vtv.measure.objects import full_width, place_of
from napari_vtv.pipeline.measurements import Mark, measured

FWHM = 2 * np.sqrt(2 * np.log(2))
Y, X = np.indices((61, 61)) - 30.3
NEAR = np.hypot(Y, X) < 5


def widths(image, inside=NEAR):
    place = place_of(image, inside)
    return [full_width(image, place, axis) for axis in range(2)]


def gaussian(sigma_y, sigma_x):
    return np.exp(-0.5 * ((Y / sigma_y) ** 2 + (X / sigma_x) ** 2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sigma", [0.7, 1.5, 5])
def test_a_gaussian_has_its_width_whether_bright_or_dark(sigma, sign):
    found = widths(500 + sign * 80 * gaussian(sigma, 2))
    assert found == pytest.approx([FWHM * sigma, FWHM * 2], rel=0.01)


def test_a_disc_has_its_diameter_and_a_line_a_width_across_it_only():
    disc = ndimage.gaussian_filter(1.0 * (np.hypot(Y, X) < 10), 1)
    assert widths(disc, disc > 0.5) == pytest.approx([20, 20], rel=0.04)
    across, along = widths(gaussian(2, np.inf))
    assert (across, np.isnan(along)) == (pytest.approx(2 * FWHM, rel=0.01), True)


def test_noise_neither_narrows_a_spot_nor_passes_for_one():
    rng = np.random.default_rng(0)
    found = [widths(rng.normal(gaussian(2, 2), 0.12)) for _ in range(20)]
    assert np.mean(found) == pytest.approx(2 * FWHM, rel=0.05)
    assert np.isnan([widths(rng.normal(size=Y.shape)) for _ in range(20)]).mean() > 0.9


def test_an_enlarged_result_is_measured_in_the_input_s_pixels():
    fine = gaussian(4, 4)[:60, :60]
    burst = np.array([fine.reshape(30, 2, 30, 2).mean(axis=(1, 3))] * 5)
    mark = Mark("1", (), (slice(12, 18),) * 2, np.ones((6, 6), bool))
    (found,) = measured(burst, fine, Layout.of(burst.shape, None, upscale=2), mark)
    assert found.after.widths == pytest.approx([2 * FWHM] * 2, rel=0.01)
    assert found.after.mean == pytest.approx(found.before.mean)


@pytest.mark.parametrize(("distance", "height"), [(7, 1.0), (8, 0.5), (8, 2.0), (12, 1.0)])
def test_a_neighbour_does_not_widen_a_spot(distance, height):
    spots = gaussian(1.5, 1.5)
    pair = spots + height * np.roll(spots, distance, axis=1)
    noisy = np.random.default_rng(0).normal(pair, 0.03)
    mark = Mark("1", (), (slice(28, 33),) * 2, np.ones((5, 5), bool))
    (found,) = measured(noisy, pair, Layout.of(pair.shape), mark)
    assert found.before.widths + found.after.widths == pytest.approx([1.5 * FWHM] * 4, rel=0.1)


def test_the_bumps_that_smoothing_leaves_of_noise_get_no_width():
    rng, found = np.random.default_rng(0), []
    mark = Mark("1", (), (slice(27, 34),) * 2, np.ones((7, 7), bool))
    for noise in rng.normal(size=(15, *Y.shape)):
        smooth = ndimage.gaussian_filter(noise, 2)
        found += next(measured(noise, smooth, Layout.of(noise.shape), mark)).after.widths
    assert np.isnan(found).all()


def test_any_mark_on_any_image_gives_figures():
    rng = np.random.default_rng(0)
    for _ in range(40):
        shape = tuple(rng.integers(1, 14, rng.integers(1, 4)).tolist())
        after = rng.choice([0, 1e-6, 1]) * rng.normal(size=shape) + 5
        before = np.where(rng.random(shape) < rng.choice([0, 0.3, 1]), np.nan, after)
        box = tuple(slice(k := int(rng.integers(n)), int(rng.integers(k, n)) + 1) for n in shape)
        mark = Mark("1", (), box, np.ones(after[box].shape, bool))
        (found,) = measured(before, after, Layout.of(shape, None), mark)
        assert found.after.mean == pytest.approx(after[box].mean())
