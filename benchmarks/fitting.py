"""Search for the constants in `napari_vtv.measure.fitted`, and take each rule out in turn.

    python benchmarks/fitting.py [--data DIR] [--draws N] [NAME ...]

Only the kinds of instrument that are not set aside are used, and of real pictures only those that
are not held out. Each constant is scaled down and up in turn. A step is taken if it gains more than
the figure's own scatter, and the values that result are printed. `rules` names the second part.
"""

import argparse
import warnings
from dataclasses import fields
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import datasets
import instruments
import numpy as np
from descriptions import Case
from skimage import data

import napari_vtv as vtv
from napari_vtv.measure import counts, estimate
from napari_vtv.measure.fitted import FITTED
from napari_vtv.measure.noise import Noise
from napari_vtv.tuning import choice, referee

STEPS = 0.6, 1.5
#: These describe the noise, and are judged by `descriptions.Case.loss`, which is quick and smooth.
DESCRIBING = (
    "levelling", "even_within", "white_within", "texture_rise", "texture_fall", "texture_shared",
    "texture_from", "flat_within", "least_share", "curving",
)  # fmt: skip
TEXTURES = "grass", "gravel", "brick", "immunohistochemistry", "chelsea", "coins"


def without_candidate(name):
    return choice, "CANDIDATES", [each for each in choice.CANDIDATES if each.name != name]


#: For each rule, the attribute that turns it off. Those for a blur have stacks.py and inverse.py.
RULES = {
    "the referee": (referee, "_vote", lambda trials: 0.0),
    "Stein's kernel for long tails": (FITTED, "tails", 0.0),
    "the curve of the variance": (Noise, "curves", lambda noise: None),
    "whole counts": (counts, "as_counts", lambda *_: None),
    "correlation between planes": (estimate, "_depth_correlation", lambda sample: 0.0),
    **{
        name: without_candidate(name)
        for name in (
            "each channel by itself", "softer", "flatter", "contrast given back", "sharper edges",
            "flat colours", "a linear filter",
        )
    },
}  # fmt: skip

recording = cache(instruments.record)


@cache
def case(number):
    """The first are textures with little noise, which must not pass for noise themselves."""
    if number >= 2 * len(TEXTURES):
        found = recording(number - 2 * len(TEXTURES))
        return Case(found.image, found.truths.mean(axis=0))
    clean = np.moveaxis(
        np.atleast_3d(getattr(data, TEXTURES[number // 2])()[40:296, 100:356]), 2, 0
    )
    return Case(datasets.with_noise(clean, (3, 8)[number % 2]), clean)


def description(number):
    return -min(case(number).loss(), 6.0)


def lead(number):
    """A loss counts double, since harm matters more than gain."""
    found = instruments.judge(recording(number)).lead
    return found + min(found, 0.0)


def doubt(number):
    """A silent harm counts for five false doubts."""
    verdict = instruments.judge(recording(number))
    return -5.0 * (verdict.harmful > verdict.doubted) - (verdict.doubted > verdict.harmful)


def photograph(pair):
    return datasets.psnr(vtv.restore(pair[0], **vtv.suggest(pair[0])).image, pair[1])


def real_pairs(folder):
    sets = (datasets.pairs(folder / name, "_real", "_mean") for name in ("camera", "camera-jpeg"))
    return [pair for each in sets for n, pair in each.items() if n not in datasets.held_out(each)]


def scored(job):
    score, subject, constants, rule = job
    vars(FITTED).update(constants)
    with (
        warnings.catch_warnings(),
        mock.patch.object(*RULES.get(rule, (FITTED, "tails", FITTED.tails))),
    ):
        warnings.simplefilter("ignore")
        return score(subject)


def search(pool, names, draws, folder):
    constants, known = dict(vars(FITTED)), {}

    def scores(score, subjects, changed=None, rule=None):
        settings = constants | (changed or {})
        if (key := (score, *settings.values(), rule)) not in known:
            known[key] = np.array(pool.map(scored, [(score, s, settings, rule) for s in subjects]))
        return known[key]

    for name in (name for name in names if name != "rules"):
        if name.startswith("processed") and folder is None:
            print(f"{name} needs --data")
            continue
        task = (
            (description, range(draws + 2 * len(TEXTURES))) if name in DESCRIBING
            else (photograph, real_pairs(folder)) if name.startswith("processed")
            else (doubt if name == "peaks_lost" else lead, range(draws))
        )  # fmt: skip
        start = constants[name]
        gains = {k: scores(*task, {name: k * start}) - scores(*task) for k in STEPS}
        best = max(gains, key=lambda k: gains[k].mean())
        if gains[best].mean() > max(2 * gains[best].std() / len(gains[best]) ** 0.5, 0.01):
            constants[name] = float(f"{best * start:.2g}")
        tried = ", ".join(f"{gain.mean():+.3f} at {k * start:.2g}" for k, gain in gains.items())
        print(f"{name} = {constants[name]}  ({tried})", flush=True)
    for rule in RULES if "rules" in names else ():
        gains = scores(lead, range(draws)) - scores(lead, range(draws), rule=rule)
        print(f"{rule} gains {gains.mean():+.3f} dB, and at most {gains.max():+.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*(f.name for f in fields(FITTED)), "rules"])
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--draws", type=int, default=instruments.DRAWS)
    options = parser.parse_args()
    with Pool() as workers:
        search(workers, options.names, options.draws, options.data)
