"""A rule for the lam of a camera's counts under a blur, which needs no trial solve.

The constants were fitted on simulated recordings. docs/deconvolution.md has the method.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.plan import Plan
from ..engine.scaling import Scaling, thinned
from ..measure.noise import Noise
from ..solvers.start import filled

#: Where the penalty is linear, its weight in photons: the value at a noise gain of 1 and 100
#: photons, and the exponents in those two. For a plane, and for a volume.
_LINEAR = (0.85, 1.0, -0.3), (1.1, 0.75, -0.15)
#: Where it is quadratic: a factor, and the exponents in the PSF's noise gain, in the width of its
#: core, and in the image's contrast at that width.
_QUADRATIC = 25.5, 1.6, 3.9, -1.6
#: No PSF is exact, and with more photons than these its error would be sharpened instead.
#: The far haze of a volume's PSF is the least exact.
_MOST_PHOTONS = 1e4, 1e3
#: A contrast below this cannot be told from noise.
_FAINTEST = 0.5
_BRIGHT = 80
#: Objects are dark if the values reach at most this share as far above the median as below it.
_LOPSIDED = 0.5
_ENOUGH = 2_000_000  # values of a channel


def camera_lams(plan: Plan, sample: NDArray[Any]) -> NDArray[np.float64]:
    """Return a lam for each channel. A Huber penalty is the lesser of its two branches."""
    psfs = plan.instrument.psfs(plan.layout)
    counts, lams = _counts(plan, sample), []
    for c in range(plan.layout.channels):
        psf, photons = psfs[c % len(psfs)], _photons(counts[:, c])
        gain = (
            plan.operator().noise_gain() if plan.instrument.enlarges else float(np.linalg.norm(psf))
        )
        trusted = min(_MOST_PHOTONS[plan.deep] / photons, 1.0)
        weight, by_gain, by_photons = _LINEAR[plan.deep]
        weight *= gain**by_gain * (trusted * photons / 100) ** by_photons
        lams.append(math.sqrt(trusted / plan.camera.photon) / weight)
        if plan.energy.huber and plan.deep:
            width = _core_width(psf)
            contrast = _contrast(counts[:, c], width) * trusted**0.5
            factor, *exponents = _QUADRATIC
            stiffness = factor * np.prod(np.power([gain, width, contrast], exponents))
            lams[-1] = min(lams[-1], 1 / (stiffness * plan.energy.huber))
    return np.array(lams)


def is_bright(sample: NDArray[Any], noise: Noise, photons: float = _BRIGHT) -> bool:
    """Whether the bright parts of some channel have as little noise as so many photons do."""
    for values, channel in zip(np.moveaxis(sample, 2, 0), noise.channels, strict=True):
        levels = (thinned(values) - noise.origin) / noise.data_range
        low, high = np.percentile(levels, [1, 99.9]) if levels.size else (0, 0)
        if (high - low) ** 2 > photons * channel.variance(high):
            return True
    return False


def is_refereed(plan: Plan, sample: NDArray[Any], noise: Noise) -> bool:
    """Whether trials can choose a camera's lam: there is no haze, and noise is what limits lam."""
    sure = plan.compact and not plan.instrument.enlarges
    return sure and not is_bright(sample, noise, _MOST_PHOTONS[True])


def has_dark_objects(sample: NDArray[Any]) -> bool:
    """Whether every channel of a stack is mostly a level ground, with darker things in it."""
    for values in np.moveaxis(sample[:: -(-sample[:, :, 0].size // _ENOUGH), 0], 1, 0):
        smooth = thinned(
            ndimage.uniform_filter(
                filled(values[..., ::2, ::2].astype(np.float32)), 3, axes=(1, 2, 3)
            ),
            500_000,
        )
        low, ground, high = np.percentile(smooth, [0.02, 50, 99.98]) if smooth.size else (0, 0, 0)
        if not high - ground < _LOPSIDED * (ground - low):
            return False
    return True


def _counts(plan: Plan, sample: NDArray[Any]) -> NDArray[np.float32]:
    patches = sample[:: -(-sample[:, :, 0].size // _ENOUGH)]
    return Scaling(plan, patches[0]).forward(patches[:, 0]) / np.float32(plan.camera.photon)


def _photons(counts: NDArray[np.float32]) -> float:
    """Read noise hides photons, so count those that would give the peaks their noise."""
    known = thinned(counts, _ENOUGH)
    low, high = np.percentile(known, [0.5, 99.99]) if known.size else (0, 0)
    return float(max((high - low) ** 2 / max(high, 1.0), 1.0))


def _core_width(psf: NDArray[np.float64]) -> float:
    """Return the sigma of a Gaussian with the peak and the sums of the brightest row and column."""
    z, y, x = np.unravel_index(psf.argmax(), psf.shape)
    return math.sqrt(psf[z, y].sum() * psf[z, :, x].sum() / (2 * math.pi)) / float(psf.max())


def _contrast(counts: NDArray[np.float32], width: float) -> float:
    """Return how far detail of this width stands out of the noise, in ``(patches, z, y, x)``.

    It is the fourth-power mean of a band of the stabilised counts, less the noise's share. So it is
    high for spots, which want little smoothing, and low for nuclei.
    """
    known, roots = np.isfinite(counts), 2 * np.sqrt(np.maximum(filled(counts), 0))
    roots -= roots.mean()

    def band(values: NDArray[Any]) -> NDArray[Any]:
        values = ndimage.gaussian_filter(values, (width / 2, width, width), axes=(-3, -2, -1))
        return np.asarray(values - ndimage.gaussian_filter(values, 3**0.5 * width, axes=(-2, -1)))

    point = np.pad(np.ones((1, 1, 1)), [(math.ceil(k * width),) for k in (2, 8, 8)])
    rims = zip((1, 3, 3), counts.shape[1:], strict=True)
    inner = (..., *(slice(k, -k) if n > 4 * k else slice(None) for k, n in rims))
    squares = np.square(band(roots)[inner][known[inner]] / np.linalg.norm(band(point)), dtype=float)
    if not squares.size:
        return _FAINTEST
    signal = max(squares.mean() - 1, 0.0)
    return float(max(np.mean(squares**2) - 3 - 6 * signal, 3 * signal**2, _FAINTEST**4) ** 0.25)
