"""Tiling: its seams, its time and its memory."""

import contextlib
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import tifffile
import zarr
from datasets import with_noise
from measuring import benchmark, in_turns, once, table, timed, watched
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.io import files
from napari_vtv.pipeline import tiles

PHOTO = with_noise(data.astronaut() / 255, 0.1).astype(np.float32)


@benchmark
def seams(folder):
    image, rows = with_noise(data.retina()[300:1100, 300:1100] / 255, 0.1), []
    for name, model in {
        "TV, λ = 8": {"lam": 8},
        "TV, λ = 3": {"lam": 3},
        "TGV, λ = 4": {"regularizer": "tgv", "norm": "frobenius", "lam": 4},
        "TV, q = 0.75, λ = 10": {"q": 0.75, "lam": 10},
        "TV, q = 0.5, λ = 14": {"q": 0.5, "lam": 14},
    }.items():
        with mock.patch.object(tiles, "_TILE_BYTES", 1):  # the smallest tiles, so the most seams
            tiled = vtv.restore(da.from_array(image), data_range=1, **model).image
        error = np.abs(tiled.compute() - vtv.restore(image, data_range=1, **model).image)
        rows.append(
            [name, tiled.npartitions, f"{error.max():.2%}", f"{np.sqrt(np.mean(error**2)):.3%}"]
        )
    return table(("model", "tiles", "largest difference", "root mean square"), rows)


@benchmark
def time_per_pixel(folder):
    rows = []
    for repeats in ((4, 4), (12, 13)):
        image = np.tile(PHOTO, (*repeats, 1))
        lazy = da.from_array(image, 1024, name=False)
        calls = (
            lambda image=image: vtv.restore(image, lam=8),
            lambda lazy=lazy: vtv.restore(lazy, lam=8).image.sum().compute(),
        )
        whole, tiled = in_turns([partial(once, call) for call in calls], 3)
        rows.append(
            [f"{image.size / 3e6:.0f}", *(1e9 * t * 3 / image.size for t in (whole, tiled))]
        )
    rows.append(["ratio", rows[1][1] / rows[0][1], rows[1][2] / rows[0][2]])
    return table(("megapixels, RGB", "ns a pixel, whole", "tiled"), rows)


@benchmark
def four_gigabytes(folder):
    with tempfile.TemporaryDirectory() as place:
        source, target = Path(place, "in.zarr"), Path(place, "out.ome.zarr")
        store = zarr.create_array(
            source, shape=(32768, 32768), chunks=(1024, 1024), dtype="f4", compressors=None
        )
        band = np.tile(PHOTO[..., 1], (2, 64))
        for top in range(0, 32768, 1024):
            store[top : top + 1024] = np.roll(band, top // 7, axis=1)
        command = [
            sys.executable,
            "-m",
            "napari_vtv",
            "restore",
            source,
            "-o",
            target,
            "--lam",
            "12",
        ]
        (_, peak), seconds = timed(lambda: watched(command))
        row = [
            f"{store.nbytes / 1e9:.1f} GB",
            f"{peak / 1e9:.2f} GB",
            f"{seconds:.0f}",
        ]
    return table(("32768×32768 float32 Zarr", "peak resident memory", "seconds"), [row])


@benchmark
def long_tiff(folder):
    """The pages are written one by one, as a camera does, so they are not contiguous."""
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as place:
        paths = [Path(place, f"{pages}.tif") for pages in (300, 3000)]
        for path, (height, width) in zip(paths, ((400, 500), (100, 200)), strict=True):
            with tifffile.TiffWriter(path) as tiff:
                for _ in range(int(path.stem)):
                    page = rng.poisson(50 + 200 * PHOTO[:height, :width, 1].clip(0, 1))
                    tiff.write(page.astype("u2"), metadata=None, contiguous=False)

        def restore(path):
            with contextlib.redirect_stdout(None):
                main(["restore", str(path), "-o", f"{place}/out.tif", "--lam=20", "--overwrite"])

        for name, work in (
            ("tifffile reads it", tifffile.imread),
            ("We read it", lambda path: np.asarray(files.read(path).data)),
            ("`vtv restore`", restore),
        ):
            few, many = in_turns([partial(once, partial(work, path)) for path in paths], 2)
            rows.append([name, few, many, many / few])
    return table(("120 MB, in seconds", "300 pages", "3000 pages", "ratio"), rows)
