"""Stacks with nothing tuned, against their truth and against Richardson–Lucy."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from recordings import GAIN, OFFSET, automatic, error, record
from scipy import ndimage, signal

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.pipeline import tiles

VOXEL = (0.3, 0.13, 0.13)
PSF = vtv.psf.microscope(1.3, 0.52, 1.515, VOXEL)
NARROW = vtv.psf.gaussian(1.3, (1, 1, 1))
GROUND = OFFSET + 2 * GAIN
CONFOCAL = "--microscope confocal --na 1 --medium-index 1.3 --wavelength 520"


def stack(seed=0, peak=100, shape=(16, 48, 48)):
    """Return a crop of a field of spots and threads, and its truth."""
    rng, crop = np.random.default_rng(seed), np.s_[3:-3, 8:-8, 8:-8]
    body = 30.0 * (rng.random(np.add(shape, (6, 16, 16))) < 4e-4)
    body[9, 20], body[13, :, 40] = 6, 6
    body = ndimage.gaussian_filter(body, (0.6, 0.9, 0.9))
    blurred = signal.fftconvolve(body, PSF, "same")[crop].clip(0)
    scale = peak / blurred.max()
    return record(2 + scale * blurred, rng)[0], GROUND + GAIN * scale * body[crop]


def deconvolved(image, **given):
    return automatic(image, psf=PSF, spacing=VOXEL, **given)


IMAGE, TRUTH = stack()


@pytest.fixture(scope="module")
def plain():
    return deconvolved(IMAGE)


def test_it_beats_richardson_lucys_best_and_stops_by_itself(plain):
    counts = 12, 25, 50, 100, 200
    lucy = (vtv.restore(IMAGE, psf=PSF, solver="richardson-lucy", max_iter=n) for n in counts)
    assert error(plain.image, TRUTH) < min(error(each.image, TRUTH) for each in lucy) - 1
    assert plain.converged
    assert plain.iterations < 200
    assert "Doubt" not in plain.report


def test_the_offset_is_no_light_and_the_background_is_a_floor(plain):
    assert OFFSET - 6 < plain.image.min() <= GROUND + 1
    assert np.median(plain.image) == pytest.approx(GROUND, abs=3)
    other = deconvolved((IMAGE + 1900) * 1e-3).image * 1e3 - 1900
    assert error(other, plain.image) < error(plain.image, TRUTH) - 20
    assert deconvolved(IMAGE, background=GROUND).image.min() == pytest.approx(GROUND, abs=1e-2)


def test_a_recipe_repeats_the_run(plain):
    again = vtv.restore(IMAGE, psf=PSF, **json.loads(json.dumps(plain.recipe)))
    np.testing.assert_array_equal(again.image, plain.image)


def test_channels_with_cameras_and_brightness_of_their_own_are_as_good_as_alone(plain):
    dim, truth = stack(1, 20)
    both = deconvolved(np.stack([IMAGE, 500 + 30 * dim]), channel_axis=0).image
    assert error(both[0], TRUTH) < error(plain.image, TRUTH) + 0.7
    assert error((both[1] - 500) / 30, truth) < error(deconvolved(dim).image, truth) + 0.7


def test_padding_and_masked_pixels_are_missing_data(plain):
    flawed, mask = IMAGE.copy(), np.zeros(IMAGE.shape, bool)
    flawed[:, :, :8] = 0
    flawed[:, 36:40, 16:20], mask[:, 36:40, 16:20] = 4000, True
    result, away = deconvolved(flawed, mask=mask).image, np.s_[:, :32, 12:]
    assert error(result, TRUTH, away) < error(plain.image, TRUTH, away) + 1
    assert not result[:, :, :8].any()


def spots(photons, ground=2):
    """Return the photons of some spots, and those that a confocal sees."""
    body = ndimage.gaussian_filter(1.0 * (np.random.default_rng(3).random((12, 40, 40)) < 1e-3), 1)
    seen = ndimage.convolve(body, NARROW)
    return ground + photons / seen.max() * body, ground + photons / seen.max() * seen


def test_a_dark_object_is_not_raised_to_the_background():
    photons, inside = np.full((12, 40, 40), 500.0), np.s_[6, 20:23, 20:23]
    photons[5:8, 19:24, 19:24] = 50
    image = record(ndimage.convolve(photons, NARROW), np.random.default_rng(0))[0]
    assert automatic(image, psf=NARROW).image[inside].mean() < image[inside].mean()


def test_a_recipe_serves_a_file_with_a_lower_offset_and_says_so(plain):
    with pytest.warns(UserWarning, match="darker than noise_model"):
        result = vtv.restore(IMAGE - OFFSET, psf=PSF, **plain.recipe)
    assert error(result.image + OFFSET, TRUTH) < error(plain.image, TRUTH) + 0.7
    with pytest.warns(UserWarning, match="background lies above"):
        assert vtv.restore(IMAGE, psf=PSF, **plain.recipe | {"background": 1000}).converged


@pytest.mark.parametrize("kind", ["saturated", "noise-free", "even noise", "an empty channel"])
def test_a_stack_that_is_no_usual_camera_s_still_gains(kind):
    rng, (truth, seen) = np.random.default_rng(0), spots(3000 if kind == "saturated" else 100)
    image, truth = record(seen, rng)[0].clip(0, 2047), OFFSET + GAIN * truth
    if kind in ("noise-free", "even noise"):
        image = OFFSET + GAIN * seen + rng.normal(0, 6 * (kind == "even noise"), seen.shape)
    channels = np.stack([image, 0 * image][: 1 + (kind == "an empty channel")])
    result = automatic(channels, psf=NARROW, channel_axis=0).image[0]
    assert error(result, truth) < error(image, truth) - 4


def test_stripes_are_taken_off_under_a_blur():
    rng, (truth, seen) = np.random.default_rng(0), spots(100)
    image, rows = record(seen, rng)[0], rng.normal(0, 6, (*seen.shape[:2], 1))
    result, tidy = (automatic(each, psf=NARROW, huber=0, lam=40) for each in (image + rows, image))
    assert np.std(result.components["stripes"] - rows) < 0.4 * rows.std()
    assert (
        error(result.image, OFFSET + GAIN * truth) < error(tidy.image, OFFSET + GAIN * truth) + 1.5
    )


def test_tiles_agree_with_the_whole(monkeypatch):
    image, truth = stack(2, shape=(12, 24, 420))
    whole = deconvolved(image)
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    tiled = vtv.restore(da.from_array(image), psf=PSF, **whole.recipe).image
    assert tiled.npartitions > 1
    assert error(tiled.compute(), truth) < error(whole.image, truth) + 0.3


def test_compare_shows_richardson_lucy_as_a_baseline(plain):
    variants = [{"solver": "richardson-lucy"}, {"solver": "scaled-gradient"}]
    lucy, ours = vtv.compare(IMAGE, variants, reference=TRUTH, psf=PSF, **plain.recipe)
    assert lucy["iterations"] == 50
    assert ours["psnr"] > lucy["psnr"] + 1


def test_a_photograph_gets_the_fast_solver_and_its_saved_recipe_keeps_it(tmp_path):
    rng, psf = np.random.default_rng(0), vtv.psf.motion(9, 30)
    clean = ndimage.zoom(rng.random((12, 12)), 8, order=0)
    image = (ndimage.convolve(clean, psf) + rng.normal(0, 0.01, clean.shape)).astype("f4")
    result = automatic(image, psf=psf)
    slow = vtv.restore(image, psf=psf, **result.recipe | {"solver": "pdhg", "tol": 3e-4})
    assert error(result.image, clean) < error(slow.image, clean) + 0.3
    assert 2 * result.iterations < slow.iterations
    tifffile.imwrite(tmp_path / "a.tif", image)
    tifffile.imwrite(tmp_path / "psf.tif", psf)
    words = [tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--psf", tmp_path / "psf.tif"]
    assert main(["restore", *map(str, words)]) == 0
    saved = json.loads((tmp_path / "b.tif.vtv.json").read_text(encoding="utf-8"))
    assert saved["settings"]["solver"] == "admm-fourier"


def ome_file(path):
    sizes = {f"PhysicalSize{axis}": side for axis, side in zip("ZYX", VOXEL, strict=True)}
    channel = {"EmissionWavelength": [0.52], "EmissionWavelengthUnit": ["µm"]}
    metadata = {"axes": "ZYX", "Channel": channel, **sizes}
    tifffile.imwrite(path, IMAGE.astype("f4"), ome=True, metadata=metadata)
    lens = '<Instrument ID="I:0"><Objective ID="O:0" LensNA="1.3" Immersion="Oil"/></Instrument>'
    xml = tifffile.tiffcomment(path).replace("<Image ", lens + "<Image ", 1)
    tifffile.tiffcomment(path, xml.encode())


def imagej_file(path):
    info = "Objective|LensNA = 1.3\nImage|RefractiveIndex = 1.515\nEmissionWavelength #1 = 520\n"
    metadata = {"axes": "ZYX", "spacing": VOXEL[0], "unit": "um", "Info": info}
    resolution = 1 / VOXEL[1], 1 / VOXEL[2]
    tifffile.imwrite(
        path, IMAGE.astype("f4"), imagej=True, metadata=metadata, resolution=resolution
    )


@pytest.mark.parametrize("write", [ome_file, imagej_file])
def test_the_command_line_takes_the_optics_from_the_file(write, tmp_path):
    write(tmp_path / "a.tif")
    words = ["restore", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif")]
    assert main([*words, "--microscope", "widefield"]) == 0
    psf = vtv.psf.microscope(1.3, 0.52, 1.515, VOXEL, planes=32)
    expected = automatic(IMAGE, psf=psf, spacing=VOXEL).image
    np.testing.assert_allclose(tifffile.imread(tmp_path / "b.tif"), expected, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--microscope widefield", "does not say the microscope's NA, medium's index, wavelength"),
        ("--microscope widefield --na 1 --medium-index 1.3 --wavelength 0.52", "0.52 nm"),
        (CONFOCAL, "no scale"),
        (f"{CONFOCAL} --spacing 300 90 90", "single point"),
        ("--na 1.3", "needs --microscope"),
    ],
)
def test_optics_that_are_missing_or_absurd_are_refused(options, message, tmp_path, capsys):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE.astype("f4"), metadata={"axes": "ZYX"})
    assert main(
        ["restore", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif"), *options.split()]
    )
    assert message in capsys.readouterr().err
