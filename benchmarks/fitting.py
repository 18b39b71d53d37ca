"""Search for the constants in `napari_vtv.measure.fitted`, and take each rule out in turn.

    python benchmarks/fitting.py [--data DIR] [--draws N] [NAME ...]

Only the kinds of instrument that are not set aside are used, and of real pictures only those that
are not held out. Each constant is scaled down and up. The value that is printed is the present one,
unless a step gains more than twice the gain's standard error. `rules` names the second part.
"""

import argparse
import json
import warnings
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import cache, partial
from itertools import takewhile
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import datasets
import instruments
import numpy as np
import textbook
from descriptions import Case
from skimage import data

import napari_vtv as vtv
from napari_vtv.measure import counts, estimate
from napari_vtv.measure.fitted import FITTED, Fitted
from napari_vtv.measure.noise import Noise
from napari_vtv.tuning import choice, referee

STEPS = 0.6, 1.5
#: These describe the noise, and are judged by `descriptions.Case.loss`, which is quick and smooth.
DESCRIBING = (
    "levelling", "even_within", "white_within", "texture_rise", "texture_fall", "texture_shared",
    "texture_from", "flat_within", "least_share", "curving",
)  # fmt: skip
#: The constants after these are deblurring.py's.
NAMES = list(takewhile(lambda name: name != "ladder", (each.name for each in fields(FITTED))))
TEXTURES = "grass", "gravel", "brick", "immunohistochemistry", "chelsea", "coins"
CANDIDATES = (
    "specks on flat regions", "each channel by itself",
    "softer", "flatter", "contrast given back", "sharper edges", "flat colours", "a linear filter",
)  # fmt: skip
#: For each rule, the attribute that turns it off. Those for a blur have stacks.py and inverse.py.
RULES = {
    "the referee": (referee, "_vote", lambda trials: 0.0),
    "the curve of the variance": (Noise, "curves", lambda noise: None),
    "whole counts": (counts, "as_counts", lambda *_: None),
    "correlation between planes": (estimate, "_depth_correlation", lambda sample: 0.0),
    **{
        name: (choice, "CANDIDATES", [each for each in choice.CANDIDATES if each.name != name])
        for name in CANDIDATES
    },
}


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


def noting(used):
    """Return patches that add to `used` the constants that are read and the rules that act."""

    def read(constants, name):
        used.add(name)
        return object.__getattribute__(constants, name)

    def noted(name, function, *arguments):
        if found := function(*arguments):
            used.add(name)
        return found

    yield mock.patch.object(Fitted, "__getattribute__", read)
    tried = [replace(c, applies=partial(noted, c.name, c.applies)) for c in choice.CANDIDATES]
    yield mock.patch.object(choice, "CANDIDATES", tried)
    for name, (owner, attribute, _) in RULES.items():
        if callable(function := getattr(owner, attribute)):
            yield mock.patch.object(
                owner, attribute, lambda *a, f=function, n=name: noted(n, f, *a)
            )


def gains(score, changes, subject):
    """Return what each change gains: a constant's name and a factor, or a rule's name and None."""
    warnings.simplefilter("ignore")
    with ExitStack() as stack:
        for patch in noting(used := set()):
            stack.enter_context(patch)
        present = score(subject)

    def gain(name, factor):
        target = (FITTED, name, factor * getattr(FITTED, name)) if factor else RULES[name]
        with mock.patch.object(*target):
            return score(subject) - present

    return [gain(*change) if change[0] in used else 0.0 for change in changes]


def search(pool, names, draws, folder):
    tasks = {}
    for name in names:
        if name.startswith("processed") and folder is None:
            print(f"{name} needs --data")
            continue
        score, subjects = (
            (description, draws + 2 * len(TEXTURES)) if name in DESCRIBING
            else (photograph, len(real_pairs(folder))) if name.startswith("processed")
            else (doubt if name == "peaks_lost" else lead, draws + len(textbook.CASES))
        )  # fmt: skip
        changes = [(r, None) for r in RULES] if name == "rules" else [(name, k) for k in STEPS]
        tasks.setdefault((score, subjects), []).extend(changes)
    for (score, subjects), changes in tasks.items():
        score = partial(score, folder) if score is photograph else score
        found = pool.map(partial(gains, score, changes), range(subjects), 1)
        report(dict(zip(changes, np.transpose(found), strict=True)))


def report(found):
    for name, factor in found:
        if factor is None:
            own = -found[name, None]
            span = f"from {own.min():+.1f} to {own.max():+.1f}"
            print(f"{name}: acts on {np.sum(own != 0)}, {span}, in sum {own.sum():+.1f} dB")
        elif factor == STEPS[0]:
            start, each = getattr(FITTED, name), {k: found[name, k] for k in STEPS}
            best = max(STEPS, key=lambda k: each[k].mean())
            sure = each[best].mean() > max(2 * each[best].std() / len(each[best]) ** 0.5, 0.01)
            tried = ", ".join(f"{gain.mean():+.3f} at {k * start:.2g}" for k, gain in each.items())
            print(f"{name} = {start * (best if sure else 1):.3g}  ({tried})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*NAMES, "rules"])
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--draws", type=int, default=instruments.DRAWS)
    options = parser.parse_args()
    with Pool() as workers:
        search(workers, options.names, options.draws, options.data)
