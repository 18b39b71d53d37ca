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
#: The side, in bins, of the window in which a higher peak makes a place its flank.
_FLANKS = 5
#: Blurs have widened an object's form. Its square is about as wide as the object, and this power of
#: it is the object's core.
_CORE = 5


class _Found(NamedTuple):
    #: In each bin, the number of the structure that covers it, or 0.
    labels: Array
    #: In each bin, from 0 at a structure's outline to 1 well within it.
    depth: Array
    #: For each number: from 0 to 1 how surely it is a faint object, 1 if bright or -1 if dark, and
    #: its channel.
    trust: Array
    signs: Array
    channels: Array


def refit(level: Level, means: Array, estimate: Array, residual: Array, change: Array) -> None:
    """Add to `change` what the objects in ``estimate + change`` lack.

    `residual` is the data less the estimate. `means` is ``estimate + change`` in the bins of
    `level`, whose residual is what remains after the change.
    """
    ground, shape = level.blurred(means, GROUND), estimate.shape[1:]
    labels, depth, trust, signs, channels = _find(level, means, ground)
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
    bins = bins_for(shape, level.side)
    form = (form - unbinned(ground, bins, shape)) * unbinned(depth, bins, shape)
    form, rest = np.maximum(form[places] * signs[labels], 0).astype(float), rest[places]
    body, core = (power / sums(power)[labels] for power in (form**2, form**_CORE))

    def light_of(values: Array) -> Array:
        return (sums(form * values) / sums(form * body))[labels] * body

    core -= body  # this moves light inwards, and adds none
    weights, usual = sums(core * core), signs / np.sqrt(sums(body * body))
    inwards = sums(core * (rest - light_of(rest))) / weights
    # One object's data hardly tell its width, so it follows the others in its channel.
    shown, held = (np.bincount(channels, trust * weights * usual * x) for x in (inwards, usual))
    usual = usual * (shown / (held + 1e-300))[channels]
    inwards += FITTED.object_alike * (usual - inwards)
    moved = inwards[labels] * core
    change[places] += trust[labels] * (moved + light_of(rest - moved))


class _Structures:
    """The connected regions of a mask, numbered from 1, each with its part of a shape."""

    def __init__(self, inside: Array, shape: Array) -> None:
        ndimage, within_plane = ndimage_for(shape), np.zeros((3,) * 4, bool)
        within_plane[1] = ndimage_for(within_plane).generate_binary_structure(3, 1)
        labels, count = ndimage.label(inside[:, 0], beside(shape, within_plane))
        self.labels, self._inside, self._count = labels[:, None], inside, count + 1
        self._numbers, self.form = self.labels[inside], shape[inside].astype(float)
        self.channels = np.zeros(count + 1, int, like=labels)
        self.channels[self._numbers] = np.nonzero(inside)[0]
        self.size, self.power = (self.sums(x) + 1e-60 for x in (np.abs(self.form), self.form**2))
        #: About how many independent values each covers.
        self.covered = self.size**2 / self.power / (4 * np.pi * WIDTH**2)

    def sums(self, values: Array) -> Array:
        """`values` are those inside the mask."""
        return np.bincount(self._numbers, values, self._count)

    def matched(self, image: Array, power: int = 1) -> Array:
        """Return the sums of an image times a power of the form."""
        return self.sums(self.form**power * image[self._inside])


def _find(level: Level, image: Array, ground: Array) -> _Found:
    seen = image + np.float32(FITTED.object_from_data) * level.residual
    shape = level.blurred(seen, WIDTH) - ground
    scores = shape / np.sqrt(level.variance * level.gains(GROUND))
    leaning = _leaning(level, scores)
    scores *= np.sign(leaning)
    depth = ramp(scores, *FITTED.object_outline)
    # A bright object's flanks are cut off, since they would join it to a faint one beside it.
    peaks = ndimage_for(scores).maximum_filter(scores, _FLANKS, axes=(2, 3, 4))
    depth *= scores > FITTED.object_flank * peaks
    found = _Structures(depth > 0, shape)
    ratios, fair, tails = _ratios(level, found, image - ground)
    stands_out = found.matched(leaning) / found.size
    stands_out += FITTED.spot_skew * (1 - ramp(found.covered, *FITTED.spot_size))
    trust = ramp(stands_out, *FITTED.object_skew) * (1 - ramp(ratios, *_BRIGHT))
    signs = np.sign(found.sums(found.form))
    crowded = beside(trust, _among_many(*map(on_host, (ratios, signs * trust, found.channels))))
    crowded *= ramp(ratios - FITTED.crowd_tails * tails, *FITTED.crowd_ratio)
    trust *= np.maximum(ramp(fair, *FITTED.object_ratio), crowded)
    return _Found(found.labels, depth, trust, signs, found.channels)


def _ratios(level: Level, found: _Structures, relief: Array) -> tuple[Array, Array, Array]:
    """Return each structure's signal-to-noise ratio, a fairer one, and the skewness of its noise.

    `relief` is the estimate less its ground. As far as a form comes from the residual, it follows
    the noise, which adds to the ratio for each independent value. The fair ratio is without that.
    """
    grain = level.gains(GROUND) / level.gains(GROUND, white=True)
    pixels = math.prod(bins_for(relief.shape[1:], level.side))
    noise = np.sqrt(found.matched(level.variance * (grain / pixels), 2)) + 1e-30
    missed = found.matched(level.residual) / noise
    ratios = np.maximum(found.matched(relief) / noise + missed, 1e-9)
    free = np.maximum(found.covered - 1, 0) * np.clip(missed / ratios, 0, 1) ** 2
    fair = np.sqrt(np.maximum(ratios**2 - FITTED.object_freedom * free, 0))
    # A long tail makes high peaks by itself, so they are taken to a normal scale (Wilson and
    # Hilferty 1931). The more values an object averages, the less skewed is its noise.
    tails = (_skewness(level) * np.sqrt(grain)).ravel()[found.channels]
    tails = tails * found.sums(found.form**3) / found.power**1.5
    tails = np.maximum(FITTED.object_tails * tails, 1e-4)
    ratios, fair = (6 / tails * (np.cbrt(1 + tails * each / 2) - 1) for each in (ratios, fair))
    return ratios, fair, tails


def _skewness(level: Level) -> Array:
    """Return that of each channel's residual."""
    scores = level.residual / np.sqrt(level.variance)
    squares, within = scores * scores, {"axis": (1, 2, 3, 4), "keepdims": True}
    return (squares * scores).mean(**within) / (squares.mean(**within) ** 1.5 + 1e-30)


def _among_many(ratios: NDArray[Any], counted: NDArray[Any], channels: Any) -> NDArray[Any]:
    """Return from 0 to 1 how surely its company shows that each structure is no noise.

    It does if far more structures of its channel reach its signal-to-noise ratio than of the
    opposite sign, as many of which noise makes (Barber and Candès 2015). Each is `counted` for a
    share, which has its sign.
    """
    false, faint = np.ones_like(ratios), counted * (ratios < 2 * FITTED.object_ratio[1])
    order = np.argsort(-ratios)[: np.sum(ratios > FITTED.crowd_ratio[0])]
    for channel in np.unique(channels[order]):
        own = order[channels[order] == channel]
        bright, dark = (np.cumsum(np.maximum(sign * faint[own], 0)) + 1 for sign in (1, -1))
        false[own] = np.where(counted[own] > 0, dark / bright, bright / dark)
    return np.asarray(ramp(-false, *np.negative(FITTED.most_false)))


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
