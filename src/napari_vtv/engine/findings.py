"""What is known of a result once it has been compared with its input."""

from dataclasses import dataclass
from typing import NamedTuple


class Reach(NamedTuple):
    """How far a run had come when it was stopped, in images of the batch."""

    images: int
    #: So many were solved to the end. The next one was begun, and no later one.
    solved: int
    #: The label of the stage that was to follow the solves, if any, and how many it had finished.
    stage: str = ""
    refined: int = 0

    @property
    def untouched(self) -> int:
        return max(self.images - self.solved - 1, 0)


@dataclass(frozen=True)
class Findings:
    """`Result.report` in its parts. Each figure has a value for each channel, or none at all."""

    #: Whether to trust the result, and what it did to intensities: a sentence each.
    trust: str = ""
    intensities: str = ""
    details: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    #: The standard deviation of the input's noise, in its units.
    noise: tuple[float, ...] = ()
    #: The changes of the mean and of bright peaks, over the signal above the darkest level.
    means: tuple[float, ...] = ()
    peaks: tuple[float, ...] = ()

    def __str__(self) -> str:
        verdict = [f"Verdict: {self.trust} {self.intensities}".strip()] * bool(self.trust)
        return "\n".join([*verdict, *self.details, *(f"Doubt: {text}" for text in self.doubts)])
