"""Score how well a blur explains an image's power spectrum, in order to choose among PSFs.

The spectrum is modelled as ``scene * |transfer|² + noise``. The scene's spectrum is a power law
with a smooth factor for each direction. The noise's spectrum is flat, or falls as it does after
JPEG. Neither can imitate the dips that a defocus disc or a camera shake leaves, or a Gaussian's
steep fall. No image is restored, so the score does not favour "no blur", as the energy of a
restoration does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...measure.spectrum_fit import SpectrumModel
from ...operators.psfs import Psf

#: The side, in pixels, of the windows whose spectra are averaged.
SIDE = 64
#: The highest frequency that is fitted, in cycles per pixel.
_HIGHEST = 0.42
#: The number of angular harmonics that describe how the scene's power depends on the direction.
_HARMONICS = 4
#: `_USUAL` is the prior value of each parameter of the model, and `_PULLS` is the weight of its
#: squared distance from that value. The scene's parameters come first: its level, the exponent of
#: its power law, a Gaussian fall for the lens's own softness, and the cosine and sine of each
#: harmonic. The noise's parameters follow: its level and its Gaussian fall.
_USUAL = np.array([0, -2.5, -3, *[0] * 2 * _HARMONICS, 0, 0])
_PULLS = np.array([1e-7, 0.02, 3e-5, *[0.01] * 2 * _HARMONICS, 1e-6, 1e-5])
#: The scale of the robust loss: a larger error in log power counts less than its square.
_OUTLYING = 0.5
#: The number of Gauss-Newton steps in a fit.
_STEPS = 8


class BlurSpectrum:
    """The power spectrum of a grey plane, against which PSFs are scored."""

    def __init__(self, light: NDArray[np.float32], sound: NDArray[np.bool_], step: int = 1) -> None:
        """Measure the spectrum of `light`, a plane of linear intensities.

        `sound` has the same shape, and is false where a pixel is clipped or missing. The plane is
        first made smaller by the factor `step`, so that a wide blur fits in a window. PSFs and
        lengths stay in the original pixels.
        """
        light, sound = _reduced(light, sound, step)
        self._step, side = step, min(SIDE, *light.shape) // 2 * 2
        taper = np.sin(np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
        windows = sliding_window_view(_evened_detail(light, sound), (side, side))
        windows = windows[:: side // 3, :: side // 3] * np.outer(taper, taper)
        power = np.mean(np.abs(fft.rfft2(windows)) ** 2, axis=(0, 1), dtype=float)
        down, along = np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij")
        radii = np.hypot(down, along)
        self._used = (radii > 2 / side) & (radii < _HIGHEST) & ((along > 0) | (down > 0))
        down, along, radii = down[self._used], along[self._used], radii[self._used]
        laplacian = 4 - 2 * np.cos(2 * np.pi * down) - 2 * np.cos(2 * np.pi * along)
        power = power[self._used] / laplacian**2 + 1e-30
        self._logs, self._low = np.log(power / np.median(power)), radii <= max(0.09, 3 / side)
        self._weights = radii**-0.5 / np.sum(radii**-0.5)
        turns = np.outer(np.arctan2(down, along), 2 * np.arange(1, _HARMONICS + 1))
        self._noise = np.c_[np.ones_like(radii), radii**2]
        self._scene = np.c_[np.ones_like(radii), np.log(radii / 0.1), radii**2]
        self._scene = np.c_[self._scene, np.cos(turns), np.sin(turns)]
        self._model = SpectrumModel(
            logs=self._logs, weights=self._weights, scene=self._scene, noise=self._noise,
            usual=_USUAL, pulls=_PULLS, falls=[-1], outlying=_OUTLYING,
        )  # fmt: skip
        # Tapering smooths a spectrum: it multiplies the autocorrelation by the taper's own.
        fading = np.roll(np.pad(np.correlate(taper, taper, "full"), (1, 0)), side)
        self._fading = np.outer(fading, fading) / fading[0] ** 2

    def misfit(self, psf: Psf, zoom: float = 1.0) -> float:
        """Return the logarithm of the model's least cost under `psf`. Lower is a better fit.

        The cost is the robust error that the best-fitting spectra of scene and noise leave, plus
        the penalty on their parameters. The PSF is enlarged by the factor `zoom` first.
        """
        numbers, errors, _ = self._fitted(psf, zoom)
        robust = _OUTLYING * (np.hypot(1, errors / _OUTLYING) - 1)
        return float(np.log(self._weights @ robust + _PULLS @ (numbers - _USUAL) ** 2))

    def streaks(self, psf: Psf, count: int) -> list[tuple[float, float]]:
        """Return the straight motion blurs that best match the spectral dips left by `psf`'s fit.

        There are up to `count`, the likeliest first. Each is a length in pixels and an angle in
        degrees, anticlockwise from the direction of the rows.
        """
        _, errors, shares = self._fitted(psf)
        unexplained, side = np.zeros(self._used.shape), len(self._used)
        unexplained[self._used] = errors * shares * self._weights
        # Evenly spaced dips are one trough of the cepstrum, at the streak's own length.
        cepstrum, lags = fft.irfft2(unexplained), fft.fftfreq(side, 1 / side)
        troughs = cepstrum == ndimage.minimum_filter(cepstrum, 5, mode="wrap")
        troughs &= (np.hypot(lags[:, None], lags) > 3.5) & (lags >= 0)
        down, along = (lags[k][np.argsort(cepstrum[troughs])[:count]] for k in troughs.nonzero())
        found = self._step * np.hypot(down, along), np.degrees(np.arctan2(-down, along))
        return list(zip(*(each.tolist() for each in found), strict=True))

    def _fitted(self, psf: Psf, zoom: float = 1.0) -> tuple[NDArray[np.float64], ...]:
        """Fit the model under `psf`, and return what `SpectrumModel.fitted` returns."""
        transfer, numbers, count = self._transfer(psf, zoom), _USUAL.copy(), self._scene.shape[1]
        numbers[0] = np.mean((self._logs - transfer - self._scene @ numbers[:count])[self._low])
        numbers[count] = np.percentile(self._logs, 25)
        return self._model.fitted(transfer, numbers, _STEPS)

    def _transfer(self, psf: Psf, zoom: float) -> NDArray[np.float64]:
        """Return the logarithm of the PSF's power spectrum, smoothed as the taper smooths it."""
        side = len(self._used)
        waves = np.r_[:side, -side:0] * zoom / (2 * side * self._step)
        down, along = (np.exp(-2j * np.pi * np.outer(waves, range(n))) for n in psf.shape)
        power = np.abs(down @ psf @ along[: side + 1].T / psf.sum()) ** 2
        lags = (fft.irfft2(power) * self._fading).reshape(2, side, 2, side).sum(axis=(0, 2))
        return np.asarray(np.log(np.maximum(fft.rfft2(lags).real[self._used], 1e-7)))


def _reduced(
    light: NDArray[np.float32], sound: NDArray[np.bool_], step: int
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Return the plane and its mask of usable pixels, both smaller by the factor `step`.

    The plane's DCT is truncated, which neither blurs nor aliases the frequencies that remain.
    """
    if step == 1:
        return light, sound
    rows, columns = (n // step for n in light.shape)
    sound = sound[: rows * step, : columns * step].reshape(rows, step, columns, step)
    return fft.idctn(fft.dctn(light)[:rows, :columns]), np.asarray(sound.all(axis=(1, 3)))


def _evened_detail(light: NDArray[np.float32], sound: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return the Laplacian, damped where it is strong, so that a few edges do not decide."""
    fade = ndimage.gaussian_filter(ndimage.minimum_filter(sound, 7).astype(np.float32), 2) ** 2
    busy = ndimage.gaussian_filter(fade * ndimage.gaussian_laplace(light, 1.5) ** 2, 10)
    return np.asarray(ndimage.laplace(light) * fade * (busy + 0.3 * busy.mean() + 1e-30) ** -0.25)
