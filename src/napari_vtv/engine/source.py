"""The caller's image and mask, checked, and read a piece at a time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import as_array, is_lazy
from .layout import Layout


class Source:
    """An image with its layout and its mask, in which True marks a missing value."""

    def __init__(self, image: Any, layout: Layout, mask: Any = None, blank: Any = None) -> None:
        """Check the mask's shape against the layout. `image` must come from `as_array`.

        `blank` has the image's shape, and adds to the mask the values that a file marks as no data.
        """
        self.image, self.layout, self.dtype = image, layout, image.dtype
        self.lazy = is_lazy(image)
        self.mask = None if mask is None else self._arranged_mask(mask)
        #: The number of values that only `blank` marks. Those of a lazy image are not counted.
        self.without_data = 0
        if blank is not None and (is_lazy(blank) or blank.any()):
            given, blank = self.mask, layout.arranged(blank)
            self.mask = blank if given is None else blank | given
            if not is_lazy(self.mask):
                self.without_data = int(
                    np.count_nonzero(blank if given is None else blank & ~given)
                )

    @cached_property
    def values(self) -> Any:
        """The image in the engine's axis order, without the mask applied."""
        return self.layout.arranged(self.image if self.lazy else np.asarray(self.image))

    @cached_property
    def invalid(self) -> int:
        """The number of NaN and infinite values that the mask does not cover.

        A lazy image is not read to count them, and gives 0.
        """
        if self.lazy or self.dtype.kind != "f":
            return 0
        count = 0
        for index in np.ndindex(self.layout.batch):
            fine = np.isfinite(self.values[index])
            if self.mask is not None:
                fine |= np.asarray(self.mask[index])
            count += fine.size - np.count_nonzero(fine)
        return count

    @property
    def has_missing(self) -> bool:
        """Whether there is a mask, or any value is known to be NaN or infinite."""
        return self.mask is not None or self.invalid > 0

    @cached_property
    def masked(self) -> int | None:
        """The number of values under the mask, or None if the mask is lazy."""
        if self.mask is None or is_lazy(self.mask):
            return 0 if self.mask is None else None
        return int(np.count_nonzero(self.mask))

    def check_known(self) -> None:
        """Raise ValueError if every value is missing. A lazy image is not read for this check."""
        if self.has_missing and self.invalid + (self.masked or 0) == math.prod(self.layout.shape):
            raise ValueError(
                "Every value of image is missing: masked, NaN or infinite. "
                "In a mask, True marks the pixels to fill in."
            )

    def read(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """Return ``values[index]`` as a NumPy array, with NaN under the mask."""
        return blanked(self.values[index], None if self.mask is None else self.mask[index])

    def rearranged(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Source":
        """Return a source in memory in which `change` has been applied to each image of the batch.

        `change` takes and returns ``(frames, channels, *spatial)``. The new source has no mask,
        because masked values have become NaN.
        """
        image = np.empty(self.layout.shape, np.result_type(self.dtype, np.float32))
        for index in np.ndindex(self.layout.batch):
            self.layout.arranged(image)[index] = change(self.read(index))
        return Source(image, self.layout)

    def _arranged_mask(self, mask: Any) -> Any:
        layout, mask = self.layout, as_array(mask, "mask")
        mask = mask if is_lazy(mask) else np.asarray(mask)
        every = range(len(layout.shape))
        plain = [axis for axis in every if axis != layout.channel_axis]
        coloured = [a for a in every if a in layout.spatial_axes or a == layout.channel_axis]
        fitting = {
            tuple(layout.shape[axis] for axis in axes): axes
            for axes in (coloured, plain, every, layout.spatial_axes)
        }
        if (axes := fitting.get(mask.shape)) is None:
            shapes = " or ".join(map(str, fitting))
            raise ValueError(f"mask must have the shape {shapes}, not {mask.shape}.")
        spread = mask.astype(bool)[tuple(slice(None) if a in axes else None for a in every)]
        return layout.arranged(np.broadcast_to(spread, layout.shape))


def blanked(values: Any, mask: Any) -> NDArray[Any]:
    """Return the values as a NumPy array with NaN where `mask` is true. `mask` may be None."""
    values = np.asarray(values)
    return values if mask is None else np.where(np.asarray(mask), np.float32("nan"), values)
