"""Check the choice of model on held-out pixels, which needs no model of the noise.

This check is called the *referee*. It hides blocks as wide as the noise's correlation. Each block
is filled with a mean of its surroundings plus real noise from nearby, so that a model meets
outliers there as often as it does elsewhere. The error in predicting a block's central pixel is
then the result's error plus a constant.

Hiding a pixel also hides the detail that only that pixel shows, which favours smoothing. So the
held-out error is averaged with Stein's unbiased risk estimate. Its weight, the referee's *vote*,
nears 1 only where the scene is smooth on the scale of a block.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.plan import Plan
from ..measure.fitted import FITTED
from . import linear, strength
from .blind_spot import BlindSpot
from .candidates import Options
from .risk import Trial, Trials

#: Up to `_MOST_COPIES` copies of the image, each with different blocks hidden, are joined and
#: solved as one image. There are as many as fit in `_VALUES` values, and at least one.
_VALUES, _MOST_COPIES = 130_000, 8
#: The referee abstains if it has fewer than `_FEWEST_HIDDEN` held-out values, or if its vote would
#: be below `_LEAST_VOTE`. It tries at most `_MOST_STEPS` values of lam for each model.
_FEWEST_HIDDEN, _LEAST_VOTE, _MOST_STEPS = 300, 0.25, 8
#: The referee also abstains if the blind spot's squared error exceeds this multiple of the noise's
#: variance, because the scene's own detail would then decide.
_UNPREDICTABLE = 1.6
#: About how much hiding favours smoothing, as a fraction of the blind spot's own error.
_BIAS = 0.3


class Referee:
    """Compares models on the hidden pixels of the trial image. Use it only if `vote` is not 0."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        #: The weight of the held-out error, from 0 to 1. Stein's estimate has the rest.
        self.vote = _vote(trials)
        if not (self.vote and (spot := trials.blind_spot)):
            return
        image = trials.images[0]
        copies = [
            # Every other copy is mirrored, so that they join without a seam.
            [part[..., :: (-1) ** copy] for part in (*_hidden(image, spot, copy), image)]
            for copy in range(int(np.clip(_VALUES // image.size, 1, _MOST_COPIES)))
        ]
        counted = [trials.counted[..., :: (-1) ** copy] for copy in range(len(copies))]
        self._seen, middles, truth = (
            np.concatenate(each, -1) for each in zip(*copies, strict=True)
        )
        self._scored = middles & np.concatenate(counted, -1)
        self._truth = truth[self._scored]
        self._weights = np.broadcast_to(trials.weights, truth.shape)[self._scored]
        # Long tails and clumps bias Stein's estimate the other way.
        trust = max(1 - trials.noise.tails / 2 - trials.noise.contrast, 0.0)
        self._bias = _BIAS * trust * spot.noise_gain
        self.vote *= self._truth.size >= _FEWEST_HIDDEN

    def better(
        self, rivals: list[Options], draft: Callable[[Options], Plan]
    ) -> tuple[Options, float]:
        """Return the best rival's options, perhaps with a smaller lam, and the error that it saves.

        The saving is relative to the first rival at its own lam, which is returned with a saving of
        0 unless another is clearly better. Every rival's options include `lam`, and `draft` returns
        the plan for some options.
        """
        steps = (step for options in rivals for step in self._downhill(options, draft(options)))
        winner, first, least_squares = next(steps)
        # A nonlinear model has the low-rank stage still to come, which does some of the smoothing.
        margin = max(self._bias, 0.0 if linear.is_linear(draft(winner)) else FITTED.referee_margin)
        least, margin = first, margin * self._trials.noise.sigma**2
        for options, error, squares in steps:
            chance = np.std(squares - least_squares) / len(squares) ** 0.5
            if error < min(least - chance, first - chance - margin):
                winner, least, least_squares = options, error, squares
        return winner, first - least

    def _downhill(self, options: Options, plan: Plan) -> Iterator[tuple[Options, float, Any]]:
        """Lower lam step by step, for as long as the combined error falls.

        Each step yields its options, the combined error, and the weighted squared error at each
        hidden pixel.
        """
        trials, last, factor = self._trials, np.inf, 3.0 if linear.is_linear(plan) else 1.5
        with Trial(trials, plan) as trial, Trial(trials, plan, [self._seen]) as hidden:
            for step in range(_MOST_STEPS):
                lam = strength.rounded(options["lam"] / factor**step)
                misses = hidden.output(0, lam)[self._scored] - self._truth
                squares = self.vote * self._weights * (misses / trials.noise.data_range) ** 2
                if (error := (1 - self.vote) * trial.error(lam) + squares.mean()) >= last:
                    return
                yield options | {"lam": lam}, (last := error), squares


def _vote(trials: Trials) -> float:
    spot = trials.blind_spot
    if spot is None or not spot.least or spot.most > _UNPREDICTABLE * trials.raised:
        return 0.0
    if trials.noise.ordinary and trials.raised < 1.05:
        return 0.0  # the blind spot has confirmed noise for which Stein's estimate is exact
    vote = 1 / (1 + (spot.noise_gain / FITTED.referee_trust) ** 2)
    return vote if vote >= _LEAST_VOTE else 0.0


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
