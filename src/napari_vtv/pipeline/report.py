"""`Result.report`: what was found, what was done, and what is in doubt, in plain words."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import watch
from ..engine.plan import Plan
from ..engine.result import Result
from ..engine.source import Source
from ..measure import changes, spikes
from ..measure.blocks import planes
from ..measure.noise import Noise
from ..measure.sample import sample_of
from ..measure.survey import Survey
from ..model.regularizers import REGULARIZERS
from ..solvers.table import SOLVERS
from ..tuning.risk import measured, noise_for

_MARKED = {
    "padding": "Padding or a constant bar, which stays as it is",
    "hot_pixels": "Hot or dead pixels, which are filled in",
    "bad_lines": "Dead or hot rows or columns, which are filled in",
    "saturation": "Saturated pixels, whose true brightness is not known",
}
#: From these on, a change of the mean and of the peaks, and a residual's correlation, are doubts.
_MEAN, _PEAKS, _STRUCTURE = 0.02, 0.2, 0.2
_FLAGRANT = 0.5  # of the range


def report(source: Source, plan: Plan, marked: Counter[str], result: Result) -> str:
    """Return a line for each of "Found", "Done", every channel, and any "Doubt"."""
    with watch.watching(on_activity=None):
        survey = Survey(source)
        noise = noise_for(survey, plan)
    lines = [
        "Found: " + " ".join(_found(source, plan, marked, noise)),
        "Done: " + " ".join(_done(plan, result, source.lazy)),
    ]
    doubts = [*plan.doubts, *noise.doubts()]
    if not source.lazy:
        before = measured(survey, plan).sample
        after = sample_of(Source(result.image, plan.layout.of_result()))
        for c in range(plan.layout.channels):
            change = changes.change_of(before[:, :, c], after[:, :, c])
            lines.append(f"Channel {c + 1}: {_changed(change)}")
            doubts += _doubts_of(change, c, plan, noise)
        lone = spikes.spikes(
            planes(after[:: -(-after.size // 2_000_000)]), _FLAGRANT * plan.data_range
        )[1]
        if len(lone) and noise.sigma > 1e-3 and plan.pointwise:
            doubts.append(
                "Lone pixels stand far out of the result. If they are defects, set hot_pixels "
                f"below {np.abs(lone).min():.3g}."
            )
        if (
            residual := result.components.get("residual")
        ) is not None and not plan.corrections.stripes:
            removed = np.where(np.isnan(before), np.nan, sample_of(Source(residual, plan.layout)))
            structure = changes.structure_in(removed, 8 if noise.correlated else 3)
            if structure > _STRUCTURE and np.nanstd(removed) > 1e-3 * plan.data_range:
                causes = "λ may be too small" + ", or the PSF wrong" * (not plan.pointwise)
                doubts.append(
                    f"What was removed is more than noise (correlation {structure:.2f}). Look at "
                    f"the residual: {causes}."
                )
    return "\n".join(lines + [f"Doubt: {doubt}" for doubt in doubts])


def _found(source: Source, plan: Plan, marked: Counter[str], noise: Noise) -> Iterator[str]:
    yield replace(noise, clipped=0.0 if marked["saturation"] else noise.clipped).describe()
    size = math.prod(plan.layout.shape)
    for name, count in marked.items():
        yield f"{_MARKED[name]}: {count:,} ({100 * count / size:.2g}%)."
    for lines, offset in zip(("Rows", "Columns"), plan.corrections.stripes or (), strict=False):
        if offset:
            yield f"{lines} have offsets of about {offset:.3g}, which are taken off."
    if missing := source.invalid + (source.masked or 0):
        yield f"{missing:,} values are missing, and are filled in."


def _done(plan: Plan, result: Result, lazy: bool) -> Iterator[str]:
    name, power = (
        REGULARIZERS[plan.energy.regularizer].label.split(":")[0],
        f", q = {plan.energy.q:g}" * (plan.energy.q < 1),
    )
    noise = plan.energy.term.label
    solver = SOLVERS[plan.solving.solver]
    if not solver.solver.regularized:
        yield f"{plan.solving.max_iter} iterations of {solver.label}, with no regularizer."
        return
    yield f"{name} with the {plan.model.norm} norm{power} and λ = {plan.lam:g}."
    yield f"Noise model: {noise}."
    if plan.instrument.border != "reflect" and plan.deep:
        yield "Light that was blurred out of the stack is put back, so its mean can change."
    if plan.energy.channel_weights:
        yield "Each channel has its own strength."
    if plan.corrections.contrast:
        yield "The contrast that smoothing takes is given back."
    if result.recipe["low_rank"]:
        share = f", of which {plan.corrections.low_rank:.0%} is taken" * (
            plan.corrections.low_rank < 1
        )
        frames = " and neighbouring frames" * (plan.layout.time_axis is not None)
        yield f"That is the pilot for a low-rank stage over similar patches{frames}{share}."
    if lazy:
        yield "It is solved in tiles, so defects and changes are not counted."
    elif not result.converged:
        yield f"It has not converged after {result.iterations} iterations."


def _changed(change: changes.Change) -> str:
    named = zip(("the mean", "bright peaks"), change, strict=True)
    known = [
        f"{name} {round(100 * share, 1) + 0.0:+.1f}%"
        for name, share in named
        if not math.isnan(share)
    ]
    return ", ".join(known) + "." if known else "it has no signal above its darkest level."


def _doubts_of(change: changes.Change, c: int, plan: Plan, noise: Noise) -> Iterator[str]:
    # Light is lost across an open border, and comes in across it.
    closed = plan.instrument.border == "reflect" and not plan.has_missing
    if abs(change.mean) > _MEAN and not noise.impulsive and closed:
        yield f"Channel {c + 1}'s mean signal has changed by {change.mean:+.0%}."
    if change.peaks < -_PEAKS and not noise.impulsive:
        yield f"Channel {c + 1}'s bright peaks have lost {-change.peaks:.0%} of their height."
