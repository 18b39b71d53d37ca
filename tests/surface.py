"""What a release promises, as data: its names, arguments, flags and saved runs.

At a release, record it with ``python tests/surface.py``, in a folder that is named by the
version and the commit. A record is never edited.
"""

import contextlib
import inspect
import io
import json
import os
import re
import subprocess
from dataclasses import fields
from importlib import metadata
from pathlib import Path

import numpy as np
import tifffile
from oracles import steps_and_noise
from scipy import ndimage, signal
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main

RECORDS = Path(__file__).with_name("released")
WAVES = 0.5 + 0.4 * np.sin(np.arange(64) / 3) * (np.arange(56)[:, None] > 20)
#: What movie.tif shows, without its noise.
MOVIE = np.array([30 * WAVES[12:36, t : t + 24] for t in range(14)])

#: For each saved run: its input, and the options of `vtv restore`.
RUNS = {
    "suggested": ("rgb.tif", ""),
    "tgv": ("rgb.tif", "--regularizer tgv --norm frobenius --alpha 0.4 --color-space opponent"),
    "nonconvex": ("rgb.tif", "--q 0.75 --lam 9 --tol 0 --max-iter 40"),
    "lab": ("rgb.tif", "--color-space lab --norm linf11 --huber 0.01 --gradient balanced"),
    "volume": ("zcyx.tif", "--data-term anscombe --norm channelwise --channel-weights 1 2"),
    "series": ("tyx.tif", "--regularizer ic --solver admm --lam 6"),
    "specks": ("tyx.tif", "--data-term l1 --solver arrow-hurwicz --lam 1.2 --max-iter 90"),
    "blurred": ("tyx.tif", "--psf psf.tif --data-term poisson --lam 80 --max-iter 60 --tol 0"),
    "cropped": ("rgb.tif", "--psf psf.tif --border open --solver fista --lam 80 --max-iter 20"),
    "burst": ("tyx.tif", "--upscale 2 --lam 60 --max-iter 40 --tol 0"),
    "lifted": ("tyx.tif", "--solver lifting --q 0.5 --labels 6 --lam 20 --max-iter 30"),
    "patches": ("textured.tif", "--regularizer hessian --lam 12 --low-rank"),
    "grain": ("grainy.tif", "--lam 12 --low-rank 0.7 --low-rank-strength 1.2"),
    "chosen": ("flawed.tif", ""),
    "mended": (
        "flawed.tif",
        "--data-term anscombe --lam 9 --padding on --hot-pixels auto --bad-lines on "
        "--stripes 6 0 --saturation 4095 --contrast 1 --keep-mean on",
    ),
    "camera": ("zcyx.tif", "--psf psf.tif --data-term camera --regularizer hessian"),
    "deconvolved": ("flawed.tif", "--psf psf.tif --data-term camera --lam 90 --hot-pixels auto"),
    "timed": ("movie.tif", "--time-axis"),
    "computed": (
        "beads.tif",
        "--microscope confocal --na 1.3 --medium-index 1.515 --wavelength 520 --pinhole 1.2",
    ),
    "fitted": ("beads.tif", "--psf auto --microscope widefield --na 1.3 --wavelength 520"),
    "unshaken": ("shaken.tif", "--psf auto"),
    "warped": ("frames.tif", "--upscale 2"),
    "rearranged": ("flawed.tif", "--lam 9 --mosaic 2 2 --line-shift 1"),
}


def arguments_of(function):
    return {
        name: [parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    }


def api():
    image = steps_and_noise((8, 9, 3))
    result = vtv.restore(image, lam=8, regularizer="tgv", max_iter=2)
    public = {name: getattr(vtv, name) for name in vtv.__all__}
    return {
        "functions": {n: arguments_of(f) for n, f in public.items() if inspect.isfunction(f)},
        "result": [field.name for field in fields(vtv.Result)],
        "history": list(result.history.dtype.names),
        "components": list(result.components),
        "recipe": list(result.recipe),
        "row": list(vtv.compare(image, [{}], lam=8, max_iter=2)[0]),
    }


def flags():
    def of(command):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        usage = text.getvalue().split("\n\n")[0]
        return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage)))

    return {command: of(command) for command in ("", "gui", "restore", "compare", "info")}


def _record_runs():
    rng = np.random.default_rng(0)
    scene = 20 + 200 * np.abs(steps_and_noise((3, 12, 14, 2)))
    counts = rng.poisson(scene).astype(np.uint16)
    tifffile.imwrite("rgb.tif", steps_and_noise((20, 22, 3)).astype("f4"), photometric="rgb")
    tifffile.imwrite("tyx.tif", counts[..., 0], imagej=True, metadata={"axes": "TYX"})
    calibration = {"resolution": (5, 5), "metadata": {"axes": "ZCYX", "spacing": 0.5, "unit": "um"}}
    tifffile.imwrite("zcyx.tif", np.moveaxis(counts, 3, 1), imagej=True, **calibration)
    tifffile.imwrite("psf.tif", np.array([[1, 2, 1], [0, 5, 3]], "f4"))
    waves = WAVES
    white = rng.normal(0, 0.1, (*waves.shape, 3))
    tifffile.imwrite("textured.tif", (waves[..., None] + white).astype("f4"), photometric="rgb")
    grain = ndimage.gaussian_filter(rng.normal(0, 0.3, waves.shape), 0.8)
    tifffile.imwrite("grainy.tif", (waves + grain).astype("f4"))
    flawed = 100 + 2 * rng.poisson(60 * waves) + rng.normal(0, 6, (56, 1))
    flawed[rng.random(waves.shape) < 0.003], flawed[:, 30], flawed[:, :9] = 4095, 0, 0
    tifffile.imwrite("flawed.tif", flawed.astype("u2"))
    movie = rng.poisson(MOVIE).astype("u2")
    tifffile.imwrite("movie.tif", movie, imagej=True, metadata={"axes": "TYX"})
    voxel, beads = (0.3, 0.1, 0.1), 3e4 * (rng.random((10, 32, 32)) < 0.002)
    glow = signal.fftconvolve(beads, vtv.psf.microscope(1.3, 0.52, 1.515, voxel), "same")
    calibration = {
        "resolution": (10, 10),
        "metadata": {"axes": "ZYX", "spacing": 0.3, "unit": "um"},
    }
    tifffile.imwrite("beads.tif", rng.poisson(20 + glow).astype("u2"), imagej=True, **calibration)
    photo = data.camera()[60:380:2, 100:420:2] / 255
    shaken = rng.normal(ndimage.convolve(photo, vtv.psf.motion(9, 30)), 0.005)
    tifffile.imwrite("shaken.tif", np.clip(255 * shaken, 0, 255).astype("u1"))
    frames = [
        ndimage.rotate(photo, k, reshape=False)[18 + k : 82 + k : 2, 18:82:2] for k in range(4)
    ]
    frames = rng.normal(frames, 0.01).astype("f4")
    tifffile.imwrite("frames.tif", frames, imagej=True, metadata={"axes": "TYX"})
    for name, (source, options) in RUNS.items():
        assert main(f"restore {source} -o {name}.tif --float32 {options}".split()) == 0


if __name__ == "__main__":
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], text=True).strip()
    folder = RECORDS / f"{metadata.version('napari-vtv')}-{commit}"
    folder.mkdir()
    os.chdir(folder)
    _record_runs()
    record = {"api": api(), "flags": flags(), "runs": RUNS}
    Path("surface.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
