"""TIFFs as instruments write them: with colour tables, by ScanImage, or page by page."""

import numpy as np
import pytest
import tifffile
from specimen_files import through, valid_ome, valid_zarr

import napari_vtv as vtv
from napari_vtv import watch
from napari_vtv.cli import main
from napari_vtv.io import files, limits, tiff_reading, tiff_writing
from napari_vtv.pipeline import tile_restorer

RNG = np.random.default_rng(0)
RAMP = np.outer([0, 257, 100], np.arange(256)).astype("u2")
FIRE = RNG.integers(0, 65536, (3, 256)).astype("u2")


def paged(path, pages, **options):
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page, **{"metadata": None, "contiguous": False} | options)
    return path


@pytest.mark.parametrize(
    ("table", "options", "shown"),
    [
        (FIRE, {}, True),
        (RAMP, {}, False),
        (FIRE, {"software": "MetaSeries", "description": "<MetaData></MetaData>"}, False),
    ],
)
def test_a_colour_table_is_applied_only_where_the_values_are_indices(
    tmp_path, table, options, shown
):
    values = RNG.integers(0, 256, (12, 16)).astype("u1")
    picture = files.read(paged(tmp_path / "a.tif", [values], colormap=table, **options))
    np.testing.assert_array_equal(picture.data, table.T[values] >> 8 if shown else values)


def test_sixteen_bits_with_a_short_colour_table_stay_measurements(tmp_path):
    """A one-channel LSM is stored so."""
    values = RNG.integers(0, 4096, (12, 16)).astype("u2")
    path = paged(tmp_path / "a.tif", [values], colormap=np.tile(FIRE, 256))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["ColorMap"].overwrite(FIRE.ravel().tolist())
    np.testing.assert_array_equal(files.read(path).data, values)


def test_a_resolution_for_printing_is_no_pixel_size(tmp_path, capsys):
    values = RNG.integers(0, 256, (12, 16)).astype("u1")
    for dots, told in ((72, False), (300, True)):
        path = paged(tmp_path / "a.tif", [values], resolution=(dots, dots), resolutionunit="INCH")
        pixels = valid_ome(through(path, f"{dots}.ome.tif"))[0].images[0].pixels
        assert pixels.physical_size_x is None
        assert ("the resolution for printing" in capsys.readouterr().out) == told
    assert "unit" not in valid_zarr(through(path, "b.zarr"))["multiscales"][0]["axes"][-1]


STACKS = "hFastZ.enable = true\nSI.hStackManager.actualNumSlices = 3"
FLYBACK = STACKS + "\nSI.hStackManager.numFramesPerVolumeWithFlyback = 4"


def scanned(path, settings, count, first=1):
    pages = np.arange(count, dtype="i2").reshape(-1, 1, 1) * np.ones((6, 8), "i2")
    if settings.startswith("state."):
        return paged(path, pages, description=settings)
    return paged(path, pages, software=f"SI.{settings}", description=f"frameNumbers = {first}")


@pytest.mark.parametrize(
    ("settings", "count", "axes", "pages"),
    [
        (  # the first of ten files
            "hChannels.channelSave = [1;2]\nSI.hStackManager.framesPerSlice = 30",
            6, "TC", np.arange(6).reshape(3, 2),
        ),
        (STACKS, 12, "TZ", np.arange(12).reshape(4, 3)),
        (FLYBACK, 12, "TZ", np.arange(12).reshape(3, 4)[:, :3]),
        (STACKS + "\nSI.hStackManager.enable = false", 12, "T", np.arange(12)),
        (
            "hStackManager.framesPerSlice = 8\nSI.hScan2D.logAverageFactor = 4\n"
            "SI.hStackManager.numSlices = 3",
            6, "ZT", np.arange(6).reshape(3, 2),
        ),
        (
            "state.acq.numberOfZSlices=3\rstate.acq.numberOfFrames=1\r"
            "state.acq.numberOfChannelsSave=2\r",
            6, "ZC", np.arange(6).reshape(3, 2),
        ),
    ],
)  # fmt: skip
@pytest.mark.parametrize("lazy", [False, True])
def test_scanimage_s_pages_get_their_axes(tmp_path, settings, count, axes, pages, lazy):
    picture = files.read(scanned(tmp_path / "a.tif", settings, count), lazy)
    assert picture.axes == axes + "YX"
    np.testing.assert_array_equal(picture.data[..., 2, 3], pages)


def test_scanimage_s_steps_are_read_and_broken_volumes_are_not_guessed(tmp_path):
    steps = "\nSI.hStackManager.actualStackZStepSize = -20\nSI.hRoiManager.scanVolumeRate = 8"
    picture = files.read(scanned(tmp_path / "a.tif", STACKS + steps, 6))
    assert (picture.steps, picture.length_unit) == ({"Z": 20, "T": 0.125}, "µm")
    for count, first in ((7, 1), (6, 11)):
        said = []
        with watch.watching(on_warning=said.append):
            picture = files.read(scanned(tmp_path / "b.tif", STACKS, count, first))
        assert (picture.axes, len(picture.data)) == ("IYX", count)
        assert "does not hold whole volumes" in said[0]


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
def test_a_long_tiff_is_walked_once_and_its_frames_keep_their_order(tmp_path, monkeypatch, options):
    movie = RNG.poisson(50, (23, 16, 32)).astype("u2")
    path, opened = paged(tmp_path / "a.tif", movie, **options), []
    original = tiff_reading._series_of
    monkeypatch.setattr(tiff_reading, "_series_of", lambda f: opened.append(1) or original(f))
    for module, name, value in (
        (tiff_reading, "LAZY_BYTES", 0), (limits, "LAZY_BYTES", 0),
        (tiff_reading, "_CHUNK_BYTES", 3500), (tile_restorer, "_BLOCK_VALUES", 2600),
        (tiff_writing, "_READ_BYTES", 9000),
    ):  # fmt: skip
        monkeypatch.setattr(module, name, value)
    assert main(["restore", str(path), "-o", str(tmp_path / "b.tif"), "--lam=9", "--float32"]) == 0
    assert len(opened) == 2  # to describe it, and to read it
    expected = vtv.restore(movie, lam=9, batch_axes=[0]).image
    np.testing.assert_allclose(tifffile.imread(tmp_path / "b.tif"), expected, atol=1e-3)
