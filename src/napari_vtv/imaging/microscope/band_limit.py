"""Score how well a microscope's PSF explains the power spectrum of a plane or a stack.

The spectrum is averaged over rings of equal lateral frequency, and modelled as
``specimen * |transfer|² + noise``. The specimen's spectrum is smooth, so it can imitate neither the
cut-off frequency of a lens nor the cone of frequencies that a widefield microscope misses.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...measure.spectrum_fit import SpectrumModel
from ...operators.psfs import Psf

#: The windows whose spectra are averaged are up to `_PLANES` planes deep and `_SIDE` pixels wide.
_PLANES, _SIDE = 32, 64
#: `_USUAL` is the prior value of each parameter of the model, and `_PULLS` is the weight of its
#: squared distance from that value. The specimen's parameters come first: its level, the exponent
#: of its power law, the change of that exponent with frequency, its Gaussian fall across and along
#: the optical axis, and two harmonics of the direction. The noise's parameters follow: its level,
#: and its Gaussian fall along and across the axis.
_USUAL = np.array([0, -2.0, 0, -15, -8, 0, 0, 0, 0, 0])
_PULLS = np.array([1e-8, 2e-4, 1e-3, 1e-6, 1e-6, 1e-3, 1e-2, 1e-8, 1e-4, 1e-3])
#: The indices of the four Gaussian falls, which cannot be positive.
_FALLS = [3, 4, 8, 9]
#: The scale of the robust loss: a larger error in log power counts less than its square.
_OUTLYING = 0.4
#: The number of Gauss-Newton steps in a fit.
_STEPS = 12


class BandLimit:
    """The ring-averaged power spectrum of one channel, against which PSFs are scored."""

    def __init__(self, image: NDArray[Any], stretch: float) -> None:
        """Measure the spectrum of `image`, a plane or a stack with no missing values.

        `stretch` is the approximate ratio of a voxel's depth to its width.
        """
        image = np.array((image - image.mean()) / (image.std() or 1.0), np.float32, ndmin=3)
        planes, side = min(_PLANES, len(image)), min(_SIDE, *image.shape[1:]) // 2 * 2
        self._tapers = [
            np.sin(np.pi * (np.arange(n, dtype=np.float32) + 0.5) / n) ** 2 for n in (planes, side)
        ]
        self._rings = np.rint(side * _radii(side)).astype(int).ravel()
        axial, radii = np.meshgrid(
            fft.rfftfreq(planes), np.arange(self._rings.max() + 1) / side, indexing="ij"
        )
        self._used = (radii >= 2 / side) & (radii < 0.55)
        axial, radii = axial[self._used], radii[self._used]
        power = self._by_ring(self._measured(image) / _laplacian(side) ** 2) + 1e-30
        self._logs = np.log(power / np.median(power))
        self._weights = radii**-0.5 / np.sum(radii**-0.5)
        size = np.log(np.hypot(radii, axial / stretch) / 0.1)
        turn = 2 * np.arctan2(axial / stretch, radii)
        self._noise = np.c_[np.ones_like(radii), axial**2, radii**2]
        self._scene = np.c_[np.ones_like(radii), size, size**2, radii**2, axial**2]
        self._scene = np.c_[self._scene, np.cos(turn), np.cos(2 * turn)]
        self._model = SpectrumModel(
            logs=self._logs, weights=self._weights, scene=self._scene, noise=self._noise,
            usual=_USUAL, pulls=_PULLS, falls=_FALLS, outlying=_OUTLYING,
        )  # fmt: skip
        self._flat = self._seen(np.ones((1, 1, 1)))

    def misfit(self, psf: Psf) -> float:
        """Return the logarithm of the model's least cost under `psf`. Lower is a better fit.

        The cost is the robust error that the best-fitting spectra of specimen and noise leave, plus
        the penalty on their parameters.
        """
        power = self._seen(np.array(psf / psf.sum(), ndmin=3)) / self._flat
        transfer = np.log(np.maximum(power, 1e-6 * power.max()))
        return min(self._fitted(transfer, lower) for lower in (0.0, 4.0))

    def _fitted(self, transfer: NDArray[np.float64], lower: float) -> float:
        """Fit the model under the log power `transfer` of a PSF, and return the log of its cost.

        The noise's log power starts `lower` below the floor of the measured spectrum. A low start
        is needed for a processed image, which has no noise floor.
        """
        numbers, count = _USUAL.copy(), self._scene.shape[1]
        rest = self._logs - transfer - self._scene @ numbers[:count]
        numbers[0] = np.median(rest[self._logs >= np.percentile(self._logs, 85)])
        numbers[count] = np.percentile(self._logs, 15) - lower
        numbers, errors, _ = self._model.fitted(transfer, numbers, _STEPS)
        robust = _OUTLYING**2 * (np.hypot(1, errors / _OUTLYING) - 1)
        return float(np.log(self._weights @ robust + _PULLS @ (numbers - _USUAL) ** 2 / 2))

    def _measured(self, image: NDArray[Any]) -> NDArray[np.float64]:
        """Return the power spectrum of the lateral Laplacian, summed over tapered windows.

        The Laplacian flattens the spectrum, so that little power leaks between frequencies.
        """
        along, across = self._tapers
        taper, power = along[:, None, None] * np.outer(across, across), np.zeros(())
        detail = ndimage.laplace(image, axes=(1, 2))
        down, step = max(len(along) // 2, 1), max(len(across) // 2, 1)
        for piece in sliding_window_view(detail, taper.shape)[::down, ::step, ::step]:
            spectra = fft.rfftn(piece.reshape(-1, *taper.shape) * taper, axes=(1, 2, 3))
            power = power + np.sum(np.abs(spectra) ** 2, axis=0, dtype=float)
        return np.asarray((power + np.roll(power[::-1], 1, 0))[: len(power) // 2 + 1])

    def _seen(self, psf: Psf) -> NDArray[np.float64]:
        """Return, by ring, the power that the windows would show of a typical specimen under `psf`.

        The PSF is taken to be rotationally symmetric about the optical axis.
        """
        (planes, side), spread = map(len, self._tapers), psf.sum(axis=1)
        waves = np.exp(-1j * np.pi / side * np.outer(range(spread.shape[1]), range(side + 1)))
        length = len(spread) + 2 * planes
        lags = fft.ifft(np.abs(fft.fft(spread @ waves, length, 0)) ** 2, axis=0).real
        lines = fft.rfft(_faded(lags, self._tapers[0], 0), axis=0).real
        places = 2 * side * _radii(2 * side)
        power = np.array([np.interp(places, range(side + 1), line) for line in lines])
        lags = fft.irfft2(power * _laplacian(2 * side))
        power = fft.rfft2(_faded(_faded(lags, self._tapers[1], 1), self._tapers[1], 2)).real
        return self._by_ring(power)

    def _by_ring(self, power: NDArray[Any]) -> NDArray[np.float64]:
        sums = np.array([np.bincount(self._rings, plane.ravel()) for plane in power])
        return np.asarray((sums / np.bincount(self._rings))[self._used])


def _radii(side: int) -> NDArray[np.float64]:
    return np.asarray(np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)))


def _laplacian(side: int) -> NDArray[np.float64]:
    down, along = np.cos(2 * np.pi * fft.fftfreq(side)), np.cos(2 * np.pi * fft.rfftfreq(side))
    return np.asarray(4.0001 - 2 * down[:, None] - 2 * along)


def _faded(lags: NDArray[Any], taper: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return an autocorrelation along `axis` as a window with this taper would measure it.

    Tapering smooths a spectrum, which is the same as multiplying the autocorrelation `lags` by the
    taper's own. The product is then folded to the window's length.
    """
    fading, lags = np.correlate(taper, taper, "full")[len(taper) - 1 :], lags.swapaxes(axis, -1)
    folded = lags[..., : len(taper)] * fading + lags[..., -len(taper) :] * np.r_[0, fading[:0:-1]]
    return np.asarray(folded.swapaxes(axis, -1))
