"""The description of an image's noise, and its conversion to arguments and to words."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.colour import COLOUR_AXES
from .levels import Channel
from .spectrum import Spectrum, channel_correlation

#: This much white noise, as a multiple of the measured variance, is added to the spectrum of
#: processed noise.
_BESIDE_EDGES = 1.5
#: The argument `noise_curve` has `_KNOTS` factors for each channel. It is left out if their mean
#: absolute logarithm is at most `_STRAIGHT`.
_KNOTS, _STRAIGHT = 9, 0.08


@dataclass(frozen=True)
class NoiseEstimate:
    """The summary of the noise that `napari_vtv.estimate_noise` returns and documents."""

    sigma: tuple[float, ...]
    noise_model: list[list[float]]
    correlation: float
    clipped: float
    impulses: float
    description: str

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Noise:
    """Everything that was measured of an image's noise.

    Levels and standard deviations are in scaled units, ``(value - origin) / data_range``.
    `channels` holds each channel's variance at each level, and `spectrum` holds the noise's
    correlation between pixels and between channels.
    """

    origin: float
    data_range: float
    channels: tuple[Channel, ...]
    spectrum: Spectrum
    #: `clipped` is the share of values at their channel's lowest or highest value, and `impulses`
    #: is the share of pixels that are impulses.
    clipped: float = 0.0
    impulses: float = 0.0
    #: Whether the impulses are specks that outweigh the rest of the noise.
    impulsive: bool = False
    #: Whether the values are whole counts.
    counts: bool = False
    #: The name of the processing that hides the noise's strength, if any: see `processing`.
    processed_by: str = ""
    #: Whether the flattest blocks have a texture that could be either noise or the scene's. The
    #: texture is taken for noise only if `processed_by` is set.
    textured: bool = False
    #: The correlation of the noise in neighbouring planes of a volume.
    depth_correlation: float = 0.0

    @property
    def sigma(self) -> float:
        """The standard deviation, as a root mean square over the image and its channels."""
        return math.sqrt(np.mean([channel.sigma**2 for channel in self.channels]))

    @property
    def grows(self) -> bool:
        """Whether the variance is clearly larger in the bright parts than in the dark parts."""
        return float(np.median([channel.growth for channel in self.channels])) > 1.5

    @property
    def uneven(self) -> bool:
        """Whether the channels' standard deviations differ by more than 15%."""
        sigmas = [channel.sigma for channel in self.channels]
        return max(sigmas) > 1.15 * min(sigmas)

    @property
    def correlated(self) -> bool:
        """Whether the noise is correlated between the pixels of a plane."""
        return not self.spectrum.white

    @property
    def tails(self) -> float:
        """The excess kurtosis, averaged over levels by their variance and clipped to [0, 2]."""
        each = [np.average(c.tails, weights=c.variance(c.levels) + 1e-30) for c in self.channels]
        return float(np.clip(np.mean(each), 0, 2))

    @property
    def ordinary(self) -> bool:
        """Whether the noise is white, and about Gaussian at the levels where it is strongest."""
        return self.tails < 0.3 and not self.correlated

    @property
    def contrast(self) -> float:
        """The standard deviation in the bright parts, over their height above the dark level.

        It is 0 unless the noise grows with the level.
        """
        each = [
            np.sqrt(c.variance(level)) / max(level - c.curve.dark, 1e-9)
            for c in self.channels
            for level in c.levels[-3:]
        ]
        return float(np.median(each)) * self.grows

    @property
    def gaussian(self) -> bool:
        """Whether the noise is not in doubt as a texture, and has no long tails at any level."""
        return not self.textured and float(np.median([c.tails.max() for c in self.channels])) < 2

    def model(self) -> list[list[float]]:
        """Return the argument `noise_model`: each channel's (dark, floor, gain) in image units."""
        scale, least = self.data_range, (0.01 * self.sigma + 1e-6) ** 2
        return [
            [self.origin + scale * dark, *map(_short, (scale**2 * max(floor, least), scale * gain))]
            for dark, floor, gain in (map(float, channel.curve) for channel in self.channels)
        ]

    def curves(self) -> list[list[float]] | None:
        """Return the argument `noise_curve`, or None if the variance is nearly a straight line."""
        rows = []
        for channel in self.channels:
            levels = np.linspace(channel.levels[0], channel.levels[-1], _KNOTS)
            factors = np.interp(levels, channel.levels, channel.ratios)
            ends = self.origin + self.data_range * levels[[0, -1]]
            rows.append([*ends.tolist(), *(float(f"{factor:.3g}") for factor in factors)])
        bent = np.abs(np.log(np.array(rows)[:, 2:])).mean() > _STRAIGHT
        return rows if bent else None

    def spectra(self, colour: bool) -> list[list[float]]:
        """Return the argument `noise_spectrum`: the relative variance in each band of frequency.

        There is a row for each channel, or with `colour` for the luminance and the two chromas.
        """
        sigmas = np.array([channel.sigma for channel in self.channels]) + 1e-12
        axes = (COLOUR_AXES if colour else np.eye(len(sigmas))) * sigmas
        rows = ((axes @ self.spectrum.bands) * axes).sum(axis=2).T / (axes**2).sum(axis=1)[:, None]
        # Processing leaves far more fine noise beside edges than in the blocks that were measured.
        rows += _BESIDE_EDGES * bool(self.processed_by)
        return [[float(f"{max(value, 0.0):.3g}") for value in row] for row in rows]

    def estimate(self) -> NoiseEstimate:
        """Return the public summary of this noise, in the image's units."""
        sigma = tuple(channel.sigma * self.data_range for channel in self.channels)
        correlation = float(self.spectrum.correlations().mean()) if self.correlated else 0.0
        shares = correlation, self.clipped, self.impulses
        return NoiseEstimate(sigma, self.model(), *shares, self.describe())

    def doubts(self) -> list[str]:
        """Return the report's doubt about a texture that could be noise, or an empty list."""
        taken = (
            "noise. If it is the scene's, raise λ and turn Low rank off."
            if self.processed_by
            else "the scene's. If it is noise, lower λ."
        )
        doubt = f"The image has a fine texture, which was taken for {taken}"
        return [doubt] * self.textured

    def describe(self) -> str:
        """Return a few plain sentences that tell a user what was found."""
        if self.impulsive:
            return f"About {self.impulses:.0%} of the pixels are specks, unlike their neighbours."
        if self.sigma < 2e-3:
            return "Almost no noise was found."
        sigmas = [f"{channel.sigma * self.data_range:.3g}" for channel in self.channels]
        level = f"{self.sigma * self.data_range:.3g} ({self.sigma:.1%} of the range)"
        found = [f"The noise is about {level}."]
        if self.uneven:
            listed = f": {', '.join(sigmas)}" if len(sigmas) <= 6 else ""
            found.append(f"It differs between channels{listed}.")
        if self.counts:
            found.append("The values are whole counts, with the noise of photons.")
        elif self.grows:
            found.append("It grows with brightness, as photon noise does.")
        if self.tails > 1 and not self.counts:
            found.append("It has many outliers, as speckle and EMCCD cameras do.")
        down, along = self.spectrum.correlations()
        if max(down, along) > 0.1:
            both = f"{along:.2f} along the rows, {down:.2f} down the columns"
            figures = both if abs(down - along) > 0.15 else f"{(down + along) / 2:.2f}"
            source = f", as from {self.processed_by}" * bool(self.processed_by)
            found.append(f"Its grain is wider than a pixel (correlation {figures}){source}.")
        if self.depth_correlation:
            found.append(
                f"Neighbouring planes share it (correlation {self.depth_correlation:.2f})."
            )
        bands = self.spectrum.bands
        if (shared := channel_correlation(bands[len(bands) // 3])) > 0.25:
            found.append(f"The channels share it in part (correlation {shared:.2f}).")
        if self.clipped > 0.005:
            found.append(f"{self.clipped:.1%} of the values are at their lowest or highest level.")
        if self.impulses > 0.001 and not self.grows:
            found.append(f"{self.impulses:.1%} of the pixels are specks.")
        return " ".join(found)


def _short(value: float) -> float:
    return float(f"{value:.6g}")
