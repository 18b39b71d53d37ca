"""Microscopes' PSFs by a Fourier transform of the pupil, and stacks recorded with them."""

import numpy as np
from recordings import GAIN, OFFSET, record
from scipy import fft, ndimage, signal

NA, OIL, WATER, LIGHT, VOXEL = 1.3, 1.515, 1.35, 0.52, (0.3, 0.11, 0.11)
TOLD = {"na": NA, "index": OIL, "wavelength": LIGHT}


def focus(heights, pixel, size, light=LIGHT, depth=0.0):
    """Return the intensity in some planes about the brightest, with the axis at size // 2."""
    squared = np.add.outer(*[(light * fft.fftfreq(size, pixel)) ** 2] * 2)
    inside = squared <= NA**2
    oil, water = (np.sqrt(n**2 - squared * inside) for n in (OIL, WATER))
    pupil = inside * oil**-0.5 * np.exp(2j * np.pi / light * depth * water)
    places = np.arange(-1, 2 * depth + 1, 0.02)
    on_axis = np.exp(-2j * np.pi / light * np.outer(places, oil[inside])) @ pupil[inside]
    planes = places[np.abs(on_axis).argmax()] + np.asarray(heights)[:, None, None]
    fields = fft.ifft2(pupil * np.exp(-2j * np.pi / light * planes * oil))
    return fft.fftshift(np.abs(fields) ** 2, (1, 2))


def widefield(depth=0.0, planes=41):
    psf = focus(VOXEL[0] * (np.arange(planes) - planes // 2), VOXEL[1], 128, depth=depth)
    return psf[:, 32:97, 32:97] / psf[:, 32:97, 32:97].sum()


def confocal():
    return (psf := widefield(planes=9)[:, 22:-22, 22:-22] ** 2) / psf.sum()


def spots(psfs, seed=0, shape=(24, 64, 64), photons=400):
    """Return a stack and its truth. The PSFs are blended from its first plane to its last."""
    rng = np.random.default_rng(seed)
    body = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 8e-4), (0.6, 0.9, 0.9))
    place = np.linspace(0, len(psfs) - 1, shape[0])[:, None, None]
    parts = (body * np.maximum(1 - abs(place - k), 0) for k in range(len(psfs)))
    seen = sum(signal.fftconvolve(*pair, "same") for pair in zip(parts, psfs, strict=True))
    scale = photons / seen.max()
    return record(2 + scale * seen.clip(0), rng)[0], OFFSET + GAIN * (2 + scale * body)


def likeness(image, truth):
    """In dB, whatever the gain and the offset."""
    return -10 * np.log10(1 - np.corrcoef(image.ravel(), truth.ravel())[0, 1] ** 2)
