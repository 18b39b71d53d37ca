"""The stages, in the order in which they follow a solve."""

from typing import Any

from ..engine.outline import Outline
from .low_rank.stage import LowRank
from .protocol import Stage, is_on

STAGES: tuple[Stage, ...] = (LowRank(),)
#: All the arguments that belong to a stage, and so are no part of the energy.
ARGUMENTS = tuple(name for stage in STAGES for name in (stage.switch, *stage.arguments))
OFF: dict[str, Any] = {stage.switch: 0.0 for stage in STAGES}


def active(settings: Any) -> list[Stage]:
    """Return those that a request, or a plan's corrections, turn on."""
    return [stage for stage in STAGES if is_on(stage, settings)]


def memory(outline: Outline, settings: Any) -> int:
    return max((stage.memory(outline) for stage in active(settings)), default=0)
