"""The interface between a run and a stage.

A *stage* is a step that improves the results once every image of the batch has been solved, such as
the low-rank stage. The solved image from which a stage starts is called the stage's pilot.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .screening import Screened


class Refinement(Protocol):
    """One stage's work on the results of one run."""

    #: The stage's name, which the user sees while it works.
    label: str
    #: One of "running", "done" and "stopped".
    status: str
    #: The fraction of the stage's work that is done, from 0 to 1.
    progress: float
    #: The number of images of the batch that the stage has finished.
    done: int
    #: An estimate of the time that the stage still needs, or None if there is none yet.
    seconds_left: float | None
    #: The arguments of `restore` that turn the stage off, for the recipe of a stopped run.
    off: dict[str, Any]
    #: An estimate of the bytes that it works in.
    memory: int

    def note_data(self, index: tuple[int, ...], values: NDArray[Any], found: Screened) -> None:
        """Receive the image at `index` of the batch, and its defects, before it is solved.

        `values` is ``(frames, channels, *spatial)`` in the image's units.
        """

    def note_solution(self, index: tuple[int, ...], unknown: NDArray[np.float32]) -> None:
        """Receive the solution at `index` of the batch, unless the operator is the identity.

        `unknown` is ``(channels, *spatial)`` in the image's units, and includes the margins that
        the operator adds beyond the border.
        """

    def close(self) -> None:
        """Drop what was noted, since the run has ended or has been abandoned."""

    def run(self, image: NDArray[np.float32], parts: dict[str, Any], live: bool) -> Iterator[bool]:
        """Refine `image` and the residual in `parts` in place, a step at a time.

        The arrays cover the whole batch, in the caller's axis order, and may lie on the GPU. Each
        step yields whether they have just changed. Unless the run is shown `live`, they change
        only once for each image, or for each window of a movie. If the stage is asked to stop, the
        image or window in progress reverts to its pilot.
        """
