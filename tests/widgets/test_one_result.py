"""A file gives one result, whichever way it goes in."""

import json

import numpy as np
import pytest
import specimen_files
import tifffile
from oracles import steps_and_noise
from PIL import Image
from scipy import ndimage

import napari_vtv as vtv
from napari_vtv.cli import main

RNG = np.random.default_rng
SCENE = 40 + 300 * np.abs(steps_and_noise((6, 36, 40, 2)))


def imagej(path, values, size=0.1, **metadata):
    tifffile.imwrite(
        path,
        values,
        imagej=True,
        byteorder=">",
        resolution=(1 / size,) * 2,
        metadata={"unit": "um", **metadata},
    )
    return path


def series(folder):
    values = RNG(0).poisson(SCENE[..., 0]).astype("u2")
    values[3, 10:16, 10:16] += 900
    return imagej(folder / "a.tif", values, axes="TYX", finterval=0.5), None


def hyperstack(folder):
    values = RNG(0).poisson(np.moveaxis(SCENE, 3, 1)).astype("u2")
    return imagej(folder / "a.tif", values, axes="ZCYX", spacing=0.4, mode="composite"), None


def ome(folder):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    sizes |= {f"{key}Unit": "µm" for key in sizes}
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["a", "b"]}, **sizes}
    values = RNG(0).poisson(np.moveaxis(SCENE, 3, 1)).astype("u2")
    tifffile.imwrite(folder / "a.ome.tif", values, metadata=metadata)
    return folder / "a.ome.tif", None


def photograph(folder):
    values = np.clip(255 * steps_and_noise((48, 56, 4)), 0, 255).astype("u1")
    Image.fromarray(values).save(folder / "a.png", dpi=(300, 300))
    return folder / "a.png", None


def planar(folder):
    values = np.clip(255 * steps_and_noise((48, 56, 3)), 0, 255).astype("u1").transpose(2, 0, 1)
    tifffile.imwrite(folder / "a.tif", values, photometric="rgb", planarconfig="separate")
    return folder / "a.tif", None


def unnamed(folder):
    tifffile.imwrite(folder / "a.tif", RNG(0).poisson(SCENE[..., 0]).astype("u2"))
    return folder / "a.tif", None


def channels_last(folder):
    tifffile.imwrite(folder / "a.tif", RNG(0).poisson(SCENE[0]).astype("u2"))
    return folder / "a.tif", None


def grey_and_alpha(folder):
    Image.fromarray(np.clip(SCENE[0], 0, 255).astype("u1")).save(folder / "a.png")
    return folder / "a.png", None


def blurred(folder):
    values = RNG(0).poisson(ndimage.gaussian_filter(SCENE[0, ..., 0], 1.2)).astype("u2")
    bead = np.roll(np.pad(vtv.psf.gaussian(2.4), 10), (3, -2), (0, 1))
    bead = RNG(1).poisson(100 + 2e5 * bead).astype("u2")
    return imagej(folder / "a.tif", values), imagej(folder / "psf.tif", bead, 0.05)


def blurred_unnamed(folder):
    tifffile.imwrite(folder / "psf.tif", vtv.psf.gaussian(0.6, (1, 1, 1)))
    return unnamed(folder)[0], folder / "psf.tif"


def contents(path):
    """Return a file's values, and all that it says of them, as other libraries read it."""
    if path.suffix == ".png":
        with Image.open(path) as image:
            return np.asarray(image), image.info
    with tifffile.TiffFile(path) as tiff:
        first, page = tiff.series[0], tiff.pages[0]
        xml = tiff.is_ome and tiff.ome_metadata.replace("<LightPath/>", "")  # tifffile's, and empty
        pixels = xml and tifffile.xml2dict(xml)["OME"]["Image"]["Pixels"]
        return first.asarray(), {
            "axes": first.axes,
            "dtype": first.dtype.name,
            "resolution": page.resolution,
            "imagej": tiff.imagej_metadata,
            "ome": pixels and {key: value for key, value in pixels.items() if key != "TiffData"},
        }


def save(bench, widget, path):
    widget.save_result(path)
    bench.until(lambda: not widget.stop.enabled)
    assert widget.status.value.startswith("Saved")
    return contents(path)


@pytest.mark.parametrize("reader", ["napari", "napari-vtv"])
@pytest.mark.parametrize(
    "make",
    [
        series,
        hyperstack,
        ome,
        photograph,
        planar,
        unnamed,
        channels_last,
        grey_and_alpha,
        blurred,
        blurred_unnamed,
    ],
)
def test_restore_batch_and_the_command_line_write_the_same(bench, tmp_path, make, reader):
    source, psf = make(tmp_path)
    words = ["restore", source, "-o", tmp_path / "command"] + ["--psf", psf] * bool(psf)
    assert main(list(map(str, words))) == 0
    values, said = contents(tmp_path / "command" / source.name)
    if make not in (
        planar,
        channels_last,
        blurred_unnamed,
    ):  # these have their axes put in order, or named
        assert said == contents(source)[1]

    if psf:
        bench.viewer.open(psf, plugin=reader)
    bench.viewer.layers.selection = bench.viewer.open(source, plugin=reader)
    widget = bench.open(task="deblur" if psf else "denoise")
    bench.finish(widget)
    written = [save(bench, widget, tmp_path / f"saved-{source.name}")]
    for settings in ["restore"] + ["suggest"] * (not psf):
        batch = bench.open("Batch", settings=settings, output=tmp_path / settings)
        batch.inputs.setPlainText(str(source))
        bench.finish(batch)
        written.append(contents(tmp_path / settings / source.name))
    for other_values, other_said in written:
        assert np.array_equal(other_values, values)
        assert other_said == said


def test_time_is_not_taken_for_depth(bench, tmp_path):
    source, _ = series(tmp_path)
    bench.viewer.open(source)
    widget = bench.open(lam=8.0)
    (layer,) = bench.finish(widget)
    expected = vtv.restore(tifffile.imread(source), lam=8, batch_axes=(0,))
    assert np.array_equal(layer.data, expected.image)
    assert "Axes: time (6), from a.tif. Voxel: y 0.1, x 0.1 µm, from a.tif." in widget.summary.value


def test_a_guess_is_called_one(bench, tmp_path):
    bench.viewer.open(unnamed(tmp_path)[0])
    widget = bench.open()
    assert "guessed, since a.tif does not name them" in widget.summary.value
    bench.viewer.add_image(SCENE[..., 0])
    assert "guessed from their lengths" in widget.summary.value
    assert "voxels count as cubes" in widget.summary.value


def test_what_the_user_changes_wins_over_the_file_in_batch_too(bench, tmp_path):
    source, _ = series(tmp_path)
    (opened,) = bench.viewer.open(source)
    widget = bench.open(lam=8.0)
    opened.axis_labels, opened.units, opened.scale = "zyx", ("um", "nm", "nm"), (0.6, 200, 200)
    assert "z 0.6, y 0.2, x 0.2 µm, from the layer's scale" in widget.summary.value
    (layer,) = bench.finish(widget)
    expected = vtv.restore(tifffile.imread(source), lam=8, spacing=(3, 1, 1)).image
    np.testing.assert_allclose(layer.data, expected, atol=1e-2)
    values, said = save(bench, widget, tmp_path / "b.tif")
    assert (said["axes"], said["imagej"]["unit"]) == ("ZYX", "nm")
    assert said["imagej"]["spacing"] == pytest.approx(600)
    batch = bench.open("Batch", settings="restore", output=tmp_path / "out")
    batch.inputs.setPlainText(str(source))
    bench.finish(batch)
    assert np.array_equal(contents(tmp_path / "out/a.tif")[0], values)
    assert contents(tmp_path / "out/a.tif")[1] == said


def test_a_layer_that_no_longer_has_its_files_shape_is_not_described_by_it(bench, tmp_path):
    (layer,) = bench.viewer.open(series(tmp_path)[0])
    layer.data = layer.data[:, 5:]
    summary = bench.open().summary.value
    assert "does not have the shape of a.tif" in summary
    assert "Voxel" not in summary


def test_our_reader_gives_a_calibrated_layer_for_each_channel_and_selects_them(bench, tmp_path):
    source, _ = ome(tmp_path)
    layers = bench.viewer.open(source, plugin="napari-vtv")
    assert [layer.name for layer in layers] == ["a a", "a b"]
    assert np.array_equal(np.stack([layer.data for layer in layers], 1), tifffile.imread(source))
    assert layers[1].scale.tolist() == [0.3, 0.1, 0.1]
    assert (layers[1].axis_labels, str(layers[1].units[0])) == (tuple("zyx"), "micrometer")
    bench.until(lambda: set(bench.viewer.layers.selection) == set(layers))

    bench.viewer.layers.selection = layers[1:]
    widget = bench.open(lam=8.0, float32=True)
    assert "has 2 channels" in widget.summary.value
    (result,) = bench.finish(widget)
    values, said = save(bench, widget, tmp_path / "b.tif")
    assert np.array_equal(values, result.data)
    assert (said["axes"], said["ome"]["PhysicalSizeZ"]) == ("ZYX", 0.3)


def test_compare_and_the_preview_take_the_files_axes_too(bench, tmp_path):
    source, _ = hyperstack(tmp_path)
    bench.viewer.open(source)
    widget = bench.open(lam=8.0, preview=True)
    bench.until(bench.results)
    assert bench.results()[0].metadata["vtv"]["recipe"]["spacing"] == pytest.approx([0.4, 0.1, 0.1])
    widget.preview.value = False
    layers = bench.finish(bench.open("Compare", norms=["nuclear"], lam="8"))
    expected = vtv.restore(tifffile.imread(source), lam=8, channel_axis=1, spacing=(4, 1, 1))
    channels = np.stack([layer.data[:, 0] for layer in layers], axis=1)
    np.testing.assert_allclose(channels, expected.image, atol=1e-2)


def test_the_widget_says_what_it_did_to_a_psf_and_can_leave_it(bench, tmp_path):
    for path in blurred(tmp_path)[::-1]:
        bench.viewer.open(path)
    widget = bench.open(task="deblur", lam=50.0, max_iter="3")
    bench.finish(widget)
    assert all(word in widget.status.value for word in ("background", "centred", "resampled"))
    widget.prepare.value = False
    bench.finish(widget)
    assert "flat background" in widget.status.value
    widget.save_recipe(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())["settings"]["psf"]
    assert np.array_equal(saved, tifffile.imread(tmp_path / "psf.tif"))


def test_axes_that_a_reader_has_put_in_another_order_are_found(bench, tmp_path):
    from napari.layers._source import layer_source

    source, _ = hyperstack(tmp_path)
    with layer_source(path=str(source)):
        bench.viewer.add_image(tifffile.imread(source).swapaxes(0, 1))
    assert "channel (2), depth (6), from a.tif" in bench.open().summary.value


def test_batch_prepares_restores_psf_anew_for_another_pixel_size(bench, tmp_path):
    source, psf = blurred(tmp_path)
    finer = imagej(tmp_path / "finer.tif", tifffile.imread(source), 0.05)
    for path in (psf, source):
        bench.viewer.open(path)
    bench.open(task="deblur", lam=50.0, max_iter="3")
    batch = bench.open("Batch", settings="restore", output=tmp_path / "out")
    batch.inputs.setPlainText(str(finer))
    bench.finish(batch)
    used = json.loads((tmp_path / "out/finer.tif.vtv.json").read_text())["settings"]["psf"]
    np.testing.assert_allclose(used, vtv.psf.measured(tifffile.imread(psf)))


def test_a_joint_run_keeps_its_recipe_and_its_results_their_file(bench, tmp_path):
    layers = bench.viewer.open(series(tmp_path)[0], plugin="napari")
    (result,) = bench.finish(widget := bench.open(lam=8.0))
    widget.image.value = result
    assert "time (6), from a.tif" in widget.summary.value
    layers = bench.viewer.open(ome(tmp_path)[0], plugin="napari-vtv")
    bench.viewer.layers.selection = layers
    recipe = bench.finish(widget)[-1].metadata["vtv"]["recipe"]
    assert widget.settings()["data_range"] == recipe["data_range"]


@pytest.mark.parametrize(
    ("make", "place", "voxel"),
    [
        (unnamed, {"scale": (0.5, 0.1, 0.1), "units": ("um",) * 3}, (0.5, 0.1)),
        (hyperstack, {"scale": (0.5, 1, 0.1, 0.1)}, (0.5, 0.1)),
        (hyperstack, {"scale": (3, 1, 1, 1)}, (0.3, 0.1)),
    ],
)
def test_a_scale_that_the_user_sets_is_solved_with_and_saved(bench, tmp_path, make, place, voxel):
    bench.viewer.open(make(tmp_path)[0], **place)
    (layer,) = bench.finish(widget := bench.open(lam=8.0))
    assert layer.metadata["vtv"]["recipe"]["spacing"][:2] == pytest.approx(voxel)
    saved = save(bench, widget, tmp_path / "b.ome.tif")[1]["ome"]
    assert (saved["PhysicalSizeZ"], saved["PhysicalSizeX"]) == pytest.approx(voxel)
    assert saved["PhysicalSizeZUnit"] == "µm"


@pytest.mark.parametrize("reader", ["napari", "napari-vtv"])
@pytest.mark.parametrize("name", ["m.tif", "m.png"])
def test_a_mask_file_marks_the_same_pixels_under_either_reader(bench, tmp_path, name, reader):
    hole = np.zeros(SCENE.shape[1:3], bool)
    hole[5:9, 5:9] = True
    tifffile.imwrite(tmp_path / "m.tif", hole)
    Image.fromarray(np.dstack([0 * hole, 255 * hole]).astype("u1")).save(tmp_path / "m.png")
    (mask,) = bench.viewer.open(tmp_path / name, plugin=reader)
    source = bench.viewer.add_image(SCENE[0, ..., 0])
    widget = bench.open(image=source, task="inpaint", mask=mask, regularizer="tv", lam=50.0)
    (layer,) = bench.finish(widget)
    assert np.array_equal(
        layer.data, vtv.restore(source.data, keep_known=True, mask=hole, lam=50).image
    )


def test_a_file_that_napari_reads_otherwise_is_pointed_out(bench, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", bench.photo[..., 0], extratags=[(274, "H", 1, 3)])
    bench.viewer.open(tmp_path / "a.tif")
    assert "open it with napari-vtv" in bench.open().summary.value


def test_each_series_of_a_maker_s_file_opens_calibrated_and_saves_as_ome(bench, tmp_path):
    values = np.random.default_rng(0).integers(0, 250, (4, 2, 20, 24)).astype(np.uint8)
    path = specimen_files.lif(tmp_path / "a.lif", [values, values[:3, :1, :12]])
    *channels, other = bench.viewer.open(path, plugin="napari-vtv")
    np.testing.assert_array_equal(np.stack([layer.data for layer in channels], axis=1), values)
    assert (other.name, other.data.shape) == ("a Series 1", (3, 12, 24))
    assert tuple(other.scale) == pytest.approx((0.5, 0.1, 0.1))
    widget = bench.open(lam=9.0)
    bench.finish(widget)
    assert "from a.lif" in widget.summary.value
    widget.save_result(tmp_path / "b.ome.tif")
    bench.until(lambda: not widget.stop.enabled)
    ome, (saved,) = specimen_files.valid_ome(tmp_path / "b.ome.tif")
    assert (ome.images[0].name, saved.shape) == ("Series 1", (3, 12, 24))
