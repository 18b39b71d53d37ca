"""Where a solver starts. Arrays are ``(channels, *spatial)``, with NaN for what is missing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside, ndimage_for
from ..checks import on_host

_SMOOTHING_STEPS = 8


def first_guess(kind: str, data: NDArray[np.float32], upscale: int | None, shifts: Any) -> Any:
    """`data` has a burst's frames on a first axis. The guess has the shape of the result."""
    image = _enlarged(data, upscale, shifts) if upscale else filled(data[0])
    axes = tuple(range(1, image.ndim))
    if kind == "constant":
        return np.broadcast_to(image.mean(axes, np.float64, keepdims=True), image.shape)
    if kind == "random":
        low, high = (on_host(end(axes, keepdims=True)) for end in (image.min, image.max))
        return beside(image, np.random.default_rng(0).uniform(low, high, image.shape).astype("f"))
    return image


def halved(image: NDArray[np.float32]) -> Any:
    """Average the known values over blocks of two pixels a side."""
    known = ~np.isnan(image)
    sums, counts = np.where(known, image, 0), known.astype(np.float32)
    for axis in range(1, image.ndim):
        sums, counts = _in_pairs(sums, axis), _in_pairs(counts, axis)
    with np.errstate(invalid="ignore"):
        return sums / counts


def _in_pairs(values: Any, axis: int) -> Any:
    before = (slice(None),) * axis
    sums = values[(*before, np.s_[::2])].copy()
    sums[(*before, slice(values.shape[axis] // 2))] += values[(*before, np.s_[1::2])]
    return sums


def hole_depth(image: NDArray[np.float32]) -> int:
    """Return the side of the largest aligned block with no data, as a power of 2. 0: no holes."""
    if not np.isnan(image.min()) or image[0].size == 1:
        return 0
    return max(1, 2 * hole_depth(halved(image)))


def doubled(coarse: NDArray[np.float32], shape: tuple[int, ...]) -> NDArray[np.float32]:
    for axis in range(1, coarse.ndim):
        coarse = np.repeat(coarse, 2, axis)
    return _smoothed(coarse[tuple(map(slice, shape))])


def filled(image: NDArray[np.float32]) -> NDArray[np.float32]:
    """Fill holes of any width smoothly, from coarse to fine. A channel with no data becomes 0."""
    if not np.isnan(image.min()):
        return image
    if image[0].size == 1:
        return np.nan_to_num(image)
    holes = np.isnan(image)
    image = np.where(holes, doubled(filled(halved(image)), image.shape), image)
    for _ in range(_SMOOTHING_STEPS):
        np.copyto(image, _smoothed(image), where=holes)
    return image


def _smoothed(image: NDArray[np.float32]) -> NDArray[np.float32]:
    weights = beside(image, [0.25, 0.5, 0.25])
    for axis in range(1, image.ndim):
        image = ndimage_for(image).correlate1d(image, weights, axis, mode="nearest")
    return image


def _enlarged(
    frames: NDArray[np.float32], upscale: int, shifts: NDArray[np.float64]
) -> NDArray[np.float32]:
    aligned, ndimage = np.zeros(frames.shape[1:], like=frames), ndimage_for(frames)
    used = [k for k, frame in enumerate(frames) if not np.isnan(frame).all()]
    for frame, shift in ((frames[k], shifts[k]) for k in used):
        for summed, channel in zip(aligned, filled(frame), strict=True):
            summed += ndimage.shift(channel, (-shift).tolist(), order=1, mode="nearest") / len(used)
    zoomed = [ndimage.zoom(c, upscale, order=1, mode="nearest", grid_mode=True) for c in aligned]
    return np.stack(zoomed).astype(np.float32)
