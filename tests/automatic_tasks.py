"""A scene for each thing that the automatic choice does, to hold one device against another.

Each function takes the side of its image, and returns the truth, the recording and the arguments.
"""

import numpy as np
from scipy import ndimage, signal
from skimage import data

import napari_vtv as vtv


def scene(rows, columns=None):
    """A photograph, mirrored to any size."""
    image = data.astronaut()[60:, 150:] / np.float32(255)
    more = [(0, max(n - m, 0)) for n, m in zip((rows, columns or rows), image.shape, strict=False)]
    return np.pad(image, [*more, (0, 0)], "symmetric")[:rows, : columns or rows]


def noisy(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)


def counted(clean, photons):
    return np.random.default_rng(0).poisson(photons * np.maximum(clean, 0)).astype(np.float32)


def blurred(clean, psf):
    margins = [(n // 2, (n - 1) // 2) for n in psf.shape]
    return signal.fftconvolve(np.pad(clean, margins, "symmetric"), psf, "valid").astype(np.float32)


def photograph(side, columns=None):
    return (clean := scene(side, columns)), noisy(clean, 0.08), {}


def grey(side):
    return (clean := scene(side).mean(axis=2)), noisy(clean, 0.1), {}


def channels(side):
    clean = np.dstack([scene(side), scene(side)[::-1, :, 0]])
    return clean, noisy(clean, 0.1), {"channel_axis": -1}


def grain(side):
    clean = scene(side).mean(axis=2)
    return clean, clean + ndimage.gaussian_filter(noisy(0 * clean, 0.25), 0.8), {}


def defects(side):
    clean = 40 * scene(side).mean(axis=2)
    image = counted(clean, 1) + noisy(np.zeros((side, 1), np.float32), 4)
    image[5::23, 7::19] = 900
    return clean, image, {}


def scratches(side):
    clean, mask = scene(side).mean(axis=2), np.zeros((side, side), bool)
    mask[side // 3 :][:9] = mask[:, side // 2 :][:, :2] = True
    return clean, noisy(clean, 0.003), {"mask": mask}


def stack(side):
    image = scene(side + side // 4).mean(axis=2)
    clean = np.stack([image[k : k + side // 2, : side // 2] for k in range(side // 4)])
    return clean, noisy(clean, 0.1), {"channel_axis": None}


def movie(side, frames=14):
    image = 20 * scene(side + frames).mean(axis=2) + 2
    clean = np.stack([image[k // 2 : k // 2 + side, k : k + side] for k in range(frames)])
    stripes = noisy(np.zeros((frames, side, 1), np.float32), 2)
    return clean, counted(clean, 1) + stripes, {"time_axis": 0}


def known_blur(side, columns=None):
    clean, psf = scene(side, columns), vtv.psf.motion(7, 30)
    light = np.maximum(blurred(clean**2.2, psf[..., None]), 0)
    return clean, noisy(light ** (1 / 2.2), 0.01).clip(0, 1), {"psf": psf}


def shaken(side, columns=None):
    return *known_blur(side, columns)[:2], {"psf": "auto"}


def widefield(side, planes=8):
    image = scene(side + planes).mean(axis=2) ** 4
    clean = 300 * np.stack([image[k : k + side, :side] for k in range(planes)])
    psf = vtv.psf.microscope(1.2, 0.52, 1.33, (0.3, 0.1, 0.1), planes=min(planes - 1, 31))
    return clean, counted(blurred(clean, psf) + 5, 1) - 5, {"psf": psf, "channel_axis": None}


def turned_burst(side):
    image = scene(side + 16).mean(axis=2)
    frames = np.stack([ndimage.rotate(image, k, reshape=False, mode="mirror") for k in range(4)])
    frames = frames[:, 8:-8, 8:-8]
    small = frames.reshape(4, side // 2, 2, side // 2, 2).mean(axis=(2, 4))
    return frames[0], noisy(small, 0.01), {"upscale": 2}


TASKS = {
    task.__name__: task
    for task in (
        photograph, grey, channels, grain, defects, scratches, stack, movie, known_blur, shaken,
        widefield, turned_burst,
    )
}  # fmt: skip


def restored(image, arguments, device):
    """Return the result of the automatic choice."""
    chosen = vtv.suggest(image, **arguments, device=device)
    return vtv.restore(image, **arguments | chosen)


def psnr(image, clean):
    return float(10 * np.log10(np.ptp(clean) ** 2 / np.mean((image - clean) ** 2)))
