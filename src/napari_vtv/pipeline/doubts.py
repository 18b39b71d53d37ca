"""The signs that a result should not be trusted, each with what to do about it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan
from ..engine.scaling import thinned
from ..imaging.kind import Imaging
from ..measure import changes, spikes
from ..measure.blocks import planes
from ..measure.fitted import FITTED
from ..measure.noise import Noise
from ..model.anscombe import NoiseCurve
from ..tuning import strength

#: From these on, a change of the mean and a residual's correlation are doubts.
_MEAN, _STRUCTURE = 0.02, 0.2
#: A deconvolved stack may miss this share of its contrast. Sound real ones have missed 0.3.
_UNEXPLAINED = 0.35
_FLAGRANT, _NEGATIVE = 0.5, 0.1  # of the range
#: Settings do not fit an image if its range, its noise or its best lam is off by these factors.
_RANGE, _NOISE, _LAM = 2.5, 1.8, 2.0
#: Noise is left if the residual is under this share of it, and it is over this share of the range.
_LEFT, _VISIBLE = 0.7, 0.02


def of_channel(c: int, change: changes.Change, noise: Noise) -> Iterator[str]:
    name = f"Channel {c + 1}'s"
    if abs(change.mean) > _MEAN:
        cause = (
            "That is right only if the specks are no light."
            if noise.impulsive
            else "Look at the residual."
        )
        yield f"{name} mean signal has changed by {change.mean:+.0%}. {cause}"
    if change.peaks + change.chance < -FITTED.peaks_lost and not noise.impulsive:
        yield (
            f"{name} bright peaks have lost {-change.peaks:.0%} of their height. Raise λ if you "
            "measure them."
        )


def is_excused(change: changes.Change) -> bool:
    """Whether the peaks' loss would be doubted but for their noise."""
    return change.peaks < -FITTED.peaks_lost <= change.peaks + change.chance


def of_ringing(before: NDArray[Any], after: NDArray[Any], plan: Plan) -> Iterator[str]:
    """No scene has negative light, so a result that has much of it is wrong."""
    if plan.pointwise or not np.fmin.reduce(before, axis=None) >= 0:
        return
    if (below := np.mean(thinned(after) < -_NEGATIVE * plan.data_range)) > 0.01:
        yield (
            f"The result rings: {below:.0%} of it lies far below zero. The blur may be too wide, "
            "or λ too large."
        )


def of_lone_pixels(result: NDArray[Any], plan: Plan, noise: Noise) -> Iterator[str]:
    """`result` is a sample of it."""
    some = planes(result[:: -(-result.size // 2_000_000)])
    lone = spikes.spikes(some, _FLAGRANT * plan.data_range)[1]
    if len(lone) and noise.sigma > 1e-3 and plan.pointwise:
        yield (
            "Lone pixels stand far out of the result. If they are defects, set hot_pixels "
            f"below {np.abs(lone).min():.3g}."
        )


def of_residual(
    before: NDArray[Any], removed: NDArray[Any], plan: Plan, noise: Noise
) -> Iterator[str]:
    structure = changes.structure_in(removed, 8 if noise.correlated else 3)
    if structure <= _STRUCTURE or np.nanstd(removed, dtype=float) <= 1e-3 * plan.data_range:
        return
    if not plan.deep:
        causes = "λ may be too small" + ", or the PSF wrong" * (not plan.pointwise)
        yield (
            f"What was removed is more than noise (correlation {structure:.2f}). Look at the "
            f"residual: {causes}."
        )
        return
    # No PSF is exact, and a stack with little noise shows that. What counts is by how much.
    axes = tuple(axis for axis in range(before.ndim) if axis != 2)
    shares = np.nanvar(removed, axes) / (np.nanvar(before, axes) + 1e-30)
    if (share := float(np.sqrt(structure * np.nanmax(shares)))) > _UNEXPLAINED:
        yield (
            f"The result, blurred again, misses the stack by {share:.0%} of its contrast, beyond "
            "the noise. Look at the residual: the PSF may be wrong, or λ too small."
        )


def of_settings(imaging: Imaging[Any], plan: Plan, noise: Noise, removed: float) -> Iterator[str]:
    """Doubt settings that were made for another image, as a recipe's may have been.

    `removed` is the residual's standard deviation over the noise's.
    """
    remedy = "If they come from another image, have them chosen for this one."
    rest = imaging.survey.for_plan(plan)
    if noise.impulsive or not np.isfinite(rest.sample).any():
        return
    ratio = _expected_over_measured(rest.sample, plan, noise)
    if not 1 / _NOISE < ratio < _NOISE and noise.sigma * max(ratio, 1) > 2e-3:
        times = f"{ratio:.1f} times more" if ratio > 1 else f"{1 / ratio:.1f} times less"
        yield f"The settings expect {times} noise than this image has. {remedy}"
        return
    rescaled = not 1 / _RANGE < rest.data_range() / plan.data_range < _RANGE
    left = plan.pointwise and removed < _LEFT and noise.sigma > _VISIBLE
    if not (rescaled or left) or plan.layout.time_axis is not None or not strength.has_lam(plan):
        return
    best = imaging.best_lam(plan)
    if rescaled and not 1 / _LAM < best / plan.lam < _LAM:
        yield (
            f"The settings are for values that span {plan.data_range:.3g}, and this image's "
            f"span {rest.data_range():.3g}. Its noise calls for λ = {best:g}. {remedy}"
        )
    elif left and best / plan.lam < 1 / _LAM:
        yield f"The settings leave most of the noise, which calls for λ = {best:g}. {remedy}"


def _expected_over_measured(sample: NDArray[Any], plan: Plan, noise: Noise) -> float:
    """Return the ratio of the standard deviations in the channel where it is furthest from 1."""
    if (rows := plan.instrument.noise_model) is None:
        return 1.0
    ratios, sign = [1.0], -1 if plan.energy.term.calibrated and plan.instrument.dark_objects else 1
    rows = [(dark, floor, sign * gain) for dark, floor, gain in rows]
    for c, own in enumerate(noise.model()):
        if (levels := thinned(sample[:, :, c], 5000).astype(float)).size:
            given, found = (
                NoiseCurve(*row).variance(levels).mean() for row in (rows[c % len(rows)], own)
            )
            ratios.append(float(np.sqrt((given + 1e-300) / (found + 1e-300))))
    return max(ratios, key=lambda ratio: abs(np.log(ratio)))
