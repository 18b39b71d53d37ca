"""Blurred pictures as a camera saves them, made without the package."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data

RIM = 16


def disc(radius):
    fine = np.hypot(*(np.indices((8 * 15,) * 2) + 0.5) / 8 - 7.5) < radius
    return fine.reshape(15, 8, 15, 8).sum(axis=(1, 3)) / fine.sum()


def hook():
    """A shake with no symmetry, so that a PSF that is turned or mirrored fails."""
    psf = np.zeros((15, 15))
    psf[3, 3:11] = psf[3:12, 10] = 1
    psf[11, 7:10] = 2
    psf = ndimage.gaussian_filter(psf, 0.5)
    return psf / psf.sum()


def shot(psf, gamma=2.2, exposure=1.0, quality=0, side=192, noise=0.004):
    """Return the eight-bit picture, and the sharp one on its scale."""
    light = exposure * (data.astronaut()[40 : 72 + side, 130 : 162 + side] / 255) ** gamma
    seen = signal.fftconvolve(light, psf[..., None], "same", axes=(0, 1))[RIM:-RIM, RIM:-RIM]
    values = np.random.default_rng(0).normal(np.clip(seen, 0, 1) ** (1 / gamma), noise)
    image = np.uint8(np.rint(255 * np.clip(values, 0, 1)))
    if quality:
        Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
        image = np.array(Image.open(file))
    return image, 255 * np.minimum(light[RIM:-RIM, RIM:-RIM], 1) ** (1 / gamma)


def psnr(image, truth, reach=0):
    """Return the best over whole shifts up to `reach`, since a blur has no true centre."""
    moves = range(-reach, reach + 1)
    moved = (np.roll(np.clip(image, 0, 255), (y, x), (0, 1)) for y in moves for x in moves)
    return max(10 * np.log10(255**2 / np.mean((m - truth)[12:-12, 12:-12] ** 2)) for m in moved)
