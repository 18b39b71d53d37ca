"""Recognise values that are whole counts."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.scaling import thinned
from ..model.anscombe import NoiseCurve
from .levels import Channel

#: Counts have a variance equal to their mean. This factor allows for texture and for chance.
_AGREEMENT = 1.25


def quantum(values: NDArray[Any]) -> float:
    """Return the step of which all differences are whole multiples, or 0 if there is none."""
    levels, counts = np.unique(thinned(values).astype(float), return_counts=True)
    if counts[counts > 1].sum() > 0.97 * counts.sum() and (counts > 1).sum() > 1:
        levels = levels[counts > 1]  # the others may be defects that were filled in
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    # A lattice has far fewer levels than values, and its rounding errors are far below its step.
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps / step
    whole = np.abs(multiples - np.rint(multiples)) < 0.02
    return step if whole.mean() > 0.98 and np.median(multiples) < 50 else 0.0


def as_counts(channel: Channel, mean: float, step: float, zeros: list[float]) -> Channel | None:
    """Return the exact noise of counts above one of `zeros`, if that is what was measured.

    A dark background's rounding can pass for counts, so the bright levels have to agree too.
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
