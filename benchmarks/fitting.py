"""Search for the constants in `napari_vtv.measure.fitted`.

    python benchmarks/fitting.py [--data DIR] [--draws N] [NAME ...]

Only the kinds of instrument that are not set aside are used, and of real pictures only those that
are not held out. Each constant is scaled down and up. The value that is printed is the present one,
unless a step gains more than twice the gain's standard error.
"""

import argparse
import json
import warnings
from dataclasses import fields
from functools import cache, partial
from itertools import takewhile
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import datasets
import instruments
import numpy as np
import subjects
import textbook
from descriptions import Case
from skimage import data

import napari_vtv as vtv
from napari_vtv.measure.fitted import FITTED, Fitted

STEPS = 0.6, 1.5
#: These describe the noise, and are judged by `descriptions.Case.loss`, which is quick and smooth.
DESCRIBING = (
    "levelling", "even_within", "white_within", "texture_rise", "texture_fall", "texture_shared",
    "texture_from", "flat_within", "least_share", "curving", "pooled_within",
    "plateau_within", "floor_within", "slight_grain",
)  # fmt: skip
#: The constants after these are deblurring.py's.
NAMES = list(takewhile(lambda name: name != "ladder", (each.name for each in fields(FITTED))))
TEXTURES = "grass", "gravel", "brick", "immunohistochemistry", "chelsea", "coins"


@cache
def case(number):
    """The first are textures with little noise, which must not pass for noise themselves."""
    if number >= 2 * len(TEXTURES):
        found = instruments.record(number - 2 * len(TEXTURES))
        return Case(found.image, found.truths.mean(axis=0))
    clean = np.moveaxis(
        np.atleast_3d(getattr(data, TEXTURES[number // 2])()[40:296, 100:356]), 2, 0
    )
    return Case(datasets.with_noise(clean, (3, 8)[number % 2]), clean)


@cache
def recording(number):
    made = textbook.CASES
    return made[number]() if number < len(made) else instruments.record(number - len(made))


@cache
def real_pairs(folder):
    sets = (datasets.pairs(folder / name, "_real", "_mean") for name in ("camera", "camera-jpeg"))
    return [pair for each in sets for n, pair in each.items() if n not in datasets.held_out(each)]


def description(number):
    return -min(case(number).loss(), 6.0)


@cache
def restored_lead(number, settings):
    made = recording(number)
    return made.lead(vtv.restore(made.image, **json.loads(settings)).image)


def lead(number):
    """A loss counts double, since harm matters more than gain."""
    found = restored_lead(number, json.dumps(vtv.suggest(recording(number).image, channel_axis=0)))
    return found + min(found, 0.0)


def doubt(number):
    """A silent harm counts for five false doubts."""
    verdict = instruments.judge(recording(number))
    return -5.0 * (verdict.harmful > verdict.doubted) - (verdict.doubted > verdict.harmful)


def photograph(folder, number):
    noisy, clean = real_pairs(folder)[number]
    return datasets.psnr(vtv.restore(noisy, **vtv.suggest(noisy)).image, clean)


def compressed(folder, number):
    """Every third scene is set aside."""
    return subjects.scored(folder, ("compressed", number + number // 6 * 3))[1]


def gains(score, changes, subject):
    """Return what each change gains: a constant's name and a factor on it."""

    def read(constants, name):
        used.add(name)
        return object.__getattribute__(constants, name)

    def gain(name, factor):
        with mock.patch.object(FITTED, name, np.multiply(factor, getattr(FITTED, name)).tolist()):
            return score(subject) - present

    warnings.simplefilter("ignore")
    used = set()
    with mock.patch.object(Fitted, "__getattribute__", read):
        present = score(subject)
    return [gain(*change) if change[0] in used else 0.0 for change in changes]


def search(pool, names, draws, folder):
    tasks = {}
    for name in names:
        if name.startswith("processed") and folder is None:
            print(f"{name} needs --data")
            continue
        score, count = (
            (description, draws + 2 * len(TEXTURES)) if name in DESCRIBING
            else (photograph, len(real_pairs(folder))) if name.startswith("processed")
            else (compressed, 12) if name == "jpeg_step"
            else (doubt if name == "peaks_lost" else lead, draws + len(textbook.CASES))
        )  # fmt: skip
        tasks.setdefault((score, count), []).extend((name, k) for k in STEPS)
    for (score, count), changes in tasks.items():
        score = partial(score, folder) if score in (photograph, compressed) else score
        found = pool.map(partial(gains, score, changes), range(count), 1)
        report(dict(zip(changes, np.transpose(found), strict=True)))


def report(found):
    for name, factor in found:
        if factor == STEPS[0]:
            start, each = getattr(FITTED, name), {k: found[name, k] for k in STEPS}
            best = max(STEPS, key=lambda k: each[k].mean())
            sure = each[best].mean() > max(2 * each[best].std() / len(each[best]) ** 0.5, 0.01)
            tried = ", ".join(f"{gain.mean():+.3f} at ×{k}" for k, gain in each.items())
            value = np.multiply(start, best if sure else 1).round(4).tolist()
            print(f"{name} = {value}  ({tried})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--draws", type=int, default=instruments.DRAWS)
    options = parser.parse_args()
    with Pool() as workers:
        search(workers, options.names, options.draws, options.data)
