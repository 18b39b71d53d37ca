"""The first line of a report: whether to trust a result, and what it did to intensities."""

import math
from collections.abc import Sequence

from ..engine.findings import Reach


def trust(doubts: int, converged: bool, reach: Reach | None, lazy: bool, checked: bool) -> str:
    """Of a `lazy` result, at most a piece is `checked` against its input."""
    if reach and reach.images > 1:
        return "Unfinished: it was stopped before all the frames were restored."
    if doubts:
        return f"Check this result: there {'is a doubt' if doubts == 1 else 'are doubts'}."
    if lazy and not checked:
        return "It is solved in tiles, so it was not checked against the input."
    if lazy:
        return "It is solved in tiles, and the checks found no fault in a piece of it."
    if converged:
        return "The checks found no fault."
    return f"{'Stopped early' if reach else 'Not converged'}, and the checks found no fault."


def intensities(means: Sequence[float], peaks: Sequence[float], noisy: bool, faint: float) -> str:
    """Return the changes, from the least to the greatest among the channels.

    `noisy` says that a large loss of the peaks is no doubt only because of their noise. `faint`
    is the share of their light that planted objects have kept, or NaN.
    """
    parts = []
    for name, each in (("mean", means), ("bright peaks", peaks)):
        if known := sorted(value for value in each if not math.isnan(value)):
            ends = dict.fromkeys(map(percent, (known[0], known[-1])))
            parts.append(f"{name} {' to '.join(ends)}")
    excuse = ", part of which was noise" * noisy
    changes = [f"{', '.join(parts).capitalize()}{excuse}."] * bool(parts)
    kept = [f"Faint objects keep {faint:.0%} of their light."] * (not math.isnan(faint))
    return " ".join(changes + kept)


def percent(change: float) -> str:
    return f"{round(100 * change, 1) + 0.0:+.1f}%"


def of_stop(reach: Reach) -> str:
    """Say what a stop has left, frame by frame."""
    images, solved, stage, refined = reach
    if solved == images:
        if images == 1:
            return f"It was stopped during {stage}, so the image went back to the model alone."
        return (
            f"It was stopped during {stage}, which the first {refined} of {images} frames have "
            "had. The others went back to the model alone."
        )
    if images == 1:
        return (
            "It was stopped before it had converged" + f", and before {stage}" * bool(stage) + "."
        )
    parts = [
        *[f"the first {solved} are restored" if solved > 1 else "the first is restored"]
        * bool(solved),
        f"the {'next' if solved else 'first'} is restored only in part",
        *[f"the last {reach.untouched} are" if reach.untouched > 1 else "the last is"]
        * bool(reach.untouched),
    ]
    listed = ", ".join(parts[:-1]) + ", and " * (len(parts) > 1) + parts[-1]
    ending = " not restored at all" * bool(reach.untouched)
    return f"Of {images} frames, {listed}{ending}." + f" None has had {stage}." * bool(stage)
