"""Recordings with plain kinds of noise, which the simulated instruments seldom draw."""

from functools import partial

import numpy as np
import scenes
from instruments import Recording
from scipy import ndimage
from skimage import data


def _photograph():
    return np.moveaxis(data.astronaut()[40:200, 140:300] / 255, 2, 0)


def _drawing():
    return np.moveaxis(data.colorwheel()[100:260, 100:260] // 64 / 3, 2, 0) * np.linspace(
        0.9, 0.8, 160
    ).round(1)


def _seeded(scene, shape, seed=0):
    light = scene(np.random.default_rng(seed), shape)
    return (light / light.max())[None]


def _stains():
    return np.concatenate([_seeded(s, (128, 128)) for s in (scenes.nuclei, scenes.fibres)])


def _many_stains():
    return np.concatenate([0.02 + _seeded(scenes.nuclei, (80, 80), seed) for seed in range(16)])


def _spots():
    points = np.zeros((1, 192, 192))
    points[:, 12::24, 12::24] = 1
    return 0.4 + 9 * ndimage.gaussian_filter(points, (0, 1.2, 1.2))


def _white(sigma, rng, light):
    return rng.normal(light, sigma)


def _counts(photons, rng, light):
    photons = np.reshape(photons, (-1, 1, 1))
    return rng.poisson(photons * light) / photons


def _specks(rng, light):
    return np.where(rng.random(light.shape) < 0.15, rng.random(light.shape), light)


def _resliced(rng, light):
    return light + ndimage.gaussian_filter1d(rng.normal(0, 0.25, light.shape), 0.8, axis=1)


def _record(scene, detector):
    light = scene()
    image = detector(np.random.default_rng(1), light).astype(np.float32)
    return Recording("", image, np.array([light, light]))


_NUCLEI, _VOLUME = (partial(_seeded, scenes.nuclei, shape) for shape in ((160, 160), (12, 64, 64)))
CASES = [
    partial(_record, *pair)
    for pair in (
        (_photograph, partial(_white, 0.008)), (_photograph, partial(_white, 0.08)),
        (_drawing, partial(_white, 0.08)), (_photograph, _specks), (_drawing, _specks),
        (_stains, _specks), (_NUCLEI, partial(_counts, 0.5)), (_NUCLEI, partial(_counts, 3)),
        (_stains, partial(_counts, (200, 4))), (_spots, partial(_counts, 35)), (_VOLUME, _resliced),
        (_many_stains, partial(_counts, np.geomspace(2, 300, 16))),
    )
]  # fmt: skip
