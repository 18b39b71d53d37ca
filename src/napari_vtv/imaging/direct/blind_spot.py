"""Bound the noise's variance by predicting each pixel from pixels that do not share its noise.

The *blind spot* is a Gaussian-weighted mean that leaves out a hole: the pixel itself, and the
neighbours whose noise is correlated with it. The mean squared error of such a prediction is the
noise's variance plus the predictor's own error (Batson and Royer 2019). That holds whatever the
noise's distribution, and however the noise varies with brightness or position.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ...measure.noise import Noise

#: The hole covers the neighbours whose noise has a correlation above `_INDEPENDENT` with the
#: central pixel's, up to a distance of `_FARTHEST` pixels.
_INDEPENDENT, _FARTHEST = 0.07, 5
#: The standard deviations of the Gaussian that are tried, in pixels.
_WIDTHS = [0.6 * 1.45**k for k in range(8)]
#: Planes are skipped to leave about `_MOST_VALUES` values.
_MOST_VALUES = 60_000


@dataclass(frozen=True)
class BlindSpot:
    """The blind spot that predicts an image best, and the bound that it puts on the noise.

    The Gaussian mean is taken within each plane.
    """

    #: The number of pixels that the hole extends from its centre, along each axis of a plane.
    reach: tuple[int, ...]
    #: Whether neighbouring planes share noise, so that a hole must go through all of a volume.
    deep: bool
    #: The Gaussian's standard deviation, in pixels.
    width: float
    #: The fraction of the noise's variance that is left in the Gaussian mean. If it is small, the
    #: scene is smooth on the scale of the hole, so that little is lost by hiding a pixel.
    noise_gain: float
    #: An upper bound on the noise's true variance, as a factor on the estimated variance.
    most: float
    #: Whether the scene is smooth enough for a wider mean than the narrowest to predict it best.
    smooth: bool

    @classmethod
    def of(cls, image: Any, variances: Any, counted: Any, noise: Noise) -> "BlindSpot":
        """Return the blind spot whose width predicts `image` with the least squared error.

        The arrays are ``(channels, *spatial)``. `variances` is the estimated variance of the noise
        at each value, in the image's units squared, and `counted` marks the values whose errors
        count.
        """
        plane = image.shape[1:][-2:]
        correlations = noise.spectrum.correlations(np.arange(1, _FARTHEST + 1))[-len(plane) :]
        reach = np.cumprod(correlations > _INDEPENDENT, axis=1).sum(axis=1).tolist()
        area = float(np.prod(1 + 2 * np.maximum(correlations, 0).sum(axis=1)))
        usual = variances.mean(axis=tuple(range(1, image.ndim)), keepdims=True) + 1e-300
        planes, variances, counted = (
            np.reshape(values, (-1, *plane))[:: -(-image.size // _MOST_VALUES)]
            for values in (image / np.sqrt(usual), variances / usual, counted)
        )
        axes = tuple(range(1, planes.ndim))
        planes = planes - planes.mean(axis=axes, keepdims=True)
        spectra, widths = fft.dctn(planes, axes=axes), _widths_for(reach)
        best: tuple[Any, float, float] | None = None
        for width in widths:
            response, gain = _around_a_hole(plane, reach, width)
            error = np.sum(counted * (fft.idctn(spectra * response, axes=axes) - planes) ** 2)
            if best and error >= best[0]:
                break
            best = error, width, gain * area
        assert best is not None
        error, width, gain = best
        most = error / (np.sum(counted * variances) + 1e-300)
        deep = noise.depth_correlation > 0
        return cls(tuple(reach), deep, width, gain, float(most), width > widths[0])


def _widths_for(reach: list[int]) -> list[float]:
    """Return the widths that are worth trying for a hole of this reach.

    Any narrower Gaussian would just average the hole's rim, as the narrowest of these does.
    """
    return [width for width in _WIDTHS if width > 0.4 * (max(reach) + 1)]


def _around_a_hole(shape: tuple[int, ...], reach: list[int], width: float) -> tuple[Any, float]:
    """Return the blind spot's factor on each DCT coefficient, and its sum of squared weights."""
    far = max(reach) + math.ceil(3 * width)
    lags = np.arange(-far, far + 1)
    whole = [np.exp(-0.5 * (lags / width) ** 2) * ((n > 1) | (lags == 0)) for n in shape]
    hole = [each * (abs(lags) <= r) for each, r in zip(whole, reach, strict=True)]
    total = math.prod(map(np.sum, whole)) - math.prod(map(np.sum, hole))
    if total <= 0:
        return 0.0, 1.0

    def response(factors: list[Any]) -> Any:
        waves = (np.cos(np.outer(np.pi * np.arange(n) / n, lags)) for n in shape)
        along = [wave @ factor for wave, factor in zip(waves, factors, strict=True)]
        return along[0] if len(along) == 1 else np.outer(*along)

    squares = math.prod(w @ w for w in whole) - math.prod(w @ w for w in hole)
    return (response(whole) - response(hole)) / total, float(squares / total**2)
