"""What makers' tags state of pixels, channels and optics, and that our own files keep it."""

import json
from types import SimpleNamespace as Bag

import numpy as np
import pytest
import specimen_files as make
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from specimen_files import through, valid_ome

from napari_vtv.io import files, optics, tiff_makers
from napari_vtv.io.names import format_of
from napari_vtv.pipeline.picture import Optics, Picture

STACK = np.random.default_rng(0).integers(0, 250, (4, 2, 20, 24)).astype("u1")


def paged(path, texts, **options):
    with tifffile.TiffWriter(path) as tiff:
        for plane, text in zip(STACK[:, 0], texts, strict=False):
            tiff.write(plane, description=text, metadata=None, **options)
    return path


@pytest.mark.parametrize(
    ("code", "text", "kept"),
    [
        (34682, "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n", True),
        (34118, "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 9 nm\r\nAP_WIDTH\r\nWidth = 60 nm\r\n", True),
        (34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2500 pm\r\n", True),
        (34683, '<Root><pixelWidth unit="m">2.5E-09</pixelWidth></Root>', True),
        (50431, "[MAIN]\nPixelSizeX=2.5e-09\nPixelSizeY=2.5e-09\n", True),
        (51123, '{"PixelSizeUm": 0.0025}', False),
    ],
)
def test_a_makers_tag_gives_the_pixel_size(tmp_path, capsys, code, text, kept):
    tags = {"extratags": [(code, "s", 0, text)], "resolution": (96, 96)}
    target = through(paged(tmp_path / "a.tif", [None], **tags), "b.tif")
    pixels = valid_ome(target)[0].images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_y) == (0.0025, 0.0025)
    assert (text.encode() in target.read_bytes()) == kept != ("Not kept" in capsys.readouterr().out)


def metaseries(z=0.0, second=0, dye="GFP", light=525):
    stated = {
        "spatial-calibration-state": "on", "spatial-calibration-x": 0.325,
        "spatial-calibration-y": 0.325, "spatial-calibration-units": "um", "z-position": z,
        "acquisition-time-local": f"20240102 03:04:{second:02}.500", "_IllumSetting_": dye,
        "wavelength": light, "_MagNA_": 0.75, "_MagRI_": 1, "_MagSetting_": "20X Plan Apo",
    }  # fmt: skip
    listed = "".join(f'<prop id="{k}" type="string" value="{v}"/>' for k, v in stated.items())
    return f"<MetaData><PlaneInfo>{listed}</PlaneInfo></MetaData>"


@pytest.mark.parametrize(
    ("pages", "axes", "steps", "names"),
    [
        ([metaseries()], "YX", {}, ("GFP",)),
        ([metaseries(9 - 1.5 * k, k) for k in range(4)], "ZYX", {"Z": 1.5}, ("GFP",)),
        ([metaseries(9 + k * k / 80, 2 * k) for k in range(4)], "TYX", {"T": 2}, ("GFP",)),
        ([metaseries(9, 2 * k) for k in range(4)], "TYX", {"T": 2}, ("GFP",)),
        ([metaseries(), metaseries(dye="Cy5", light=670)], "CYX", {}, ("GFP", "Cy5")),
    ],
)
def test_metamorph_s_pages_give_axes_steps_and_optics(tmp_path, pages, axes, steps, names):
    source = paged(tmp_path / "a.tif", pages, software="MetaSeries")
    picture = files.read(through(source, "b.tif"))
    assert (picture.axes, picture.steps) == (axes, steps | {"X": 0.325, "Y": 0.325})
    assert (picture.channel_names, picture.optics.wavelengths) == (names, (525, 670)[: len(names)])
    assert (picture.optics.na, picture.optics.index) == (0.75, 1)


def test_a_plate_readers_planes_give_their_distance(tmp_path):
    for k in range(3):
        paged(tmp_path / f"B02_z{k}.tif", [metaseries(2.5 * k)], software="MetaSeries")
    assert files.read(through(tmp_path / "*.tif", "b.tif")).steps["Z"] == 2.5


def test_a_cyclic_stains_channels_are_named_by_their_markers(tmp_path):
    pages = [
        "<PerkinElmer-QPI-ImageDescription><ImageType>FullResolution</ImageType><Name>Cy5</Name>"
        f"<Biomarker>{marker}</Biomarker><Color>255,0,9</Color></PerkinElmer-QPI-ImageDescription>"
        for marker in ("CD8", "Ki&amp;67", "")
    ]
    source = paged(tmp_path / "a.qptiff", pages, software="PerkinElmer-QPI")
    channels = valid_ome(through(source, "b.ome.tif"))[0].images[0].pixels.channels
    assert [(c.name, c.fluor) for c in channels] == [
        ("CD8", "Cy5"),
        ("Ki&67", "Cy5"),
        ("Cy5", None),
    ]
    assert channels[0].color.as_rgb_tuple() == (255, 0, 9)


def test_an_lsm_s_tracks_tell_one_photon_from_two():
    def track(lasers, *detectors, on=1):
        lit = [{"Wavelength": nm, "Aquire": 1} for nm in lasers]
        named = [{"ChannelName": name, "Acquire": 1} for name in detectors]
        return {"Acquire": on, "IlluminationChannels": lit, "DetectionChannels": named}

    tracks = [
        track([405], "Ch1", on=0),
        track([488, 561], "Ch1", "Ch2", "ChD"),
        track([880], "Ch1"),
    ]
    bands = 1e-9 * np.array([[500, 540], [580, 620], [0, 0], [440, 480]])
    stated = {"DimensionChannels": 4, "ChannelWavelength": bands}
    tiff = Bag(lsm_metadata=stated | {"ScanInformation": {"Tracks": tracks}})
    found = optics.from_ome(tiff_makers.MAKERS["lsm"](tiff, None).record)
    assert found.modalities == ("confocal", "confocal", "", "two-photon")
    assert found.excitations == (488, 561, 0, 880)


def scan(laser, *bands, kind="Internal"):
    detectors = (
        f'<Detector Channel="{low}" IsActive="1" ScanType="{kind}"/>'
        f'<MultiBand Channel="{low}" LeftWorld="{low}" RightWorld="{low + 40}"/>'
        for low in bands
    )
    lines = (
        f'<LaserLineSetting LaserLine="{nm}" IntensityDev="{on}"/>'
        for nm, on in ((laser, 4), (405, 0))
    )
    return "".join([*detectors, *lines])


AIRY = 'PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="580"'
TURNS = "<LDM_Block_Sequential_List>{}</LDM_Block_Sequential_List>".format(
    "".join(
        f'<ATLConfocalSettingDefinition PinholeAiry="{size}">{parts}</ATLConfocalSettingDefinition>'
        for size, parts in ((2, scan(488, 500)), (1, scan(920, 580)))
    )
)


@pytest.mark.parametrize(
    ("settings", "kinds", "lasers", "pinholes"),
    [
        ((AIRY, scan(488, 500, 680)), "confocal confocal", (488, 488), (1.12, 0.83)),
        (('PinholeAiry="1"', scan(488, 500, 680)), "confocal confocal", (488, 488), ()),
        ((AIRY, scan(730, 760, 800)), "confocal confocal", (730, 730), (0.74, 0.71)),
        ((AIRY, scan(920, 500, 580, kind="RLD")), "two-photon two-photon", (920, 920), ()),
        ((AIRY, "", TURNS), "confocal two-photon", (488, 920), (2.23, 0.97)),
    ],
)
def test_a_lif_gives_each_channel_its_own_microscope(tmp_path, settings, kinds, lasers, pinholes):
    source = make.lif(tmp_path / "a.lif", [STACK], *settings)
    for path in (source, through(source, "b.tif")):
        found = files.read(path).optics
        assert found.modalities == tuple(kinds.split())
        assert (found.excitations, found.pinholes) == (lasers, pinholes)


def test_leicas_pinhole_in_fiji_s_info_is_converted_to_each_channels_light():
    info = "PinholeAiry = 1\nEmissionWavelength #1 = 464\nEmissionWavelength #2 = 725\n"
    assert optics.from_imagej(info, 2).pinholes == ()
    info += "EmissionWavelengthForPinholeAiryCalculation = 580"
    assert optics.from_imagej(info, 2).pinholes == (1.25, 0.8)


@st.composite
def microscopes(draw):
    def maybe(low, high):
        return draw(st.integers(round(100 * low), round(100 * high))) / 100 * draw(st.booleans())

    count, lit = draw(st.integers(1, 3)), draw(st.booleans())
    named = "widefield", "confocal", "spinning-disc", "two-photon", "light-sheet", ""
    kinds = [draw(st.sampled_from(named)) for _ in range(count)]
    each = {
        "modalities": kinds,
        "wavelengths": [lit * (450 + maybe(1, 300)) for _ in kinds],
        "excitations": [maybe(700, 1300) if k == "two-photon" else maybe(350, 450) for k in kinds],
        "pinholes": [maybe(0.1, 9) for _ in kinds],
    }
    lens = {"na": maybe(0.1, 1.5), "index": maybe(1, 1.6), "sample_index": maybe(1.3, 1.5)}
    return count, Optics(**lens, **{name: tuple(x) for name, x in each.items() if any(x)})


@given(microscopes(), st.lists(st.sampled_from(["tif", "ome.tif", "zarr"]), min_size=2, max_size=2))
def test_all_the_optics_survive_writing_and_reading(tmp_path_factory, microscope, endings):
    count, stated = microscope
    picture = Picture(np.resize(STACK, (count, 5, 9, 9)), "CZYX", optics=stated, flavour="ome")
    for ending in endings:
        path = tmp_path_factory.mktemp("optics") / f"a.{ending}"
        files.write(path, [picture], format_of(path))
        ending == "zarr" or valid_ome(path)
        picture = files.read(path)
        assert picture.optics == stated


def test_a_recipe_s_optics_are_from_the_file_only_where_that_states_them(tmp_path, capsys):
    lens = {"na": 0.75, "index": 1.0, "wavelength": 0.6, "voxel": [0.1, 0.1]}
    recipe = {"optics": lens, "optics_from": dict.fromkeys(lens, "file"), "max_iter": 1}
    (tmp_path / "r.json").write_text(json.dumps(recipe))
    source = paged(tmp_path / "a.tif", [metaseries()], software="MetaSeries")
    through(source, "b.tif", "--recipe", str(tmp_path / "r.json"))
    said = "file: NA 0.75, medium n 1, voxel 0.325 × 0.325 µm. From the recipe: emission 600 nm."
    assert said in capsys.readouterr().out
