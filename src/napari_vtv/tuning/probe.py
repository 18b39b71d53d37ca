"""Draw the random probe with which Stein's unbiased risk estimate measures a model's response.

A *probe* is random noise with the spectrum and strength of the image's own noise. A small multiple
of it is added to the image, and the change in the result shows how much noise the model lets
through.

Stein's identity ``E[n f(n)] = E[t(n) f'(n)]`` holds for any smooth distribution of the noise n,
where t is that distribution's Stein kernel. For Gaussian noise t is the variance. For Pearson's
family, which has a member for every skew and kurtosis, t is a quadratic in n. So the probe is
stronger where the noise at a pixel lies far out in a long tail.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..measure import blocks, levels
from ..measure.fitted import FITTED
from ..measure.noise import Noise
from ..solvers.start import filled

#: The multiple of the probe that is added to the image. A smaller step would miss the jumps in the
#: response of a model with q < 1, and a larger one would measure the response to more noise than
#: the image has.
_STEP = 0.1


class Probe(NamedTuple):
    """A probe for one image. Its arrays have the image's shape."""

    #: The random values, in the image's units.
    values: NDArray[np.float64]
    #: The variance of the image's noise at each value, in the image's units squared.
    variances: NDArray[np.float64]
    #: The multiple of `values` to add to the image: one number, or one for each channel.
    step: Any = _STEP


def draw(noise: Noise, image: NDArray[Any]) -> Probe:
    """Return the probe for an image, ``(frames, channels, *spatial)``, that has this noise.

    The random numbers are seeded, so the same image always gets the same probe.
    """
    if noise.counts:
        return _of_counts(noise, image)
    values = ((image - noise.origin) / noise.data_range).astype(np.float32)
    values = np.array([filled(frame) for frame in values])
    plane = image.shape[2:][-2:]
    axes, radii = tuple(range(-len(plane), 0)), blocks.radii(plane)
    variances, kernels = np.empty((2, *values.shape))
    for c, power in enumerate(noise.spectrum.power(plane)):
        channel, coefficients = noise.channels[c], fft.dctn(values[:, c], axes=axes, norm="ortho")
        detail = np.linalg.norm(levels.detail_bands(power, radii), axis=0)
        detail /= np.sqrt(np.mean(detail**2 * power) + 1e-30)
        level, z = (
            fft.idctn(coefficients * window, axes=axes, norm="ortho")
            for window in (levels.smoothing(radii), detail)
        )
        variances[:, c] = channel.variance(level)
        z = z / np.sqrt(variances[:, c] + 1e-30)
        b, a = (np.interp(level, channel.levels, k) for k in _kernel(channel.skews, channel.tails))
        kernel = np.maximum(1 + FITTED.tails * (b * z + a * (z * z - 1)), 0.05)
        kernels[:, c] = kernel / np.mean(np.minimum(kernel, 4))  # capped, or hot pixels dominate
    probe = _coloured(noise, values.shape) * np.sqrt(variances * kernels)
    return Probe(probe * noise.data_range, variances * noise.data_range**2)


def _of_counts(noise: Noise, image: NDArray[Any]) -> Probe:
    """Return the probe for an image of whole photon counts.

    For Poisson noise, the identity needs the response to removing one photon rather than a
    derivative. A probe with a negative skew measures that response to second order. Where photons
    are few, the step has to be large enough to remove a whole photon.
    """
    rows = [(c.curve.dark, c.curve.gain, c.sigma) for c in noise.channels]
    zeros, gains, sigmas = np.reshape(np.transpose(rows), (3, -1, *[1] * (image.ndim - 2)))
    variances = gains * np.maximum(
        np.nan_to_num((image - noise.origin) / noise.data_range) - zeros, 0
    )
    step = np.clip(gains / (sigmas + 1e-30) / 3, _STEP, 1 / 3)
    skew = np.minimum(gains / (step * np.sqrt(variances) + 1e-12), 3.0)
    rare = 0.5 - 0.5 * skew / np.sqrt(skew**2 + 4.0)
    odds = np.sqrt((1.0 - rare) / rare)
    values = np.where(np.random.default_rng(0).random(image.shape) < rare, -odds, 1.0 / odds)
    return Probe(
        values * np.sqrt(variances) * noise.data_range, variances * noise.data_range**2, step
    )


def _coloured(noise: Noise, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return random values of variance 1 that are correlated as the noise is."""
    spectrum, plane = noise.spectrum, shape[2:][-2:]
    signs = np.random.default_rng(0).integers(0, 2, shape, np.int8) * np.float32(2) - 1
    if near := min(noise.depth_correlation, 0.7):
        # Three planes with the weights (a, 1, a) have this correlation with the next three.
        a = (1 - math.sqrt(1 - 2 * near**2)) / (2 * near)
        weights = np.array([a, 1, a]) / math.hypot(a, 1, a)
        signs = ndimage.correlate1d(signs, weights, 2, mode="wrap")
    values, vectors = np.linalg.eigh(spectrum.bands)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    mixed = [np.einsum("ij,fj...->fi...", root.astype(np.float32), signs) for root in roots]
    if spectrum.white:
        return np.asarray(mixed[0])
    shares = spectrum.shares(plane)
    coefficients = sum(share * each for share, each in zip(shares, mixed, strict=True))
    # Between the bands, interpolated roots have less than the interpolated power.
    drawn = np.einsum("aij,bij,a...,b...->i...", roots, roots, shares, shares, optimize=True)
    factors = np.sqrt(spectrum.power(plane) / (drawn + 1e-30))
    factors = factors.reshape(-1, *[1] * (len(shape) - 2 - len(plane)), *plane)
    return np.asarray(fft.idctn(coefficients * factors, axes=range(-len(plane), 0), norm="ortho"))


def _kernel(skews: NDArray[np.float64], tails: NDArray[np.float64]) -> tuple[Any, Any]:
    """Return b and a in the Stein kernel ``t(z) = 1 + b z + a (z² - 1)``.

    The noise z has a variance of 1, the skewness `skews` and the excess kurtosis `tails`. The
    coefficients follow from Stein's identity for f = z² and f = z³.
    """
    a = np.clip((tails / 3 - skews**2 / 2) / np.maximum(tails + 2 - skews**2, 0.5), 0, 1 / 3)
    return skews * (0.5 - a), a
