"""Estimate how the frames of a burst are shifted against the first frame."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import filters
from skimage.registration import phase_cross_correlation

from ... import watch
from ...engine.source import Source
from ...solvers.start import filled

#: At most this many pixels along each axis are compared, in the middle of the frames.
_LARGEST_SIDE = 512
#: The number of rounds in which a frame is aligned and its remaining shift is measured.
_REFINEMENTS = 3
#: A frame with under this share of the usual contrast shows nothing, as with the shutter shut.
_BLANK = 0.15


def estimate_shifts(source: Source) -> NDArray[np.float64]:
    """Return each frame's shift against the first, as ``(frames, spatial axes)`` in input pixels.

    The shifts are found by cross-correlation to a hundredth of a pixel, in the middle of the first
    image of the batch. A blank frame gets no shift, and does not count as the first.
    """
    layout = source.layout
    middle = [
        slice(max(0, (n - _LARGEST_SIDE) // 2), (n + _LARGEST_SIDE) // 2) for n in layout.spatial
    ]
    frames = source.read(((0,) * len(layout.batch)) + (..., *middle)).astype(np.float64)
    frames[np.isinf(frames)] = np.nan
    frames -= np.fmin.reduce(frames, axis=None)
    frames /= np.fmax.reduce(frames, axis=None) or 1.0
    # Smoothing takes out the aliased detail, which does not move with the scene.
    greys = [
        ndimage.gaussian_filter(filled(f.astype(np.float32)).mean(axis=0), 1.0) for f in frames
    ]
    shifts = np.zeros((layout.frames, len(layout.spatial)))
    contrasts = np.array([np.std(grey) for grey in greys])
    lit = np.flatnonzero(contrasts > _BLANK * np.median(contrasts))
    if min(layout.spatial) < 4 or not lit.size:
        return shifts
    window = filters.window(("tukey", 0.5), greys[0].shape)

    def edges(image: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.asarray(window * (image - ndimage.gaussian_filter(image, 3.0)))

    first = edges(greys[lit[0]])
    for shift, grey in ((shifts[k], greys[k]) for k in lit[1:]):
        watch.check()
        # The window does not move, which biases the shift towards zero. Each round lessens that.
        for _ in range(_REFINEMENTS):
            aligned = edges(ndimage.shift(grey, -shift, mode="nearest"))
            shift += phase_cross_correlation(
                aligned, first, upsample_factor=100, normalization=None
            )[0]
    half = np.array(layout.spatial) / 2
    return np.clip(shifts, -half, half).round(3)
