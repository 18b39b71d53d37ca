"""Estimate the spectrum of the noise from the flattest blocks of an image.

The flattest blocks are those with the least coarse detail, relative to the noise at their
brightness. Noise is everywhere and the scene's detail is not, so these blocks show the noise's own
spectrum, apart from what is left of the scene at low frequencies. Blocks are ranked on half of
their DCT coefficients and measured on the other half, so that choosing the quietest does not bias
the estimate.

A band is one of the seven ranges of radial frequency in `model.bands`, numbered from the coarsest.
"""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..model.bands import CENTRES, EDGES, band_shares
from .blocks import SIDE, Blocks
from .fitted import FITTED
from .spectrum import TINY, Spectrum, channel_correlation

#: The blocks are split by brightness into at most this many bins of equal size.
_LEVEL_BINS = 8
#: Enough blocks count as the flattest to make `_FLATTEST` independent ones, but their share of all
#: blocks stays between the two `_FLATTEST_SHARES`.
_FLATTEST, _FLATTEST_SHARES = 30, (0.04, 0.12)
#: With more channels than this, their noise is taken to be independent and to have one spectrum.
_MOST_COUPLED = 8
#: Even in the flattest blocks, the scene adds about this much to the logarithm of the power.
_LEAK = 0.2

#: The DCT coefficients of some blocks, and a mask of the coefficients that may be measured.
Part = tuple[NDArray[np.float32], NDArray[np.bool_]]


class Spectra:
    """The DCT coefficients of an image's blocks.

    `spectra` is ``(blocks, channels, coefficients)``, and `levels` holds the blocks' means as
    ``(blocks, channels)``. `radii` is each coefficient's frequency, `coarse` masks the coefficients
    of low frequency other than the mean, and `shape` is a block's rows and columns.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.spectra, self.radii = blocks, blocks.spectra(), blocks.radii
        self.levels = blocks.values.mean(axis=(2, 3), dtype=np.float64)
        self._powers, self.shape = self.spectra**2, blocks.values.shape[2:]
        self.coarse = (self.radii >= 1) & (self.radii < EDGES[4])

    def power(self, band: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Return the mean power of the coefficients in the mask `band`, ``(blocks, channels)``."""
        return np.asarray(self._powers @ (band / max(band.sum(), 1)).astype(np.float32))


class Flattest:
    """The spectrum of an image's flattest blocks, and the signs of whether it is that of noise.

    Each block is divided by the noise's amplitude at its brightness, so that noise which grows with
    the signal does not make the darkest blocks seem the flattest.
    """

    def __init__(self, spectra: Spectra) -> None:
        self._spectra, blocks, shape = spectra, spectra.blocks, spectra.shape
        # Slopes, stripes and edges along an axis fall on the coefficients of that axis.
        self._usable = (np.indices(shape).min(axis=0) > 0).ravel() | (min(shape) < 8)
        detail = spectra.power(spectra.radii >= EDGES[3])
        channels = zip(spectra.levels.T, detail.T, strict=True)
        usual = np.transpose([quiet_at_level(*channel) for channel in channels])
        live = detail.max(axis=1) > 1e-6 * detail.mean()  # a constant block shows no noise
        total = max(int(live.sum()), 1)
        share = np.clip(_FLATTEST / (total * blocks.independent), *_FLATTEST_SHARES)
        count = max(4, int(share * total))
        # The flattest blocks, the next flattest, and those after them up to half of all.
        ends = count, 3 * count, min(9 * count, max(total // 2, 4 * count))
        tiers: list[list[Part]] = [[] for _ in ends]
        for half in (blocks.odd, ~blocks.odd):
            activity = (spectra.power(spectra.coarse & half) / usual).mean(axis=1)
            order = np.argsort(np.where(live, activity, np.inf))
            for parts, tier in zip(tiers, np.split(order, ends), strict=False):
                picks = tier if len(tier) else order
                even = spectra.spectra[picks] / np.sqrt(usual[picks], dtype=np.float32)[..., None]
                if even.shape[1] > _MOST_COUPLED:
                    even = _unshared(even, spectra.coarse & half)
                parts.append((even, ~half & self._usable))
        middle = spectra.power((spectra.radii >= EDGES[2]) & (spectra.radii < EDGES[5]))[live]
        each = (
            np.percentile(p.mean(axis=1), [2, 25]) + TINY for p in (middle, middle / usual[live])
        )
        #: The logarithm of the 25th over the 2nd percentile of the blocks' power at middle
        #: frequencies. It is small for noise, which is equally strong in all quiet blocks.
        self.spread = min(np.log(high / low) for low, high in each) if total > 1 else 0.0
        self._parts, (self._bands, *others) = tiers[0], map(self._covariances, tiers)
        self._own = np.einsum("bii->b", self._bands) + TINY
        #: In each band, the logarithm of the next flattest blocks' power over theirs, at least 0.
        self._uneven = np.maximum(_excess(others[0], self._bands), 0.0)
        # Where further blocks have no more power, they are noise too, and steady the estimate.
        share = 2 / 3
        for rivals in others:
            excess = max(_excess(rivals, self._bands)[:4].mean(), 0.0)
            share *= np.exp(-((excess / FITTED.pooled_within) ** 2))
            self._bands = self._bands + share * (rivals - self._bands)
        #: The flattest blocks' power in each band, summed over the channels.
        self.power = np.einsum("bii->b", self._bands) + TINY
        #: The correlation between the channels at middle frequencies, and at the highest.
        self.shared = (
            channel_correlation(self._bands[2]),
            channel_correlation(self._bands[5:].sum(0)),
        )

    @cached_property
    def unscaled(self) -> NDArray[np.float64]:
        """The channels' covariance in each band, ``(bands, channels, channels)``, without scaling.

        It is measured on the quietest fifth of the blocks, which are not divided by the noise at
        their brightness.
        """
        spectra, parts = self._spectra, []
        for half in (spectra.blocks.odd, ~spectra.blocks.odd):
            order = np.argsort(spectra.power(spectra.coarse & half).mean(axis=1))
            parts.append((spectra.spectra[order[: max(8, len(order) // 5)]], ~half))
        bands = self._covariances(parts) + TINY
        for band, rise in ((1, 1.35), (0, 1.7)):  # the scene leaks into the lowest bands
            bands[band] *= min(1.0, rise * bands[band + 1].trace() / bands[band].trace())
        return bands

    @property
    def textured(self) -> bool:
        """Whether the flattest blocks' fine detail is more likely the scene's texture than noise.

        Noise is equally strong in all quiet blocks, and its spectrum levels off at low frequencies.
        Its correlation between the channels is also no higher at middle frequencies than at the
        highest.
        """
        fall, rise = np.log(self._own[3] / self._own[6]), np.log(self._own[0] / self._own[2])
        signs = self.spread + FITTED.texture_rise * rise - FITTED.texture_fall * fall
        signs += FITTED.texture_shared * max(self.shared[0] - self.shared[1], 0.0)
        return bool(signs > FITTED.texture_from)

    @property
    def plateau(self) -> float:
        """The evidence, from 0 to 1, that the power above the finest band's is grain.

        Grain's spectrum levels off towards low frequencies, and falls at high ones. That of a
        texture under white noise rises steeply at low frequencies, and ends in a level floor. The
        further it stands above that floor, the less likely is a texture that is even everywhere.
        """
        logs = np.log(self.power)
        rise, fall = logs[0] - logs[2:4].mean(), logs[2:4].mean() - logs[6]
        steep = np.interp(rise / fall**1.5, FITTED.plateau_within, (0, 1)) if fall > 0 else 0.0
        last = (logs[5] - logs[6]) / max(fall, 0.5)
        return float(1 - steep * np.interp(last, FITTED.floor_within, (1, 0)))

    @property
    def unevenness(self) -> float:
        """The log power ratio of the next flattest to the flattest blocks, in the middle bands."""
        return float(self._uneven[2:5].mean())

    @property
    def swing(self) -> float:
        """The log ratio of the noise's power in its strongest band to that in its weakest."""
        return float(np.ptp(np.log(self._noise_power)))

    def noise(self, white: bool) -> tuple[Spectrum, NDArray[np.float64]]:
        """Return the noise's spectrum, and each channel's power in the flattest blocks.

        The spectrum is white if `white` is set, or if it varies little with frequency and
        direction. The power is ``(channels, coefficients)``. It is on the scale of
        `Spectrum.power`, but includes what is left of the scene in these blocks.
        """
        radii, shares = self._spectra.radii, band_shares(self._spectra.radii)
        each = np.sum([(even**2).mean(axis=0) * own for even, own in self._parts], axis=0)
        directions = self._directions(each.sum(axis=0))
        if white or self.swing + 1.5 * directions.std() < FITTED.white_within:
            flat = np.where(radii < EDGES[3], self.power @ shares / self.power[-2:].mean(), 1.0)
            flat /= 1.0 if white else self._slight_grain
            finest = self._bands[-2:].mean(axis=0)[None]
            return Spectrum.of(finest, np.ones(1)), np.broadcast_to(flat, each.shape)
        bands = self._bands * (self._noise_power / self.power)[:, None, None]
        weights = (shares * directions.ravel()).mean(axis=1)
        totals = np.einsum("b,bii->i", weights, bands)[:, None] + TINY
        spectrum = Spectrum.of(bands, weights, directions)
        smooth = spectrum.power(self._spectra.shape).reshape(each.shape)
        each = each.mean(axis=0) if len(each) > _MOST_COUPLED else each
        return spectrum, np.where(self._usable, each / totals, smooth)

    @property
    def _slight_grain(self) -> float:
        """The power of nearly white noise at low frequencies, where it does harm, over the finest.

        An excess is the noise's if the quiet blocks all have it alike, and it levels off as a
        scene's would not.
        """
        logs, (least, uneven) = np.log(self.power), FITTED.slight_grain
        middle = logs[2:5].mean()
        levels_off = max(logs[:2].mean() - middle, least) < middle - logs[6]
        sure = levels_off and self._uneven[:5].mean() < uneven
        return float(np.exp(logs[:3].mean() - logs[5:].mean())) if sure else 1.0

    @cached_property
    def _noise_power(self) -> NDArray[np.float64]:
        """The power in each band without the scene's part, found from the finest band downwards.

        Noise with a short-range correlation has a spectrum that rises ever more slowly towards low
        frequencies. A steeper rise is put down to the scene, unless the next flattest blocks have
        no more power than the flattest.
        """
        logs = np.log(self.power)
        step = max(logs[4] - logs[6], 0.0) / 2
        for band in (3, 2, 1, 0):
            rise = logs[band] - logs[band + 1]
            expected = step * (FITTED.levelling if band < 3 else 1.0)
            even = np.exp(-((self._uneven[band : band + 2].mean() / FITTED.even_within) ** 2))
            beyond = max(rise - expected - _LEAK, 0.0) * even * (band >= 2)
            step = min(rise, expected + beyond)
            logs[band], step = logs[band + 1] + step, max(step, 0.0)
        return np.asarray(np.exp(logs[6] + self.plateau * (logs - logs[6])))

    def _covariances(self, parts: list[Part]) -> NDArray[np.float64]:
        """Return the channels' covariance in each band. An empty band gets its neighbour's."""
        channels, radii, found = self._spectra.spectra.shape[1], self._spectra.radii, {}
        for band, (low, high) in enumerate(pairwise(EDGES)):
            within = (radii >= low) & (radii < high)
            each = [even[..., own & within].swapaxes(0, 1) for even, own in parts]
            values = np.concatenate([part.reshape(channels, -1) for part in each], axis=1)
            if values.size and channels > _MOST_COUPLED:
                found[band] = np.eye(channels) * np.mean(values**2, dtype=float)
            elif values.size:
                found[band] = (values @ values.T).astype(float) / values.shape[1]
        return np.array([found[min(found, key=lambda k: abs(k - b))] for b in range(len(CENTRES))])

    def _directions(self, powers: NDArray[Any]) -> NDArray[np.float64]:
        """Return the factors for `Spectrum.directions`, given each DCT coefficient's power.

        A factor is the smoothed ratio of the coefficient's power to the power that the bands alone
        give its frequency.
        """
        radii, shape = self._spectra.radii, self._spectra.shape
        shares = band_shares(radii)
        radial = np.exp(np.log(self.power) @ shares)
        # At low frequencies the scene has its own directions.
        counted = self._usable & (radii >= EDGES[2])
        ratios, weights = (
            ndimage.gaussian_filter((values * counted).reshape(shape), 1.5 * max(shape) / SIDE)
            for values in (powers / radial, np.ones_like(radial))
        )
        factors = np.maximum((ratios + 0.02) / (weights + 0.02), 1e-3)
        return np.asarray(factors * (radial / (self.power @ shares)).reshape(shape))


def _excess(bands: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the logarithm of the power in each band's covariance over that in the other's."""
    own, theirs = (np.einsum("bii->b", each) + TINY for each in (bands, other))
    return np.asarray(np.log(own / theirs))


def _unshared(blocks: NDArray[np.float32], guide: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return blocks' DCT coefficients without the scene that their many channels share.

    The first few principal components across the channels are subtracted from each block, and the
    rest is scaled so that independent noise keeps its variance. The components are found on the
    coefficients in the mask `guide`, so that they do not fit the noise of the other coefficients.
    """
    channels = blocks.shape[1]
    axes = np.linalg.svd(blocks[..., guide], full_matrices=False)[0][..., : min(channels // 4, 4)]
    rest = blocks - axes @ (axes.swapaxes(1, 2) @ blocks)
    return np.asarray(rest * np.float32((1 - axes.shape[2] / channels) ** -0.5))


def level_bins(levels: NDArray[np.float64]) -> list[NDArray[np.intp]]:
    """Return the indices of the blocks in each bin of brightness, from dark to bright.

    The bins start with equal numbers of blocks. The brightest bin is then halved while it spans
    much of the range, since in a sparse image it holds all of the signal.
    """
    bins = np.array_split(np.argsort(levels), np.clip(len(levels) // 24, 1, _LEVEL_BINS))
    while len(bins[-1]) >= 48 and np.ptp(levels[bins[-1]]) > 0.4 * np.ptp(levels):
        bins[-1:] = np.array_split(bins[-1], 2)
    return bins


def quiet_at_level(levels: NDArray[np.float64], powers: NDArray[np.float32]) -> Any:
    """Return, for each block, the lower quartile of `powers` among blocks of similar brightness.

    `levels` and `powers` have one value for each block. The result stands for the noise's power at
    that block's level.
    """
    bins, least = level_bins(levels), 1e-4 * float(powers.mean()) + TINY
    quiet = [np.sort(powers[members])[len(members) // 4] + least for members in bins]
    return np.exp(np.interp(levels, [levels[members].mean() for members in bins], np.log(quiet)))
