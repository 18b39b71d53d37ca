"""The rules that say which pixels are measurements, and the record of what they find.

A *rule* is an argument of `restore` that describes one kind of flaw in the data, such as padding or
hot pixels. To *screen* an image is to apply the rules to it. A plan holds the rules rather than the
pixels that they mark, so each image and each tile is screened afresh.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .interlace import aligned, apart


@dataclass(frozen=True)
class Rules:
    """The rules of a plan, each named after its argument of `restore`. False if all are off."""

    padding: bool = False
    saturation: float | None = None
    hot_pixels: tuple[float, ...] | None = None
    bad_lines: bool = False
    stripes: tuple[float, ...] | None = None
    ripple: tuple[float, ...] | None = None
    line_shift: float | None = None
    mosaic: tuple[int, ...] | None = None
    uneven_noise: bool = False

    def rearranged(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values with their scan lines aligned and a mosaic's parts side by side.

        The other rules are applied to the values in this form.
        """
        return np.asarray(apart(aligned(values, self.line_shift), self.mosaic))

    @property
    def rearranges(self) -> bool:
        """Whether `line_shift` or `mosaic` is on, so that `rearranged` moves pixels."""
        return bool(self.line_shift or self.mosaic)

    def __bool__(self) -> bool:
        return self != Rules()


#: The names of the rules.
RULES = tuple(each.name for each in fields(Rules))


@dataclass(frozen=True)
class Screened:
    """What the rules have found in one image of the batch.

    Each array broadcasts to ``(frames, channels, *spatial)``. None means that nothing was found.
    """

    #: True at the defective pixels, which are to be filled in.
    defects: NDArray[np.bool_] | None = None
    #: True on the padding, which is copied to the result unchanged.
    padding: NDArray[np.bool_] | None = None
    #: First estimates of the rows' and the columns' offsets, and the ripple, in the image's units.
    stripes: tuple[NDArray[np.float32] | None, ...] = (None, None, None)
    #: How many values each rule has marked.
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def unmeasured(self) -> NDArray[np.bool_] | None:
        """A mask of the pixels that are defects or padding, or None if there are neither."""
        if self.defects is None or self.padding is None:
            return self.padding if self.defects is None else self.defects
        return self.defects | self.padding


#: A function that applies a plan's rules to one image of the batch.
Screen = Callable[[NDArray[Any]], Screened]
