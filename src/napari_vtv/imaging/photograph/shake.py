"""Estimate a PSF of any shape, as a shaken camera has one, from coarse to fine.

At each scale, a cartoon with sharp edges is made with the present PSF, and the next PSF is the one
that best blurs the cartoon's strongest edges into the picture's (Cho and Lee 2009).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ... import watch
from ...measure.fitted import FITTED
from ...operators.psfs import Psf
from ...solvers.sharp_edges import FINE, QUICK, Plane, sharp_edges, slopes

_ZOOM, _SMALLEST = math.sqrt(2), 5
#: Islands with less than this share of the sum are noise.
_ISLAND = 0.02
#: The trace is sought under a blur of this many pixels.
_TRACE_WIDTH = 0.7


class _Effort(NamedTuple):
    rounds: int
    sigmas: list[float]
    #: The steps of the PSF's fit, and the penalty on its squares as a share of the edges' energy.
    steps: int
    ridge: float
    #: Values below this share of the peak are noise.
    faint: float
    #: Whether what lies apart from the trace is noise too.
    traced: bool = False


_SEARCH, _POLISH = _Effort(5, QUICK, 15, 0.02, 0.02), _Effort(10, FINE, 30, 0.05, 0.01, True)
_POLISH_WEIGHT = 0.45


def free_psf(light: Plane, sound: NDArray[np.bool_], side: int, weight: float) -> Psf:
    """Return a centred PSF with this odd side. A larger `weight` keeps fewer, stronger edges."""
    levels = max(math.ceil(math.log(side / _SMALLEST, _ZOOM)), 0)
    psf: Psf = ndimage.gaussian_filter(np.pad([[1.0]], 2), 0.5)
    for level in range(levels, -1, -1):
        shrink = _ZOOM**level
        psf = _resized(psf, max(int(side / shrink) | 1, _SMALLEST), _ZOOM if level < levels else 1)
        trusted = _shrunk(sound.astype(np.float32), shrink) > 0.9
        psf = _improved(psf, _shrunk(light, shrink), trusted, weight, _SEARCH)
        watch.psf_so_far(psf if level == 0 else _resized(psf, side, shrink))
    return psf


def polished(psf: Psf, light: Plane, sound: NDArray[np.bool_]) -> Psf:
    """Return a PSF with the faint parts that the search is too rough for."""
    return _improved(np.pad(psf, 2), light, sound, _POLISH_WEIGHT, _POLISH)


def _improved(
    psf: Psf, light: Plane, sound: NDArray[np.bool_], weight: float, effort: _Effort
) -> Psf:
    usual = np.percentile(np.hypot(*np.gradient(ndimage.gaussian_filter(light, 0.6))), 90)
    blurred = _periodic(light / np.float32(max(usual, 1e-3 * np.ptp(light), 1e-12)), 2 * len(psf))
    shape, rim, observed = blurred.shape, len(psf) // 3 + 1, slopes(blurred)
    trusted, inner = np.zeros(shape, bool), tuple(slice(rim, n - rim) for n in light.shape)
    trusted[inner] = ndimage.minimum_filter(sound, len(psf) // 2 | 1)[inner]
    for each in np.geomspace(2 * weight, weight, effort.rounds).tolist():
        watch.check()
        transfer = _transfer(psf, shape)
        edges = sharp_edges(blurred, transfer, each / 2, effort.sigmas)
        edges = fft.rfft2(edges * (edges[0] ** 2 + edges[1] ** 2 > each))
        # Near highlights and the rim, the data follow the present PSF, and so pull on nothing.
        target = np.where(trusted, observed, fft.irfft2(edges * transfer, shape))
        psf = _tidied(_fitted(psf, edges, target, effort), psf, effort)
    return psf


def _fitted(psf: Psf, edges: NDArray[np.complex64], target: Plane, effort: _Effort) -> Psf:
    """Take accelerated, projected gradient steps on the normal equations."""
    shape, side, half = target.shape[1:], len(psf), len(psf) // 2

    def lags(spectrum: NDArray[np.complex64], reach: int) -> Psf:
        around = np.ix_(*(np.arange(-reach, reach + 1) % n for n in shape))
        return np.asarray(fft.irfft2(spectrum.sum(axis=0), shape)[around], float)

    gram, right = lags(edges * edges.conj(), 2 * half), lags(edges.conj() * fft.rfft2(target), half)
    gram[2 * half, 2 * half] *= 1 + effort.ridge
    room = (fft.next_fast_len(2 * side - 1, real=True),) * 2
    factors, ahead = _transfer(gram, room).real, psf
    for step in range(effort.steps):
        gradient = fft.irfft2(fft.rfft2(ahead, room) * factors, room)[:side, :side] - right
        new = np.maximum(ahead - gradient / (np.abs(factors).max() + 1e-12), 0)
        psf, ahead = new, new + step / (step + 3) * (new - psf)
    return psf


def _tidied(psf: Psf, fallback: Psf, effort: _Effort) -> Psf:
    psf = psf * (psf > effort.faint * psf.max())
    if effort.traced:
        # Noise spreads a thin veil, which is faint everywhere but holds much light in all.
        smooth = ndimage.gaussian_filter(psf, _TRACE_WIDTH)
        ranked = np.sort(smooth, axis=None)
        usual = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
        psf = psf * ndimage.binary_dilation(smooth > FITTED.psf_trace * usual)
    islands, count = ndimage.label(psf, np.ones((3, 3)))
    if not count:
        return fallback
    sums = ndimage.sum_labels(psf, islands, range(count + 1))
    psf = psf * (sums[islands] >= min(_ISLAND * psf.sum(), sums.max()))
    psf = ndimage.shift(psf, len(psf) // 2 - np.rint(ndimage.center_of_mass(psf)), order=0)
    return np.asarray(psf / psf.sum()) if psf.any() else fallback


def _transfer(psf: Psf, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    placed = np.zeros(shape, np.float32)
    placed[np.ix_(*(np.arange(len(psf)) - len(psf) // 2,) * 2)] = psf
    return np.asarray(fft.rfft2(placed))


def _periodic(image: Plane, margin: int) -> Plane:
    """Add a margin that fades from each last row or column to the first."""
    for _ in range(2):
        count = fft.next_fast_len(len(image) + margin, real=True) - len(image)
        fade = np.sin(np.pi / 2 * (np.arange(count, dtype=np.float32)[:, None] + 0.5) / count) ** 2
        image = np.concatenate([image, image[-1] + fade * (image[0] - image[-1])]).T
    return np.ascontiguousarray(image)


def _shrunk(image: Plane, factor: float) -> Plane:
    if factor == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.45 * math.sqrt(factor**2 - 1))
    shape, offset = [int(n / factor) for n in image.shape], (factor - 1) / 2
    return np.asarray(
        ndimage.affine_transform(smooth, factor * np.eye(2), offset, shape, order=1, mode="nearest")
    )


def _resized(psf: Psf, side: int, zoom: float) -> Psf:
    offset = len(psf) // 2 - side // 2 / zoom
    psf = ndimage.affine_transform(
        psf, np.eye(2) / zoom, offset, (side, side), order=1, mode="grid-constant"
    )
    return np.asarray(psf / psf.sum())
