"""psf="auto" on a microscope's images, against the optics that made them."""

import json
import re

import dask.array as da
import numpy as np
import pupils
import pytest
import tifffile
from pupils import TOLD, VOXEL, likeness
from recordings import automatic, error, record
from scipy import ndimage, signal
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.imaging.microscope.fit import lens_of
from napari_vtv.io import files
from napari_vtv.pipeline import tiling
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration
from napari_vtv.pipeline.tiles import Tiles

#: With a model given, only the optics are fitted.
QUICK = {"lam": 10, "max_iter": 1, "data_term": "camera", "spacing": VOXEL}
DEEP, DEEP_TRUTH = pupils.spots([pupils.widefield(9)])
CONFOCAL, CONFOCAL_TRUTH = pupils.spots([pupils.confocal()], shape=(12, 48, 48), photons=150)


def fitted(image, **given):
    return vtv.restore(image, psf="auto", **QUICK | given)


def test_a_deep_stack_gets_its_aberration_and_a_recipe_with_no_table_of_numbers():
    result = automatic(DEEP, psf="auto", optics=TOLD, spacing=VOXEL)
    ideal = automatic(DEEP, psf=pupils.widefield(), spacing=VOXEL)
    optics = result.recipe["optics"]
    assert optics["depth"] == pytest.approx(9, rel=0.2)
    assert likeness(result.image, DEEP_TRUTH) > likeness(ideal.image, DEEP_TRUTH) + 3
    np.testing.assert_allclose(result.psf, vtv.psf.microscope(voxel=VOXEL, **optics))
    text = json.dumps(result.recipe)
    assert len(text) < 2000
    again = vtv.restore(DEEP, **json.loads(text) | {"max_iter": 3})
    short = vtv.restore(DEEP, psf=result.psf, **result.recipe | {"max_iter": 3})
    np.testing.assert_array_equal(again.image, short.image)
    assert "Typed: NA 1.3, medium n 1.515, emission 520 nm" in result.report
    assert "Assumed: specimen n 1.35" in result.report
    assert "Doubt" not in result.report
    assert "spherical aberration that the PSF does not have" in ideal.report


@pytest.mark.parametrize(
    ("image", "depth"),
    [(DEEP[::-1], -9), (4000 - DEEP, 9), (pupils.spots([pupils.widefield()])[0], 0)],
    ids=["towards the glass", "dark objects", "at the glass"],
)
def test_the_depth_is_found_with_its_sign(image, depth):
    recipe = fitted(image, optics=TOLD | {"modality": "widefield"}).recipe
    assert recipe["optics"]["depth"] == pytest.approx(depth, abs=1.8)
    assert recipe["deepening"] == 0


def test_an_aberration_that_grows_is_followed_and_tiles_keep_their_own_depths(monkeypatch):
    psfs = [pupils.widefield(depth) for depth in np.linspace(0.5, 12.2, 6)]
    image, truth = pupils.spots(psfs, shape=(40, 48, 48))
    result = automatic(image, psf="auto", optics=TOLD | {"modality": "widefield"}, spacing=VOXEL)
    assert result.recipe["deepening"] > 0.6
    single = vtv.restore(image, **result.recipe | {"deepening": 0})
    assert likeness(result.image, truth) > likeness(single.image, truth) + 1
    monkeypatch.setattr(tiling, "tiles_for", lambda *_: Tiles([(20, 20), (48,), (48,)], (8, 0, 0)))
    tiled = vtv.restore(da.from_array(image), **result.recipe).image.compute()
    assert likeness(tiled, truth) > likeness(result.image, truth) - 0.7


def test_what_is_typed_is_held_and_doubted_if_the_stack_contradicts_it():
    result = fitted(DEEP, optics=TOLD | {"depth": -9, "sample_index": 1.35}, deepening=0)
    assert result.recipe["optics"]["depth"] == -9
    assert "spherical aberration" in result.report
    assert "a confocal PSF fits" in fitted(CONFOCAL, optics=TOLD | {"modality": "widefield"}).report


def test_a_confocal_stack_is_recognised_and_matches_richardson_lucy_at_its_best():
    recipe = fitted(CONFOCAL, optics=TOLD).recipe
    assert (recipe["optics"]["modality"], recipe["optics_from"]["modality"]) == (
        "confocal",
        "fitted",
    )
    given = {"psf": pupils.confocal(), "spacing": VOXEL}
    lucy = vtv.iterate(CONFOCAL, solver="richardson-lucy", max_iter=100, **given)
    best = min(error(step.image, CONFOCAL_TRUTH) for step in lucy)
    assert error(automatic(CONFOCAL, **given).image, CONFOCAL_TRUTH) < best + 0.5


def test_dark_objects_come_out_as_their_negative_does():
    given = {"psf": pupils.confocal(), "spacing": VOXEL, "huber": 0, "depth_weight": 1}
    bright, dark = (automatic(image, **given) for image in (CONFOCAL, 1000 - CONFOCAL))
    assert (bright.recipe["dark_objects"], dark.recipe["dark_objects"]) == (False, True)
    assert error(1000 - dark.image, CONFOCAL_TRUTH) < error(bright.image, CONFOCAL_TRUTH) + 0.5


@pytest.mark.parametrize("pixel", [0.04, 0.075])
def test_a_plane_with_no_optics_gets_the_width_of_its_band_limit(pixel):
    rng, psf = np.random.default_rng(0), pupils.focus([0], pixel, 128)[0, 1:, 1:]
    seen = signal.fftconvolve(1.0 * (rng.random((200, 200)) < 0.01), psf, "same").clip(0)
    image = record(20 + 5000 * seen / seen.max(), rng)[0]
    recipe = vtv.suggest(image, psf="auto", spacing=(pixel, pixel))
    assert recipe["optics"]["na"] == pytest.approx(pupils.NA, rel=0.05)
    assert recipe["optics_from"].items() >= {("na", "fitted"), ("wavelength", "assumed")}


@pytest.mark.parametrize("psf", [vtv.psf.gaussian(2), vtv.psf.disc(2), vtv.psf.motion(9, 30)])
def test_a_blurred_grey_photograph_is_not_taken_for_a_microscopes(psf):
    image = ndimage.convolve(data.camera()[:300, 100:400] / 255, psf)
    image += np.random.default_rng(0).normal(0, 0.01, image.shape)
    work = Restoration.of(Picture(image), {"psf": "auto"})
    assert lens_of(work.survey, work.request) is None


@pytest.mark.parametrize("image", [np.zeros((9, 20, 20)), np.arange(12.0).reshape(2, 3, 2), None])
def test_a_stack_that_shows_nothing_is_restored_with_doubts(image):
    image = np.random.default_rng(0).poisson(30, (10, 32, 32)) if image is None else image
    result = vtv.restore(image, psf="auto", lam=10, max_iter=1, data_term="camera")
    assert np.isfinite(result.image).all()
    assert "width is a guess" in result.report
    assert result.recipe["optics"]["depth"] == 0


def test_a_search_survives_lenses_whose_psf_would_be_huge():
    recipe = vtv.suggest(CONFOCAL, psf="auto", **QUICK | {"spacing": (0.02, 0.03, 0.03)})
    assert 0.1 < recipe["optics"]["na"] <= 1.45


def test_a_plane_takes_the_focal_plane_of_a_volumes_psf():
    psf = np.roll(pupils.confocal(), 2, 0)
    result = vtv.restore(CONFOCAL[6], psf=psf, lam=10, max_iter=1)
    np.testing.assert_allclose(result.psf, psf[6] / psf[6].sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"optics": {"NA ": 1.3}}, "each key of optics"),
        ({"optics": {"na": 1.3}, "spacing": VOXEL}, "lack wavelength and index"),
        ({"optics": TOLD}, "need the voxel size"),
        ({"optics": TOLD | {"wavelength": [0.5, 0.6]}, "psf": "auto"}, "one for each of the 1"),
        ({"optics": TOLD | {"wavelength": 520}, "psf": "auto", "spacing": VOXEL}, "too large"),
        ({"optics": TOLD, "spacing": VOXEL, "deepening": 1, "border": "reflect"}, "with depth"),
        ({"psf": np.ones((3, 3, 3)), "deepening": 1}, "needs optics"),
    ],
)
def test_optics_that_cannot_work_are_refused_with_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vtv.restore(CONFOCAL, **arguments)


def write_two_channels(path, pixel=VOXEL[1]):
    """OME does not say whether the pinhole is a radius or a diameter, nor where it is measured."""
    sizes = dict(
        zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), (0.3, pixel, pixel), strict=True)
    )
    channels = {"EmissionWavelength": [520, 600], "ExcitationWavelength": [488, 950]}
    channels["AcquisitionMode"] = ["LaserScanningConfocalMicroscopy"] * 2
    channels["PinholeSize"] = [43.9, 43.9]
    metadata = {"axes": "CZYX", "Channel": channels, **sizes}
    tifffile.imwrite(path, np.stack([CONFOCAL] * 2).astype("f4"), ome=True, metadata=metadata)
    lens = '<Objective ID="O:0" LensNA="1.3" Immersion="Oil" NominalMagnification="60"/>'
    lens = f'<Instrument ID="I:0">{lens}</Instrument><Image '
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Image ", lens, 1).encode())


def test_the_command_takes_each_channels_microscope_from_the_file(tmp_path, capsys):
    def run(name, *words):
        paths = [tmp_path / f"{name}.tif", "-o", tmp_path / f"{name}_out.tif"]
        quick = ["--lam", "10", "--max-iter", "1", "--data-term", "camera"]
        assert main(["restore", *map(str, [*paths, *words]), *quick]) == 0
        return json.loads((tmp_path / f"{name}_out.tif.vtv.json").read_text(encoding="utf-8"))

    write_two_channels(tmp_path / "a.tif")
    saved = run("a", "--psf", "auto", "--sample-index", 1.4)
    optics = saved["settings"]["optics"]
    assert optics["modality"] == ["confocal", "two-photon"]
    assert (optics["pinhole"], saved["settings"]["optics_from"]["pinhole"]) == (
        [1, None],
        "assumed",
    )
    assert "From the file: confocal and two-photon, NA 1.3" in saved["report"][2]
    assert saved["settings"]["optics_from"]["sample_index"] == "typed"
    write_two_channels(tmp_path / "b.tif", pixel=0.08)
    other = run("b", "--recipe", tmp_path / "a_out.tif.vtv.json")["settings"]
    assert other["optics"].get("voxel", other["spacing"]) == pytest.approx([0.3, 0.08, 0.08])
    write_two_channels(tmp_path / "c.tif")
    run("c", "--microscope", "widefield")
    assert "The file says confocal and two-photon" in "".join(capsys.readouterr())


def test_a_bead_is_reported_beside_the_theory(tmp_path, capsys):
    bead = ndimage.gaussian_filter(np.pad([[[1e6]]], 15), (1.5, 2, 2))
    tifffile.imwrite(
        tmp_path / "bead.tif", np.random.default_rng(0).poisson(50 + bead).astype("u2")
    )
    write_two_channels(tmp_path / "a.tif")
    words = [tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--psf", tmp_path / "bead.tif"]
    assert main(["restore", *map(str, words), "--lam", "10", "--max-iter", "1"]) == 0
    told = "".join(capsys.readouterr())
    assert re.search(r"measures 1.1 × 0.5\d × 0.5\d µm", told)
    assert "In theory it would measure 0.49" in told  # with a pinhole of 1 AU
    assert files.read_named(tmp_path / "b.tif").optics.modalities == ("confocal", "two-photon")
