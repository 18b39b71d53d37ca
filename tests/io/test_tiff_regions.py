import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_vtv.io import files

GREY = {"photometric": "minisblack"}
LAYOUTS = {
    "tiles": ((3, 50, 70), GREY | {"tile": (16, 32)}),
    "strips": ((2, 2, 50, 70), GREY | {"rowsperstrip": 7, "compression": "zlib", "predictor": 2}),
    "colour planes": ((2, 3, 50, 70), {"planarconfig": "separate", "tile": (16, 16)}),
    "jpeg": ((50, 70, 3), {"compression": "jpeg", "tile": (32, 32)}),
    "deep tiles": ((20, 30, 40), GREY | {"tile": (16, 16, 16), "volumetric": True}),
    "big-endian": ((2, 50, 70), GREY | {"rowsperstrip": 9, "compression": "lzw", "byteorder": ">"}),
}


@pytest.fixture(scope="module", params=LAYOUTS)
def both(request, tmp_path_factory):
    shape, options = LAYOUTS[request.param]
    values = np.random.default_rng(0).integers(0, 256, shape)
    values = values.astype("u1" if request.param == "jpeg" else "u2")
    path = tmp_path_factory.mktemp("tiff") / "a.tif"
    tifffile.imwrite(path, values, **{"photometric": "rgb"} | options)
    whole = tifffile.imread(path)
    whole = np.moveaxis(whole, 1, -1) if "planarconfig" in options else whole
    return whole, files.read(path, lazy=True).data


@given(st.data())
def test_any_part_of_a_large_tiff_is_that_of_the_whole(both, data):
    whole, lazy = both

    def along(length):
        start = data.draw(st.integers(0, length - 1))
        stop, step = data.draw(st.integers(start + 1, length)), data.draw(st.integers(0, 3))
        return start if step == 3 else slice(start, stop, max(step, 1))

    index = tuple(map(along, whole.shape))
    np.testing.assert_array_equal(lazy[index].compute(scheduler="synchronous"), whole[index])
