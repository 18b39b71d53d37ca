"""How well a PSF's phase brings a stack into focus: the referee among aberrations.

Spherical aberration focuses each cone of rays at another depth, which is a phase in the transfer
function. A specimen is skewed, since light only adds, and a wrong phase evens that out. So the
whitened stack is filtered by the opposite phase alone, and its skewness is measured. The power
spectrum stays as it is, so the verdict does not favour the sharper PSF, as a solve's energy does.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..operators.psfs import Psf, folded

#: Planes of zeros after the stack, and the pixels over which each border fades.
_MARGIN, _FADES = 16, (3, 8, 8)
_RINGS = 48
#: A root evens the noise out. This share of the span is added first, to keep it nearly linear.
_PEDESTAL = 0.1
#: The planes over which moments are averaged, and the power by which their light is evened out.
_SLAB, _EVENED = 3.0, 1.15
#: In pixels, and in cycles a pixel: coarser detail is mostly haze from beyond the stack.
_COARSEST, _LOWEST = 6, 0.02


class Skewness:
    def __init__(self, volume: NDArray[Any], ideal: Psf, hazy: bool) -> None:
        """`volume` has no missing values. Only the band that an `ideal` PSF passes is used."""
        if hazy:  # the haze's photon noise is skewed too, and most of all with no phase undone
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
        """Return ``(psfs, planes)``: each plane's share of the skewness under each PSF's phase.

        A phase also moves light between planes. So a plane counts by the cube of its own detail
        over the square, times the square that it has on average. Dark objects count as bright.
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
