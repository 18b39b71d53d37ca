"""Every rule for a defect holds with `time_axis`, alone and beside any other."""

from dataclasses import fields
from itertools import combinations

import numpy as np
import pytest
from recordings import blobs
from scipy import ndimage

import napari_vtv as vtv
from napari_vtv.engine.screening import Rules

MODEL = {
    "time_axis": 0,
    "low_rank_rounds": 1,
    "regularizer": "hessian",
    "lam": 10,
    "data_range": 40,
}
#: Each flaw changes the frames in place, marks what it has destroyed, and returns its arguments.
FLAWS = {}


def flaw(function):
    FLAWS[function.__name__] = function
    return function


@flaw
def line_shift(frames, lost, rng):
    for rows, move in ((np.s_[:, ::2], -1), (np.s_[:, 1::2], 1)):
        frames[rows] = ndimage.shift(frames[rows], (0, 0, move), order=0, mode="nearest")
    return {"line_shift": 2}


@flaw
def mosaic(frames, lost, rng):
    return {"mosaic": (1, 2)}


@flaw
def uneven_noise(frames, lost, rng):
    frames[:, :, 48:] += rng.normal(0, 8, frames[:, :, 48:].shape)
    lost[:, :, 40:] = True
    return {"uneven_noise": True, "noise_model": [0, 9, 0]}


@flaw
def stripes(frames, lost, rng):
    offsets = rng.normal(0, 2, (*frames.shape[:2], 1))
    frames += offsets - offsets.mean(axis=1, keepdims=True)  # which would be flicker
    return {"stripes": (2, 0)}


@flaw
def ripple(frames, lost, rng):
    _, y, x = np.indices(frames.shape)
    frames += 4 * np.sin(2 * np.pi * (0.1 * y + 0.23 * x + rng.random((len(frames), 1, 1))))
    return {"ripple": (0.1, 0.23)}


@flaw
def saturation(frames, lost, rng):
    lost |= frames > (level := np.percentile(frames, 99))
    np.minimum(frames, level, out=frames)
    return {"saturation": level}


@flaw
def hot_pixels(frames, lost, rng):
    frames[:, rng.integers(48, size=6), rng.integers(64, size=6)] = 400
    return {"hot_pixels": 40}


@flaw
def bad_lines(frames, lost, rng):
    frames[:, rng.integers(8, 40)] = 0
    return {"bad_lines": True}


@flaw
def padding(frames, lost, rng):
    for t in range(len(frames)):
        frames[t, :, 34 + 2 * (t // 3) :], lost[t, :, 32:] = 0, True
    return {"padding": True}


@flaw
def missing(frames, lost, rng):
    frames[:, :28, :], lost[:, :28] = np.nan, True
    return {}


def test_no_rule_is_left_out():
    assert {each.name for each in fields(Rules)} <= FLAWS.keys()


PAIRS = list(combinations(FLAWS, 2))
DRAWN = [PAIRS[k] for k in np.random.default_rng(0).choice(len(PAIRS), 8, replace=False)]


@pytest.mark.filterwarnings("ignore:.*treated as missing")
@pytest.mark.parametrize("names", [(name,) for name in FLAWS] + DRAWN, ids=" and ".join)
def test_the_frames_help_each_other_as_they_do_without_the_flaw(names):
    rng = np.random.default_rng(list("".join(names).encode()))
    truth = np.repeat(100 + 30 * blobs((48, 64), rng)[None], 12, axis=0)
    frames = (sound := rng.normal(truth, 3)).copy()
    lost, rules = np.zeros(truth.shape, bool), {}
    for name in names:
        rules |= FLAWS[name](frames, lost, rng)

    def error(image, **settings):
        result = vtv.restore(image, tol=3e-3, **MODEL | settings).image
        assert np.isfinite(result).all()
        return 10 * np.log10(np.mean((result - truth)[~lost] ** 2))

    found = error(frames, **rules)
    assert found < error(frames, **rules, time_axis=None, batch_axes=[0]) - 1.5
    if "stripes" not in rules:  # of which a row's own mean tells too little
        assert found < error(sound, mosaic=rules.get("mosaic")) + 1
