"""Take each candidate, judge and rule of the automatic choice out in turn, and say what it gains.

    python benchmarks/ablation.py [--data DIR] [--only NAME]... [GROUP ...]

The subjects are those of subjects.py. A part is taken out only where it acts, and a candidate only
where it has won for a while. Whatever gains nothing here should be deleted.
"""

import argparse
import json
import warnings
from collections import defaultdict
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import numpy as np
import subjects
from measuring import table

import napari_vtv as vtv
from napari_vtv.imaging.burst.frames import Frames
from napari_vtv.imaging.burst.kind import CrossValidation
from napari_vtv.imaging.direct.referee import Cautious
from napari_vtv.imaging.microscope import candidates
from napari_vtv.imaging.microscope import kind as microscope
from napari_vtv.imaging.photograph import kind as photograph
from napari_vtv.measure import counts, estimate
from napari_vtv.measure.noise import Noise
from napari_vtv.measure.survey import Survey
from napari_vtv.tuning.choice import Contest
from napari_vtv.tuning.prediction import Prediction


def _always(value):
    return lambda *_: value


#: For each part, some functions by their owner and their name, and what replaces each.
PARTS = {
    "the curve of the variance": [(Noise, "curves", _always(None))],
    "whole counts": [(counts, "as_counts", _always(None))],
    "correlation between planes": [(estimate, "_depth_correlation", _always(0.0))],
    "caution with grain": [(Cautious, "_caution", Prediction._caution)],
    "the noise between frames": [(Frames, "_measured_noise", Survey._measured_noise)],
    "cross-validation": [(CrossValidation, "_squares", Prediction._squares)],
    "the ladder": [(photograph.Photograph, "_is_inexact", _always(False))],
    "the test of gamma": [(photograph, "tested_gamma", lambda survey, plan, guess: guess.gamma)],
    "trials of a stack": [(m, "can_be_tried", _always(False)) for m in (candidates, microscope)],
}
_ENTER = Contest.enter


def _noting(used):
    """Yield patches that add to `used` the parts that are called and the candidates that win."""

    def enter(contest, candidate):
        before = contest.best.options
        _ENTER(contest, candidate)
        used.update([candidate.name] * (contest.best.options != before))

    def noted(name, function):
        return lambda *arguments: used.add(name) or function(*arguments)

    yield mock.patch.object(Contest, "enter", enter)
    for name, ((owner, attribute, _), *_) in PARTS.items():
        yield mock.patch.object(owner, attribute, noted(name, getattr(owner, attribute)))


def _without(name):
    def enter(contest, candidate):
        return candidate.name == name or _ENTER(contest, candidate)

    return [mock.patch.object(*each) for each in PARTS.get(name, [(Contest, "enter", enter)])]


def gains(folder, only, key):
    """Return what each part that acts on a subject gains there, in dB."""
    warnings.simplefilter("ignore")
    made, used = subjects.subject(folder, key), set()

    @cache
    def score(settings):
        return made.score(vtv.restore(made.image, **made.arguments | json.loads(settings)).image)

    def chosen(patches):
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            return json.dumps(vtv.suggest(made.image, **made.arguments))

    present = chosen(_noting(used))
    others = {name: chosen(_without(name)) for name in used if name in (only or used)}
    return {name: score(present) - score(own) for name, own in others.items() if own != present}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(subjects.GROUPS)}")
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    parser.add_argument("--only", action="append", metavar="NAME")
    options = parser.parse_args()
    keys, found = subjects.keys(options.data, options.groups), defaultdict(list)
    with Pool() as pool:
        each = pool.imap(partial(gains, options.data, options.only), keys)
        for key, own in zip(keys, each, strict=True):
            for name, gain in own.items():
                found[name].append((gain, "{} {}".format(*key)))
    rows = [
        [
            name,
            len(own),
            np.sum([g for g, _ in own]),
            *("{:+.2f} ({})".format(*f(own)) for f in (min, max)),
        ]
        for name, own in sorted(found.items())
    ]
    print(table(("part", "subjects", "gain in sum, dB", "least", "most"), rows))
