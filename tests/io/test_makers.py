"""The makers' formats, from file to file. Nothing can write an ND2, so that is a stand-in."""

import pickle
import sys
from types import SimpleNamespace as Bag

import numpy as np
import ome_types
import pytest
import specimen_files as make
import tifffile
import zarr
from PIL import Image
from specimen_files import through, valid_ome, valid_zarr

from napari_vtv.io import files, limits
from napari_vtv.io.makers import planes

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 250, (4, 2, 20, 24)).astype(np.uint8)
OTHER = RNG.integers(0, 250, (3, 2, 12, 16)).astype(np.uint8)


@pytest.fixture(params=[False, True], ids=["whole", "lazy"])
def any_size(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(limits, "LAZY_BYTES", 0)
        monkeypatch.setattr(planes, "_CHUNK_BYTES", 500)
        monkeypatch.setattr(planes, "_SIDE", 16)


def voxel(image):
    pixels = image.pixels
    return [getattr(pixels, f"physical_size_{a}_quantity").to("µm").magnitude for a in "zyx"]


def test_each_scene_of_a_czi_is_a_series(tmp_path, any_size):
    scenes = [STACK.astype("u2"), STACK[:, :, :11, :13].astype("u2") + 1]
    ome, arrays = valid_ome(through(make.czi(tmp_path / "a.czi", scenes), "b.ome.tif"))
    for scene, array, image in zip(scenes, arrays, ome.images, strict=True):
        np.testing.assert_array_equal(array, scene)
        assert voxel(image) == pytest.approx([0.4, 0.1, 0.1])
        assert [channel.name for channel in image.pixels.channels] == ["DAPI", "<GFP>"]
    assert (tmp_path / "b.ome.tif.2.vtv.json").exists()


def test_a_czi_s_colours_come_as_rgb(tmp_path):
    rgb = RNG.integers(0, 256, (20, 24, 3)).astype(np.uint8)
    source = make.czi(tmp_path / "a.czi", [np.ascontiguousarray(rgb[None, None, ..., ::-1])])
    np.testing.assert_array_equal(Image.open(through(source, "b.png")), rgb)


def test_a_lif_keeps_every_series_and_its_optics(tmp_path, any_size):
    source = make.lif(tmp_path / "a.lif", [STACK, STACK[::-1], OTHER])
    ome, arrays = valid_ome(through(source, "b.ome.tif"))
    for stack, array, image in zip([STACK, STACK[::-1], OTHER], arrays, ome.images, strict=True):
        np.testing.assert_array_equal(array, stack)
        assert voxel(image) == pytest.approx([0.5, 0.1, 0.1])
        assert image.objective_settings.refractive_index == 1.46
        assert [c.color.as_rgb_tuple() for c in image.pixels.channels] == [(0, 255, 0), (255, 0, 0)]
    assert [image.name for image in ome.images] == ["Series 0", "Series 1", "Series 2"]
    assert ome.instruments[0].objectives[0].lens_na == 1.3
    assert "bioformats2raw.layout" in valid_zarr(through(source, "b.zarr"))
    again = files.read_all(tmp_path / "b.zarr")
    assert [(p.axes, p.optics.na) for p in again] == [("RCZYX", 1.3), ("CZYX", 1.3)]


def test_an_mrc_keeps_its_angstroms(tmp_path, any_size):
    volume = STACK[:, 0].astype(np.float32)
    source = make.mrc(tmp_path / "a.mrc", volume)
    ome, (array,) = valid_ome(through(source, "b.ome.tif"))
    np.testing.assert_allclose(array, volume, atol=1e-3)
    assert voxel(ome.images[0]) == pytest.approx([3e-4, 1.5e-4, 1.5e-4])


class Nd2:
    """Two times, two positions, four planes and two channels, as the package nd2 gives them."""

    values = np.array([[STACK, STACK + 1], [STACK + 2, STACK + 3]])
    sizes, dtype = dict(zip("TPZCYX", values.shape, strict=True)), values.dtype
    lights = 525.0, 700.0
    scope = Bag(
        objectiveName="Apo", objectiveNumericalAperture=1.27, objectiveMagnification=60.0,
        immersionRefractiveIndex=1.333, pinholeDiameterUm=None, zoomMagnification=1.0,
        modalityFlags=["fluorescence", "spinningDiskConfocal"],
    )  # fmt: skip
    is_legacy = False
    experiment = Bag(parameters=Bag(periodMs=250.0)), Bag(parameters=Bag())

    def __init__(self, path):
        self.voxel_size = lambda: (0.1, 0.1, 0.5)
        shared = {"color": Bag(r=0, g=255, b=0), "excitationLambdaNm": None, "name": "dye"}
        dyes = (Bag(emissionLambdaNm=light, **shared) for light in self.lights)
        volume = Bag(axesCalibrated=(True,) * 3)
        self.metadata = Bag(
            channels=[Bag(channel=dye, microscope=self.scope, volume=volume) for dye in dyes]
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def frame_metadata(self, number):
        """The microscope has needed longer than the 250 ms that were asked for."""
        return Bag(channels=[Bag(time=Bag(relativeTimeMs=900 + 40 * number))])

    def read_frame(self, number):
        return self.values.reshape(-1, *STACK.shape[1:])[number]

    def ome_metadata(self, include_unstructured):
        sizes = {f"size_{axis.lower()}": self.sizes[axis] for axis in "TZCYX"}
        mode = {"acquisition_mode": "LaserScanningConfocalMicroscopy"}
        channels = [{"emission_wavelength": light} | mode for light in self.lights]
        pixels = sizes | {"type": "uint8", "dimension_order": "XYCZT", "channels": channels}
        return ome_types.OME(images=[{"name": name, "pixels": pixels} for name in "AB"])


def test_each_position_of_an_nd2_is_a_series(tmp_path, monkeypatch, any_size):
    monkeypatch.setattr("nd2.ND2File", Nd2)
    (tmp_path / "a.nd2").touch()
    ome, arrays = valid_ome(through(tmp_path / "a.nd2", "b.ome.tif"))
    np.testing.assert_array_equal(arrays, Nd2.values.swapaxes(0, 1))
    assert [image.name for image in ome.images] == ["A", "B"]
    assert ome.images[1].pixels.time_increment == 0.32
    assert ome.images[1].pixels.channels[1].emission_wavelength == 700


class BareNd2(Nd2):
    """It has no time stamps, for which the package's OME fails as it does for floats."""

    values = np.array([Nd2.values[0, 0], Nd2.values[1, 0]], "f4")
    sizes, dtype = dict(zip("TZCYX", values.shape, strict=True)), values.dtype
    lights = 520.0, 600.0

    def frame_metadata(self, number):
        raise IndexError

    def ome_metadata(self, include_unstructured):
        raise ValueError


@pytest.mark.parametrize(
    ("flags", "zoom", "kind", "pinholes"),
    [
        ("laserScanConfocal multiphoton", 1, "two-photon", ()),
        ("laserScanConfocal", 1, "confocal", ()),
        ("iSIM", 1, "confocal", ()),
        ("RCM", 1, "confocal", ()),
        ("dsdConfocal", 1, "spinning-disc", ()),
        # Behind the objective, an Airy unit is 60 × 1.22 × 0.525 / 1.27 = 30.3 µm.
        ("spinningDiskConfocal", 1, "spinning-disc", (1.65, 1.24)),
        ("spinningDiskConfocal sora", 1, "spinning-disc", ()),
        ("spinningDiskConfocal", 1.5, "spinning-disc", ()),
        ("camera", 1, "widefield", ()),
    ],
)
def test_an_nd2_s_flags_give_its_microscope(tmp_path, monkeypatch, flags, zoom, kind, pinholes):
    monkeypatch.setattr("nd2.ND2File", Nd2)
    own = {"modalityFlags": ["fluorescence", *flags.split()], "zoomMagnification": zoom}
    monkeypatch.setattr(Nd2, "scope", Bag(**vars(Nd2.scope) | own | {"pinholeDiameterUm": 50}))
    (tmp_path / "a.nd2").touch()
    optics = files.read(tmp_path / "a.nd2").optics
    assert (optics.modalities, optics.pinholes) == ((kind, kind), pinholes)


def test_an_nd2_without_ome_keeps_its_optics_and_the_step_that_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr("nd2.ND2File", BareNd2)
    (tmp_path / "a.nd2").touch()
    picture = files.read(tmp_path / "a.nd2")
    optics = picture.optics
    assert (optics.na, optics.index, optics.wavelengths) == (1.27, 1.333, (520, 600))
    assert (optics.modalities, picture.steps["T"]) == (("spinning-disc",) * 2, 0.25)


@pytest.mark.parametrize(("legacy", "stored"), [(False, (0, 30, 200)), (True, (200, 30, 0))])
def test_a_colour_nd2_comes_as_rgb(tmp_path, monkeypatch, legacy, stored):
    class Colour(BareNd2):
        sizes, dtype, is_legacy = {"Y": 4, "X": 5, "S": 3}, np.dtype("u1"), legacy

        def read_frame(self, number):
            return np.full((4, 5, 3), stored, "u1")

    monkeypatch.setattr("nd2.ND2File", Colour)
    (tmp_path / "a.nd2").touch()
    assert files.read(tmp_path / "a.nd2").data[1, 2].tolist() == [200, 30, 0]


@pytest.mark.parametrize(
    ("patches", "expected"),
    [
        ({}, -96),
        ({152: b"IMOD\0\0\0\0"}, 160),
        ({152: b"IMOD\1\0\0\0"}, -96),
        ({76: np.array([100, 160], "<f4").tobytes()}, 160),  # the least and the greatest value
        ({208: bytes(8)}, -96),  # no word MAP, and no byte order
    ],
)
def test_an_mrc_s_bytes_are_signed_as_its_header_says(tmp_path, patches, expected):
    path = make.mrc(tmp_path / "a.mrc", np.full((3, 4, 5), -96, "i1"))
    content = bytearray(path.read_bytes())
    for place, patch in patches.items():
        content[place : place + len(patch)] = patch
    path.write_bytes(content)
    np.testing.assert_array_equal(files.read(path).data, np.full((3, 4, 5), expected))


def test_a_czi_whose_planes_do_not_count_from_zero_is_read(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z, plane in enumerate(STACK[:, 0], 3):
            file.write(np.ascontiguousarray(plane), plane={"Z": z, "T": 2})
    np.testing.assert_array_equal(files.read(tmp_path / "a.czi").data, STACK[:, 0])


def test_a_lazy_image_can_be_sliced_anyhow_and_sent_to_a_worker(tmp_path, any_size):
    data = files.read(make.lif(tmp_path / "a.lif", [STACK]), lazy=True).data
    data = pickle.loads(pickle.dumps(data))
    np.testing.assert_array_equal(data[2, :, 3:17:2, ::-1], STACK[2, :, 3:17:2, ::-1])


@pytest.mark.parametrize(
    ("ending", "package"),
    {"czi": "pylibCZIrw", "nd2": "nd2", "lif": "liffile", "mrc": "mrcfile"}.items(),
)
def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch, ending, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / f"a.{ending}").touch()
    with pytest.raises(ValueError, match=rf"needs the package {package}.*napari-vtv\[formats\]"):
        files.read(tmp_path / f"a.{ending}")


def test_a_slide_keeps_its_pixel_size_and_pyramid_and_not_its_label(tmp_path, capsys):
    slide = RNG.integers(0, 256, (64, 96, 3)).astype(np.uint8)
    text = "Aperio Image Library v1\n96x64|AppMag = 20|MPP = 0.5"
    with tifffile.TiffWriter(tmp_path / "a.svs") as tiff:
        tiff.write(slide, tile=(16, 16), description=text, metadata=None)
        tiff.write(slide[::8, ::8], description=text, metadata=None)
        tiff.write(slide[::4, ::4], tile=(16, 16), description=text, metadata=None)
    ome, (array,) = valid_ome(target := through(tmp_path / "a.svs", "b.tif"))
    np.testing.assert_array_equal(array, slide)
    assert ome.images[0].pixels.physical_size_x == 0.5
    assert tifffile.imread(target, level=1).shape == (16, 24, 3)
    assert "thumbnails or slide labels" in capsys.readouterr().out


def nd2_header(path):
    name = b"ND2 FILE SIGNATURE CHUNK NAME01!"
    head = b"\xda\xce\xbe\x0a" + (32).to_bytes(4, "little") + (64).to_bytes(8, "little")
    path.write_bytes(head + name + b"Ver3.0".ljust(64, b"\0") + bytes(9000))


WRITERS = {
    "czi": lambda path: make.czi(path, [STACK]),
    "lif": lambda path: make.lif(path, [STACK, OTHER]),
    "mrc": lambda path: make.mrc(path, STACK[:, 0].astype("f4")),
    "nd2": nd2_header,
    "tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib"),
    "btf": lambda path: tifffile.imwrite(path, STACK, bigtiff=True),
    "ij.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "ome.tif": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "ZCYX"}),
    "png": lambda path: Image.fromarray(STACK.reshape(80, 48)).save(path),
    "16.png": lambda path: Image.fromarray(STACK.reshape(80, 48) * np.uint16(201)).save(path),
    "jpg": lambda path: Image.fromarray(STACK.reshape(80, 48)).save(path),
}


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.9])
@pytest.mark.parametrize("ending", WRITERS)
def test_a_file_that_is_cut_short_gets_a_clear_error(tmp_path, ending, share):
    WRITERS[ending](path := tmp_path / f"a.{ending}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut short"):
        files.read_all(path)


def test_a_zarr_with_a_chunk_cut_short_gets_a_clear_error(tmp_path):
    make.ngff(
        zarr.create_group(tmp_path / "a.zarr", zarr_format=2), STACK[0], make.axes(z="", y="", x="")
    )
    (chunk := tmp_path / "a.zarr/0/0.0.0").write_bytes(chunk.read_bytes()[:99])
    with pytest.raises(ValueError, match="cut short"):
        files.read_all(tmp_path / "a.zarr")
