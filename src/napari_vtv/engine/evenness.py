"""Even out noise whose strength depends on the place, as after flat-fielding or stitching.

The image's detail about a smooth base is scaled by a weight at each place, so that the noise is
everywhere as strong as its model says. A result is scaled back by the same weights. The last two
axes of every array are rows and columns.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.arrays import ndimage_for
from ..model.anscombe import NoiseCurve
from ..solvers.start import filled

#: The standard deviations, in pixels, of the Gaussians that give the level, the base, and the
#: surroundings in which the noise is measured.
_LEVEL, _BASE, _AROUND = 1.5, 16.0, 5.0
#: No place is taken to have more or less noise than the model by over this factor.
_MOST = 6.0
#: A logarithm of the factor below about this is put down to chance.
_CHANCE = 0.15
#: Coarser detail of up to this multiple of the finest is noise too. More is a sign of texture.
_WHITE = 1.25


class Evener:
    """The weights for one image. `values` is ``(any, channels, *spatial)``, and may hold NaN."""

    def __init__(
        self, values: Any, rows: Sequence[Sequence[float]], span: float, shared: bool = False
    ) -> None:
        """`rows` is the argument `noise_model`, and `span` the data range, in the values' units.

        With `shared`, the first axis holds a movie's frames, which all get the same weights.
        """
        self.base = np.empty(values.shape, np.float32, like=values)
        #: The model's standard deviation over that which was found at each place.
        self.weights = np.empty_like(self.base)
        #: At each place, the size of coarser detail over that of the finest. White noise has 1.
        self.roughness = np.empty_like(self.base)
        for c in range(values.shape[1]):
            dark, floor, gain = rows[c % len(rows)]
            scaled = ((values[:, c] - dark) / span).astype(np.float32)
            whole, known = filled(scaled), np.isfinite(scaled)
            curve = NoiseCurve(0.0, floor / span**2 + 1e-12, gain / span)
            spreads = np.sqrt(curve.variance(_blurred(whole, _LEVEL)))
            fine, coarse = (_detail(whole, known, spreads, step) for step in (1, 2))
            if shared:
                fine, coarse = fine.mean(axis=0), coarse.mean(axis=0)
            self.roughness[:, c] = coarse / fine
            # Texture passes for more noise, and compression hides some. Either shows as roughness.
            doubt = np.maximum(coarse / fine / _WHITE, 1)
            found = np.minimum(np.maximum(fine / doubt, 1), fine * doubt)
            logs = np.log(np.clip(found, 1 / _MOST, _MOST))
            self.weights[:, c] = np.exp(logs * np.expm1(-np.square(logs / _CHANCE)))
            self.base[:, c] = _blurred(whole, _BASE) * span + dark

    def forward(self, values: Any) -> Any:
        return self.base + self.weights * (values - self.base)

    def inverse(self, values: Any) -> Any:
        return self.base + (values - self.base) / self.weights


def _detail(image: Any, known: Any, spreads: Any, step: int) -> Any:
    """Return the local size of the diagonal differences of pixels `step` apart, over `spreads`.

    It is 1 for Gaussian noise with those standard deviations, and where nothing is known.
    """
    for axis in (-2, -1):
        image = image - np.roll(image, step, axis)
        known = known & np.roll(known, step, axis)
    known[..., :step, :] = known[..., :step] = False
    sizes = np.abs(image) / spreads * np.float32(math.sqrt(math.pi / 8)) * known
    return (_blurred(sizes, _AROUND) + 1e-3) / (_blurred(known.astype(np.float32), _AROUND) + 1e-3)


def _blurred(values: Any, width: float) -> Any:
    return ndimage_for(values).gaussian_filter(values, width, truncate=2.5, axes=(-2, -1))
