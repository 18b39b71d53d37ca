"""Score how well a PSF's phase brings a stack into focus, in order to choose among aberrations.

Spherical aberration focuses each cone of rays at another depth, which appears as a phase in the
transfer function. A specimen's intensities are skewed, since light only adds, and a wrong phase
makes them more symmetric. So the stack is whitened, filtered by the opposite of the PSF's phase
alone, and scored by its skewness. The power spectrum is the same for every PSF, so the score does
not favour the sharper PSF, as the energy of a restoration does.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...operators.psfs import Psf, folded

#: `_MARGIN` planes of zeros are added after the stack. `_FADES` is the number of pixels over which
#: the borders are tapered, for each axis.
_MARGIN, _FADES = 16, (3, 8, 8)
#: For whitening, power is averaged in up to this many rings per unit of frequency (cycles per
#: pixel).
_RINGS = 48
#: A square root stabilises the variance of photon noise. This share of the span is added first, to
#: keep the root nearly linear.
_PEDESTAL = 0.1
#: Moments are smoothed across planes by a Gaussian of `_SLAB` planes. `_EVENED` is the exponent
#: with which `Skewness.by_plane` corrects for light that a phase has moved between planes.
_SLAB, _EVENED = 3.0, 1.15
#: Coarse detail is mostly haze from beyond the stack. So a Gaussian mean of `_COARSEST` pixels is
#: subtracted, and lateral frequencies up to `_LOWEST` cycles per pixel are dropped.
_COARSEST, _LOWEST = 6, 0.02


class Skewness:
    """The whitened spectrum of one channel of a stack, against which PSFs' phases are scored."""

    def __init__(self, volume: NDArray[Any], ideal: Psf, hazy: bool) -> None:
        """Whiten `volume`, which is ``(planes, rows, columns)`` with no missing values.

        Only the frequencies that the aberration-free PSF `ideal` passes are kept. `hazy` says that
        the microscope records out-of-focus light, and the noise's variance is then stabilised.
        """
        # The haze's photon noise is skewed too, and most of all when no phase is undone.
        if hazy:
            volume = volume if volume.mean() >= np.median(volume) else -volume
            low, high = np.percentile(volume, [1, 99.5])
            volume = np.sqrt(np.maximum(volume - low + _PEDESTAL * (high - low), 0))
        detail = (volume - volume.mean()) / (volume.std() or 1.0)
        detail = detail.astype(np.float32)
        detail -= ndimage.gaussian_filter(detail, _COARSEST, axes=(1, 2))
        for axis, (n, fade) in enumerate(zip(volume.shape, _FADES, strict=True)):
            taper = scipy.signal.windows.tukey(n + 2, 2 * fade / n)[1:-1]
            detail *= taper.reshape([-1 if k == axis else 1 for k in range(3)])
        self.planes = len(volume)
        self._domain = [fft.next_fast_len(n, True) for n in np.add(volume.shape, (_MARGIN, 0, 0))]
        spectrum = fft.rfftn(detail, self._domain)
        radii = np.hypot(fft.fftfreq(self._domain[1])[:, None], fft.rfftfreq(self._domain[2]))
        rings = (radii * min(_RINGS, self._domain[1] // 2)).astype(int)
        sums = np.array([np.bincount(rings.ravel(), np.abs(x).ravel() ** 2) for x in spectrum])
        power = sums / np.maximum(np.bincount(rings.ravel()), 1) + 1e-30
        power = ndimage.gaussian_filter1d(power, 0.7, 0, mode="wrap")
        noise = 1.1 * np.percentile(power[:, 2 * power.shape[1] // 5 : -2], 15)
        whitening = np.sqrt(np.maximum(power - noise, 0)) / power
        passed = (np.abs(self._transfer(ideal)) > 2e-4) & (radii > _LOWEST)
        self._spectrum = (spectrum * whitening[:, rings] * passed).astype(np.complex64)

    def by_plane(self, psfs: Iterable[Psf]) -> NDArray[np.float64]:
        """Return each plane's contribution to the skewness under each PSF, as ``(psfs, planes)``.

        A row sums to that PSF's score, and higher is better. A phase also moves light between
        planes. So a plane's third moment is multiplied by a power of the ratio of its variance
        averaged over the PSFs to its variance under this PSF. The sign is chosen so that dark
        objects count like bright ones.
        """
        moments = np.array([self._moments(psf) for psf in psfs])
        squares, cubes = ndimage.gaussian_filter1d(moments, _SLAB, mode="wrap").swapaxes(0, 1)
        squares, planes = squares[:, : self.planes] + 1e-12, np.arange(self.planes)
        # The ends of the stack cut a PSF's tails off, and its phase with them.
        trust = np.clip((np.minimum(planes, planes[::-1]) - min(self.planes / 16, 1)) / 4, 0, 1)
        usual = squares.mean(axis=0)
        shares = trust * cubes[:, : self.planes] * (usual / squares) ** _EVENED
        shares /= trust.sum() * np.average(usual, weights=trust) ** 1.5
        return np.asarray(shares * np.sign(shares.sum()))

    def _moments(self, psf: Psf) -> list[NDArray[np.float64]]:
        transfer = self._transfer(psf)
        sharp = fft.irfftn(self._spectrum * transfer.conj() / (abs(transfer) + 1e-9), self._domain)
        sharp /= sharp.std() or 1.0
        squares = sharp * sharp
        return [each.mean(axis=(1, 2), dtype=float) for each in (squares, squares * sharp)]

    def _transfer(self, psf: Psf) -> NDArray[np.complex64]:
        return np.asarray(fft.rfftn(folded(psf, self._domain, (0, 0, 0))))
