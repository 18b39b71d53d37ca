"""How good a description of the noise is, judged by the linear filter that follows from it."""

import numpy as np
from scipy import ndimage

from napari_vtv.measure.blocks import SIDE, Blocks, planes
from napari_vtv.measure.estimate import estimate_noise
from napari_vtv.model.bands import EDGES


class Case:
    """A recording's power and its noise's, in each band, for quiet, middling and busy blocks."""

    def __init__(self, image, truth):
        self.image, self.span = image, float(np.ptp(np.percentile(image, [0.5, 99.5]))) or 1.0
        blocks, noise = (
            Blocks.of(planes(np.float32(a[None, None]))) for a in (image, image - truth)
        )
        self.bands = np.digitize(blocks.radii, EDGES)
        powers = blocks.spectra() ** 2, noise.spectra() ** 2
        scene = (blocks.spectra() - noise.spectra())[..., 1:] ** 2
        self.groups = np.array_split(np.argsort(scene.mean(axis=(1, 2))), 3)
        self.total, self.noise = (self._pooled(power.mean(axis=1)) for power in powers)
        self.levels = ndimage.gaussian_filter(blocks.values, 1.5, axes=(2, 3))[..., ::3, ::3]

    def _pooled(self, power):
        return np.array([np.bincount(self.bands, power[g].mean(axis=0))[1:] for g in self.groups])

    def loss(self):
        """Return the dB that a Wiener filter loses by the estimated noise, against the true."""
        found = estimate_noise(self.image[None, None], self.span)
        levels = (self.levels.swapaxes(0, 1) - found.origin) / self.span
        shapes = found.spectrum.power((SIDE, SIDE)).reshape(len(levels), -1)
        variances = np.transpose(
            [c.variance(x).mean(axis=(1, 2)) for c, x in zip(found.channels, levels, strict=True)]
        )
        estimated = self._pooled(variances @ shapes / len(levels)) * self.span**2
        scene = np.maximum(self.total - self.noise, 0.02 * self.noise)

        def error(noise):
            gain = np.clip(1 - noise / (scene + self.noise + 1e-30), 0, 1)
            return np.sum((1 - gain) ** 2 * scene + gain**2 * self.noise)

        return 10 * np.log10(error(estimated) / error(self.noise))
