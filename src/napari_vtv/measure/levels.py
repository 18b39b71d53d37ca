"""Measure the noise's variance, skewness and kurtosis at each level of the signal.

A level is the local brightness, in units of the data range. The moments are measured on the finest
detail of flat blocks, and no outlier is trimmed. A flat block is one whose spectrum has the shape
of the noise's spectrum, whatever its strength. An outlier raises all frequencies alike, so it does
not exclude its block.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize

from ..model.anscombe import NoiseCurve
from ..model.bands import EDGES, NYQUIST
from .fitted import FITTED
from .flattest import Spectra, quiet_at_level
from .spectrum import TINY

#: The levels are split into at most `_BINS` bins, and into fewer if a bin would average under
#: `_PIXELS_A_BIN` pixels. That many pixels are also measured in each bin that has them.
_BINS, _PIXELS_A_BIN = 10, 600
#: The level at a pixel is a Gaussian mean with this standard deviation, in pixels.
_LEVEL_WIDTH = 1.5
#: The three detail bands end where these shares of the whitened noise's variance lie at higher
#: frequencies.
_SHARES = 0.22, 0.5, 0.75
#: Frequencies at which the noise has less than this share of its peak power are hardly whitened.
_DAMPING = 0.2
#: Blocks are skipped so that at most about this many values remain, over all channels.
_MOST_VALUES = 500_000


@dataclass(frozen=True)
class Channel:
    """One channel's noise, as a function of the level.

    The variance is the straight line `curve`, times a correction that is interpolated between the
    measured levels.
    """

    curve: NoiseCurve
    #: The noise's standard deviation, as a root mean square over the image.
    sigma: float
    #: The variance in the bright parts of the image, divided by the variance in the dark parts.
    growth: float = 1.0
    #: `levels` are the measured levels, in rising order. At each, `ratios` holds the factor on the
    #: line's variance, `skews` the skewness, and `tails` the excess kurtosis.
    levels: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    ratios: NDArray[np.float64] = field(default_factory=lambda: np.ones(1))
    skews: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    tails: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def even(cls, variance: float) -> "Channel":
        """Return Gaussian noise that has this variance at every level."""
        return cls(NoiseCurve(0.0, float(variance), 0.0), float(np.sqrt(variance)))

    def variance(self, level: Any) -> Any:
        """Return the noise's variance at a level, or at each of an array of levels."""
        return self.curve.variance(level) * np.interp(level, self.levels, self.ratios)


def smoothing(radii: NDArray[np.float64]) -> NDArray[np.float32]:
    """Return the Gaussian low-pass that gives each pixel's level, as factors on DCT coefficients.

    `radii` are the coefficients' frequencies, from `blocks.radii`.
    """
    return np.exp(-0.5 * (_LEVEL_WIDTH * np.pi * radii / NYQUIST) ** 2).astype(np.float32)


def detail_bands(power: NDArray[np.float64], radii: NDArray[np.float64]) -> NDArray[np.float32]:
    """Return three band-pass filters, finest first, that each pass about a quarter of the noise.

    `power` is the noise's variance in each DCT coefficient, and `radii` is each one's frequency.
    The result is ``(3, *radii.shape)``: factors on the coefficients, which also roughly whiten the
    noise. Their squares sum to a high-pass filter. Soft edges keep each filter's impulse response
    compact.
    """
    order, damped = np.argsort(-radii, axis=None, kind="stable"), power + _DAMPING * power.max()
    passed = np.cumsum((power / damped).ravel()[order])
    edges = radii.ravel()[order][np.searchsorted(passed / passed[-1], _SHARES)]
    above = [np.clip(0.5 + (radii / max(edge, 1.0) - 1) / 0.3, 0, 1) for edge in edges]
    return np.asarray(np.sqrt(np.diff([0 * radii, *above], axis=0) / damped), np.float32)


def measure_channel(
    spectra: Spectra, c: int, power: NDArray[np.float64], flat: NDArray[np.float64], textured: bool
) -> Channel:
    """Return the noise of channel `c`, measured at each level on the blocks in `spectra`.

    `power` is the noise's variance in each DCT coefficient, from `Spectrum.power`, and `flat` is
    the channel's power in the flattest blocks, from `Flattest.noise`. If the image is `textured`
    everywhere, no block is flat, and the quietest pixels are measured instead.
    """
    detail = _Detail(spectra, c, power.ravel(), flat)
    levels = detail.filtered(smoothing(spectra.radii))
    bins, count = _bins(levels)
    chosen = detail.quiet_pixels(bins, count) if textured else detail.flat_pixels(bins, count)
    which, sizes = bins[chosen], np.bincount(bins[chosen], minlength=count)

    def means(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.asarray(np.bincount(which, values, count) / np.maximum(sizes, 1))

    bands = np.array([means(detail.of_noise(window)[chosen] ** 2) for window in detail.windows])
    z = detail.of_noise(np.linalg.norm(detail.windows, axis=0))[chosen].astype(float)
    second, third, fourth = means(z * z) + TINY, means(z * z * z), means((z * z) ** 2)
    kurtosis = np.maximum(fourth / second**2, 1.0)
    errors = np.sqrt((np.maximum(kurtosis, 3) - 1) / np.maximum(sizes * detail.independent, 1.0))
    variances, errors = _less_scene(bands, errors, sizes)
    clean = np.clip(2 * variances / second - 1, 0, 1)  # the scene has skew and tails too
    found = (
        means(levels[chosen]),
        variances,
        errors,
        clean * third / second**1.5,
        clean * (kurtosis - 3),
    )
    x, variances, errors, skews, tails = (each[sizes > 0] for each in found)
    some = _some(levels)
    curve = _line(x, variances, errors, float(np.percentile(some, 0.2)))
    misses = np.log((variances + TINY) / (curve.variance(x) + TINY))
    ratios = np.exp(np.maximum(misses, -5) / (1 + (errors / FITTED.curving) ** 2))
    values = detail.filtered(np.ones_like(spectra.radii))[chosen]
    limited = means((values < values.min() + 1e-5) | (values > values.max() - 1e-5))[sizes > 0]
    free = limited < 0.05  # clipping lowers the variance, which would pass for growth
    trend = _line(x[free], variances[free], errors[free], curve.dark) if free.sum() > 3 else curve
    low, high = trend.variance(np.percentile(some, [5, 98])) + TINY
    channel = Channel(curve, 0.0, high / low, x, ratios, skews, tails)
    return replace(channel, sigma=float(np.sqrt(channel.variance(some).mean())))


class _Detail:
    """One channel's blocks, which can be filtered into ``(blocks, pixels)``."""

    def __init__(self, spectra: Spectra, c: int, power: Any, flat: Any) -> None:
        step = 1 + spectra.spectra.size // _MOST_VALUES
        self._spectra, self._power, self._flat = spectra, power, flat
        self._coefficients, self._levels = spectra.spectra[::step, c], spectra.levels[::step, c]
        self.windows = detail_bands(power, spectra.radii)
        #: The number of independent values per pixel, in the three detail bands together.
        self.independent = (
            min(spectra.blocks.independent * step, 1.0)
            * np.sum(self.windows**2 @ power)
            / len(power)
        )

    def filtered(self, window: NDArray[Any]) -> NDArray[np.float32]:
        values = (self._coefficients * window.astype(np.float32)).reshape(-1, *self._spectra.shape)
        return np.asarray(fft.idctn(values, axes=(1, 2), norm="ortho")).reshape(len(values), -1)

    def of_noise(self, window: NDArray[Any]) -> NDArray[np.float32]:
        """Return the blocks filtered by `window`, scaled so that noise keeps its whole variance."""
        return self.filtered(window / np.sqrt(np.mean(window**2 * self._flat) + TINY))

    def flat_pixels(self, bins: NDArray[np.intp], count: int) -> NDArray[np.bool_]:
        """Return a mask of the pixels in flat blocks, as ``(blocks, pixels)``.

        `bins` gives each pixel's bin of level, of which there are `count`. Where a bin has too few
        such pixels, those of the next flattest blocks are added. The scene shows as a difference
        between the power of coarse and fine detail, whereas an outlier adds to both.
        """
        windows = self._spectra.coarse / self._power, (self.windows[:2] ** 2).sum(axis=0)
        coarse, fine = (self._coefficients**2 @ w / (w @ self._flat + TINY) for w in windows)
        scene = np.maximum(
            coarse - fine, fine - (1 + FITTED.flat_within) * coarse
        ) / quiet_at_level(self._levels, fine)
        rows, order = np.arange(len(bins))[:, None], np.argsort(scene)
        held = np.bincount((bins + count * rows).ravel(), minlength=count * len(bins))
        before = np.cumsum(held.reshape(-1, count)[order], axis=0)
        enough = np.minimum(np.maximum(FITTED.least_share * before[-1], _PIXELS_A_BIN), before[-1])
        limits = np.maximum(scene[order][np.argmax(before >= enough, axis=0)], FITTED.flat_within)
        return np.asarray(scene[:, None] <= limits[bins])

    def quiet_pixels(self, bins: NDArray[np.intp], count: int) -> NDArray[np.bool_]:
        """Return a mask of the quarter of each bin's pixels that has the least coarse detail.

        It takes the place of `flat_pixels` where no block is flat.
        """
        radii = self._spectra.radii
        coarse = self.filtered(
            (radii >= EDGES[1]) * ~self.windows.any(axis=0) * np.minimum(radii / 8, 1)
        )
        squares = np.square(coarse).reshape(-1, *self._spectra.shape)
        activity = ndimage.uniform_filter(squares, 5, axes=(1, 2)).reshape(bins.shape)
        each = (activity[bins == k] for k in range(count))
        limits = [np.percentile(own, 25) if own.size else 0.0 for own in each]
        return np.asarray(activity <= np.take(limits, bins))


def _some(levels: NDArray[np.float32]) -> NDArray[np.float32]:
    return levels.ravel()[:: 1 + 2 * (levels.size // 20_000)]


def _bins(levels: NDArray[np.float32]) -> tuple[NDArray[np.intp], int]:
    """Return each pixel's bin of level, and the number of bins.

    The edges lie half-way between those for equal widths and those for equal numbers of pixels.
    """
    some = np.sort(_some(levels))
    count = int(np.clip(levels.size // _PIXELS_A_BIN, 1, _BINS))
    top = some[int(0.998 * len(some))]
    places = np.linspace(0, 1, len(some)) + np.minimum((some - some[0]) / (top - some[0] + TINY), 1)
    edges = np.interp(np.arange(1, count) * 2 / count, places, some)
    return np.searchsorted(edges.astype(np.float32), levels), count


def _less_scene(
    bands: NDArray[np.float64], errors: NDArray[np.float64], sizes: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the noise's variance at each level without the scene's part, and its relative error.

    `bands` is ``(3, levels)``: the variance in each detail band, the finest first. `errors` are the
    relative errors of those variances, and `sizes` is the number of pixels at each level.

    Noise alone has the same variance in the three bands. The scene adds to each band a constant
    fraction of what it adds to the next coarser one, so its part follows from their differences.
    """
    fine, middle, coarse = bands + TINY
    first, second = (
        np.maximum(steps / fine, 0) @ sizes for steps in (middle - fine, coarse - middle)
    )
    decay = min(first / (second + TINY), 0.5)
    leak = np.clip(decay / (1 - decay) * (middle - fine), 0, 0.6 * fine)
    # With no sign of a scene, all three bands count.
    excess = np.maximum(coarse / fine - 1, 0)
    sign = excess**2 / (excess**2 + (3 * errors) ** 2 + 0.05**2)
    variances = sign * (fine - leak) + (1 - sign) * bands.mean(axis=0)
    # Noise with a steep spectrum can fall below the scene in the finest band, so the coarser bands
    # bound its variance.
    variances = np.minimum(variances, np.minimum(middle, coarse) * (1 + 2 * errors))
    return variances, np.hypot(
        errors * (1 + sign), np.hypot(0.03, sign * (0.7 * leak / fine + 0.1 * excess))
    )


def _line(levels: Any, variances: Any, errors: Any, dark: float) -> NoiseCurve:
    """Fit ``variance = floor + gain * (level - dark)`` by reweighted non-negative least squares."""
    design = np.stack([np.ones_like(levels), np.maximum(levels - dark, 0)], axis=1)
    line = np.full_like(variances, variances.mean())
    # The scene only ever adds variance, so a variance above the line gets less weight.
    for _ in range(4):
        scale = 1 / (
            np.hypot(errors * (1 + (variances > line)), 0.1)
            * (line + 0.02 * variances.mean() + TINY)
        )
        floor, gain = optimize.nnls(design * scale[:, None], variances * scale)[0]
        line = design @ [floor, gain]
    return NoiseCurve(dark, float(max(floor, 0.1 * variances.min())), float(gain))
