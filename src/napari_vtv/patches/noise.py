"""The noise as the low-rank stage needs it: its variance at a level, and its shape in a patch."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..backends.arrays import beside
from ..checks import on_host
from ..engine.plan import Plan
from ..model.anscombe import NoiseCurve
from ..model.bands import NYQUIST, band_shares

_LAGS = 128
#: White noise of this share is added, since no frequency is quite free of it.
_FLOOR = 0.01
#: In photons, the least level that a pixel is taken to have, however dark the estimate is there.
_DARKEST = 0.02
#: The least standard deviation, as a share of the range.
_QUIET = 1e-5
#: A frame's noise is checked in blocks of this side. The lower quartile of their variances is this
#: share of the mean. It has to be off by this factor to be corrected.
_BLOCK, _MOST_BLOCKS, _QUARTILE, _PLAINLY = 16, 512, 0.88, 1.5


@dataclass(frozen=True)
class PatchNoise:
    """In units of the data range, above each channel's `dark`."""

    darks: NDArray[np.float64]
    curves: tuple[NoiseCurve, ...]
    #: For each channel, or for luminance and chroma: the variance in each band, or in all.
    spectra: NDArray[np.float64]
    #: For each channel, some levels and a factor on the curve's variance at each. Or for none.
    bends: tuple[tuple[NDArray[np.float64], NDArray[np.float64]], ...] = ()
    #: On the curves' variance, for each channel and frame.
    factors: NDArray[np.float32] | None = None

    @classmethod
    def of(cls, plan: Plan) -> "PatchNoise":
        assert plan.instrument.noise_model is not None
        assert plan.instrument.noise_spectrum is not None
        channels, span = plan.layout.channels, plan.data_range
        rows = np.broadcast_to(plan.instrument.noise_model, (channels, 3))
        curves = tuple(
            NoiseCurve(0.0, floor + _DARKEST * gain**2 + _QUIET**2, gain)
            for floor, gain in (rows[:, 1:] / span / [span, 1.0]).tolist()
        )
        spectra = np.array(plan.instrument.noise_spectrum)
        spectra = np.broadcast_to(spectra, (channels, spectra.shape[1]))
        bends = tuple(
            ((np.linspace(low, high, len(factors)) - dark) / span, np.array(factors))
            for dark, (low, high, *factors) in zip(
                rows[:, 0], cycle(plan.instrument.noise_curve or ())
            )
        )
        return cls(rows[:, 0], curves, spectra, bends)

    @classmethod
    def even(cls, deviations: NDArray[np.float64]) -> "PatchNoise":
        """Return white noise of one standard deviation in each channel."""
        curves = tuple(NoiseCurve(0.0, each**2, 0.0) for each in deviations.tolist())
        return cls(np.zeros(len(curves)), curves, np.ones((len(curves), 1)))

    def of_channels(self, channels: slice) -> "PatchNoise":
        parts = (
            self.darks[channels],
            self.curves[channels],
            self.spectra[channels],
            self.bends[channels],
        )
        return PatchNoise(*parts, None if self.factors is None else self.factors[channels])

    def of_mean(self, frames: int, fixed: NDArray[np.float64]) -> "PatchNoise":
        """Return the noise of some frames' mean, if a part with these deviations is in them all."""
        curves = tuple(
            NoiseCurve(0.0, (c.floor + (frames - 1) * size**2) / frames, c.gain / frames)
            for c, size in zip(self.curves, fixed.tolist(), strict=True)
        )
        return replace(self, curves=curves, bends=(), factors=None)

    def checked(self, data: NDArray[np.float32], pilot: NDArray[np.float32]) -> "PatchNoise":
        """Return the noise with a factor for each frame that is plainly noisier or quieter.

        A model is measured on a whole batch, or comes with a recipe from another file. Arrays are
        ``(channels, t, z, y, x)``. Grain has too little at the finest scale to tell.
        """
        if not self.white:
            return self
        factors = [
            [
                _factor(self.of_channels(slice(c, c + 1)), *frame)
                for frame in zip(*channel, strict=True)
            ]
            for c, channel in enumerate(zip(data, pilot, strict=True))
        ]
        return replace(self, factors=np.array(factors, np.float32)[..., None, None, None])

    @property
    def white(self) -> bool:
        return len(self.spectra[0]) == 1

    def variance(self, levels: NDArray[np.float32]) -> NDArray[np.float32]:
        """`levels` is ``(channels, ..., t, z, y, x)``."""
        found = np.stack([c.variance(x) for c, x in zip(self.curves, levels, strict=True)])
        for variance, level, bend in zip(found, levels, self.bends, strict=False):
            curve = (beside(level, each) for each in bend)
            variance *= np.interp(level.ravel(), *curve).reshape(level.shape)
        if self.factors is not None:
            for variance, factors in zip(found, beside(found, self.factors), strict=True):
                variance *= factors
        return found

    def correlations(self, patch: tuple[int, ...], bins: tuple[int, ...]) -> NDArray[np.float64]:
        """Return a matrix for each channel, for a patch (t, z, y, x) of the means over some bins.

        It is relative to the variance of single pixels. Planes and frames are independent.
        """
        spectra = self.spectra + _FLOOR * self.spectra.mean(axis=1, keepdims=True) + 1e-4
        return np.tensordot(spectra, _covariances(patch, bins, self.white), 1)


def _factor(noise: PatchNoise, data: NDArray[np.float32], pilot: NDArray[np.float32]) -> float:
    """Compare the finest diagonal differences in blocks with what the curve expects there.

    Those of the residual are less than the noise, but for texture, which the quieter blocks lack.
    Those of the data are more than the noise.
    """
    rows, columns = (n // _BLOCK for n in data.shape[1:])
    if len(data) * rows * columns < 4:
        return 1.0
    step = 1 + len(data) * rows * columns // _MOST_BLOCKS

    def blocks(values: Any) -> Any:
        cut = values[:, : rows * _BLOCK, : columns * _BLOCK]
        cut = cut.reshape(-1, rows, _BLOCK, columns, _BLOCK).swapaxes(2, 3)
        taken = np.unravel_index(np.arange(0, cut[..., 0, 0].size, step), cut.shape[:3])
        return cut[tuple(beside(cut, taken))]

    def finest(values: Any) -> Any:
        across = values[:, ::2] - values[:, 1::2]
        return np.square(across[..., ::2] - across[..., 1::2]).mean(axis=(1, 2)) / 4

    data, pilot = blocks(data), blocks(pilot)
    expected = noise.variance(pilot[None])[0].mean(axis=(1, 2))
    found = np.stack([finest(data) / expected, finest(data - pilot) / expected, expected])
    most, least, expected = on_host(found)
    usable = ~np.isnan(most) & (expected > noise.curves[0].gain ** 2)  # from a photon a pixel on
    if usable.sum() < 4:
        return 1.0
    if (noisier := float(np.percentile(least[usable], 25)) / _QUARTILE) > _PLAINLY:
        return noisier
    quieter, loudest = np.percentile(most[usable], [25, 90]).tolist()
    return max(min(quieter / _QUARTILE, loudest), 1e-4) if loudest < 1 / _PLAINLY else 1.0


@cache
def _covariances(patch: tuple[int, ...], bins: tuple[int, ...], white: bool) -> NDArray[Any]:
    """Return that of noise with a variance of 1 in each band, and none in the others."""
    t, z, y, x = (places[:, None] - places for places in np.indices(patch).reshape(4, -1))
    if white:
        return np.eye(len(t))[None] / np.prod(bins)
    cycles = fft.fftfreq(_LAGS)
    power = band_shares(2 * NYQUIST * np.hypot(cycles[:, None], cycles))
    rows, columns = ((np.sinc(cycles * n) / np.sinc(cycles)) ** 2 for n in bins[2:])
    lags = fft.ifft2(power * np.outer(rows, columns)).real
    return np.asarray(lags[:, y * bins[2], x * bins[3]] * ((t == 0) & (z == 0)))
