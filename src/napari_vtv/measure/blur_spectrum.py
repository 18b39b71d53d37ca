"""How well a blur explains an image's power spectrum: the referee among PSFs.

The spectrum is taken as ``scene * |transfer|² + noise``. The scene's is a power law with a smooth
factor for each direction, and the noise's is level or falls, as after JPEG. Neither can imitate the
dips of a disc or a shake, or a Gaussian's steep fall. No image is restored for this, so the verdict
does not favour "no blur", as the energy of a restoration does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..operators.psfs import Psf
from .spectrum_fit import SpectrumModel

#: The side of the windows whose spectra are averaged.
SIDE = 64
_HIGHEST = 0.42  # cycles a pixel
_HARMONICS = 4
#: The usual value of each number, and the cost of its square distance from that. For the scene: its
#: level, its power of the frequency, a lens's own softness, and each harmonic of the direction. For
#: the noise: its level and its fall.
_USUAL = np.array([0, -2.5, -3, *[0] * 2 * _HARMONICS, 0, 0])
_PULLS = np.array([1e-7, 0.02, 3e-5, *[0.01] * 2 * _HARMONICS, 1e-6, 1e-5])
#: A logarithm of power that is off by more than this counts less than its square.
_OUTLYING = 0.5
_STEPS = 8


class BlurSpectrum:
    def __init__(self, light: NDArray[np.float32], sound: NDArray[np.bool_], step: int = 1) -> None:
        """`sound` is false where `light` is clipped or missing. Every `step`-th pixel is kept."""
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
        # The taper smooths the spectrum, by fading the autocorrelation out at its own width.
        fading = np.roll(np.pad(np.correlate(taper, taper, "full"), (1, 0)), side)
        self._fading = np.outer(fading, fading) / fading[0] ** 2

    def misfit(self, psf: Psf, zoom: float = 1.0) -> float:
        """Return the logarithm of what the best scene and noise leave unexplained.

        The PSF is enlarged by `zoom` first.
        """
        numbers, errors, _ = self._fitted(psf, zoom)
        robust = _OUTLYING * (np.hypot(1, errors / _OUTLYING) - 1)
        return float(np.log(self._weights @ robust + _PULLS @ (numbers - _USUAL) ** 2))

    def streaks(self, psf: Psf, count: int) -> list[tuple[float, float]]:
        """Return the length and the angle of the streaks whose dips `psf` most fails to explain."""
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
        """Return the numbers, the errors, and the scene's share of the power at each frequency."""
        transfer, numbers, count = self._transfer(psf, zoom), _USUAL.copy(), self._scene.shape[1]
        numbers[0] = np.mean((self._logs - transfer - self._scene @ numbers[:count])[self._low])
        numbers[count] = np.percentile(self._logs, 25)
        return self._model.fitted(transfer, numbers, _STEPS)

    def _transfer(self, psf: Psf, zoom: float) -> NDArray[np.float64]:
        """Return the logarithm of the PSF's power, as the windows show it."""
        side = len(self._used)
        waves = np.r_[:side, -side:0] * zoom / (2 * side * self._step)
        down, along = (np.exp(-2j * np.pi * np.outer(waves, range(n))) for n in psf.shape)
        power = np.abs(down @ psf @ along[: side + 1].T / psf.sum()) ** 2
        lags = (fft.irfft2(power) * self._fading).reshape(2, side, 2, side).sum(axis=(0, 2))
        return np.asarray(np.log(np.maximum(fft.rfft2(lags).real[self._used], 1e-7)))


def _reduced(
    light: NDArray[np.float32], sound: NDArray[np.bool_], step: int
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Cutting off cosines neither blurs nor aliases the frequencies that stay."""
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
