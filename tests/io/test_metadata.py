"""What a file holds beside its pixels comes back, or is named as lost."""

import io
import json
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps
from specimen_files import axes, ngff, through, valid_ome, valid_zarr, with_chunks

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.io import recipes, tiff_reading
from napari_vtv.pipeline.units import ratio

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 60_000, (5, 2, 12, 14)).astype(np.uint16)
RGB = RNG.integers(0, 256, (16, 24, 3)).astype(np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
LENGTHS = {"µm": "micrometer", "nm": "nanometer", "mm": "millimeter", "Å": "angstrom", "m": "meter"}
TIMES = {"s": "second", "µs": "microsecond", "ns": "nanosecond", "min": "minute", "d": "day"}


def group(path, **attributes):
    return zarr.create_group(path, zarr_format=2, attributes=attributes)


def in_si(number, unit):
    from pint import get_application_registry

    return get_application_registry().Quantity(number, unit).to_base_units().magnitude


@pytest.mark.parametrize(
    ("unit", "other", "factor"),
    [
        ("\u03bcm", "nm", 1e3), ("\\u00B5m", "Microns", 1), ("millimetres", "um", 1e3),
        ("usec", "ms", 1e-3), ("inches", "cm", 2.54), ("Mm", "mm", 1e9), ("hours", "min", 60),
        ("s", "m", None), ("pixel", "µm", None), ("furlong", "furlong", 1),
    ],
)  # fmt: skip
def test_units_are_converted_or_left_alone(unit, other, factor):
    assert ratio(unit, other) == factor


@st.composite
def recordings(draw):
    letters = "".join(draw(st.permutations("TZC"))[: draw(st.integers(0, 3))]) + "YX"
    steps = {
        axis: (
            draw(st.floats(0.01, 90)),
            draw(st.sampled_from(list(TIMES if axis == "T" else LENGTHS))),
        )
        for axis in letters.replace("C", "")
    }
    shape = [{"T": 2, "Z": 3, "C": 2, "Y": 9, "X": 10}[axis] for axis in letters]
    dtype = draw(st.sampled_from(["u1", "i1", "u2", "i2", "i4", "f4", "f8"]))
    return letters, steps, np.resize(STACK % 100, shape).astype(dtype)


def written(path, letters, steps, values):
    if path.suffix == ".tif":
        keys = {a: "TimeIncrement" if a == "T" else f"PhysicalSize{a}" for a in steps}
        metadata = {
            keys[a] + end: x
            for a, pair in steps.items()
            for end, x in zip(("", "Unit"), pair, strict=True)
        }
        tifffile.imwrite(
            path, values, photometric="minisblack", metadata=metadata | {"axes": letters}
        )
    else:
        units = {a.lower(): (LENGTHS | TIMES)[steps[a][1]] if a in steps else "" for a in letters}
        ngff(group(path), values, axes(**units), [steps.get(a, [1])[0] for a in letters])
    return path


def read_back(path):
    """Return the axes, the steps in metres and seconds, and the values."""
    if path.suffix == ".tif":
        ome, (values,) = valid_ome(path)
        pixels = ome.images[0].pixels
        found = {a: getattr(pixels, f"physical_size_{a.lower()}_quantity") for a in "ZYX"}
        found["T"] = pixels.time_increment_quantity
        letters = "".join(
            a
            for a in pixels.dimension_order.value[::-1]
            if getattr(pixels, f"size_{a.lower()}") > 1
        )
        return letters, {a: q.to_base_units().magnitude for a, q in found.items() if q}, values
    scales = valid_zarr(path)["multiscales"][0]
    pairs = zip(
        scales["axes"], scales["datasets"][0]["coordinateTransformations"][0]["scale"], strict=True
    )
    steps = {a["name"].upper(): in_si(step, a["unit"]) for a, step in pairs if "unit" in a}
    return "".join(a["name"].upper() for a in scales["axes"]), steps, zarr.open(path)["0"][...]


@settings(max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(recordings(), st.lists(st.sampled_from(["ome.tif", "ome.zarr"]), min_size=3, max_size=3))
def test_axes_units_and_types_survive_any_chain_of_formats(tmp_path_factory, recording, endings):
    letters, steps, values = recording
    path = written(tmp_path_factory.mktemp("chain") / f"a.{endings[0]}", *recording)
    for name, ending in zip("bc", endings[1:], strict=True):
        path = through(path, f"{name}.{ending}", "--norm", "channelwise")
        order, found, result = read_back(path)
        assert result.dtype == values.dtype
        np.testing.assert_allclose(
            result.transpose([order.index(a) for a in letters]), values, atol=1e-3
        )
        assert found == pytest.approx(
            {a: in_si(*pair) for a, pair in steps.items()}, rel=1e-9, abs=0
        )


def test_a_depth_in_another_unit_is_solved_at_its_true_size(tmp_path):
    volume, listed = STACK[:, 0].astype("f4"), axes(z="micrometer", y="nanometer", x="nanometer")
    ngff(group(tmp_path / "a.zarr"), volume, listed, [0.5, 100, 100])
    result = zarr.open(through(tmp_path / "a.zarr", "b.zarr", "--lam", "5"))["0"][...]
    np.testing.assert_allclose(result, vtv.restore(volume, lam=5, spacing=(5, 1, 1)).image, atol=1)


def test_an_unknown_unit_is_never_relabelled(tmp_path, capsys):
    listed = axes(t="beat", z="section", y="micrometer", x="micrometer")
    ngff(group(tmp_path / "a.zarr"), STACK, listed, [7, 3, 0.1, 0.1])
    scales = valid_zarr(through(tmp_path / "a.zarr", "b.zarr"))["multiscales"][0]
    assert scales["axes"] == listed
    assert scales["datasets"][0]["coordinateTransformations"][0]["scale"] == [7, 3, 0.1, 0.1]
    pixels = valid_ome(through(tmp_path / "a.zarr", "b.ome.tif"))[0].images[0].pixels
    assert (pixels.time_increment, pixels.physical_size_z_unit.value) == (None, "reference frame")
    said = capsys.readouterr().out
    assert all(part in said for part in ("count as cubes", "the unit 'section'", "the time step"))


@pytest.mark.parametrize(("given", "centre"), [([100, 200], [99.75, 199.75]), (None, [-0.25] * 2)])
def test_an_enlarged_image_stays_in_its_place(tmp_path, given, centre):
    listed = axes(dim_0="micrometer", dim_1="micrometer")
    ngff(group(tmp_path / "a.zarr"), STACK[0, 0].astype("f4"), listed, [1, 1], given)
    target = through(tmp_path / "a.zarr", "b.zarr", "--upscale", "2", "--max-iter", "2")
    assert valid_zarr(target)["multiscales"][0]["axes"] == listed
    back = valid_zarr(through(through(target, "c.ome.tif"), "d.zarr"))
    moves = back["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (moves[0]["scale"], moves[1]["translation"]) == ([0.5, 0.5], centre)


def test_an_axis_of_another_type_keeps_its_name_and_step(tmp_path):
    listed = [{"name": "lambda", "type": "spectral", "unit": "nanometer"}, *axes(y="", x="")]
    ngff(group(tmp_path / "a.zarr"), STACK[:, 0], listed, [10, 1, 1])
    scales = valid_zarr(through(tmp_path / "a.zarr", "b.zarr"))["multiscales"][0]
    assert scales["axes"] == listed
    assert scales["datasets"][0]["coordinateTransformations"][0]["scale"] == [10, 1, 1]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("mode", ["YCbCr", "LAB"])
def test_other_colour_spaces_become_the_rgb_that_pillow_shows(tmp_path, monkeypatch, mode, lazy):
    monkeypatch.setattr(tiff_reading, "LAZY_BYTES", 0 if lazy else 1e9)
    stored = Image.fromarray(RGB // 2 + 64).convert(mode)
    stored.save(tmp_path / "a.tif")
    result = np.array(Image.open(through(tmp_path / "a.tif", "b.png")), int)
    # Pillow interpolates L*a*b* in a coarse table.
    assert np.percentile(np.abs(result - np.array(stored.convert("RGB"))), 99) <= 2


def test_ycbcr_under_jpeg_is_converted_once(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full_like(RGB, (200, 30, 30)), compression="jpeg")
    colour = Image.open(through(tmp_path / "a.tif", "b.png")).getpixel((5, 5))
    assert colour == pytest.approx((200, 30, 30), abs=3)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_png_keeps_profile_resolution_and_gamma_and_is_turned(tmp_path, dtype, capsys):
    exif, values = Image.Exif(), RGB * dtype(np.iinfo(dtype).max // 255)
    exif[274], exif[272] = 6, "Model 1"
    chunks = {
        "iCCP": b"x\0\0" + zlib.compress(PROFILE), "gAMA": struct.pack(">I", 100_000),
        "pHYs": struct.pack(">IIB", 4000, 8000, 1), "eXIf": exif.tobytes()[6:],
    }  # fmt: skip
    (source := tmp_path / "a.png").write_bytes(
        with_chunks(imagecodecs.png_encode(values), **chunks)
    )
    result = Image.open(target := through(source, "b.png"))
    np.testing.assert_array_equal(imagecodecs.png_decode(target.read_bytes()), np.rot90(values, -1))
    assert (result.info["icc_profile"], result.info["gamma"]) == (PROFILE, 1.0)
    assert result.info["dpi"] == pytest.approx((203.2, 101.6))
    assert dict(result.getexif()) == {272: "Model 1"}
    source.write_bytes(with_chunks(imagecodecs.png_encode(values), gAMA=chunks["gAMA"]))
    through(source, "c.tif")
    assert "Not kept: the PNG's gamma." in capsys.readouterr().out


def test_exif_and_a_profile_go_from_format_to_format(tmp_path, capsys):
    exif = Image.Exif()
    exif[272], exif[274], exif.get_ifd(0x8769)[34855], exif.get_ifd(0x8825)[1] = (
        "Model 1",
        3,
        3200,
        "N",
    )
    Image.fromarray(RGB).save(
        path := tmp_path / "a.jpg", exif=exif, icc_profile=PROFILE, dpi=(300, 300)
    )
    shown = np.array(ImageOps.exif_transpose(Image.open(path)))
    for name in ("b.tif", "c.png", "d.ome.tif", "e.jpg"):
        with Image.open(io.BytesIO((path := through(path, name)).read_bytes())) as result:
            tags = result.getexif()
            found = (
                tags[272],
                tags.get(274, 1),
                tags.get_ifd(0x8769)[34855],
                tags.get_ifd(0x8825)[1],
            )
            assert found == ("Model 1", 1, 3200, "N")
            assert result.info["icc_profile"] == PROFILE
            assert np.abs(np.array(result, int) - shown).mean() < 3
    assert Image.open(tmp_path / "c.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert "Not kept" not in capsys.readouterr().out
    through(path, "f.zarr")
    assert "EXIF; the colour profile" in capsys.readouterr().out


@pytest.mark.parametrize("planes", [3, 4])
@pytest.mark.parametrize("options", [(), ("--axes", "ZYX")], ids=str)
def test_planes_that_are_tagged_as_colours_keep_their_shape(tmp_path, capsys, planes, options):
    stack = STACK[:planes, 0]
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", planarconfig="separate")
    result = tifffile.imread(through(tmp_path / "a.tif", "b.tif", "--lam", "5", *options))
    expected = vtv.restore(stack, lam=5, channel_axis=None if options else 0).image
    np.testing.assert_allclose(result, expected, atol=1)
    assert options or "are taken as" in capsys.readouterr().out


@pytest.mark.parametrize("ending", ["tif", "zarr"])
def test_photons_reach_the_file_from_tiles_too(tmp_path, monkeypatch, capsys, ending):
    monkeypatch.setattr(tiff_reading, "LAZY_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", counts := RNG.poisson(0.2, (64, 64)).astype("u1"))
    target = through(tmp_path / "a.tif", f"b.{ending}", "--lam", "1")
    result = tifffile.imread(target) if ending == "tif" else zarr.open(target)["0"][...]
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert "written as float32" in capsys.readouterr().out


def test_one_deconvolved_peak_is_not_clipped(tmp_path):
    psf, image = vtv.psf.gaussian(1.2), np.full((200, 200), 100.0)
    image[90 : 90 + len(psf), 90 : 90 + len(psf)] += 140 * psf / psf.max()
    tifffile.imwrite(tmp_path / "a.tif", image.round().astype("u1"))
    tifffile.imwrite(tmp_path / "psf.tif", psf.astype("f4"))
    options = "--psf", str(tmp_path / "psf.tif"), "--lam", "3000", "--max-iter", "300"
    assert tifffile.imread(through(tmp_path / "a.tif", "b.tif", *options)).max() > 300


OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2015-01">
<Instrument ID="Microscope"><Detector ID="Camera"/>
<Objective ID="o" LensNA="1.4" Immersion="Oil" Model="Apo &lt;60x&gt;"/></Instrument>
<Image ID="i" Name="cell"><AcquisitionDate>2020-01-02T03:04:05</AcquisitionDate>
<ObjectiveSettings ID="o" RefractiveIndex="1.518"/>
<Pixels ID="p" DimensionOrder="XYCZT" Type="uint16" SizeX="14" SizeY="12" SizeZ="1" SizeC="2"
 SizeT="5" TimeIncrement="50" TimeIncrementUnit="&#181;s">
<Channel ID="c0" EmissionWavelength="520" ExcitationWavelength="488" Color="16711935"/>
<Channel ID="c1" EmissionWavelength="0.6" EmissionWavelengthUnit="&#181;m" Color="red"/>
<TiffData PlaneCount="10"/>
<Plane TheT="4" TheZ="0" TheC="1" DeltaT="7" DeltaTUnit="ms" PositionX="1200" PositionY="nan"/>
</Pixels></Image></OME>"""


@pytest.mark.parametrize("via_zarr", [False, True])
def test_ome_keeps_the_record_of_the_acquisition_and_is_made_valid(tmp_path, capsys, via_zarr):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, description=OME, metadata=None)
    if via_zarr:
        path = through(path, "b.zarr")
        assert valid_zarr(path)["omero"]["channels"][0]["color"] == "00FF00"
    ome, (values,) = valid_ome(through(path, "c.ome.tif"))
    (image,), (lens,) = ome.images, ome.instruments[0].objectives
    (plane,), (green, red) = image.pixels.planes, image.pixels.channels
    np.testing.assert_array_equal(values, STACK)
    assert (lens.lens_na, lens.model, image.objective_settings.refractive_index) == (
        1.4,
        "Apo <60x>",
        1.518,
    )
    assert (plane.the_t, plane.the_c, plane.position_x, str(plane.delta_t_quantity)) == (
        4,
        1,
        1200,
        "7.0 millisecond",
    )
    assert (green.excitation_wavelength, green.color.as_rgb_tuple()) == (488, (0, 255, 0))
    assert red.emission_wavelength_quantity.to("nm").magnitude == pytest.approx(600)
    assert (image.name, image.acquisition_date.year) == ("cell", 2020)
    assert "Not kept: the detectors and light sources." in capsys.readouterr().out


def test_axes_are_those_of_each_series_and_each_keeps_what_is_its_own(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name in "ABC":
            own = {"Channel": {"Name": ["DAPI"]}} if name == "A" else {}
            tiff.write(STACK[0, 0], metadata={"Name": name, "PhysicalSizeZ": 0.7} | own)
        for _ in range(2):
            tiff.write(STACK[:, 0], metadata={"axes": "TYX"})
    images = valid_ome(through(tmp_path / "a.ome.tif", "b.tif", "--axes", "ZYX"))[0].images
    assert [image.pixels.size_z for image in images] == [1, 1, 1, 5, 5]
    found = [(x.name, x.pixels.channels[0].name, x.pixels.physical_size_z) for x in images[:3]]
    assert found == [("A", "DAPI", 0.7), ("B", None, 0.7), ("C", None, 0.7)]


def test_renamed_axes_keep_imagej_s_value_scale_and_take_up_its_depth(tmp_path, capsys):
    metadata = {"axes": "TYX", "cf": 0, "c0": -5, "c1": 2, "Labels": list("abcde"), "spacing": 3}
    tifffile.imwrite(tmp_path / "a.tif", STACK[:, 0], imagej=True, metadata=metadata)
    with tifffile.TiffFile(through(tmp_path / "a.tif", "b.tif", "--axes", "ZYX")) as tiff:
        assert [tiff.imagej_metadata[key] for key in ("c1", "slices", "spacing")] == [2, 5, 3]
    assert "Not kept: ImageJ's labels and display." in capsys.readouterr().out


def test_a_pyramid_is_made_anew(tmp_path):
    image = np.resize(STACK, (2, 64, 80))
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(image, subifds=2, tile=(16, 16), metadata={"axes": "CYX"})
        for step in (2, 8):
            tiff.write(0 * image[:, ::step, ::step], subfiletype=1, tile=(16, 16))
    means = image.reshape(2, 8, 8, 10, 8).mean(axis=(2, 4))
    np.testing.assert_allclose(
        tifffile.imread(through(tmp_path / "a.ome.tif", "b.tif"), level=2), means, atol=1
    )
    valid_zarr(target := through(tmp_path / "a.ome.tif", "b.zarr"))
    np.testing.assert_allclose(zarr.open(target)["2"], means, atol=1)


def test_labels_are_carried_over_or_named(tmp_path, capsys):
    listed, cells = axes(y="micrometer", x="micrometer"), (STACK[0, 1] % 5).astype("u4")
    root = ngff(group(tmp_path / "a.zarr"), STACK[0, 0], listed, levels=2)
    labels = root.create_group("labels", attributes={"labels": ["cells"]})
    shown = {"version": "0.4", "colors": [{"label-value": 1, "rgba": [9, 9, 9, 255]}]}
    ngff(labels.create_group("cells", attributes={"image-label": shown}), cells, listed, levels=2)
    valid_zarr(target := through(tmp_path / "a.zarr", "b.zarr", "--lam", "3"))
    np.testing.assert_array_equal(zarr.open(target)["labels/cells/0"], cells)
    assert valid_zarr(target / "labels/cells")["image-label"]["colors"] == shown["colors"]
    through(tmp_path / "a.zarr", "b.tif")
    assert "Not kept: the labels." in capsys.readouterr().out


def plate(path, field="0"):
    wells = [{"path": f"A/{k}", "rowIndex": 0, "columnIndex": k - 1} for k in (1, 2)]
    layout = {"rows": [{"name": "A"}], "columns": [{"name": "1"}, {"name": "2"}], "wells": wells}
    row = group(path, plate=layout | {"version": "0.4"}).create_group("A")
    for k in (1, 2):
        well = row.create_group(str(k), attributes={"well": {"images": [{"path": field}]}})
        ngff(well.create_group("0"), STACK[k], axes(c="", y="meter", x="meter"), None, [0, k, 0])
    return path


def test_a_plate_stays_a_plate(tmp_path, capsys):
    target = through(plate(tmp_path / "a.zarr"), "b.zarr")
    assert len(valid_zarr(target)["plate"]["wells"]) == 2
    for k in (1, 2):
        np.testing.assert_array_equal(zarr.open(target)[f"A/{k}/0/0"], STACK[k])
        level = valid_zarr(target / f"A/{k}/0")["multiscales"][0]["datasets"][0]
        assert level["coordinateTransformations"][1]["translation"] == [0, k, 0]
    ome, _ = valid_ome(through(tmp_path / "a.zarr", "b.tif"))
    assert [image.name for image in ome.images] == ["A/1/0", "A/2/0"]
    assert "the plate's layout" in capsys.readouterr().out


def test_a_plate_cannot_lead_out_of_its_folder(tmp_path, capsys):
    source = plate(tmp_path / "a.zarr", "../1/0")
    assert main(["restore", str(source), "-o", str(tmp_path / "b.zarr")]) == 1
    assert "not within it" in capsys.readouterr().err


def test_bioformats2raw_s_series_are_all_read(tmp_path):
    root = group(tmp_path / "a.zarr", **{"bioformats2raw.layout": 3})
    stacks = STACK[None, :, :1], STACK[None, :2, :, :9]
    for name, stack in enumerate(stacks):
        ngff(root.create_group(str(name)), stack, axes(t="", c="", z="", y="", x=""))
    target = through(tmp_path / "a.zarr", "b.zarr")
    for name, stack in enumerate(stacks):
        valid_zarr(target / str(name))
        np.testing.assert_array_equal(zarr.open(target)[f"{name}/0"], stack)


def ome_in_two_files(folder):
    links = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="1">'
        f'<UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(2)
    )
    folder.mkdir()
    for t in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{t}" '
            'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
            '<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="14" SizeY="12" '
            f'SizeZ="1" SizeC="1" SizeT="2">{links}</Pixels></Image></OME>'
        )
        tifffile.imwrite(folder / f"{t}.ome.tif", STACK[t, 0], description=xml, metadata=None)
    return ["restore", str(folder), "-o", str(folder / "out"), "--lam", "1e9"]


@pytest.mark.parametrize("lazy", [False, True])
def test_an_ome_tiff_in_several_files_is_restored_once(tmp_path, monkeypatch, capsys, lazy):
    monkeypatch.setattr(tiff_reading, "LAZY_BYTES", 0 if lazy else 1e9)
    assert main(ome_in_two_files(tmp_path / "in")) == 0
    (result,) = tmp_path.glob("in/out/*.tif")
    np.testing.assert_array_equal(tifffile.imread(result), STACK[:2, 0])
    assert "one image with 1 more of the files" in capsys.readouterr().out


def test_a_missing_file_of_several_is_named(tmp_path, capsys):
    command = ome_in_two_files(tmp_path / "in")
    (tmp_path / "in/1.ome.tif").unlink()
    assert main(command) == 1
    assert "1.ome.tif is missing" in capsys.readouterr().err


def test_what_a_folder_holds_is_restored_or_named(tmp_path, capsys):
    for k, ending in enumerate(("tif", "LSM", "stk", "qptiff")):
        tifffile.imwrite(tmp_path / f"{k}.{ending}", STACK[0, 0])
    (tmp_path / "notes.txt").touch(), (tmp_path / "b.oib").touch(), (tmp_path / "more").mkdir()
    assert main(["restore", str(tmp_path), "-o", str(tmp_path / "out"), "--lam", "9"]) == 0
    names = sorted(path.name for path in tmp_path.glob("out/*.tif"))
    assert names == ["0.tif", "1.ome.tif", "2.ome.tif", "3.ome.tif"]
    summary = capsys.readouterr().out.splitlines()[-1]
    assert "3 passed over" in summary
    assert summary.endswith("b.oib, more/, notes.txt.")


def test_names_are_taken_in_any_case_and_a_version_as_a_float(tmp_path):
    settings = {"regularizer": "TGV", "lam": "Auto", "norm": "Frobenius", "max_iter": 9.0}
    (path := tmp_path / "r.json").write_text(
        json.dumps({"format": recipes.FORMAT, "version": 1.0, "settings": settings})
    )
    assert recipes.load(path) == settings | {
        "regularizer": "tgv",
        "lam": "auto",
        "norm": "frobenius",
    }
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0])
    through(tmp_path / "a.tif", "out", "--regularizer", "TGV", "--format", "PNG")
    assert recipes.load(tmp_path / "out/a.png.vtv.json")["regularizer"] == "tgv"
