"""Deconvolve takes the microscope from the file, and says where each value came from."""

import json

import numpy as np
import pupils
import tifffile
from napari.layers._source import layer_source

STACK = pupils.spots([pupils.confocal()], shape=(12, 48, 48), photons=3000)[0].astype("u2")


def test_a_confocal_file_is_deconvolved_as_one_and_its_recipe_holds_the_optics(bench, tmp_path):
    info = "LensNA = 1.3\nImmersion = Oil\nEmissionWavelength = 520\nPinholeSizeAiry = 0.5\n"
    info += "Image|Channel|AcquisitionMode = LaserScanningConfocalMicroscopy"
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um", "Info": info}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK, imagej=True, resolution=(1 / 0.11,) * 2, metadata=metadata)
    with layer_source(path=str(path)):
        bench.viewer.add_image(STACK)
    widget = bench.open(task="deconvolve", max_iter="5")
    assert widget.blur.value == "auto"
    assert not widget.pinhole.native.isHidden()
    widget.excitation.value = "488"
    (layer,) = bench.finish(widget)
    assert "From the file: confocal, NA 1.3" in widget.noise.value
    assert "pinhole 0.5 AU" in widget.noise.value
    assert "Typed: excitation 488 nm." in widget.noise.value
    widget.show_psf.native.click()
    assert "The PSF has" in widget.status.value
    widget.save_recipe(tmp_path / "recipe.json")
    saved = json.loads((tmp_path / "recipe.json").read_text(encoding="utf-8"))["settings"]
    assert (saved["psf"], saved["optics"]["modality"]) == ("auto", "confocal")
    first = layer.data.copy()
    widget.load_recipe(tmp_path / "recipe.json")
    assert widget.blur.value == "recipe"
    np.testing.assert_allclose(bench.finish(widget)[-1].data, first, rtol=1e-5)


def test_with_no_optics_nothing_passes_for_known(bench):
    bench.viewer.add_image(STACK, scale=pupils.VOXEL)
    widget = bench.open(task="deconvolve")
    assert widget.na.native.text() == "not known"
    assert "na" not in widget.settings()["optics"]
    widget.blur.value = "widefield"
    assert widget.settings()["optics_from"]["na"] == "assumed"
    widget.na.value = 1.2
    widget.blur.value = "auto"
    assert (widget.settings()["optics"]["na"], widget.settings()["optics_from"]["na"]) == (
        1.2,
        "typed",
    )
