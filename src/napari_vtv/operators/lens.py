"""The focus of an objective that looks through a specimen of another refractive index."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .psfs import Psf

#: A focus is taken to reach as far as the rays up to this share of the widest.
_RAYS = 0.9


@dataclass(frozen=True)
class Lens:
    """An aplanatic lens that looks at a point `depth` beyond the cover glass."""

    na: float
    index: float
    sample_index: float
    depth: float

    @property
    def aperture(self) -> float:
        return math.asin(self.na / self.index)

    @property
    def smear(self) -> float:
        """How far apart along the axis the central and the outer rays meet the point."""
        return abs(self._crossing(_RAYS) - self._crossing(0))

    def axial(self, wavelength: float) -> float:
        """Return the distance of the first zero along the axis, if there is no aberration."""
        return wavelength / (self.index * (1 - math.cos(self.aperture)))

    def intensity(self, wavelength: float, defocus: Psf, radii: Psf) -> Psf:
        """Return ``(defocus, radii)``: the scalar Debye integral, with Gibson and Lanni's phase."""
        from scipy import special  # the command line's help loads this module, and no SciPy

        heights, amplitudes, weights = self._pupil(wavelength, defocus, radii[-1])
        waves = special.j0(2 * math.pi / wavelength * np.outer(heights, radii)) * weights[:, None]
        return np.asarray((amplitudes.real @ waves) ** 2 + (amplitudes.imag @ waves) ** 2)

    def flux(self, wavelength: float) -> float:
        """Return the integral of `intensity` over a plane, which is the same in every plane."""
        heights, amplitudes, weights = self._pupil(wavelength, np.full(1, self.depth), 0.0)
        density = np.abs(amplitudes[0]) ** 2 / (self.index * np.sqrt(self.index**2 - heights**2))
        return float(wavelength**2 / (2 * math.pi) * density @ weights)

    def focus(self, wavelength: float) -> float:
        """Return the defocus at which the point is brightest."""
        if self.sample_index == self.index or not self.depth:
            return self.depth
        ends, axial = (self._crossing(0), self._crossing(_RAYS)), self.axial(wavelength)
        places, best = np.linspace(min(ends) - axial, max(ends) + axial, 2001), 1000
        for reach, step in ((1000, 10), (10, 1)):
            tried = np.arange(max(best - reach, 0), min(best + reach, 2000) + 1, step)
            best = tried[self.intensity(wavelength, places[tried], np.zeros(1)).argmax()]
        return float(places[best])

    def _crossing(self, share: float) -> float:
        """Return the defocus at which a ray of this share of the aperture meets the point."""
        height = share * min(self.na, self.sample_index)
        ratio = (self.index**2 - height**2) / (self.sample_index**2 - height**2)
        return self.depth * math.sqrt(ratio)

    def _pupil(self, wavelength: float, defocus: Psf, reach: float) -> tuple[Psf, Any, Psf]:
        """Return the rays' n sin θ, their amplitudes at each defocus, and their weights.

        There are enough for the phase that they gather up to `reach` from the axis.
        """
        number = 2 * math.pi / wavelength
        path = self.na * (reach + np.abs(defocus - self._crossing(0)).max() + 2 * self.smear)
        angles, weights = self._rays(32 * min(2 + math.ceil(number * path / 80), 64))
        heights = self.index * np.sin(angles)
        # Beyond the critical angle the root is imaginary, and the wave dies away.
        inside = np.sqrt((self.sample_index**2 - heights**2).astype(complex))
        paths = abs(self.depth) * inside - np.outer(
            math.copysign(1, self.depth) * defocus, self.index * np.cos(angles)
        )
        amplitudes = np.exp(1j * number * paths) * np.sqrt(np.cos(angles))
        return heights, amplitudes, weights * np.sin(angles)

    def _rays(self, count: int) -> tuple[Psf, Psf]:
        """Return angles and weights. They crowd at the critical angle, where the phase is steep."""
        places, weights = _quadrature(count)
        if self.na <= self.sample_index or not self.depth:
            return self.aperture * places, self.aperture * weights
        critical, (more, theirs) = math.asin(self.sample_index / self.index), _quadrature(32)
        rest = self.aperture - critical
        angles = critical * places * (2 - places), critical + rest * more**2
        return np.r_[angles], np.r_[2 * critical * (1 - places) * weights, 2 * rest * more * theirs]


@lru_cache(maxsize=32)
def _quadrature(count: int) -> Any:
    from scipy import special

    return special.roots_sh_legendre(count)
