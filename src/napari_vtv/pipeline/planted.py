"""Measure what a denoising does to faint objects, by planting some in a piece of the image.

The piece is restored by the same plan with and without them. What the result gains at a spot, above
what it gains around the spot, is the light that the spot has kept.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..backends.devices import Device
from ..engine.findings import Findings
from ..engine.layout import Layout
from ..engine.plan import Plan
from ..engine.source import Source
from ..imaging.kind import Imaging
from ..measure.noise import Noise
from ..solvers.start import filled
from ..solvers.table import SOLVERS
from ..tuning import pieces
from .assembly import assembled

#: A spot is a Gaussian of this width in pixels, with this signal-to-noise ratio when matched.
_WIDTH, _STRENGTH = 1.5, 8.0
#: By the number of spatial axes: the box that holds one spot, and the most boxes along each axis.
_BOXES = {2: ((20, 20), (6, 6)), 3: ((8, 20, 20), (2, 3, 3))}
_FEWEST_SPOTS, _MOST_CHANNELS = 8, 4
#: Below this share of the range, there is no noise for an object to be faint in.
_NOISELESS = 2e-3


class Rehearsed(NamedTuple):
    """A piece of the image and its result, each ``(channels, *spatial)``, and the light kept."""

    before: NDArray[Any]
    after: NDArray[Any]
    #: The mean share of their light that the spots keep. NaN if none could be planted.
    kept: float


def rehearsed(imaging: Imaging[Any], plan: Plan, noise: Noise) -> Rehearsed | None:
    """Return None unless the plan denoises single planes or volumes with room for the spots."""
    layout = plan.layout
    suits = plan.pointwise and layout.time_axis is None and layout.channels <= _MOST_CHANNELS
    slow = SOLVERS[plan.solving.solver].solver.memory_advice
    if (
        not suits
        or slow
        or len(layout.spatial) not in _BOXES
        or not isinstance(plan.solving.init, str)
    ):
        return None
    piece, (box, most) = (
        pieces.crop(imaging.survey.sample, 1).values[0],
        _BOXES[len(layout.spatial)],
    )
    box = tuple(map(min, box[:-2], piece.shape[1:])) + box[-2:]
    counts = np.minimum(np.floor_divide(piece.shape[1:], box), most)
    piece = piece[(slice(None), *map(slice, counts * box))]
    if counts.prod() < _FEWEST_SPOTS or not np.isfinite(piece).any():
        return None

    def restored(values: NDArray[Any]) -> Any:
        source = Source(values, Layout.of(values.shape, channel_axis=0))
        own = plan.but(layout=source.layout, has_missing=source.has_missing, needs_gpu=False)
        own = own.but(device=Device("cpu"))
        return assembled(source, own, imaging, lambda *_: Findings()).finish().image

    after = restored(piece)
    if noise.sigma < _NOISELESS or noise.impulsive or plan.corrections.keep_known:
        return Rehearsed(piece, after, np.nan)
    offsets = np.indices(box) - np.reshape(box, (-1, *[1] * len(box))) // 2
    form = np.exp(-0.5 * np.square(offsets / _WIDTH).sum(axis=0))
    heights = _heights(_boxed(filled(after), box), form, noise)
    spots = np.kron(heights, form[None])
    gained = _boxed(restored(piece + spots) - after, box)
    core, rim = form > 0.1, np.hypot(*offsets[-2:]) > 7
    light = gained[..., core].sum(axis=-1) - core.sum() * gained[..., rim].mean(axis=-1)
    # Where the image is constant or missing, nothing was measured.
    sound = (np.ptp(_boxed(piece, box).reshape(*heights.shape, -1), axis=-1) > 0) & (heights > 0)
    if sound.sum() < _FEWEST_SPOTS:
        return Rehearsed(piece, after, np.nan)
    # A spot on top of other structure is smoothed less, so only the calmer places count.
    unrest = np.ptp(_boxed(after, box)[..., core], axis=-1)[sound] / heights[sound]
    shares = np.clip(light[sound] / (heights[sound] * form[core].sum()), 0, 2)
    return Rehearsed(piece, after, float(shares[unrest <= np.median(unrest)].mean()))


def _boxed(values: NDArray[Any], box: tuple[int, ...]) -> NDArray[Any]:
    """Turn ``(channels, *spatial)`` into ``(channels, *boxes, *box)``."""
    windows = np.lib.stride_tricks.sliding_window_view(
        values, box, axis=tuple(range(1, values.ndim))
    )
    return windows[(slice(None), *(slice(None, None, side) for side in box))]


def _heights(boxes: NDArray[Any], form: NDArray[Any], noise: Noise) -> NDArray[Any]:
    """Return the height that gives a spot `_STRENGTH` in the noise of each box."""
    levels = (boxes[..., form > 0.1].mean(axis=-1) - noise.origin) / noise.data_range
    plane = form.reshape(-1, *form.shape[-2:]).max(axis=0)
    weights = fft.dctn(plane) ** 2
    grains = (noise.spectrum.power(plane.shape) * weights).sum(axis=(1, 2)) / weights.sum()
    variances = [c.variance(x) * g for c, x, g in zip(noise.channels, levels, grains, strict=True)]
    return np.asarray(_STRENGTH * noise.data_range * np.sqrt(variances / np.sum(form**2)))
