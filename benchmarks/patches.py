"""What the low-rank stage's rounds gain in each task, and the search for their constants.

    python benchmarks/patches.py [--data DIR] [--draws N] [NAME...]

scales each constant of `napari_vtv.measure.fitted` down and up, on scenes that are not held out.
With --pilot, it prints the table through whose best factors `pilot_lam` is laid.
"""

import argparse
import warnings
from functools import cache, partial
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import cameras
import datasets
import microscopes
import numpy as np
import scenes
from datasets import psnr, with_noise
from measuring import benchmark, table, timed
from scipy import signal

import napari_vtv as vtv
from napari_vtv import samples
from napari_vtv.measure.fitted import FITTED

SIDE, RIM = 192, 16
STEPS = 0.7, 1.4
pictures = cache(cameras.scenes)


def _scene(rng, photos, number):
    photo, side = photos[number % len(photos)], SIDE + 2 * RIM
    y, x = (rng.integers(n - side) for n in photo.shape[:2])
    crop = photo[y : y + side, x : x + side]
    return crop if number % 3 else crop.mean(axis=2, keepdims=True)


def _specimen(rng, number):
    light = scenes.SPECIMENS[number % 4](rng, (SIDE + 2 * RIM,) * 2)[..., None]
    return (light - light.min()) / np.ptp(light)


def _behind(rng, scene, kinds=cameras.KINDS[:4]):
    psf, inner = cameras.blur_of(rng, rng.choice(kinds))(0.8), np.s_[RIM:-RIM, RIM:-RIM]
    seen = signal.fftconvolve(scene, psf[..., None], "same", axes=(0, 1))
    return seen[inner].squeeze(), scene[inner].squeeze(), {"psf": psf}


def blurred(rng, photos, number):
    seen, truth, task = _behind(rng, _scene(rng, photos, number))
    return rng.normal(seen, 0.003 * 10 ** rng.random()), truth, task


def photographed(rng, photos, number):
    shot = cameras.shoot(photos, number, 11, cameras.KINDS[:4])
    return shot.image, shot.truth, {"psf": shot.given}


def micrograph(rng, photos, number):
    seen, truth, task = _behind(rng, _specimen(rng, number), ["soft"])
    return rng.normal(seen, 0.01 * 5 ** rng.random()), truth, task


def counted(rng, photos, number):
    scene = _specimen(rng, number // 2) if number % 2 else _scene(rng, photos, 3 * number) ** 2
    seen, truth, task = _behind(rng, 2 + scene * 30 * 30 ** rng.random(), ["soft"])
    return rng.normal(100 + 2 * rng.poisson(seen), 3), 100 + 2 * truth, task


def stack(rng, photos, number):
    specimens = microscopes.FITTING if len(photos) > 6 else microscopes.SET_ASIDE
    found = microscopes.draw(number, specimens, aberrated=False)
    return found.stack, found.truth, {"psf": found.scope.psf(), "spacing": found.scope.voxel}


def burst(rng, photos, number):
    scene, factor = _scene(rng, photos, number)[:SIDE, :SIDE], 2 + number % 2
    frames = samples.shifted_frames(scene, (4, 8, 16, 1)[number // 2 % 4], factor, number)[0]
    frames = rng.normal(frames, 0.005 * 6 ** rng.random())
    return frames[..., 0] if scene.shape[2] == 1 else frames, scene.squeeze(), {"upscale": factor}


def holes(rng, photos, number):
    scene = _scene(rng, photos, number)[:SIDE, :SIDE].squeeze()
    y, x = np.indices((SIDE, SIDE))
    scratches = (y + rng.uniform(-2, 2) * x + 9 * np.sin(x / 17)) % 60 < rng.uniform(4, 10)
    mask = scratches if number % 2 else rng.random((SIDE, SIDE)) < rng.uniform(0.3, 0.8)
    sigma = 0.04 * (number % 4 > 1)
    return rng.normal(scene, sigma), scene, {"mask": mask, "keep_known": not sigma}


def grey(rng, photos, number):
    scene = _scene(rng, photos, 3 * number).squeeze()
    return rng.normal(scene, rng.uniform(0.04, 0.2)), scene, {}


def colour(rng, photos, number):
    scene = _scene(rng, photos, 3 * number + 1)
    return rng.normal(scene, 0.03 * 8 ** rng.random()), scene, {}


TASKS = {
    blurred: "photographs, exact PSF, 0.3 to 3% noise",
    photographed: "photographs as cameras record them",
    micrograph: "blurred specimens, even noise",
    counted: "blurred planes, 30 to 900 photons",
    stack: "widefield and confocal stacks",
    burst: "1 to 16 frames, ×2 and ×3",
    holes: "scratches, and 30 to 80% missing",
    grey: "grey photographs, 4 to 20% noise",
    colour: "colour photographs, 3 to 24% noise",
}
CONSTANTS = {
    "round_levels": (blurred, photographed, micrograph, burst),
    "round_pull": (blurred, photographed, micrograph, burst),
    "round_trust": (blurred, photographed, micrograph, burst),
    "inexact_strength": (photographed,),
    "filling_levels": (holes,),
}
#: Those that the choice reads, and not the run.
OF_SUGGEST = ("inexact_strength",)


def chosen(task, folder, held_out, number):
    """Return a function from further arguments to the PSNR, and what `suggest` has chosen."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([number, held_out, list(TASKS).index(task)])
    image, truth, given = task(rng, pictures(folder, held_out), number)
    settings = given | vtv.suggest(image, **given)
    return lambda **more: psnr(vtv.restore(image, **settings | more).image, truth), settings


def gain(task, folder, number):
    score, settings = chosen(task, folder, True, number)
    without = {"low_rank_rounds": None} if task is grey else {"low_rank": 0}
    before, seconds = timed(partial(score, **without))
    after, longer = timed(partial(score, low_rank=1))
    return after - before, longer / seconds, settings["low_rank"] > 0


@benchmark
def patches(folder):
    rows = []
    for task, name in TASKS.items():
        count = 4 if task is stack else 12
        gains, times, on = np.transpose([gain(task, folder, k) for k in range(count)])
        found = f"{gains.mean():+.2f}", f"{gains.min():+.2f}", f"{np.median(times):.1f}"
        rows.append([name, *found, f"{on.sum():.0f} of {count}"])
    return table(("task", "mean gain in dB", "least", "times as long", "chosen"), rows)


def changes(folder, names, task, number):
    """Return the gain of each step of each constant that bears on a task."""
    score, _ = chosen(task, folder, False, number)
    present, found = score(low_rank=1), {}
    for name in (name for name in names if task in CONSTANTS[name]):
        value = np.atleast_1d(getattr(FITTED, name))
        for place, step in ((place, step) for place in range(len(value)) for step in STEPS):
            other = np.where(np.arange(len(value)) == place, step * value, value).squeeze()
            with mock.patch.object(FITTED, name, other.tolist()):
                again = chosen(task, folder, False, number)[0] if name in OF_SUGGEST else score
                found[f"{name} = {other.round(3)}"] = again(low_rank=1) - present
    return found


def pilot_table(folder):
    """Return the dB that each factor on the model's own best lam gives, over the factor 1.4.

    Smaller crops would favour a larger factor than whole photographs do.
    """
    factors, rows = (1.1, 1.25, 1.4, 1.6, 1.85, 2.1), []
    photos = datasets.photographs(folder)
    for name, sigma in product(("colour", "grey"), (8, 15, 25, 50)):
        found, noises = [], []
        for seed, (scene, photo) in enumerate(photos.items()):
            if scene in datasets.held_out(photos):
                continue
            crop = photo[100:356, 150:470]
            clean = crop if name == "colour" else crop.mean(axis=2)
            image = with_noise(clean, sigma / 255, seed)
            with mock.patch.object(FITTED, "pilot_lam", (1.0, 0.0)):
                settings = vtv.suggest(image)
            if settings["tol"] == 3e-3:  # it is a rough pilot
                variants = (settings | {"lam": factor * settings["lam"]} for factor in factors)
                found.append([psnr(vtv.restore(image, **each).image, clean) for each in variants])
                noises.append(sigma / 255 / settings["data_range"])
        gains = np.mean(found, axis=0) - np.mean(found, axis=0)[factors.index(1.4)]
        rows.append([name, f"{np.mean(noises):.3f}", *(f"{gain:+.3f}" for gain in gains)])
    return table(("crops", "noise over range", *factors), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("names", nargs="*", default=list(CONSTANTS), help="of the constants")
    parser.add_argument("--pilot", action="store_true")
    options = parser.parse_args()
    if options.pilot:
        print(pilot_table(options.data))
        parser.exit()
    tasks = dict.fromkeys(task for name in options.names for task in CONSTANTS[name])
    with Pool() as pool:
        jobs = [(task, number) for task in tasks for number in range(options.draws)]
        results = pool.starmap(partial(changes, options.data, options.names), jobs, 1)
    for change in dict.fromkeys(key for result in results for key in result):
        gains = np.array([result[change] for result in results if change in result])
        print(f"{change}: {gains.mean():+.3f} ± {gains.std() / len(gains) ** 0.5:.3f} dB")
