"""The rules that say which pixels are measurements, and what applying them to an image finds."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .interlace import aligned, apart


@dataclass(frozen=True)
class Rules:
    """The arguments of `restore` that have these names."""

    padding: bool = False
    saturation: float | None = None
    hot_pixels: tuple[float, ...] | None = None
    bad_lines: bool = False
    stripes: tuple[float, ...] | None = None
    line_shift: float | None = None
    mosaic: tuple[int, ...] | None = None

    def rearranged(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values as the other rules see them: aligned, and a mosaic's parts apart."""
        return np.asarray(apart(aligned(values, self.line_shift), self.mosaic))

    @property
    def rearranges(self) -> bool:
        return bool(self.line_shift or self.mosaic)

    def __bool__(self) -> bool:
        return self != Rules()


@dataclass(frozen=True)
class Screened:
    """Arrays broadcast to ``(frames, channels, *spatial)``. None: nothing was found."""

    #: The pixels that are to be filled in, and the padding, which stays as it is.
    defects: NDArray[np.bool_] | None = None
    padding: NDArray[np.bool_] | None = None
    #: A first estimate of the offsets of the rows, and of the columns.
    stripes: tuple[NDArray[np.float32] | None, ...] = (None, None)
    #: How many values each rule has marked.
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def unmeasured(self) -> NDArray[np.bool_] | None:
        if self.defects is None or self.padding is None:
            return self.padding if self.defects is None else self.defects
        return self.defects | self.padding


#: Applies a plan's rules to one image of the batch.
Screen = Callable[[NDArray[Any]], Screened]
