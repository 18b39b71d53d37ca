"""What a run asks of a stage that follows its solves."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .screening import Screened


class Refinement(Protocol):
    """One stage's work on the results of one run."""

    #: What the user is told while it works.
    label: str
    #: "running", "done" or "stopped".
    status: str
    progress: float
    #: How many images of the batch it has finished.
    done: int
    seconds_left: float | None
    #: The arguments with which a recipe repeats a run that was stopped.
    off: dict[str, Any]

    def note_data(self, index: tuple[int, ...], values: NDArray[Any], found: Screened) -> None:
        """Take note of one image of the batch and its defects, before it is solved."""

    def note_solution(self, index: tuple[int, ...], unknown: NDArray[np.float32]) -> None:
        """Take note of a solve under an operator. `unknown` is its image with the margins."""

    def run(self, image: NDArray[np.float32], parts: dict[str, Any], live: bool) -> Iterator[bool]:
        """Change the image and its residual in place, and yield whether they have just changed.

        Unless the run is shown `live`, they change only once for each image or window of frames.
        If it is asked to stop, the image or window in hand goes back to its pilot.
        """
