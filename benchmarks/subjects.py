"""Recordings of every kind of imaging whose truth is known, to compare two versions image by image.

    python benchmarks/subjects.py [--data DIR] [--save FILE] [--against FILE] [GROUP ...]

Save the scores before a change to the automatic choice, and hold the new ones against them.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import bursts
import cameras
import datasets
import imageio.v3 as iio
import instruments
import microscopes
import numpy as np
import textbook
from scipy import ndimage
from skimage.util import img_as_ubyte

import napari_vtv as vtv


class Subject(NamedTuple):
    name: str
    image: np.ndarray
    #: What a user would give `restore`.
    arguments: dict
    #: From a result's image to dB.
    score: Callable


def _recorded(recording):
    return Subject(recording.name, recording.image, {"channel_axis": 0}, recording.lead)


def _against(name, image, clean, **arguments):
    return Subject(name, image, arguments, partial(datasets.psnr, clean=clean))


def _middle(image, side):
    top, left = ((n - side) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side]


@cache
def _photographs(folder):
    return [(name, _middle(p, 256)) for name, p in datasets.photographs(folder).items()]


def _photograph(folder, number):
    return _photographs(folder)[number % len(_photographs(folder))]


def _white(folder, number):
    (name, clean), sigma = _photograph(folder, number), (0.1, 0.03, 0.06)[number % 3]
    clean = clean if number < 12 else clean.mean(axis=2)
    return _against(f"{name}, σ = {sigma}", datasets.with_noise(clean, sigma, number), clean)


def _real(place, noisy, clean, folder, number):
    name, pair = list(datasets.pairs(folder / place, noisy, clean).items())[number]
    return _against(name, *(_middle(image, 384) for image in pair))


def _compressed(folder, number):
    """A clean photograph or a noisy one, saved for the web."""
    (name, clean), quality = _photograph(folder, number), (20, 50, 80)[number % 3]
    noisy = datasets.with_noise(clean, 0.02 * (number // 3 % 2), number).clip(0, 1)
    saved = iio.imwrite("<bytes>", img_as_ubyte(noisy), extension=".jpg", quality=quality)
    return _against(f"{name}, quality {quality}", iio.imread(saved) / 255, clean)


def _enlarged(folder, number):
    (name, clean), sigma = _photograph(folder, number), 0.02 * (number % 2)
    small = clean.reshape(128, 2, 128, 2, -1).mean(axis=(1, 3))
    return _against(name, datasets.with_noise(small, sigma, number), clean, upscale=2)


def _holes(folder, number):
    (name, clean), rng = _photograph(folder, number), np.random.default_rng(number)
    clean, sigma = _middle(clean, 128), (0.0, 0.05)[number // 2 % 2]
    mask = ndimage.uniform_filter(rng.normal(size=(128, 128)), (1, 5)[number % 2])
    mask = mask > np.percentile(mask, 70)
    return _against(name, rng.normal(clean, sigma) * ~mask[..., None], clean, mask=mask)


def _blurred(folder, number):
    """Linear values under a known blur, with even noise, photon noise, specks or holes."""
    (name, clean), rng = _photograph(folder, number), np.random.default_rng(number)
    clean, psf = _middle(clean, 128).mean(axis=2), vtv.psf.gaussian(rng.uniform(1, 2))
    image, kind = ndimage.convolve(clean, psf), ("even", "counts", "specks", "holes")[number % 4]
    image = rng.poisson(200 * image) / 200 if kind == "counts" else rng.normal(image, 0.01)
    marked = rng.random(image.shape) < 0.1
    image = np.where(marked, rng.random(image.shape), image) if kind == "specks" else image
    mask = {"mask": marked} if kind == "holes" else {}
    return _against(f"{name}, {kind}", image, clean, psf=psf, **mask)


def _shot(folder, number):
    shot = cameras.shoot(cameras.scenes(folder, True), number, 5, cameras.KINDS[:-1])
    return Subject(shot.name, shot.image, {"psf": shot.given}, shot.gain)


def _under_microscope(draw, folder, number):
    made = draw(number + 100, (*microscopes.SET_ASIDE, microscopes.network))
    arguments = {"optics": made.scope.told, "spacing": made.scope.voxel}
    return Subject(made.name, made.stack, arguments, partial(microscopes.score, truth=made.truth))


def _burst(folder, number):
    photos, flaw = cameras.scenes(folder, True), bursts.FLAWS[number]
    frames, truth, _ = bursts.drawn(photos[number % len(photos)], 50 + number, flaw)
    frames = (
        np.random.default_rng(0).poisson(300 * frames.clip(0)) / 300 if number % 3 == 2 else frames
    )
    return _against(flaw, frames, truth, upscale=bursts.UPSCALE)


#: For each group, its size and a function from the folder of real images and a number to a subject.
GROUPS = {
    "instruments": (48, lambda _, k: _recorded(instruments.record(k, False, 3))),
    "new instruments": (48, lambda _, k: _recorded(instruments.record(k, True, 4))),
    "textbook": (len(textbook.CASES), lambda _, k: _recorded(textbook.CASES[k]())),
    "white": (18, _white),
    "fmd": (12, partial(_real, "fmd", "_raw", "_gt")),
    "camera": (6, partial(_real, "camera", "_real", "_mean")),
    "camera-jpeg": (15, partial(_real, "camera-jpeg", "_real", "_mean")),
    "compressed": (18, _compressed),
    "enlarged": (8, _enlarged),
    "holes": (4, _holes),
    "blurred": (8, _blurred),
    "shots": (10, _shot),
    "confocal": (15, partial(_under_microscope, microscopes.compact_draw)),
    "stacks": (9, partial(_under_microscope, partial(microscopes.draw, aberrated=False))),
    "bursts": (9, _burst),
}
_REAL = "fmd", "camera", "camera-jpeg"


def keys(folder, groups=()):
    """Return the group and the number of each subject. The real ones need a folder."""
    wanted = groups or [name for name in GROUPS if folder or name not in _REAL]
    return [(group, number) for group in wanted for number in range(GROUPS[group][0])]


def subject(folder, key):
    return GROUPS[key[0]][1](folder, key[1])


def scored(folder, key):
    """Return a subject's name, the automatic result's score, and the seconds that it took."""
    warnings.simplefilter("ignore")
    made, start = subject(folder, key), time.process_time()
    image = vtv.restore(made.image, **made.arguments).image
    seconds = time.process_time() - start
    return f"{key[0]} {key[1]}: {made.name}", float(made.score(image)), seconds


def compare(now, before):
    """Print each group's mean and least change, and every subject that has lost over 0.05 dB."""
    for group in GROUPS:
        names = [
            name
            for name in now
            if name in before and name.rpartition(":")[0].rpartition(" ")[0] == group
        ]
        if names:
            gains = np.array([now[name][0] - before[name][0] for name in names])
            times = sum(now[name][1] for name in names) / sum(before[name][1] for name in names)
            print(f"{group}: {gains.mean():+.3f} dB, least {gains.min():+.2f}, time ×{times:.2f}")
            for name, gain in zip(names, gains, strict=True):
                print(f"    {gain:+.2f} {name}\n" * bool(gain < -0.05), end="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}")
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    with Pool() as pool:
        rows = list(pool.imap(partial(scored, options.data), keys(options.data, options.groups)))
    scores = {name: rest for name, *rest in rows}
    if options.save:
        options.save.write_text(json.dumps(scores), encoding="utf-8")
    if options.against:
        compare(scores, json.loads(options.against.read_bytes()))
