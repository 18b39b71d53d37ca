"""What the report says of a burst's motion, and of frames that disagree."""

from collections.abc import Iterator

import numpy as np

from ...engine.plan import Plan
from ...operators.warps import with_shifts
from . import ghosts
from .frames import Frames
from .motion import has_motion

#: From these on, a frame's contradicted share and its other exposure are a doubt if they are left.
_GHOSTLY, _FLICKERING = 0.005, 0.05


def findings(
    survey: Frames, plan: Plan, seen: ghosts.Reconciled | None
) -> tuple[list[str], list[str]]:
    """Return what was found in the first image of the batch, and the doubts about it.

    `seen` is what the run has left out of that image, if it has looked.
    """
    source, instrument = survey.source, plan.instrument
    if not has_motion(source) or instrument.shifts is None:
        return [], []
    found, doubts, motion = list(_motion(plan)), [], instrument.motion
    if instrument.warps is None and (warps := survey.warps(instrument.shifts)) is not None:
        motion = with_shifts(warps, instrument.shifts)
        far = np.hypot(*np.moveaxis(warps, -1, 0)).max()
        doubts.append(
            f"Parts of the frames lie up to {far:.1f} pixels from where their shifts put them. "
            "Turn on Follow motion (warps='auto')."
        )
    if source.lazy:
        return found, doubts
    seen = seen or ghosts.reconciled(source.read((0,) * len(plan.layout.batch)), motion)
    flicker = np.abs(seen.exposures - 1).max()
    if plan.corrections.ghosts:
        found += _reconciled(seen)
    elif seen.dropped or seen.shares.max() > _GHOSTLY or flicker > _FLICKERING:
        doubts.append("The frames contradict each other in places. Turn on Ghosts (ghosts=True).")
    if plan.corrections.ghosts and 2 * len(seen.dropped) >= plan.layout.frames:
        doubts.append("Half of the frames or more were left out. Check that they show one scene.")
    return found, doubts


def _motion(plan: Plan) -> Iterator[str]:
    if (warps := plan.instrument.warps) is None or min(warps.shape[1:3]) < 2:
        return
    down, across = (
        (warps.take(-1, axis) - warps.take(0, axis)).mean(axis=1) / (length - 1)
        for axis, length in enumerate(plan.layout.spatial, 1)
    )
    turn = np.degrees(np.abs(down[:, 1] - across[:, 0]).max() / 2)
    scale = np.abs(down[:, 0] + across[:, 1]).max() / 2
    bent = " They also bend." * (warps.shape[1] > 2)
    yield f"The frames turn by up to {turn:.1f}°, and change scale by up to {scale:.1%}.{bent}"


def _reconciled(seen: ghosts.Reconciled) -> Iterator[str]:
    if seen.dropped:
        yield f"Frames that the others contradict are left out: {_listed(seen.dropped)}."
    if seen.shares.any():
        yield (
            f"Up to {100 * seen.shares.max():.2g}% of a frame contradicts the first one, and is "
            f"left out, in frames {_listed(np.flatnonzero(seen.shares).tolist())}."
        )
    if (seen.exposures != 1).any():
        ends = f"{seen.exposures.min():.0%} to {seen.exposures.max():.0%}"
        yield f"The exposure varies from {ends} of the first frame's, and is evened out."


def _listed(frames: list[int]) -> str:
    return ", ".join(map(str, frames[:12])) + f" and {len(frames) - 12} more" * (len(frames) > 12)
