"""Choose lam for deconvolution with the "camera" data term by a formula, with no trial solve.

The constants were fitted on simulated recordings. docs/deconvolution.md has the method. A PSF's
*noise gain* is the standard deviation of unit white noise after the blur.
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

#: The formula for the weight, in photons, of the Huber penalty's linear branch. Each triple holds
#: the weight at a noise gain of 1 and 100 photons, the exponent of the noise gain, and the exponent
#: of the photon count. The first triple is for a plane and the second for a volume.
_LINEAR = (0.85, 1.0, -0.3), (1.1, 0.75, -0.15)
#: The formula for the weight of the quadratic branch: a factor, and the exponents of the PSF's
#: noise gain, of the width of its core, and of the image's contrast at that width.
_QUADRATIC = 25.5, 1.6, 3.9, -1.6
#: The largest photon count that the formula trusts, for a plane and for a volume. No PSF is exact,
#: and with more photons the deconvolution would amplify the PSF's error. The limit is lower for a
#: volume, because the far haze of its PSF is the least exact.
_MOST_PHOTONS = 1e4, 1e3
#: The least value that `_contrast` returns, since a lower contrast cannot be told from noise.
_FAINTEST = 0.5
#: The number of photons above which an image counts as bright.
_BRIGHT = 80
#: Objects count as dark if the values extend less than this fraction as far above the median as
#: they do below it.
_LOPSIDED = 0.5
_ENOUGH = 2_000_000  # values of a channel


def camera_lams(plan: Plan, sample: NDArray[Any]) -> NDArray[np.float64]:
    """Return the lam that the formula gives for each channel.

    `sample` is ``(patches, frames, channels, *patch)`` in the image's units. A Huber penalty is the
    lesser of its linear and its quadratic branch. So for a volume with a given `huber`, each branch
    gives a lam and the smaller is taken.
    """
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
    """Return whether any channel's bright parts have the signal-to-noise ratio of `photons`.

    The ratio has to exceed that of a Poisson count with this mean. `sample` is
    ``(patches, frames, channels, *patch)`` in the image's units.
    """
    for values, channel in zip(np.moveaxis(sample, 2, 0), noise.channels, strict=True):
        levels = (thinned(values) - noise.origin) / noise.data_range
        low, high = np.percentile(levels, [1, 99.9]) if levels.size else (0, 0)
        if (high - low) ** 2 > photons * channel.variance(high):
            return True
    return False


def is_refereed(plan: Plan, sample: NDArray[Any], noise: Noise) -> bool:
    """Return whether the trials of `object_risk` can choose lam in place of the formula.

    They can for a stack that is not enlarged, has a PSF without haze, and is dim enough that noise
    limits lam rather than the PSF's error. This has nothing to do with `referee.Referee`.
    """
    sure = plan.compact and not plan.instrument.enlarges
    return sure and not is_bright(sample, noise, _MOST_PHOTONS[True])


def has_dark_objects(sample: NDArray[Any]) -> bool:
    """Return whether every channel of a stack shows dark objects on a level, brighter background.

    `sample` is ``(patches, frames, channels, z, y, x)``.
    """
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
    """Return the effective photon count of the peaks: their squared signal-to-noise ratio.

    Read noise and background lower that ratio, so this is less than the number of photons detected.
    """
    known = thinned(counts, _ENOUGH)
    low, high = np.percentile(known, [0.5, 99.99]) if known.size else (0, 0)
    return float(max((high - low) ** 2 / max(high, 1.0), 1.0))


def _core_width(psf: NDArray[np.float64]) -> float:
    """Return the lateral width of a 3D PSF's core, as a standard deviation in pixels.

    It is the width of a Gaussian with the same peak, and the same sums along the row and the column
    through that peak.
    """
    z, y, x = np.unravel_index(psf.argmax(), psf.shape)
    return math.sqrt(psf[z, y].sum() * psf[z, :, x].sum() / (2 * math.pi)) / float(psf.max())


def _contrast(counts: NDArray[np.float32], width: float) -> float:
    """Return how far detail of this width stands out of the noise, in standard deviations.

    `counts` is ``(patches, z, y, x)`` in photons, and `width` is in pixels. The counts are
    variance-stabilised and band-pass filtered, and the contrast is the fourth root of their fourth
    moment, less the noise's contribution. So it is high for spots, which need little smoothing, and
    low for nuclei.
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
