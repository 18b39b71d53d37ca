"""Simulated detectors, and what software does to their pictures afterwards.

A detector takes a generator and a shape, draws its settings, and returns a function from light
(0 to 1) to one recording. A processing step takes one recording to set its scale by, and returns a
function of a recording. Arrays end in rows and columns.
"""

import io

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal

PLANE = (-2, -1)


def _between(rng, low, high):
    return float(low * (high / low) ** rng.random())


def _grain(rng, shape, widths):
    """Return Gaussian noise of variance 1 that is blurred along the rows and the columns."""
    point = np.pad(np.ones((1, 1)), 12)
    gain = np.linalg.norm(ndimage.gaussian_filter(point, widths))
    return ndimage.gaussian_filter(rng.standard_normal(shape), widths, axes=PLANE) / gain


def thermal(rng, shape):
    sigma = _between(rng, 0.015, 0.3)
    return lambda light: rng.normal(light, sigma)


def ccd(rng, shape):
    photons, gain, read = _between(rng, 2, 500), _between(rng, 0.5, 6), _between(rng, 0.5, 4)
    return lambda light: np.rint(rng.normal(200 + gain * rng.poisson(photons * light), gain * read))


def emccd(rng, shape):
    photons, gain = _between(rng, 0.7, 40), _between(rng, 20, 200)
    return lambda light: np.rint(
        rng.normal(400 + gain * rng.standard_gamma(rng.poisson(photons * light + 0.01)), 12)
    )


def coarse_converter(rng, shape):
    steps, sigma = _between(rng, 3, 14), rng.uniform(0.2, 0.6)
    return lambda light: np.floor(rng.normal(2 + steps * light, sigma * np.sqrt(0.4 + light)))


def scmos(rng, shape):
    photons, read = _between(rng, 4, 150), rng.lognormal(0.2, 0.7, shape[-2:])
    return lambda light: np.rint(100 + 2.2 * rng.normal(rng.poisson(photons * light), read))


def radar(rng, shape):
    """The intensity of speckle, averaged over some looks."""
    looks, widths = int(rng.integers(1, 5)), rng.choice([0, 0.5, 0.8, 1.1], 2)
    return lambda light: light * np.mean(_grain(rng, (2 * looks, *shape), widths) ** 2, axis=0)


def tomograph(rng, shape):
    """Optical coherence tomography: the logarithm of speckle above a noise floor."""
    speckle, decades = radar(rng, shape), rng.uniform(1.5, 3.5)
    return lambda light: np.log10(speckle(1 + 10 ** (decades * light)))


def slow_amplifier(rng, shape):
    """A scanning photomultiplier whose signal trails along the row."""
    photons, trail = _between(rng, 3, 100), rng.uniform(0.3, 0.7)
    return lambda light: signal.lfilter(
        [1 - trail], [1, -trail], rng.standard_gamma(4 * rng.poisson(photons * light))
    )


def magnetic_resonance(rng, shape):
    """The magnitude of a complex image, with more noise far from the coils."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[-2:]), indexing="ij")
    sigma = _between(rng, 0.02, 0.15) * (1 + rng.uniform(0, 1.5) * np.exp(-3 * (y**2 + x**2)))
    return lambda light: np.hypot(rng.normal(light, sigma), rng.normal(0 * light, sigma))


def scintillator(rng, shape):
    """X-rays or electrons, each spread over some pixels, and white read noise on top."""
    photons, width = _between(rng, 5, 300), rng.uniform(0.6, 1.3)
    read = rng.uniform(0.03, 0.2) * photons**0.5
    return lambda light: rng.normal(
        ndimage.gaussian_filter(1.0 * rng.poisson(photons * (0.2 + light)), width, axes=PLANE), read
    )


def flat_fielded(rng, shape):
    """A camera whose vignetting has been divided out, so that the corners are noisier."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[-2:]), indexing="ij")
    photons = _between(rng, 10, 400) * np.exp(-rng.uniform(0.4, 1.1) * (y**2 + x**2))
    return lambda light: rng.poisson(photons * (0.1 + light)) / photons


def interference(rng, shape):
    """Electronic noise with long tails on both sides."""
    sigma, freedom = _between(rng, 0.02, 0.15), rng.uniform(3, 6)
    return lambda light: light + sigma * rng.standard_t(freedom, shape)


def back_projection(rng, shape):
    """X-ray tomography, whose noise rises with frequency up to the filter's cut-off."""
    radius = np.hypot(*np.meshgrid(*map(fft.fftfreq, shape[-2:]), indexing="ij"))
    response = np.sqrt(radius) * np.cos(np.pi / 2 * np.minimum(radius / rng.uniform(0.4, 0.7), 1))
    response *= _between(rng, 0.03, 0.3) / np.sqrt(np.mean(response**2))
    return lambda light: light + fft.ifft2(response * fft.fft2(rng.standard_normal(shape))).real


def ultrasound(rng, shape):
    """The envelope of echoes, whose speckle is wider across the beam than along it."""
    widths = rng.uniform(0.4, 0.8), rng.uniform(1, 1.8)
    return lambda light: np.sqrt(light * np.sum(_grain(rng, (2, *shape), widths) ** 2, axis=0))


def avalanche_diodes(rng, shape):
    """The sum of some one-bit frames, which saturates softly."""
    frames, rate = int(_between(rng, 2, 60)), _between(rng, 0.5, 3)
    return lambda light: 1.0 * rng.binomial(frames, 1 - np.exp(-rate * light))


def film(rng, shape):
    """Grain that is strongest in the middle tones."""
    sigma, width = _between(rng, 0.05, 0.3), rng.uniform(0.5, 1.1)
    return lambda light: (
        light + sigma * np.sqrt(0.01 + light * (1 - light)) * _grain(rng, shape, width)
    )


def intensifier(rng, shape):
    """Each photon makes a splash of a random size on a phosphor."""
    photons, width = _between(rng, 1, 30), rng.uniform(0.5, 0.9)
    return lambda light: rng.normal(
        ndimage.gaussian_filter(
            rng.standard_gamma(rng.poisson(photons * light)), width, axes=PLANE
        ),
        0.05,
    )


def ratio(rng, shape):
    """One count over another, as in a ratiometric dye or a lifetime map."""
    photons = _between(rng, 10, 200)
    return lambda light: rng.poisson(photons * light) / (1.0 + rng.poisson(photons, shape))


def untouched(rng, first):
    return lambda x: x


def registered(rng, first):
    shift = [0] * (first.ndim - 2) + list(rng.uniform(0.15, 0.85, 2))
    return lambda x: ndimage.shift(x, shift, order=1, mode="mirror")


def dark_clipped(rng, first):
    level = np.percentile(first, rng.uniform(10, 50))
    return lambda x: np.clip(x - level, 0, None)


def exported(rng, first):
    """Stretched for display, with a gamma, in eight bits."""
    (black, white), gamma = np.percentile(first, [0.3, 99.5]), rng.uniform(0.45, 1.1)
    return lambda x: np.rint(255 * np.clip((x - black) / (white - black), 0, 1) ** gamma)


def _compressed(rng, first, **options):
    export = exported(rng, first)

    def saved(plane):
        Image.fromarray(plane).save(file := io.BytesIO(), **options)
        return np.asarray(Image.open(file).convert("RGB" if plane.ndim == 3 else "L"), float)

    def process(x):
        x = export(x).astype(np.uint8)
        if x.shape[:-2] == (3,):
            return np.moveaxis(saved(np.ascontiguousarray(np.moveaxis(x, 0, 2))), 2, 0)
        return np.reshape([saved(plane) for plane in x.reshape(-1, *x.shape[-2:])], x.shape)

    return process


def jpeg(rng, first):
    return _compressed(rng, first, format="JPEG", quality=int(rng.integers(60, 96)))


def enlarged(rng, first):
    """The middle of the picture, enlarged by interpolation or by repeating pixels."""
    zoom, order = rng.choice([1.5, 2]), int(rng.choice([0, 1, 3]))
    matrices = [
        ndimage.affine_transform(np.eye(n), np.diag([1 / zoom, 1]), (n / 8 + 0.25, 0), order=order)
        for n in first.shape[-2:]
    ]
    return lambda x: matrices[0] @ x @ matrices[1].T


def sharpened(rng, first):
    width, amount = rng.uniform(0.8, 2), rng.uniform(0.4, 1.5)
    return lambda x: x + amount * (x - ndimage.gaussian_filter(x, width, axes=PLANE))


def softened(rng, first):
    width = rng.uniform(0.45, 0.9)
    return lambda x: ndimage.gaussian_filter(x, width, axes=PLANE)


def logarithm(rng, first):
    low, high = np.percentile(first, [1, 99])
    return lambda x: np.log(np.maximum(x - low, 0) + 0.05 * (high - low))


def unevenly_lit(rng, first):
    """A wide blur is taken off, as by a rolling ball."""
    return lambda x: x - ndimage.uniform_filter(x, 31, axes=PLANE)


def rotated(rng, first):
    angle = rng.uniform(5, 40)
    return lambda x: ndimage.rotate(x, angle, PLANE, reshape=False, order=3, mode="mirror")


def despeckled(rng, first):
    return lambda x: ndimage.median_filter(x, 3, axes=PLANE)


def webp(rng, first):
    return _compressed(rng, first, format="WEBP", quality=int(rng.integers(75, 96)), method=0)


def equalised(rng, first):
    levels = np.unique(np.percentile(first, np.linspace(0, 100, 33)))
    return lambda x: np.interp(x, levels, np.linspace(0, 1, len(levels)))


def deinterlaced(rng, first):
    """Every other row is the mean of its neighbours."""

    def process(x):
        x = x.copy()
        x[..., 1:-1:2, :] = (x[..., :-2:2, :] + x[..., 2::2, :]) / 2
        return x

    return process


#: The detectors and the processing steps that constants are fitted on.
FITTING = (
    (
        thermal, ccd, emccd, coarse_converter, scmos, radar, tomograph, slow_amplifier,
        magnetic_resonance, scintillator, flat_fielded, interference,
    ),
    (
        untouched, untouched, registered, dark_clipped, exported, jpeg, enlarged, sharpened,
        softened, logarithm, unevenly_lit,
    ),
)  # fmt: skip
#: A third of the kinds, which nothing is fitted on.
SET_ASIDE = (
    (back_projection, ultrasound, avalanche_diodes, film, intensifier, ratio),
    (rotated, despeckled, webp, equalised, deinterlaced),
)
