"""Restore a sensor mosaic with its parts side by side, and interleave the results again.

`interlace` defines a mosaic and its parts.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .interlace import apart
from .plan import Plan
from .result import Result
from .run import Run


class MosaicRun(Run):
    """A `Run` that works on the separated parts of a mosaic, and returns mosaics.

    The source must already have the parts side by side, as must the plan's `init` if that is an
    array.
    """

    def image_so_far(self) -> NDArray[np.float32]:
        """Return the present image as a mosaic. Unlike `Run.image_so_far`, this is a copy."""
        return self._together(super().image_so_far())

    def result(self) -> Result:
        """Return the result, with the image and every component interleaved as a mosaic."""
        result = super().result()
        parts = {name: self._together(part) for name, part in result.components.items()}
        return replace(result, image=parts["cartoon"], components=parts)

    def _together(self, image: NDArray[Any]) -> NDArray[np.float32]:
        return moved(image, self.plan, undo=True)


def moved(image: NDArray[Any], plan: Plan, undo: bool = False) -> NDArray[Any]:
    """Return an array with the mosaic's parts side by side, or with `undo` interleaved again.

    The array's last axes are those of the image, in the caller's order.
    """
    axes = [axis - len(plan.layout.shape) for axis in plan.layout.spatial_axes[-2:]]
    turned = apart(np.moveaxis(image, axes, (-2, -1)), plan.rules.mosaic, undo)
    return np.ascontiguousarray(np.moveaxis(turned, (-2, -1), axes))
