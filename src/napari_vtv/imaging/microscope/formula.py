"""Choose lam for deconvolution with the "camera" data term by a formula, with no trial solve.

docs/deconvolution.md has the method. A PSF's *noise gain* is the standard deviation of unit white
noise after the blur.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.plan import Plan
from ...engine.scaling import Scaling, thinned
from ...measure.fitted import FITTED
from ...measure.survey import Survey
from ...solvers.start import filled
from ...tuning.judge import Judge

#: The largest photon count that the formula trusts, for a plane and for a volume. No PSF is exact,
#: and with more photons the deconvolution would amplify the PSF's error. The limit is lower for a
#: volume, because the far haze of its PSF is the least exact.
MOST_PHOTONS = 1e4, 1e3
#: The least value that `_contrast` returns, since a lower contrast cannot be told from noise.
_FAINTEST = 0.5
_ENOUGH = 2_000_000  # values of a channel


class Formula(Judge):
    """The judge whose guess comes from the formula, and is final."""

    def __init__(self, survey: Survey) -> None:
        super().__init__()
        self.survey = survey

    def guess(self, plan: Plan) -> NDArray[np.float64]:
        # Saturated peaks are the best sign of spots, so they count here.
        sample = self.survey.for_plan(plan.but(saturation=None)).sample
        return np.array([lam_for(each) for each in traits_of(plan, sample)])


class Traits(NamedTuple):
    """All that the formula takes of one channel."""

    deep: bool
    #: The PSF's noise gain.
    gain: float
    #: The peaks' effective count, and the size of one photon in the solver's units.
    photons: float
    photon: float
    #: For a volume whose Huber width is given: that, its PSF's core width, and its contrast.
    huber: float = 0.0
    width: float = 0.0
    contrast: float = 0.0


def traits_of(plan: Plan, sample: NDArray[Any]) -> list[Traits]:
    """`sample` is ``(patches, frames, channels, *patch)`` in the image's units."""
    psfs, found = plan.instrument.psfs(plan.layout), []
    for c, counts in enumerate(_counts(plan, sample).swapaxes(0, 1)):
        psf, enlarges = psfs[c % len(psfs)], plan.instrument.enlarges
        gain = plan.operator().noise_gain() if enlarges else float(np.linalg.norm(psf))
        own = Traits(plan.deep, gain, _photons(counts), plan.camera.photon)
        if plan.energy.huber and plan.deep:
            width = _core_width(psf)
            own = own._replace(
                huber=plan.energy.huber, width=width, contrast=_contrast(counts, width)
            )
        found.append(own)
    return found


def lam_for(own: Traits) -> float:
    """A Huber penalty is the lesser of its linear and its quadratic branch, and so is its lam."""
    trusted = min(MOST_PHOTONS[own.deep] / own.photons, 1.0)
    weight, by_gain, by_photons = FITTED.linear_branch[own.deep]
    weight *= own.gain**by_gain * (trusted * own.photons / 100) ** by_photons
    lam = math.sqrt(trusted / own.photon) / weight
    if not own.huber:
        return float(lam)
    factor, *exponents = FITTED.quadratic_branch
    signs = own.gain, own.width, own.contrast * trusted**0.5
    return float(min(lam, 1 / (factor * np.prod(np.power(signs, exponents)) * own.huber)))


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
