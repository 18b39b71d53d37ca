"""Check the chosen lam on held-out pixels, which needs no model of the noise.

This check is called the *referee*. It hides blocks as wide as the noise's correlation. Each block
is filled with a mean of its surroundings plus real noise from nearby, so that a model meets
outliers there as often as it does elsewhere. The error in predicting a block's central pixel is
then the result's error plus a constant.

Hiding a pixel also hides the detail that only that pixel shows, which favours smoothing. So the
held-out error is averaged with Stein's unbiased risk estimate. Its weight, the referee's *vote*,
nears 1 only where the scene is smooth on the scale of a block.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.plan import Plan
from ...measure.fitted import FITTED
from ...tuning.judge import Scored
from ...tuning.prediction import Prediction
from ...tuning.strength import rounded
from .blind_spot import BlindSpot

#: Noise below this fraction of the data range is too faint to check with the blind spot.
_NOISELESS = 1e-4
#: Up to `_MOST_COPIES` copies of the image, each with different blocks hidden, are joined and
#: solved as one image. There are as many as fit in `_VALUES` values, and at least one.
_VALUES, _MOST_COPIES = 130_000, 8
#: The referee abstains if it has fewer than `_FEWEST_HIDDEN` held-out values, or if its vote would
#: be below `_LEAST_VOTE`. It tries at most `_MOST_STEPS` values of lam, each
#: `_STEP` times smaller than the last.
_FEWEST_HIDDEN, _LEAST_VOTE, _MOST_STEPS, _STEP = 300, 0.25, 8, 1.5
#: The referee also abstains if the blind spot's squared error exceeds this multiple of the noise's
#: variance, because the scene's own detail would then decide.
_UNPREDICTABLE = 1.6
#: About how much hiding favours smoothing, as a fraction of the blind spot's own error.
_BIAS = 0.3


class Cautious(Prediction):
    """Stein's estimate, with grain taken as stronger than it was measured.

    Clumps of grain pass for the scene. The blind spot bounds how much stronger it can be.
    """

    blind_spot: BlindSpot | None = None

    def _caution(self, variances: NDArray[np.float64]) -> float:
        noise, piece = self.noise, self.piece
        unfit = noise.sigma <= _NOISELESS or noise.processed_by or np.isnan(piece.values).any()
        if unfit or noise.ordinary:  # for ordinary noise, Stein's estimate is exact
            return 1.0
        self.blind_spot = spot = BlindSpot.of(
            piece.values[0], variances[0], piece.counted[0], noise
        )
        caution = FITTED.caution_grain + FITTED.caution_clumps * noise.contrast**2
        return max(min(1 + caution * noise.correlated, spot.most), 1.0)


def held_out(judge: Cautious, plan: Plan, best: Scored) -> Scored:
    """Return a smaller lam if hidden pixels clearly call for one, and else the plan's own.

    A hidden pixel cannot show whether a model would have kept an outlier there, so a larger lam is
    not tried. The error is that of `best`, less what is saved.
    """
    spot, noise = judge.blind_spot, judge.noise
    if spot is None or not spot.smooth or spot.most > _UNPREDICTABLE * judge.raised:
        return best
    if (vote := 1 / (1 + (spot.noise_gain / FITTED.referee_trust) ** 2)) < _LEAST_VOTE:
        return best
    steps = _downhill(judge, spot, plan, vote)
    if not (start := next(steps, None)):
        return best
    # Long tails and clumps bias Stein's estimate the other way. The low-rank stage is still to
    # come, and does some of the smoothing.
    trust = max(1 - noise.tails / 2 - noise.contrast, 0.0)
    margin = max(_BIAS * trust * spot.noise_gain, FITTED.referee_margin) * noise.sigma**2
    (winner, least, least_squares), first = start, start[1]
    for lam, error, squares in steps:
        chance = np.std(squares - least_squares) / len(squares) ** 0.5
        if error < min(least - chance, first - chance - margin):
            winner, least, least_squares = lam, error, squares
    return Scored({"lam": winner}, best.error + least - first)


def _downhill(
    judge: Prediction, spot: BlindSpot, plan: Plan, vote: float
) -> Iterator[tuple[float, float, Any]]:
    """Lower lam step by step, for as long as the combined error falls.

    Each step yields its lam, the combined error, and the weighted squared error at each hidden
    pixel. There is no step if too few pixels can be hidden.
    """
    image, last = judge.images[0], np.inf
    copies = [
        # Every other copy is mirrored, so that they join without a seam.
        [x[..., :: (-1) ** k] for x in (*_hidden(image, spot, k), image, judge.piece.counted)]
        for k in range(int(np.clip(_VALUES // image.size, 1, _MOST_COPIES)))
    ]
    seen, middles, truth, counted = (np.concatenate(each, -1) for each in zip(*copies, strict=True))
    if (scored := middles & counted).sum() < _FEWEST_HIDDEN:
        return
    weights = vote * np.broadcast_to(judge.weights, truth.shape)[scored]
    with judge, judge.trial(plan, [seen]) as hidden:
        for lam in (rounded(plan.lam / _STEP**step) for step in range(_MOST_STEPS)):
            misses = (hidden.output(0, lam) - truth)[scored] / judge.noise.data_range
            squares = weights * misses**2
            error = (1 - vote) * judge.errors(plan.but(lam=lam)).sum() + squares.mean()
            if error >= last:
                return
            yield lam, (last := error), squares


def _hidden(image: NDArray[Any], spot: BlindSpot, copy: int) -> tuple[Any, NDArray[np.bool_]]:
    """Return the image with a grid of blocks hidden and filled in, and a mask of their centres.

    The image is ``(1, channels, *spatial)`` and the mask has its spatial shape. `copy` selects the
    position of the grid.
    """
    lateral = tuple(range(-image.ndim + 2, 0))[-2:]
    periods = [2 * r + 1 + max(r + 1, 3) for r in spot.reach]
    middles = np.zeros(image.shape[2:], bool)
    places = np.random.default_rng(0).permutation(math.prod(periods))
    for number, plane in enumerate(middles.reshape(-1, *image.shape[lateral[0] :])):
        # Planes that share their noise are hidden at the same places.
        start = np.unravel_index(places[(copy + number * (not spot.deep)) % len(places)], periods)
        sides = zip(start, periods, plane.shape, strict=True)
        plane[tuple(slice(first % n, None, period) for first, period, n in sides)] = True
    axes = [middles.ndim + axis for axis in lateral]
    hidden = ndimage.maximum_filter(middles, [2 * r + 1 for r in spot.reach], axes=axes)
    width, mean = max(spot.width, 0.7 * (max(spot.reach) + 1)), image.mean()
    sums, weights = (
        ndimage.gaussian_filter(values, width, truncate=3, axes=[2 + axis for axis in axes])
        for values in ((image - mean) * ~hidden, 1.0 * ~hidden[None, None])
    )
    fill = sums / np.maximum(weights, 1e-12) + mean
    nearby = np.roll(image - fill, [period // 2 for period in periods], lateral)
    return np.where(hidden, fill + nearby, image), middles
