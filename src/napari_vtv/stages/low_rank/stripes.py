"""What a movie's neighbouring frames show of the stripes that a frame alone has left."""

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
        offsets = np.array([_offsets(*pair, axis) for pair in zip(changes, variance, strict=True)])
        expected = size**2 / 4 + variance.mean() / data.shape[axis]
        offsets *= min(1.0, expected / (np.mean(offsets**2) + 1e-30))
        data -= offsets
        estimate -= offsets


def _offsets(
    change: NDArray[np.float32], variance: NDArray[np.float32], axis: int
) -> NDArray[np.float32]:
    known = np.ma.masked_invalid(change)
    far = (known - np.ma.median(known, axis, keepdims=True)) ** 2 > _NEAR**2 * variance
    offsets = np.ma.masked_where(far, known).mean(axis, keepdims=True)
    return np.asarray(np.ma.filled(offsets - offsets.mean(), 0), np.float32)
