import dask.array as da
import numpy as np
import pytest
import zarr
from oracles import noisy
from skimage import data

import napari_vtv as vtv
from napari_vtv.pipeline import tiles, tiling

IMAGE = noisy(data.coffee()[:380, :420] / 255)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)


@pytest.mark.parametrize("chunks", [-1, (37, 211, 1)])
@pytest.mark.parametrize(
    "model",
    [{"lam": 8}, {"lam": "auto"}, {"regularizer": "hessian", "norm": "frobenius", "lam": 8}],
    ids=str,
)
def test_tiles_match_the_whole_whatever_the_chunks(model, chunks):
    tiled, whole = vtv.restore(da.from_array(IMAGE, chunks), **model), vtv.restore(IMAGE, **model)
    assert tiled.image.npartitions > 3
    assert tiled.recipe == whole.recipe
    assert np.abs(tiled.image.compute() - whole.image).max() < 0.005 * whole.recipe["data_range"]


@pytest.mark.parametrize(
    "task",
    [
        {"psf": np.ones((3, 5)), "border": "open"},
        {"mask": np.random.default_rng(0).random((200, 100)) < 0.2},
        {"upscale": 2, "shifts": [[0, 0], [0.5, 0.25]], "border": "open"},
    ],
    ids=["deblur", "inpaint", "upscale"],
)
def test_inverse_problems_are_tiled_too(task):
    image = np.stack([IMAGE[:200, :100], IMAGE[1:201, :100]]).transpose(0, 3, 1, 2)
    arguments = {
        "lam": 40,
        "channel_axis": 1,
        "batch_axes": () if "upscale" in task else (0,),
        "tol": 0,
        "max_iter": 60,
    }
    tiled = vtv.restore(da.from_array(image, 50), **arguments, **task).image
    assert tiled.numblocks[-2] > 1
    np.testing.assert_allclose(
        tiled.compute(), vtv.restore(image, **arguments, **task).image, atol=0.02
    )


def test_nothing_is_read_beyond_a_sample_until_it_is_computed(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 2e8)
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).random((500, 500), np.float32)

    image = da.map_blocks(block, chunks=((500,) * 60,) * 2, meta=np.empty((0, 0), np.float32))
    result = vtv.restore(image, lam=8)
    assert (result.image.shape, result.image.dtype) == (image.shape, np.float32)
    assert len(read) < 250


def test_tiles_of_a_large_store_read_their_own_input_and_give_the_same(monkeypatch):
    lazy = da.from_zarr(zarr.array(np.stack([IMAGE, IMAGE[::-1]]), chunks=(1, 50, 70, 3)))
    arguments = {"lam": 8, "batch_axes": (0,), "mask": IMAGE[..., 0] > 1.1, "max_iter": 10}
    shared = vtv.restore(lazy, **arguments).image
    monkeypatch.setattr(tiling, "_SHARED_BYTES", 500_000)
    apart = vtv.restore(lazy, **arguments).image
    assert lazy.name not in apart.dask.layers
    assert np.array_equal(apart, shared)
    # Reading apart would find this mean again for every tile.
    assert lazy.name in vtv.restore(lazy - lazy.mean(), **arguments).image.dask.layers


def test_a_lazy_recipe_runs_again_although_a_tile_holds_nan():
    image = np.random.default_rng(0).random((40, 50))
    image[3, 4] = np.nan
    lazy = da.from_array(image, 20)
    first = vtv.restore(lazy, lam=8)
    with pytest.warns(UserWarning, match="NaN"):
        again = vtv.restore(lazy, **first.recipe).image.compute(scheduler="synchronous")
    assert np.array_equal(again, vtv.restore(image, lam=8, mask=np.isnan(image)).image)


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((2, 3, 12, 14, 3), {"batch_axes": [0, 1]}),
        ((3, 4, 12, 14), {"batch_axes": [0], "upscale": 2, "shifts": np.eye(4, 2) / 2}),
        ((3, 12, 14), {"batch_axes": [0], "mask": np.eye(12, 14, dtype=bool)}),
    ],
)
def test_small_images_that_share_a_block_come_out_as_they_do_in_memory(shape, settings):
    images, settings = (
        np.random.default_rng(0).random(shape),
        {"lam": 9, "max_iter": 20, **settings},
    )
    lazy = vtv.restore(da.from_array(images, 1), **settings).image
    assert lazy.npartitions == 1
    np.testing.assert_allclose(lazy, vtv.restore(images, **settings).image, atol=1e-5)
