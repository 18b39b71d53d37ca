"""Guess from an image's values whether a camera has encoded them."""

from typing import NamedTuple

import numpy as np

from ...measure import counts, defects
from ...measure.processing import has_jpeg_blocks
from ...measure.survey import Survey

#: The gamma with which most photographs are encoded.
USUAL_GAMMA = 2.2
#: Noise that grows with brightness and exceeds this fraction of the data range is taken as the sign
#: of a scientific detector, whose values are linear.
_PHOTONS = 0.01


class Encoded(NamedTuple):
    """A guess at how an image was encoded, from its values alone and before any deblurring."""

    #: Whether the values could be a photograph's.
    possible: bool = False
    #: The likelier value of the argument `gamma`.
    gamma: float = 1.0
    #: The level of white in the image's units, or None if no clipping is known.
    clipped_at: float | None = None


def encoding_of(survey: Survey) -> Encoded:
    """Guess the encoding of an image from its type, its range and its noise.

    Only a single 2D frame with eight-bit values or three channels can be a photograph. Eight-bit
    values are guessed to have `USUAL_GAMMA`, and other values to be linear.
    """
    sample, layout = survey.sample, survey.source.layout
    if len(layout.spatial) != 2 or layout.frames > 1 or not np.isfinite(sample).any():
        return Encoded()
    low, high, step = np.nanmin(sample), np.nanmax(sample), counts.quantum(sample)
    eight_bits = low >= 0 and (survey.source.dtype == np.uint8 or 60 * step < high < 255.5 * step)
    if not (eight_bits or (layout.channels == 3 and low > -0.1 * high)):
        return Encoded()
    noise = survey.noise(survey.data_range(), blurred=True)
    compressed = has_jpeg_blocks(sample[:, 0])
    if noise.impulsive or (noise.grows and noise.sigma > _PHOTONS and not compressed):
        return Encoded()
    if not eight_bits:
        return Encoded(True, 1.0, defects.saturation_level(sample))
    white = 255.0 if survey.source.dtype == np.uint8 else float(f"{255 * step:.3g}")
    return Encoded(True, USUAL_GAMMA, white)
