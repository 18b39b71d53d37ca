"""Every kind of input, good and bad."""

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from oracles import steps_and_noise

import napari_vtv as vtv

BYTES = np.rint(np.clip(steps_and_noise((24, 30, 3)), 0, 1) * 127).astype(np.uint8)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "disguise",
    [
        *(
            lambda a, t=t: a.astype(t)
            for t in ("i1", ">u2", "i4", "u8", "f2", ">f4", "f8", np.longdouble)
        ),
        read_only,
        np.asfortranarray,
        lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
        np.ndarray.tolist,
        xarray.DataArray,
        zarr.array,
        lambda a: xarray.DataArray(da.from_array(a, 7)),
    ],
)
def test_any_array_gives_what_the_plain_one_does(disguise):
    image = disguise(BYTES)
    result = np.asarray(vtv.restore(image, lam=8).image)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, vtv.restore(BYTES, lam=8).image, atol=1e-3)
    assert np.array_equal(image, BYTES)


@pytest.mark.parametrize(("gain", "offset"), [(16, 0), (1e-20, 0), (1e20, 0), (1, 1e5), (-1, 0)])
def test_one_picture_in_any_units_gives_one_result(gain, offset):
    result = vtv.restore(BYTES * float(gain) + offset, lam=8).image
    np.testing.assert_allclose((result - offset) / gain, vtv.restore(BYTES, lam=8).image, atol=0.05)


@pytest.mark.parametrize("gain", [16, 1e-20])
def test_the_automatic_lam_does_not_depend_on_the_units(gain):
    assert vtv.restore(BYTES * float(gain)).recipe["lam"] == pytest.approx(
        vtv.restore(BYTES).recipe["lam"], rel=0.02
    )


def test_the_range_ignores_a_hot_pixel_and_finds_a_sparse_object():
    image = np.random.default_rng(0).normal(100, 2, (200, 200))
    image[50:54, 50:54], image[9, 9] = 1100, 60_000
    assert vtv.restore(image, lam=8, max_iter=1).recipe["data_range"] == pytest.approx(
        1000, rel=0.02
    )


@pytest.mark.parametrize(
    "model", [{}, {"q": 0.5}, {"data_term": "anscombe"}, {"data_term": "poisson"}, None], ids=str
)
@pytest.mark.parametrize("level", [0, 7.5])
@pytest.mark.parametrize("shape", [(20, 20), (1, 40), (1, 1)])
def test_a_constant_image_comes_back_unchanged(shape, level, model):
    image = np.full(shape, level)
    result = vtv.restore(image, **vtv.suggest(image) if model is None else model)
    np.testing.assert_allclose(result.image, image, atol=1e-4)
    assert result.converged


def test_a_boolean_image_and_one_row_keep_their_level():
    assert vtv.restore(BYTES[..., 0] > 60, lam=3).image.mean() == pytest.approx(
        (BYTES[..., 0] > 60).mean(), abs=1e-3
    )
    assert vtv.restore(BYTES[:1, :, 0]).image.mean() == pytest.approx(
        BYTES[0, :, 0].mean(), abs=0.05
    )


def test_nan_and_infinity_are_filled_as_a_mask_would_be():
    image, mask = BYTES.astype(float), np.zeros(BYTES.shape, bool)
    image[3, 4], image[9, 9, 1], image[10, 2, 0] = np.nan, np.inf, -np.inf
    mask[~np.isfinite(image)] = True
    with pytest.warns(UserWarning, match="5 NaN or infinite"):
        result = vtv.restore(image, lam=8)
    assert np.array_equal(result.image, vtv.restore(BYTES.astype(float), mask=mask, lam=8).image)
    assert np.isfinite(result.components["residual"]).all()


@pytest.mark.parametrize(
    ("image", "arguments", "cause"),
    [
        (np.zeros((0, 5)), {}, "empty"),
        (3.0, {}, "empty"),
        (np.zeros((4, 4), complex), {}, "complex.*magnitude"),
        ("picture.png", {}, "real numbers"),
        ([[1, 2], [3]], {}, "rows of one length"),
        (np.zeros((2,) * 5), {}, "5 spatial axes.*batch_axes"),
        (np.zeros((2, 2, 600)), {"channel_axis": 2}, "600 channels"),
        (np.full((4, 4), np.nan), {}, "Every value.*missing"),
        (np.array([0, 1, 0, 1, 1e30]), {"data_range": 1, "lam": 1}, "times its data_range"),
        (BYTES, {"mask": np.ones((24, 30), bool)}, "Every value.*missing"),
        (BYTES, {"mask": np.ones((30, 24), bool)}, r"mask must have the shape.*\(24, 30\)"),
        (BYTES, {"psf": np.zeros((3, 3))}, "psf sums to zero"),
        (BYTES, {"psf": np.full((3, 3), np.nan)}, "psf must be finite"),
        (BYTES, {"psf": np.ones(3)}, "psf must have the image's 2 spatial axes"),
        (BYTES, {"psf": np.ones((5, 5, 5, 5))}, "psf must have"),
        (BYTES, {"upscale": 2, "shifts": np.zeros((3, 2))}, "shifts must have a row"),
        (BYTES, {"upscale": 1.5}, "upscale must be a whole number"),
        (BYTES, {"norm": "l3"}, "norm must be one of.*'nuclear'"),
        (BYTES, {"norm": "spectral", "q": 0.5}, "q < 1 is not defined.*'frobenius'"),
        (BYTES, {"q": 1.5}, "q must be a number from 0 to 1"),
        (BYTES, {"lam": 0}, "lam must be 'auto' or a positive"),
        (BYTES, {"lam": float("nan")}, "lam must be"),
        (BYTES, {"lam": None}, "lam must be"),
        (BYTES, {"regularizer": "tgv", "alpha": 1}, "alpha must be above 0"),
        (BYTES, {"regularizer": "tgv3", "alpha": (0.2,)}, "alpha must be a pair"),
        (BYTES, {"xi": (0.1, 0.1)}, "xi needs"),
        (
            BYTES,
            {"solver": "fgp", "q": 0.5},
            "solvers for this model are 'pdhg-accelerated', 'irl1'",
        ),
        (BYTES, {"solver": "lifting", "q": 0.5}, "one channel"),
        (BYTES, {"spacing": (1, 1, 1)}, "spacing must have a number for each of the 2"),
        (BYTES, {"spacing": (1, -1)}, "spacing must be a positive"),
        (BYTES, {"channel_axis": 3}, "channel_axis must be from -3 to 2"),
        (BYTES, {"channel_axis": 2, "batch_axes": (2,)}, "batch_axes must not"),
        (BYTES, {"init": np.zeros(3)}, "init must have the result's shape"),
        (BYTES, {"max_iter": 0}, "max_iter"),
        (BYTES, {"lamb": 3}, "Did you mean 'lam'"),
        (BYTES[..., :2], {"channel_axis": 2, "color_space": "lab"}, "three channels"),
        (BYTES[..., 0], {"color_space": "opponent"}, "three channels"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, r"needs about [\d,.]+ TB.*dask"),
        (
            np.broadcast_to(1.0, (9000, 9000)),
            {"solver": "lifting", "q": 0.5, "labels": 200},
            "GB.*fewer labels",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(image, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        vtv.restore(image, **arguments)


def test_a_channel_without_any_data_is_reported():
    image = np.ones((8, 9, 3))
    image[..., 1] = np.nan
    with pytest.warns(UserWarning, match="filled in"), pytest.warns(match="no data at all"):
        assert not vtv.restore(image, lam=5).image[..., 1].any()


def test_a_tensor_on_the_cpu_is_not_taken_for_a_gpus_array():
    values = np.random.default_rng(0).random((9, 11), np.float32)

    class Array:
        """Like PyTorch's and JAX's classes, it has the attribute wherever its values lie."""

        @property
        def __cuda_array_interface__(self):
            raise AttributeError

        def __array__(self, dtype=None, copy=None):
            return values

    class Tensor(Array):
        """One that requires gradients cannot convert itself."""

        __array__ = None
        detach = cpu = lambda self: self

        def numpy(self):
            return values

    for image in (Array(), Tensor()):
        assert np.array_equal(vtv.restore(image, lam=8).image, vtv.restore(values, lam=8).image)
