"""Images that lie in several files, and label images among the recordings."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data
from specimen_files import valid_ome

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.io import limits, tiff_reading

STACK = np.random.default_rng(0).poisson(50, (11, 2, 12, 14)).astype("u2")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture(params=[False, True], ids=["whole", "lazy"])
def any_size(request, monkeypatch):
    for module in (limits, tiff_reading) * request.param:
        monkeypatch.setattr(module, "LAZY_BYTES", 0)


def run(line, lam="1e9"):
    return main(["restore", *line.split(), *["--lam", lam] * bool(lam)])


def planes(pattern, values=STACK, **options):
    for z, c in np.ndindex(values.shape[:2]):
        tifffile.imwrite("in/" + pattern.format(z=z, c=c), values[z, c], **options)


def results():
    return sorted(path.name for path in Path("out").glob("*.tif"))


def test_planes_that_are_marked_as_depth_are_one_volume_for_each_channel(any_size):
    calibration = {"resolution": (5, 5), "metadata": {"unit": "um", "spacing": 0.6}}
    planes("cell_z{z}_ch{c:02}.tif", imagej=True, **calibration)
    assert run("in -o out --float32", lam="9") == 0
    assert results() == ["cell_ch00.tif", "cell_ch01.tif"]
    with tifffile.TiffFile("out/cell_ch01.tif") as tiff:
        assert [tiff.imagej_metadata[key] for key in ("slices", "spacing")] == [11, 0.6]
        expected = vtv.restore(STACK[:, 1], lam=9, spacing=(3, 1, 1)).image
        np.testing.assert_allclose(tiff.asarray(), expected, atol=0.02)


@pytest.mark.parametrize("pattern", ["c{c}_Z{z:03}.tif", "a-{z}-{c}.tif", "w{c} t{z}.tif"])
def test_given_axes_say_what_the_numbers_count(pattern):
    planes(pattern)
    assert run("in -o one.tif --axes ZCYX") == 0
    np.testing.assert_array_equal(tifffile.imread("one.tif"), STACK)


def test_numbered_photographs_become_a_movie_only_on_request():
    movie = np.resize(STACK, (3, 12, 14, 3)).astype("u1")
    for number, frame in enumerate(movie):
        Image.fromarray(frame).save(f"in/IMG_{number + 8}.png")
    assert (run("in -o each"), run("in -o out --axes TYX")) == (0, 0)
    assert len(list(Path("each").glob("*.png"))) == 3
    np.testing.assert_array_equal(tifffile.imread("out/IMG.tif"), movie)


def test_the_axes_of_one_file_keep_the_planes_apart():
    planes("a_z{z}.tif", STACK[:3, :1])
    assert run("in -o out --axes YX") == 0
    assert len(results()) == 3


def test_a_stack_with_a_gap_or_an_odd_plane_is_never_closed_up(capsys):
    planes("a_z{z}.tif", STACK[:5, :1])
    Path("in/a_z2.tif").unlink()
    assert (run("in -o out"), len(results())) == (0, 4)
    assert run("in -o one.tif --axes ZYX") == 1
    assert "have gaps" in capsys.readouterr().err
    tifffile.imwrite("in/a_z2.tif", STACK[2, 0, :9])
    assert run("in -o one.tif") == 1
    assert "a_z2.tif holds uint16 of shape (9, 14)" in capsys.readouterr().err


def described_apart(holder):
    def xml(uuid, body):
        schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{body}</OME>'

    links = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{2 - z}.ome.tif">urn:uuid:{2 - z}</UUID></TiffData>'
        for z in range(3)
    )
    image = (
        '<Image ID="Image:0" Name="µ"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="14" SizeY="12" SizeZ="3" SizeC="1" SizeT="1" PhysicalSizeZ="0.5">{links}'
        "</Pixels></Image>"
    )
    for k in range(3):
        body = image if holder == f"{k}.ome.tif" else f'<BinaryOnly MetadataFile="{holder}"/>'
        text = xml(k, body).encode()
        tifffile.imwrite(f"in/{k}.ome.tif", STACK[2 - k, 0], description=text, metadata=None)
    Path("in/s.companion.ome").write_text(xml(9, image), "utf-16") if "comp" in holder else None


@pytest.mark.parametrize(
    ("holder", "given"),
    [
        ("s.companion.ome", "in"), ("s.companion.ome", "in/s.companion.ome"),
        ("s.companion.ome", "in/1.ome.tif"), ("1.ome.tif", "in"),
    ],
)  # fmt: skip
def test_planes_whose_description_lies_in_another_file_are_one_image(holder, given, any_size):
    described_apart(holder)
    assert run(f"{given} -o out") == 0
    (name,) = results()
    ome, (values,) = valid_ome(Path("out", name))
    np.testing.assert_array_equal(values, STACK[:3, 0])
    assert (ome.images[0].name, ome.images[0].pixels.physical_size_z) == ("µ", 0.5)


def cells(shape, count, radius, first=1):
    rng, seeds = np.random.default_rng(count), np.zeros(shape, "u4")
    seeds[tuple(rng.integers(shape, size=(count, len(shape))).T)] = first + np.arange(count)
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    return seeds[tuple(nearest)] * (distance < radius)


LABELS = {
    "touching": cells((90, 100), 150, 99).astype("u2"),
    "small": cells((90, 100), 60, 3).astype("i4"),
    "points": cells((90, 100), 40, 1).astype("u1"),
    "as floats": cells((64, 64), 20, 6).astype("f4"),
    "beyond float32": cells((64, 64), 20, 6, 2**31),
    "volume": cells((12, 48, 48), 30, 5).astype("u2"),
    "binary": (cells((64, 64), 20, 4) > 0).astype("u1") * 255,
    "threshold": (data.coins()[:128, :128] > 110).astype("u1") * 255,
    "threshold of ones": (data.coins()[:128, :128] > 110).astype("u1"),
    "with specks": ndimage.label(data.coins()[:128, :128] > 110)[0].astype("u2"),
    "outlines": (np.diff(cells((90, 100), 40, 99)) > 0).astype("u1") * 255,
    "grid": np.kron(np.arange(400).reshape(20, 20), np.ones((5, 5))).astype("u2"),
    "rectangles": np.kron([[0, 1, 2], [3, 0, 4]], np.ones((20, 15))).astype("u1"),
}


@pytest.mark.parametrize("settings", ["", "--recipe r.json", "--psf auto"])
def test_label_images_in_a_folder_keep_their_numbers(settings, any_size, capsys):
    Path("r.json").write_text('{"lam": 2}')
    for name, labels in LABELS.items():
        tifffile.imwrite(f"in/{name}.tif", labels)
    assert run(f"in -o out {settings}", lam="") == 0
    assert capsys.readouterr().out.count("It is a label image") == len(LABELS)
    for name, labels in LABELS.items():
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}.tif"), labels, strict=True)


def test_labels_are_kept_in_python_too_and_are_smoothed_on_request():
    labels = LABELS["touching"]
    np.testing.assert_allclose(vtv.restore(labels, **vtv.suggest(labels)).image, labels, atol=1e-3)
    tifffile.imwrite("a.tif", labels)
    assert run("a.tif -o b.tif", lam="2") == 0
    assert np.mean(tifffile.imread("b.tif") != labels) > 0.5


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_labels_with_a_palette_keep_their_numbers(name):
    image = Image.fromarray(labels := LABELS["small"].astype("u1"))
    image.putpalette(np.random.default_rng(0).integers(256, size=768).tolist())
    image.save(f"in/{name}")
    assert run("in -o out", lam="") == 0
    np.testing.assert_array_equal(Image.open(f"out/{name}"), labels)


def test_one_label_image_beyond_float32_keeps_its_numbers_and_counts_as_converged(capsys):
    tifffile.imwrite("a.tif", labels := LABELS["beyond float32"])
    assert run("a.tif -o b.tif --device cpu", lam="") == 0
    np.testing.assert_array_equal(tifffile.imread("b.tif"), labels)
    assert "converged" not in capsys.readouterr().out
    assert vtv.restore(labels, **vtv.suggest(labels)).converged


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ([f"a_z{k / 2}" for k in range(5)], ""),
        ([f"a_z{k}" for k in range(-2, 3)], ""),
        ([f"a_z-{k}" for k in range(5)], ""),
        ([f"a{k + 7}_z{k}" for k in range(5)], "--axes ZYX"),
    ],
)
def test_planes_are_in_the_order_of_their_depths(names, options):
    for name, plane in zip(names, STACK[:, 0], strict=False):
        tifffile.imwrite(f"in/{name}.tif", plane)
    assert run(f"in -o out {options}") == 0
    (result,) = Path("out").glob("*.tif")
    np.testing.assert_array_equal(tifffile.imread(result), STACK[:5, 0])


def test_sections_are_no_stack_and_results_among_the_named_inputs_are_no_inputs():
    for k in range(1, 4):
        tifffile.imwrite(f"in/brain_slice{k}.tif", STACK[k, 0, k:])
    for _ in range(2):  # as a shell expands **
        assert run(f"{' '.join(map(str, sorted(Path('in').rglob('*.tif'))))} -o in/out") == 0
    assert len(list(Path("in").rglob("*.tif"))) == 6


def recordings():
    rng, flat = np.random.default_rng(0), 60.0 * (cells((96, 96), 9, 12) % 4)
    yield "few photons", rng.poisson(0.01 + flat / 2000)
    yield "single photons", np.minimum(rng.poisson(0.002 + flat / 20000), 1)
    yield "faint noise", np.rint(rng.normal(flat, 0.25))
    yield "specks", np.where(rng.random(flat.shape) < 0.005, 255, flat)
    yield "clipped ground", np.clip(np.rint(rng.normal(flat - 30, 4)), 0, None)
    yield "enlarged", np.kron(rng.poisson(20 + flat[:24, :24]), np.ones((5, 5)))
    yield "framed", np.pad(rng.poisson(20, (24, 200)), ((0, 300), (0, 0)))
    yield "photograph", data.camera()[:128, :128]


@pytest.mark.parametrize("name", dict(recordings()))
def test_a_recording_is_not_taken_for_labels(name):
    from napari_vtv.measure.labels import is_label_image
    from napari_vtv.pipeline.picture import Picture
    from napari_vtv.pipeline.restoration import Restoration

    assert not is_label_image(Restoration.of(Picture(dict(recordings())[name]), {}).source)
