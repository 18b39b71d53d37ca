"""What a movie's neighbouring frames show of the stripes that a frame alone has left."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .events import usual_at

#: In standard deviations of the noise, how near a line's median a value has to be to count.
_NEAR = 2.5


def take_out(
    data: NDArray[np.float32],
    estimate: NDArray[np.float32],
    variance: NDArray[np.float32],
    sizes: tuple[float, ...],
) -> None:
    """Subtract from both arrays each line's offset from the frames beside it.

    In one frame, broad stripes cannot be told from the scene. Arrays are one channel's
    ``(t, z, y, x)``, and `data` may hold NaN. `sizes` are the standard deviations of the rows' and
    the columns' offsets. What varies by more than half of that is the scene's own change.
    """
    for axis, size in zip((-1, -2), sizes, strict=True):
        if not size:
            continue
        changes = (frame - usual_at(estimate, t) for t, frame in enumerate(data))
        offsets = np.stack([_offsets(*pair, axis) for pair in zip(changes, variance, strict=True)])
        expected = size**2 / 4 + float(variance.mean()) / data.shape[axis]
        offsets *= min(1.0, expected / (float(np.mean(offsets**2)) + 1e-30))
        data -= offsets
        estimate -= offsets


def _offsets(change: NDArray[np.float32], variance: NDArray[np.float32], axis: int) -> Any:
    """Return each line's mean near its median, less the mean of all. An empty line has 0."""
    count, ordered = (~np.isnan(change)).sum(axis, keepdims=True), np.sort(change, axis)
    middle = np.maximum(count - 1, 0) // 2, count // 2
    low, high = (np.take_along_axis(ordered, place, axis) for place in middle)
    near = (change - (low + high) / 2) ** 2 <= _NEAR**2 * variance
    count = near.sum(axis, keepdims=True)
    offsets = np.where(near, change, 0).sum(axis, keepdims=True) / np.maximum(count, 1)
    usual = offsets.sum() / np.maximum((count > 0).sum(), 1)
    return ((offsets - usual) * (count > 0)).astype(np.float32)
