"""Colour spaces. Arrays here have their three channels first."""

import numpy as np
from numpy.typing import NDArray

from .pixel import Value

COLOR_SPACES = {
    "native": "As stored",
    "opponent": "Luminance and chroma",
    "lab": "CIE L*a*b*",
}

#: The weight of luminance against chroma: photographs hold most of their detail in luminance.
LUMINANCE = 0.45
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt(
    [[3 / LUMINANCE**2], [2.0], [6.0]]
)
#: The same directions, as a rotation.
COLOUR_AXES = OPPONENT / np.linalg.norm(OPPONENT, axis=1, keepdims=True)

#: Linear sRGB to XYZ over the D65 white.
_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_XYZ /= _XYZ.sum(axis=1, keepdims=True)
_LAB = np.array([[0, 1.16, 0], [5, -5, 0], [0, 2, -2]])
_KNEE, _TOE = 6 / 29, 4 / 29


def mix(matrix: NDArray[np.float64], value: Value) -> Value:
    """Multiply the channels by a matrix, in a per-pixel formula or on an array."""
    channels = [value[c : c + 1] for c in range(len(matrix))]
    return np.concatenate(
        [
            sum(float(m) * channel for m, channel in zip(row, channels, strict=True))
            for row in matrix
        ]
    )


def to_lab(rgb: Value) -> Value:
    """Turn sRGB, with white at 1, into L*a*b* over 100.

    scikit-image's conversion clips to the gamut, which would bias noise near black and white.
    """
    linear = np.where(rgb > 0.04045, ((np.abs(rgb) + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = mix(_XYZ, linear)
    compressed = np.where(xyz > _KNEE**3, np.cbrt(xyz) - _TOE, xyz / (3 * _KNEE**2))
    return mix(_LAB, compressed)


def from_lab(lab: Value) -> Value:
    compressed = mix(np.linalg.inv(_LAB), lab)
    cubed = compressed + _TOE > _KNEE
    xyz = np.where(cubed, (compressed + _TOE) ** 3, compressed * (3 * _KNEE**2))
    return srgb_curve(mix(np.linalg.inv(_XYZ), xyz))


def srgb_curve(linear: Value) -> Value:
    curved = 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055
    return np.where(linear > 0.04045 / 12.92, curved, linear * 12.92)
