"""A run on the parts of a mosaic, which gives back mosaics."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .interlace import apart
from .plan import Plan
from .result import Result
from .run import Run


class MosaicRun(Run):
    """Its source, and its plan's `init` if that is an image, have the parts side by side."""

    def image_so_far(self) -> NDArray[np.float32]:
        """Return a copy, unlike `Run`."""
        return self._together(super().image_so_far())

    def result(self) -> Result:
        result = super().result()
        parts = {name: self._together(part) for name, part in result.components.items()}
        return replace(result, image=parts["cartoon"], components=parts)

    def _together(self, image: NDArray[Any]) -> NDArray[np.float32]:
        return moved(image, self.plan, undo=True)


def moved(image: NDArray[Any], plan: Plan, undo: bool = False) -> NDArray[Any]:
    """Set the parts apart, or put them together, in an array that ends in the image's axes."""
    axes = [axis - len(plan.layout.shape) for axis in plan.layout.spatial_axes[-2:]]
    turned = apart(np.moveaxis(image, axes, (-2, -1)), plan.rules.mosaic, undo)
    return np.ascontiguousarray(np.moveaxis(turned, (-2, -1), axes))
