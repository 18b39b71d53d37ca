"""Find the part of an image with the most detail, for fitting a PSF or trying values of lam."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.screening import Rules
from ...engine.source import Source
from ...measure import defects
from ...solvers.start import filled

#: The search reads at most `_PLANES` planes, thinned to at most `_OVERVIEW` pixels along their
#: longer side.
_PLANES, _OVERVIEW = 7, 384
#: The search reads at most this many channels.
_MOST_CHANNELS = 8


class Part(NamedTuple):
    """A part of an image, and its position along the first spatial axis."""

    #: The pixels, as ``(channels, *spatial)``. Defects are mended, and NaN marks what is missing.
    values: NDArray[Any]
    #: The signed distance, in planes, from the middle of the stack to the middle of the part.
    beyond: float


def busiest(source: Source, sides: tuple[int, ...], rules: Rules) -> Part:
    """Return the most detailed part of the image in the middle of the batch.

    `sides` is the part's size in pixels, matched to the last spatial axes and limited to the
    image's own size. Only the first frame is read, and `rules` are applied to the part as under a
    blur.
    """
    layout = source.layout
    middle, shape = tuple(n // 2 for n in layout.batch), np.array(layout.spatial)
    sizes = np.minimum(sides[-len(shape) :], shape)
    corner = (shape - sizes) // 2
    if (sizes < shape).any():
        lateral = -(-shape[-2:].max() // _OVERVIEW)
        steps = np.array([-(-shape[0] // _PLANES), lateral, lateral][-len(shape) :])
        some = slice(None, None, -(-layout.channels // _MOST_CHANNELS))
        thin = (slice(step // 2, None, step) for step in steps.tolist())
        detail = sum(map(_detail, source.read((*middle, 0, some, *thin))))
        # A Gaussian weight favours the middle, since detail near a part's border is of less use.
        detail = ndimage.gaussian_filter(detail, sizes / steps / 5, mode="constant", truncate=2.5)
        centre = steps * np.unravel_index(np.argmax(detail), np.shape(detail)) + steps // 2
        corner = np.clip(centre - sizes // 2, 0, shape - sizes)
    part = map(slice, corner.tolist(), (corner + sizes).tolist())
    values = np.array(source.read((*middle, slice(1), slice(None), *part)), float)
    values[np.isinf(values)] = np.nan
    values = rules.rearranged(values)
    values = defects.cleaned(values, defects.screen(values, rules, True), rules.saturation)
    return Part(values[0], float(corner[0] + (sizes[0] - shape[0]) / 2))


def _detail(channel: NDArray[Any]) -> NDArray[np.float32]:
    """Return a map of one channel's fine detail, scaled to a mean of 1 so channels count alike.

    A median filter comes first, so that hot pixels do not count as detail.
    """
    values, known = np.array(channel, float), np.isfinite(channel)
    if not known.any() or not (span := np.ptp(values[known])):
        return np.zeros(channel.shape, np.float32)
    values = filled(
        np.where(known, (values - values[known].min()) / span, np.nan)[None].astype("f4")
    )
    values = ndimage.median_filter(values[0], 3, axes=(-1,))
    detail = np.abs(values - ndimage.uniform_filter(values, 9, axes=(-2, -1))) ** 1.5
    return np.asarray(detail / (detail.mean() or 1.0))
