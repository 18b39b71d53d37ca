"""A camera's values as photon counts, for ``data_term="camera"``.

With ``variance = floor + gain * (value - dark)``, the values above a zero level vary as Poisson
counts do. Read noise then counts as so many more photons (Snyder, Hammoud and White 1993).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..checks import on_host

#: Even noise has its zero infinitely far below, where the root would be a straight line. With the
#: zero at most so many ranges below, it still lets bright points be.
_DEEPEST, _DEEPEST_ESTIMATE = 1.0, 0.5
#: Anscombe's offset, in photons. It also keeps the counts away from zero.
_ANSCOMBE = 0.375
_BRIGHT_GROUND = 30  # photons
#: The background is measured on the means of about so many values, and checked on fewer.
_BLOCK, _SMALL_BLOCK = 216, 27
#: Noise leaves the darkest of a million blocks about 2.8 times as far below the 10th percentile as
#: that lies below the median.
_STRAY = 3.5
#: Haze makes the darkest blocks uneven, and a background does not. So the background is taken to
#: lie below them by this multiple of their spread. Too low costs little, and too high much.
_HAZE = 4.0
#: Detail is what differs from the mean of a square with this side, in blocks. If it leans this far
#: down, the objects are dark, and the darkest blocks are no background.
_DETAIL, _DARK = 7, 0.8


@dataclass(frozen=True)
class Camera:
    """``(value - zero) * factor`` is the solver's unit. Both have a number for each channel."""

    zeros: NDArray[np.float64]
    factors: NDArray[np.float64]
    #: One photon in the solver's units.
    photon: float
    #: One photon in each channel's own units.
    gains: NDArray[np.float64]

    @classmethod
    def of(
        cls, noise_model: Sequence[Sequence[float]], span: float, channels: int, negative: bool
    ) -> "Camera":
        """Scale the channels so that a photon has one size in all. `span` is the data range.

        In a `negative`, the counts run downwards from a zero above the values.
        """
        dark, floor, gain = np.broadcast_to(noise_model, (channels, 3)).T
        gain, sign = np.maximum(gain, floor / (_DEEPEST * span)), -1 if negative else 1
        usual, zeros = float(gain.max()), dark - sign * (floor / gain + _ANSCOMBE * gain)
        return cls(zeros, sign * usual / gain / span, usual / span, gain)

    @property
    def darkest(self) -> float:
        """The level at which the noise would vanish. No result lies below it."""
        return _ANSCOMBE * self.photon


def cautious(noise_model: Sequence[Sequence[float]], span: float) -> list[list[float]]:
    """Return an estimated noise model whose zero is not too high.

    On a bright background the zero is extrapolated from afar, and dark objects may lie below it.
    So the gain is lowered, by up to a factor of 3, until the zero is that of the values. Nor is
    it put further below them than a share of their `span`, which would flatten bright points.
    """
    rows = [
        (d, floor, max(gain, floor / (_DEEPEST_ESTIMATE * span))) for d, floor, gain in noise_model
    ]
    return [
        [dark, floor, min(max(floor / dark, gain / 3), gain)]
        if dark > 0 and floor > _BRIGHT_GROUND * gain**2
        else [dark, floor, gain]
        for dark, floor, gain in rows
    ]


def detail_lean(values: NDArray[np.float32]) -> float:
    """Return how far the fine detail within planes reaches up, over how far it reaches down.

    It is over 1 for bright objects, under 1 for dark ones, and about 1 for edges and for noise.
    """
    detail = values - ndimage.uniform_filter(values, _DETAIL, axes=range(values.ndim)[-2:])
    if not (known := detail[np.isfinite(detail)]).size:
        return 1.0
    low, high = np.percentile(known, [0.05, 99.95])
    return float(high / -low) if low < 0 else 1.0


def background_of(channel: NDArray[np.float32]) -> float:
    """Return a level that the background does not fall below. NaN marks a missing value."""
    small = on_host(_block_means(channel, _SMALL_BLOCK))
    means = _block_means(small, _BLOCK / _SMALL_BLOCK)
    if np.isfinite(means).sum() < 20 or detail_lean(small) < _DARK:
        return -np.inf
    level = np.inf
    for blocks in (small, means):
        least, darkest, dark, usual = np.nanpercentile(blocks, [0, 1, 10, 50])
        if dark - least > _STRAY * (usual - dark):  # a dark object, which the blur has filled in
            level = min(level, least - _HAZE * (dark - least))
    return float(min(level, darkest - _HAZE * (dark - darkest)))


def _block_means(values: NDArray[np.float32], count: float) -> NDArray[np.float32]:
    long = [axis for axis, n in enumerate(values.shape) if n > 3]
    for axis in long:
        side = min(round(count ** (1 / len(long))), values.shape[axis])
        whole = np.moveaxis(values, axis, 0)[: values.shape[axis] // side * side]
        values = np.moveaxis(whole.reshape(-1, side, *whole.shape[1:]).mean(axis=1), 0, axis)
    return values
