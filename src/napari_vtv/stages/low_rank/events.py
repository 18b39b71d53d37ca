"""Give a frame of a movie back what happened in it alone, and its neighbours have outvoted."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...model.anscombe import NoiseCurve
from .noise import PatchNoise

#: The standard deviations, in pixels, of the blurs under which an event is sought.
_WIDTHS = 4.0, 1.5
#: In standard deviations of the blurred noise: an event's core, and its surroundings.
_SURE, _LIKELY = 5.0, 2.5


def give_back(data: NDArray[np.float32], estimate: NDArray[np.float32], noise: PatchNoise) -> None:
    """Fit the size of each event in the estimate to the data, by least squares.

    An event is a region in which a frame's data differ from the frames beside it by more than
    noise. Both arrays are ``(channels, t, z, y, x)``, and `data` may hold NaN.
    """
    for curve, frames, estimates in zip(noise.curves, data, estimate, strict=True):
        before = estimates[1]
        for t, (frame, image) in enumerate(zip(frames, estimates, strict=True)):
            beside = (before + estimates[t + 1]) / 2 if t + 1 < len(frames) else before
            before = image.copy()
            for width in _WIDTHS:
                residual = np.nan_to_num(frame - image, copy=False)
                image += _missed(residual, image, beside, curve, width)


def _missed(
    residual: NDArray[np.float32],
    image: NDArray[np.float32],
    beside: NDArray[np.float32],
    curve: NoiseCurve,
    width: float,
) -> NDArray[np.float32] | float:
    def blur(values: NDArray[np.float32]) -> NDArray[np.float32]:
        sigmas = min(width / 2, 1.0), width, width
        return np.asarray(ndimage.gaussian_filter(values, sigmas, mode="constant", truncate=3))

    rest, seen = blur(residual), image - beside
    # One photon is no event, however dark its place.
    noise = np.sqrt(curve.variance(np.maximum(image + rest, beside)) + (curve.gain / width) ** 2)
    usual = 1.4826 * np.median(np.abs(rest / noise)[..., ::2, ::2])
    scores = np.abs(rest + blur(seen)) / noise
    if not (cores := scores > _SURE * usual).any():
        return 0.0
    labels, count = ndimage.label(scores > _LIKELY * usual)
    shape, flat = seen + rest, labels.ravel()
    missed, whole = (np.bincount(flat, (shape * x).ravel(), count + 1) for x in (residual, shape))
    sizes = missed / (whole + 1e-30)
    sizes *= np.bincount(labels[cores], minlength=count + 1) > 0
    return np.asarray(sizes[labels] * shape, np.float32)
