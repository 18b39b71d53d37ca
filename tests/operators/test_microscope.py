"""Computed PSFs against closed forms, and a field of beads against the PSF that made it."""

import numpy as np
import pytest
from scipy import fft, ndimage

import napari_vtv as vtv
from napari_vtv.psf import microscope

VOXEL = (0.1, 0.05, 0.05)


def axis_of(psf):
    return psf[:, psf.shape[1] // 2, psf.shape[2] // 2]


def width(profile):
    fine = ndimage.zoom(profile, 20, order=1, grid_mode=True, mode="nearest")
    return (fine > fine.max() / 2).sum() / 20


def test_depth_does_nothing_where_the_indices_match():
    deep = microscope(1.2, 0.5, 1.33, VOXEL, sample_index=1.33, depth=40)
    np.testing.assert_allclose(deep, microscope(1.2, 0.5, 1.33, VOXEL), atol=1e-9)


def test_a_mismatch_gives_the_axial_profile_of_the_aberrated_pupil():
    na, oil, water, depth, light = 1.2, 1.515, 1.33, 12.0, 0.5
    psf = microscope(na, light, oil, (0.1, 0.02, 0.02), sample_index=water, depth=depth)
    # On the axis, the field is the sum over a finely sampled pupil.
    heights = np.hypot(*np.meshgrid(*[np.linspace(-na, na, 151)] * 2))
    heights = heights[heights < na]
    along, within = np.sqrt(oil**2 - heights**2), np.sqrt(water**2 - heights**2)
    places = np.arange(10, 22, 0.04)
    waves = (np.exp(2j * np.pi / light * (depth * within - z * along)) for z in places)
    profile = np.array([abs(wave @ along**-0.5) ** 2 for wave in waves])
    z = places[profile.argmax()] + 0.1 * (np.arange(len(psf)) - len(psf) // 2)
    expected = np.interp(z, places, profile) / profile.max()
    np.testing.assert_allclose(axis_of(psf) / psf.max(), expected, atol=0.04)
    flipped = microscope(na, light, oil, (0.1, 0.02, 0.02), sample_index=water, depth=-depth)
    np.testing.assert_allclose(flipped, psf[::-1], atol=1e-3 * psf.max())


def test_a_pinhole_leads_from_the_squared_psf_to_the_widefield_one():
    def across(**options):
        psf = microscope(1.2, 0.5, 1.33, (0.02, 0.02), **options)
        return width(psf[len(psf) // 2])

    closed, small, usual, wide = (across(modality="confocal", pinhole=p) for p in (0, 0.1, 1, 6))
    assert small == pytest.approx(closed, rel=0.02)
    assert wide == pytest.approx(across(), rel=0.02)
    assert 1.1 * closed < usual < wide


@pytest.mark.parametrize(
    ("wavelength", "voxel", "message"),
    [
        (0.00052, VOXEL, "single point"),
        (0.52, (300, 130, 130), "single point"),
        (520, VOXEL, "large"),
    ],
)
def test_wrong_units_are_refused(wavelength, voxel, message):
    with pytest.raises(ValueError, match=message):
        microscope(1.4, wavelength, 1.515, voxel)


def test_a_field_of_beads_is_averaged_without_its_clump():
    rng = np.random.default_rng(0)
    true = np.exp(-0.5 * (((np.indices((15, 15, 15)).T - 7) / (2, 1.5, 1.5)) ** 2).sum(axis=-1)).T
    field = np.zeros((25, 160, 160))
    for k, (y, x) in enumerate(np.mgrid[20:160:40, 20:160:40].reshape(2, -1).T):
        bead = np.zeros((25, 31, 31))
        bead[5:20, 8:23, 8:23] = true * (900 if k == 5 else 300)
        moved = ndimage.fourier_shift(fft.fftn(bead), rng.uniform(-2, 2, 3))
        field[:, y - 15 : y + 16, x - 15 : x + 16] += fft.ifftn(moved).real
    field = rng.poisson(100 + field)

    def error(psf):
        psf = np.pad(psf, 7)
        middle = psf[tuple(slice(n // 2 - 7, n // 2 + 8) for n in psf.shape)]
        return np.linalg.norm(middle - true / true.sum()) / np.linalg.norm(true / true.sum())

    assert error(vtv.psf.measured(field)) < min(
        0.1, 0.6 * error(vtv.psf.measured(field[:, :40, :40]))
    )


@pytest.mark.parametrize(("beads", "hot", "ground"), [(1, 4, 100), (5, 3, 100), (5, 0, 0)])
def test_hot_pixels_are_no_beads_and_beads_need_no_background(beads, hot, ground):
    places = np.array([(64, 64), (24, 24), (24, 104), (104, 24), (104, 104)])
    field = np.zeros((128, 128))
    field[tuple(places[:beads].T)] = 20_000
    field = np.random.default_rng(0).poisson(ground + ndimage.gaussian_filter(field, 1.3))
    field[[10, 64, 118, 64][:hot], [64, 8, 64, 120][:hot]] += 1500
    assert vtv.psf.measured(field).max() == pytest.approx(1 / (2 * np.pi * 1.3**2), rel=0.15)


def beads_at(places, brightness, shape=(21, 70, 70)):
    z, y, x = np.indices(shape)
    light = sum(
        peak * np.exp(-0.5 * (((z - k) / 2) ** 2 + ((y - j) / 1.6) ** 2 + ((x - i) / 1.6) ** 2))
        for (k, j, i), peak in zip(places, brightness, strict=True)
    )
    return np.random.default_rng(0).poisson(50 + light)


@pytest.mark.parametrize(
    ("places", "brightness"),
    [
        ([(10, 20, 20), (11.3, 48.4, 50.2)], [2000, 2000]),
        ([(10, 35, 30), (9.5, 36.5, 39.2)], [2000, 1500]),
        ([(10, 20, 20), (8, 50, 22), (12, 30, 50)], [3000, 500, 1200]),
        ([(10, 35, 35), (10, 0.5, 20), (9, 50, 66)], [2000, 3000, 2000]),
    ],
    ids=["two", "close", "unequal", "cut"],
)
def test_any_field_of_beads_gives_one_centred_psf(places, brightness):
    psf = vtv.psf.measured(beads_at(places, brightness))
    true = beads_at([np.array(psf.shape) // 2], [1e9], psf.shape) - 50.0
    core = true > 1e-3 * true.max()
    assert np.abs(psf / psf[core].sum() - true / true.sum())[core].sum() < 0.09
    assert psf[~core].max() < 0.03 * psf.max()
    assert psf[~core].sum() < 0.1


def test_beads_that_run_into_each_other_are_refused():
    with pytest.raises(ValueError, match="run into each other"):
        vtv.psf.measured(beads_at([(10, 35, 30), (10, 35, 36.5)], [2000, 2000]))
