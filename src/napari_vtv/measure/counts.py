"""Recognise values that are whole photon counts, whose noise is known exactly."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.scaling import thinned
from ..model.anscombe import NoiseCurve
from .levels import Channel

#: Counts have a variance equal to their mean. The measured variance may differ from that by this
#: factor either way, which allows for texture and for chance.
_AGREEMENT = 1.25


def quantum(values: NDArray[Any]) -> float:
    """Return the quantisation step of the values, in their units, or 0 if there is none.

    Nearly all differences between the values are whole multiples of this step.
    """
    levels, counts = np.unique(thinned(values).astype(float), return_counts=True)
    if counts[counts > 1].sum() > 0.97 * counts.sum() and (counts > 1).sum() > 1:
        # Values that occur only once may be defects that were filled in.
        levels = levels[counts > 1]
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    # Quantised data have far fewer levels than values, and rounding errors far below their step.
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps / step
    whole = np.abs(multiples - np.rint(multiples)) < 0.02
    return step if whole.mean() > 0.98 and np.median(multiples) < 50 else 0.0


def as_counts(channel: Channel, mean: float, step: float, zeros: list[float]) -> Channel | None:
    """Return `channel` with the exact Poisson noise of counts, or None if its variance disagrees.

    `mean` is the channel's mean level, `step` is the value of one count (0 if the values are not
    quantised), and `zeros` are the candidates for the level of no counts. All are in the units of
    `channel`. The rounding of a dark background can pass for counts, so the variance has to agree
    at the bright levels as well as on average.
    """
    bright = channel.levels[len(channel.levels) // 2 :]
    for zero in zeros if step else ():
        exact = NoiseCurve(zero, 0.0, step)
        ratios = (
            channel.sigma**2 / (exact.variance(mean) + 1e-30),
            np.median(channel.variance(bright) / (exact.variance(bright) + 1e-30)),
        )
        if all(1 / _AGREEMENT < ratio < _AGREEMENT for ratio in ratios):
            sigma, ones = float(np.sqrt(exact.variance(mean))), np.ones_like(channel.ratios)
            return replace(channel, curve=exact, sigma=sigma, growth=np.inf, ratios=ones)
    return None
