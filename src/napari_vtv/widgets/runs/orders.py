"""What a widget hands to its worker, and what it gets back. No Qt."""

from dataclasses import dataclass
from typing import Any

from ...engine.findings import Reach
from ...engine.result import Result
from ...pipeline.arguments import arguments_for
from ...pipeline.masks import marked
from ...pipeline.picture import Picture
from ...pipeline.restoration import Restoration
from ..inputs.selection import Selection

#: What to do about a layer that does not fit in memory.
REMEDY = "Restore the current slice or only what is in view, or use Batch on its file."


@dataclass(frozen=True)
class Order:
    """What a widget hands to its worker."""

    selection: Selection
    #: Arguments of `restore`, without the axes. The PSF and mask are as `TaskControls` gives them.
    arguments: dict[str, Any]
    #: Whether the model is to be chosen, and whether it would be a mistake if nothing were missing.
    automatic: bool = False
    inpaints: bool = False
    #: A model whose strength lam is to be matched to: see `make_plan`.
    like: dict[str, Any] | None = None

    def geometry(self) -> dict[str, Any]:
        """Return the arguments that depend on the selection: its axes, and its part of the mask."""
        found = self.selection.arguments()
        if (mask := self.arguments.get("mask")) is not None:
            mask = marked(mask) if isinstance(mask, Picture) else mask
            found["mask"] = self.selection.spread(mask)
        return found

    def settings(self) -> dict[str, Any]:
        """Return the arguments with the axes and a prepared PSF, and without the mask."""
        given = {name: value for name, value in self.arguments.items() if name != "mask"}
        return arguments_for(self.selection.picture(), self.selection.arguments(), given)

    def open(self) -> Restoration:
        """Check the order. A lazy layer stays unread."""
        return Restoration.of(
            self.selection.picture(), self.geometry(), self.arguments, choose_model=self.automatic
        )

    def load(self) -> Restoration:
        return self.open().loaded(REMEDY)


@dataclass(frozen=True)
class Update:
    arrays: list[Any]
    recipe: dict[str, Any]
    status: str
    progress: float
    #: The iteration, seconds and energy at each point of the current solve.
    points: list[tuple[int, float, float]]
    #: Where it runs, and why not on the GPU.
    device: str
    #: Only once the run is over.
    result: Result | None = None
    #: An estimate of the seconds that remain, for a run that takes a while.
    left: float | None = None
    #: The label of the stage that is at work, once the solves are over.
    refining: str = ""
    #: Which image of the batch is in hand, from 1, and how many there are.
    frame: tuple[int, int] = (1, 1)
    #: How far it had come, if it was stopped.
    reach: Reach | None = None

    @property
    def doing(self) -> str:
        step = self.refining or f"Iteration {self.points[-1][0]}"
        return "Frame {} of {}: ".format(*self.frame) * (self.frame[1] > 1) + step
