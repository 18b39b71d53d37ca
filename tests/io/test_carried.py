"""Whatever a file holds is carried over if it is still true of the result, and is named if not."""

import io
import struct

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import ndimage
from specimen_files import axes, ngff, through, valid_ome, valid_zarr, with_chunks

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.io import limits, tiff_reading

RNG = np.random.default_rng(0)
GREY = RNG.integers(100, 4000, (24, 32)).astype("u2")
RGB = RNG.integers(0, 256, (16, 24, 3)).astype("u1")
GEO = {33550: (30.0, 30.0, 0.0), 34735: (1, 1, 0, 1, 3072, 0, 1, 32633), 34737: "UTM|"}
TAGS = [
    (33550, "d", 3, GEO[33550]), (34735, "H", 8, GEO[34735]), (34737, "s", 0, GEO[34737]),
    (315, "s", 0, "Åse".encode()), (305, "s", 0, "Rig 2"), (286, "2I", 1, (7, 2)),
    (65100, "h", 2, (-3, 4)), (65101, "B", 3, b"\0\1\2"), (65102, "I", 1, 4_000_000_000),
]  # fmt: skip
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><a xmp:Rating="4" tiff:Orientation="%d"/></x:xmpmeta>'


def lost(capsys):
    said = capsys.readouterr().out
    return said.partition("Not kept: ")[2].partition("\n")[0]


def tags_of(path):
    with tifffile.TiffFile(path) as tiff:
        return {tag.code: tag.value for tag in tiff.pages[0].tags}


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"bigtiff": True}, {"imagej": True}])
def test_a_tiffs_tags_are_carried_over_known_or_not(tmp_path, capsys, name, options):
    tifffile.imwrite(path := tmp_path / "a.tif", GREY, extratags=TAGS, software=False, **options)
    before, after = tags_of(path), tags_of(through(path, name))
    assert [after.get(code) for code, *_ in TAGS] == [before[code] for code, *_ in TAGS]
    assert not lost(capsys)


def test_tags_that_are_no_longer_true_are_named_and_left_out(tmp_path, capsys):
    items = '<Item name="STATISTICS_MEAN">3</Item><Item name="unit">m</Item>'
    gdal = f"<GDALMetadata>{items}</GDALMetadata>"
    stale = [(281, "H", 1, 4000), (65210, "I", 1, 100), (42112, "s", 0, gdal)]
    tifffile.imwrite(path := tmp_path / "a.tif", GREY, extratags=[*TAGS[:4], *stale])
    after = tags_of(through(path, "b.tif"))
    assert after[42112] == '<GDALMetadata><Item name="unit">m</Item></GDALMetadata>'
    assert not {281, 65210} & after.keys()
    said = lost(capsys)
    assert all(name in said for name in ("MaxSampleValue", "65210", "GDAL's statistics"))
    after = tags_of(through(path, "c.tif", "--upscale", "2", "--max-iter", "1"))
    assert (after[315], GEO.keys() & after.keys()) == ("Åse", set())
    assert "the GeoTIFF's place on the map" in lost(capsys)
    through(path, "d.png")
    assert "tag Artist; the GeoTIFF's place on the map" in lost(capsys)


def test_a_description_is_kept_and_those_of_later_planes_are_named(tmp_path, capsys):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, GREY, description="5 µM <b>".encode(), metadata={"dose": 5})
    with tifffile.TiffFile(through(path, "b.tif")) as tiff:
        assert (tiff.pages[0].description, tiff.shaped_metadata[0]["dose"]) == ("5 µM <b>", 5)
    assert not lost(capsys)
    assert valid_ome(through(path, "b.ome.tif"))[0].images[0].description == "5 µM <b>"
    with tifffile.TiffWriter(path) as tiff:
        for k in range(3):
            tiff.write(GREY, metadata=None, extratags=[(285, "s", 0, f"plane {k}")])
    capsys.readouterr()
    through(path, "c.tif")
    assert "each plane's own PageName" in lost(capsys)


def test_imagej_s_regions_and_own_keys_stay_until_the_grid_changes(tmp_path, capsys):
    own = {"ROI": b"Iout" + bytes(60), "Properties": {"well": "B2"}, "fps": 12, "stain": "DAPI"}
    tifffile.imwrite(path := tmp_path / "a.tif", GREY, imagej=True, metadata=dict(own))
    with tifffile.TiffFile(through(path, "b.tif")) as tiff:
        assert tiff.imagej_metadata.items() >= own.items()
    assert not lost(capsys)
    through(path, "c.tif", "--upscale", "2", "--max-iter", "1")
    assert lost(capsys).startswith("ImageJ's overlays and regions.")


def test_any_part_of_ome_s_xml_that_is_dropped_is_named(tmp_path, capsys):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", GREY)
    text = tifffile.tiffcomment(path).replace("<Channel ", '<Channel PockelCellSetting="3" ')
    tifffile.tiffcomment(path, text.replace("<Pixels", '<ImagingEnvironment Humidity="1"/><Pixels'))
    through(path, "b.ome.tif")
    assert lost(capsys).startswith("OME's Channel PockelCellSetting; OME's ImagingEnvironment.")


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def test_a_jpegs_segments_are_carried_over_or_named(tmp_path, capsys):
    own = segment(0xE5, b"RIG\0\xff\xd9 7") + segment(0xED, b"Photoshop 3.0\0")
    signed = segment(0xEB, b"JP\0\1 signature")
    Image.fromarray(RGB).save(path := tmp_path / "a.jpg", extra=own + signed, comment="mine")
    content = through(path, "b.jpg").read_bytes()
    assert (own in content, signed in content) == (True, False)
    assert Image.open(io.BytesIO(content)).info["comment"] == b"mine"
    assert lost(capsys).startswith("the content credentials.")
    path.write_bytes(path.read_bytes() + b"\0\0\0\x18ftypmp42")
    through(path, "c.png")
    said = lost(capsys)
    assert all(name in said for name in ("video", "segment APP5", "IPTC", "JPEG's comment"))


def test_xmp_and_exif_s_texts_go_from_format_to_format_and_stay_true(tmp_path, capsys):
    exif = Image.Exif()
    exif[274], exif[305], exif[270] = 6, "Camera 1.2", "a title"
    Image.fromarray(RGB).save(path := tmp_path / "a.jpg", xmp=XMP % 6, exif=exif)
    assert tags_of(through(path, "t.tif"))[305] == "Camera 1.2"
    assert lost(capsys).startswith("EXIF's ImageDescription.")
    for name in ("b.png", "c.tif", "d.jpg"):
        with Image.open(path := through(path, name)) as result:
            assert (result.info["xmp"], result.size) == (XMP % 1, RGB.shape[:2])


def test_a_pngs_chunks_are_carried_over_as_far_as_its_standard_allows(tmp_path, capsys):
    kept = {"riGg": b"ours", "sCAL": b"\x011e-6\x001e-6", "tEXt": b"Author\0me"}
    chunks = with_chunks(imagecodecs.png_encode(RGB), **kept, riGG=b"bound", tIME=bytes(7))
    (path := tmp_path / "a.png").write_bytes(chunks)
    content = through(path, "b.png").read_bytes()
    assert all(name.encode() + body in content for name, body in kept.items())
    assert b"riGG" not in content
    assert lost(capsys).startswith("the PNG's chunk riGG; the PNG's chunk tIME.")


@pytest.mark.parametrize("layout", ["image", "well", "collection"])
def test_a_zarrs_tables_files_and_attributes_are_carried_over(tmp_path, capsys, layout):
    held = {
        "well": {"well": {"images": [{"path": "0"}]}},
        "collection": {"bioformats2raw.layout": 3},
    }
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    root.attrs.update(held.get(layout, {}), project="p")
    image = ngff(root if layout == "image" else root.create_group("0"), GREY, axes(y="", x=""))
    image.attrs["dose"], image["0"].attrs["camera"] = [1, "µM"], "left"
    table = image.create_group("tables", attributes={"tables": ["cells"]}).create_group("cells")
    table.create_array("X", data=np.eye(3), attributes={"encoding-type": "array"})
    table.create_array("names", shape=(2,), dtype=str)[:] = ["a", "µ"]
    (path / image.path / "tables/more.csv").write_text("a,b")
    target = through(path, "b.zarr")
    for source in (target, through(target, "c.zarr")):
        root = zarr.open_group(source, mode="r")
        image = root["0"] if layout == "well" else root
        valid_zarr(source / image.path)
        found = root.attrs["project"], image.attrs["dose"], image["0"].attrs["camera"]
        assert found == ("p", [1, "µM"], "left")
        assert image["tables"].attrs["tables"] == ["cells"]
        assert image["tables/cells/X"].attrs["encoding-type"] == "array"
        np.testing.assert_array_equal(image["tables/cells/X"], np.eye(3))
        assert list(image["tables/cells/names"][:]) == ["a", "µ"]
        assert (source / image.path / "tables/more.csv").read_text() == "a,b"
    assert not lost(capsys)
    through(path, "b.tif")
    said = lost(capsys)
    assert all(name in said for name in ("the Zarr's own attributes", "the Zarr's 'tables'"))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "mark", "text"),
    [("f4", -9999, "-9999"), ("f4", np.finfo("f4").min, "-3.40282e+38"), ("f8", np.nan, "nan"),
     ("i2", -32768, "-32768"), ("u2", 0, "0")],
)  # fmt: skip
def test_no_data_is_missing_data_and_stays_marked(tmp_path, monkeypatch, dtype, mark, text, lazy):
    monkeypatch.setattr(tiff_reading, "LAZY_BYTES", 0 if lazy else 1e9)
    holes = ndimage.binary_dilation(np.random.default_rng(1).random(GREY.shape) < 0.02)
    path = tmp_path / "a.tif"
    values = np.where(holes, mark, GREY.astype(float)).astype(dtype)
    tifffile.imwrite(path, values, extratags=[(42113, "s", 0, text)])
    target = through(through(path, "b.zarr", "--lam", "5"), "c.tif")
    expected = np.where(holes, mark, vtv.restore(GREY, lam=5, mask=holes).image)
    np.testing.assert_allclose(tifffile.imread(target), expected, atol=3, rtol=1e-5)
    assert float(tags_of(target)[42113]) == pytest.approx(float(text), nan_ok=True)


def test_a_measurement_never_rounds_to_no_data_and_a_mask_fills_it_in(tmp_path):
    values, mask = np.full((20, 20), 4, "u1"), np.zeros((20, 20), "u1")
    values[:, 10:], values[2, 2], values[9, 2], mask[9, 2] = 6, 5, 5, 1
    tifffile.imwrite(path := tmp_path / "a.tif", values * 20, extratags=[(42113, "s", 0, "100")])
    tifffile.imwrite(tmp_path / "m.tif", mask)
    options = "--lam", "0.01", "--mask", str(tmp_path / "m.tif")
    assert np.argwhere(tifffile.imread(through(path, "b.tif", *options)) == 100).tolist() == [
        [2, 2]
    ]


@pytest.mark.parametrize(
    "options", [{}, {"description": "ImageJ=1.54f\n"}], ids=["plain", "imagej"]
)
def test_white_is_zero_keeps_its_numbers_and_its_look(tmp_path, capsys, options):
    values, path = RGB[..., 0], tmp_path / "a.tif"
    tifffile.imwrite(path, values, photometric="miniswhite", metadata=None, **options)
    for name in ("b.tif", "b.ome.tif"):
        np.testing.assert_array_equal(tifffile.imread(target := through(path, name)), values)
        np.testing.assert_array_equal(Image.open(target), 255 - values)
    assert not lost(capsys)
    np.testing.assert_array_equal(Image.open(through(path, "b.png")), 255 - values)
    assert "inverted" in lost(capsys)


@pytest.mark.parametrize("order", ["TZCYX", "CZTYX", "ZYX"])
def test_a_plain_tif_has_its_planes_and_axes_as_imagej_reads_them(tmp_path, order):
    sizes = {"T": 2, "Z": 3, "C": 2, "Y": 12, "X": 14}
    values = RNG.integers(0, 4000, [sizes[axis] for axis in order]).astype("u2")
    stated = {"PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1, "axes": order}
    stated |= {"Channel": {"Name": ["DAPI", "µ"]}} if "C" in order else {}
    tifffile.imwrite(tmp_path / "a.ome.tif", values, photometric="minisblack", metadata=stated)
    target = through(tmp_path / "a.ome.tif", "b.tif")
    np.testing.assert_array_equal(valid_ome(target)[1][0], values)
    with tifffile.TiffFile(target, is_ome=False) as tiff:
        series, metadata = tiff.series[0], tiff.imagej_metadata
        assert tiff.pages[0].tags.getall(270)[-1].value.startswith("ImageJ=")
        assert series.axes == "".join(axis for axis in sizes if axis in order)
        np.testing.assert_array_equal(
            series.asarray(), np.einsum(f"{order}->{series.axes}", values)
        )
        assert (metadata["spacing"], tiff.pages[0].resolution) == (0.5, (10, 10))
        assert "C" not in order or metadata["Labels"][:3] == ["DAPI", "µ", "DAPI"]


def test_axes_that_are_given_for_a_bare_stack_reach_imagej(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.stack([GREY] * 5))
    with tifffile.TiffFile(through(path, "b.tif", "--axes", "TYX")) as tiff:
        assert tiff.imagej_metadata["frames"] == 5


@pytest.mark.parametrize("white", [65535, 4095])
def test_sixteen_bits_become_a_jpeg_of_the_same_look(tmp_path, capsys, white):
    picture = ndimage.zoom(RGB[:4, :6], (8, 8, 1), order=1)
    tifffile.imwrite(path := tmp_path / "a.tif", np.rint(picture * (white / 255)).astype("u2"))
    assert np.abs(np.array(Image.open(through(path, "b.jpg")), int) - picture).mean() < 1.5
    assert f"from 0 to {white} became 0 to 255" in capsys.readouterr().out


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("dtype", "stack"), [("f4", False), ("i2", True), ("i1", False)])
def test_an_mrc_comes_back_as_mrc_with_its_header(
    tmp_path, monkeypatch, capsys, dtype, stack, lazy
):
    monkeypatch.setattr(limits, "LAZY_BYTES", 0 if lazy else 1e9)
    values = RNG.integers(-100, 100, (5, 12, 14)).astype(dtype)
    with mrcfile.new(tmp_path / "a.mrc", values) as file:
        file.set_image_stack() if stack else None
        file.voxel_size, file.nstart = (1.5, 1.5, 3.0), (4, 5, 6)
        file.header.mapc, file.header.maps, file.header.exttyp = 3, 1, b"SERI"
        file.set_extended_header(np.arange(10, dtype="i2"))
        file.add_label("tilt 3")
        before = file.header.copy()
    assert main(["restore", str(tmp_path), "-o", str(tmp_path / "out"), "--lam", "1e9"]) == 0
    assert mrcfile.validate(tmp_path / "out/a.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "out/a.mrc") as file:
        np.testing.assert_allclose(file.data, values, atol=1e-3, strict=True)
        assert file.extended_header.tobytes() == np.arange(10, dtype="i2").tobytes()
        for name in set(before.dtype.names) - {"dmin", "dmax", "dmean", "rms"}:
            assert np.array_equal(file.header[name], before[name]), name
    assert not lost(capsys)


def test_another_volume_can_be_written_as_mrc(tmp_path):
    stated = {"axes": "ZYX", "spacing": 2, "unit": "nm"}
    values = np.resize(RGB, (5, 12, 14))
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(2, 2), metadata=stated)
    with mrcfile.open(through(tmp_path / "a.tif", "b.mrc")) as file:
        np.testing.assert_array_equal(file.data, values)
        assert (file.voxel_size.tolist(), file.is_volume()) == ((5, 5, 20), True)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("bands", "kind"), [(2, "minisblack"), (3, "minisblack"), (5, "minisblack"), (4, "rgb")]
)
def test_a_geotiff_s_bands_stay_the_samples_of_one_page(tmp_path, bands, kind, planar):
    values = np.stack([GREY + k for k in range(bands)], -(planar == "contig"))
    extra = ["unspecified"] * (bands - (3 if kind == "rgb" else 1))
    options = {"photometric": kind, "planarconfig": planar, "extrasamples": extra}
    tifffile.imwrite(source := tmp_path / "a.tif", values, extratags=TAGS[:3], **options)
    with tifffile.TiffFile(source) as old, tifffile.TiffFile(through(source, "b.tif")) as new:
        (page,) = new.pages
        for name in ("photometric", "planarconfig", "extrasamples"):
            assert getattr(page, name) == getattr(old.pages[0], name)
        np.testing.assert_array_equal(page.asarray(), values)


def test_a_gis_s_mask_and_side_files_are_named(tmp_path, capsys):
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as tiff:
        tiff.write(GREY, metadata=None)
        tiff.write(GREY > 500, subfiletype=4, photometric="mask", metadata=None)
    (tmp_path / "a.tfw").write_text("30 0 0 -30 5 5")
    np.testing.assert_array_equal(tifffile.imread(through(source, "b.tif")), GREY)
    assert "the mask that marks its valid pixels; what a.tfw says" in capsys.readouterr().out


@pytest.mark.parametrize(
    "declared",
    [
        {"zarr_format": 3, "attributes": {"_FillValue": "AAAAAICHw8A="}},
        {"zarr_format": 2, "fill_value": -9999, "attributes": {"_ARRAY_DIMENSIONS": ["y", "x"]}},
    ],
)
def test_xarray_s_value_for_no_data_is_missing_data(tmp_path, declared):
    values = np.where(GREY > 300, RNG.normal(100, 5, GREY.shape), -9999).astype("f4")
    zarr.create_array(source := tmp_path / "a.zarr", data=values, **declared)
    assert main(["restore", str(source), "-o", str(tmp_path / "b.tif"), "--lam", "5"]) == 0
    result = tifffile.imread(tmp_path / "b.tif")
    assert (result[GREY <= 300] == -9999).all()
    assert result[GREY > 300].mean() == pytest.approx(100, abs=1)


def test_sparse_zarrs_with_one_chunk_in_different_places_are_different_inputs(tmp_path):
    for k in range(2):
        array = zarr.create_array(
            tmp_path / f"{k}.zarr", shape=(48, 32), chunks=(24, 32), dtype="u2"
        )
        array[24 * k : 24 * k + 24] = GREY
        through(tmp_path / f"{k}.zarr", "x.tif")
    assert (tmp_path / "x 2.tif").exists()
