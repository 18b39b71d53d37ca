"""Specimens and views for the simulated instruments. Each returns light from 0 to 1."""

import numpy as np
from scipy import ndimage
from skimage import data

PICTURES = (
    "astronaut", "brick", "cell", "clock", "hubble_deep_field", "immunohistochemistry", "retina",
    "rocket", "text", "gravel",
)  # fmt: skip
COLOURED = "astronaut", "hubble_deep_field", "immunohistochemistry", "rocket", "chelsea"


def _field(rng, shape, width):
    """Return smooth random values of variance 1. A volume's planes lie twice as far apart."""
    widths = [width / 2] * (len(shape) - 2) + [width] * 2
    values = ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return values / values.std()


def _through_optics(rng, light):
    return ndimage.gaussian_filter(light, rng.uniform(0.8, 1.8))


def _crop(rng, names, shape):
    image = getattr(data, rng.choice(names))().astype(float)
    if min(image.shape[:2]) > 900:
        image = ndimage.uniform_filter(image, 2, axes=(0, 1))[150:-150:2, 150:-150:2]
    top, left = (rng.integers(n - side) for n, side in zip(image.shape, shape, strict=False))
    return image[top : top + shape[0], left : left + shape[1]]


def picture(rng, shape):
    return np.atleast_3d(_crop(rng, PICTURES, shape)).mean(axis=2)


def nuclei(rng, shape):
    inside = _field(rng, shape, rng.uniform(5, 10)) > 0.6
    return _through_optics(rng, inside * np.exp(0.3 * _field(rng, shape, 1.5)))


def puncta(rng, shape):
    points = (rng.random(shape) < rng.uniform(1e-3, 6e-3)) * rng.lognormal(0, 0.5, shape)
    return _through_optics(rng, points) + 0.002 * np.maximum(_field(rng, shape, 14), 0)


def fibres(rng, shape):
    ridges = (np.exp(-((_field(rng, shape, rng.uniform(8, 16)) / 0.06) ** 2)) for _ in range(2))
    return _through_optics(rng, sum(ridges))


def strata(rng, shape):
    """Layers, as in a retina or a seismic section."""
    depth = np.indices(shape)[-2] + 5 * _field(rng, shape, 30)
    tops = np.sort(rng.uniform(0, shape[-2], 9))
    return _through_optics(rng, rng.random(10)[np.searchsorted(tops, depth)])


def phantom(rng, shape):
    """Even tissues with sharp borders, as in a tomogram."""
    tissues = np.digitize(_field(rng, shape, rng.uniform(7, 12)), [-0.8, 0.1, 0.9])
    return ndimage.gaussian_filter(rng.permutation([0, 0.35, 0.6, 1.0])[tissues], 0.6)


SPECIMENS = nuclei, puncta, fibres, phantom


def _spanned(light):
    return (light - light.min()) / np.ptp(light)


def grey(rng):
    scene = rng.choice([picture, picture, strata, *SPECIMENS])
    return scene.__name__, _spanned(scene(rng, (160, 160)))[None]


def colour(rng):
    return "colour", _spanned(np.moveaxis(_crop(rng, COLOURED, (128, 128)), 2, 0))


def spectral(rng):
    """Twelve bands that mix three substances."""
    maps = [_spanned(rng.choice(SPECIMENS)(rng, (80, 80))) for _ in range(3)]
    spectra = np.exp(-(((np.arange(12)[:, None] - rng.uniform(0, 12, 3)) / 3) ** 2))
    return "12 bands", _spanned(np.tensordot(spectra, maps, 1))


def volume(rng):
    scene = rng.choice(SPECIMENS)
    return f"volume of {scene.__name__}", _spanned(scene(rng, (10, 80, 80)))[None]


#: Each returns a name, and ``(channels, *spatial)``.
LAYOUTS = grey, grey, grey, grey, grey, colour, spectral, volume
