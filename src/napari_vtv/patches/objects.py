"""Fit the light and the width of each faint object to the data again.

An *object* is a structure that the data plainly show and that stands out of its surroundings.
Smoothing takes about as much light from every object, which is much of a faint one's, and spreads
the rest (compare Deledalle, Papadakis, Salmon and Vaiter 2017).

Arrays are ``(channels, 1, z, y, x)`` in units of the data range.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside, ndimage_for
from ..checks import on_host
from ..measure.fitted import FITTED
from .passes import binned, unbinned
from .pyramid import GROUND, WIDTH, Array, Level, bins_for, ramp

#: The standard deviations, in bins, of an object's wide and its close surroundings. They are
#: measured on bins of `_SKEW_BINS` bins, which spares most of the work.
_AROUND, _SKEW_BINS = (9.0, 3.0), 2
#: Between these signal-to-noise ratios the fit fades out, since so bright an object loses little.
_BRIGHT = 25.0, 40.0
#: Of pure noise's bins, the first share holds a structure whose ratio exceeds the second. The
#: logarithm of that share falls with the ratio at the third rate.
_BY_CHANCE = 2.6e-4, 4.0, 2.7
#: Blurs have widened an object's form. Its square is about as wide as the object, and this power of
#: it is the object's core.
_CORE = 5


class _Found(NamedTuple):
    #: In each bin, the number of the structure that covers it, or 0.
    labels: Array
    #: For each number: from 0 to 1 how surely it is a faint object, and 1 if bright or -1 if dark.
    trust: Array
    signs: Array


def refit(level: Level, means: Array, estimate: Array, residual: Array, change: Array) -> None:
    """Add to `change` what the objects in ``estimate + change`` lack.

    `residual` is the data less the estimate. `means` is ``estimate + change`` in the bins of
    `level`, whose residual is what remains after the change.
    """
    ground, shape = level.blurred(means, GROUND), estimate.shape[1:]
    labels, trust, signs = _find(level, means, ground)
    inside = (trust > 0)[labels]
    if not inside.any():
        return
    inside = inside.repeat(level.side, 3).repeat(level.side, 4)[..., : shape[2], : shape[3]]
    places = np.nonzero(inside)
    labels = labels[(*places[:3], *(each // level.side for each in places[3:]))]

    def sums(values: Array) -> Array:
        return np.bincount(labels, values, len(trust)) + 1e-300

    rest = residual - change
    seen = estimate + change + np.float32(FITTED.object_from_data / 2) * rest
    form = level.blurred(seen, FITTED.object_width, 1 / level.side)
    form -= unbinned(ground, bins_for(shape, level.side), shape)
    form, rest = np.maximum(form[places] * signs[labels], 0).astype(float), rest[places]
    body, core = (power / sums(power)[labels] for power in (form**2, form**_CORE))
    light = (sums(form * rest) / sums(form * body))[labels] * body
    core -= body  # this moves light inwards, and adds none
    weights, usual = sums(core * core), signs / np.sqrt(sums(body * body))
    inwards = sums(core * (rest - light)) / weights
    # One object's data hardly tell its width, so it follows the others in its channel.
    channels = np.rint(sums(places[0]) / sums(np.ones_like(form))).astype(int)
    shown, held = (np.bincount(channels, trust * weights * usual * x) for x in (inwards, usual))
    usual = usual * (shown / (held + 1e-300))[channels]
    inwards += FITTED.object_alike * (usual - inwards)
    change[places] += trust[labels] * (light + inwards[labels] * core)


def _find(level: Level, image: Array, ground: Array) -> _Found:
    seen = image + np.float32(FITTED.object_from_data) * level.residual
    shape, gains = level.blurred(seen, WIDTH) - ground, level.gains(GROUND)
    scores = shape / np.sqrt(level.variance * gains)
    skew = _leaning(level, scores)
    inside = np.sign(skew) * scores > FITTED.object_outline
    ndimage, within_plane = ndimage_for(image), np.zeros((3,) * 4, bool)
    within_plane[1] = ndimage_for(within_plane).generate_binary_structure(3, 1)
    labels, count = ndimage.label(inside[:, 0], beside(image, within_plane))
    numbers, form = labels[inside[:, 0]], shape[inside].astype(float)

    def sums(values: Array) -> Array:
        return np.bincount(numbers, values, count + 1)

    pixels = math.prod(bins_for(image.shape[1:], level.side))
    grain = gains / level.gains(GROUND, white=True) / pixels
    noise = np.sqrt(sums(form * form * (level.variance * grain)[inside])) + 1e-30
    ratios = sums(form * (image - ground + level.residual)[inside]) / noise
    # A long tail makes high peaks by itself, so they are taken to a normal scale (Wilson and
    # Hilferty 1931). The more pixels an object averages, the less skewed is its noise.
    tails = (_skewness(level) * np.sqrt(grain * pixels)).ravel()[np.nonzero(inside)[0]]
    tails = sums(tails * form**3) / (sums(form * form) ** 1.5 + 1e-60)
    tails = np.maximum(FITTED.object_tails * tails, 1e-4)
    ratios = 6 / tails * (np.cbrt(1 + tails * np.maximum(ratios, 0) / 2) - 1)
    stands_out = sums(form * skew[inside]) / (sums(np.abs(form)) + 1e-30)
    trust = ramp(stands_out, *FITTED.object_skew) * (1 - ramp(ratios, *_BRIGHT))
    trust *= beside(trust, _reality(on_host(ratios), on_host(trust), image.size))
    return _Found(labels[:, None], trust, np.sign(sums(form)))


def _skewness(level: Level) -> Array:
    """Return that of each channel's residual."""
    scores = level.residual / np.sqrt(level.variance)
    squares, within = scores * scores, {"axis": (1, 2, 3, 4), "keepdims": True}
    return (squares * scores).mean(**within) / (squares.mean(**within) ** 1.5 + 1e-30)


def _reality(ratios: NDArray[Any], counted: NDArray[Any], bins: int) -> NDArray[Any]:
    """Return from 0 to 1 how surely each structure with these signal-to-noise ratios is no noise.

    A high ratio is enough. A lower one will do where far more structures reach it than noise would
    make among so many `bins`, so that the rate of false discoveries is low (Benjamini and Hochberg
    1995). Each structure is `counted` for a share.
    """
    order, found = np.argsort(-ratios), np.empty_like(ratios)
    found[order] = np.cumsum((counted * (ratios < 2 * FITTED.object_ratio[1]))[order])
    rate, least, fall = _BY_CHANCE
    false = rate * bins * np.exp(-fall * (np.maximum(ratios, 0) - least)) / np.maximum(found, 1e-3)
    among_many = ramp(ratios, *FITTED.crowd_ratio) * ramp(-false, -FITTED.most_false, 0)
    return np.asarray(np.maximum(ramp(ratios, *FITTED.object_ratio), among_many))


def _leaning(level: Level, scores: Array) -> Array:
    """Return from -1 to 1 how much the surroundings of each place lean to one sign, beyond noise.

    An object skews them its own way. An edge, a texture and a valley do not. An edge nearby hides
    that, so the close surroundings count instead if they lean further.
    """
    beyond, shape = scores - np.clip(scores, -FITTED.skew_from, FITTED.skew_from), scores.shape[1:]
    cubes, bins = beyond * beyond * beyond, bins_for(shape, _SKEW_BINS)
    signed, total = binned(cubes, bins), binned(np.abs(cubes), bins)
    wide, close = (
        level.blurred(signed, width, _SKEW_BINS) / (level.blurred(total, width, _SKEW_BINS) + 1e-6)
        for width in _AROUND
    )
    return unbinned(np.where(np.abs(close) > np.abs(wide), close, wide), bins, shape)
