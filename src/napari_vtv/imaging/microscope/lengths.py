"""The units and the words for a microscope's lengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...operators.psfs import widths

#: The shortest and the longest wavelength that count as light, in nm.
LIGHT = 200, 2000


def are_microns(optics: Mapping[str, Any]) -> bool:
    """Whether its lengths are in µm, as its wavelengths tell."""
    return all(LIGHT[0] <= 1000 * x <= LIGHT[1] for x in listed(optics.get("wavelength")))


def sizes(psf: Any, voxel: Any, unit: str) -> str:
    """Return a PSF's widths at half maximum, in the voxel's unit or else in pixels."""
    found = np.multiply(widths(psf), 1.0 if voxel is None else voxel)
    axes = ", ".join("zyx"[-psf.ndim :])
    return f"{' × '.join(f'{x:.2g}' for x in found)} {unit or 'pixels'} ({axes})"


def listed(value: Any) -> list[Any]:
    return [x for x in (value if isinstance(value, tuple | list) else [value]) if x is not None]
