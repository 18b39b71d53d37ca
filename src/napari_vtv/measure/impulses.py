"""Find impulse noise: single pixels that are unlike all the pixels around them.

A pixel's jump is its distance from the median of its 3×3 neighbourhood, and an impulse is a lone
pixel with a large jump. A speck is an impulse that owes nothing to the scene, as in salt-and-pepper
noise. Single photons and the tails of speckle are not specks, since they carry the scene's light.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.scaling import thinned
from ..solvers.start import filled
from . import order
from .counts import quantum

#: At most `_MOST_BLOCKS` blocks are examined, and the typical jump is measured in `_LEVELS` bins of
#: brightness.
_MOST_BLOCKS, _LEVELS = 300, 8
#: Three jumps, as shares of the data range. An impulse exceeds `_LEAST_JUMP`, and specks reach
#: `_FAR` as a root mean square. Where specks do not dominate, only impulses over `_FLAGRANT` count.
_LEAST_JUMP, _FAR, _FLAGRANT = 0.1, 0.25, 0.4
#: The mean that specks add to a block varies between blocks by up to this many times the variance
#: that chance would give.
_UNEVEN = 2.7
#: An impulse that is `moved` differs from the local median by more than this share of the range.
_IMPULSE = 0.12


def alone(images: NDArray[Any], jump: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of the pixels that resemble fewer than two of their eight neighbours.

    No pixel on a line or an edge is alone in this sense. The last two axes of `images` are the rows
    and columns, and a neighbour resembles a pixel if it lies within half of that pixel's `jump`. If
    `jump` has one channel (axis 1), a neighbour has to be that close in all channels.
    """
    axes = (images.ndim - 2, images.ndim - 1)
    alike = np.zeros(jump.shape, int)
    for step in [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]:
        near = np.abs(images - np.roll(images, step, axes)) < 0.5 * jump
        alike += near if near.shape == jump.shape else near.all(axis=1, keepdims=True)
    return alike < 2


def _by_level(levels: NDArray[np.float32], jump: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return for each pixel the median jump at its brightness, since noise may grow with that."""
    bins = np.minimum(levels / (levels.max() or 1.0) * _LEVELS, _LEVELS - 1).astype(np.int8)
    medians = [
        order.median(own[:: 1 + own.size // 5000]) if (own := jump[bins == k]).size > 200 else 0.0
        for k in range(_LEVELS)
    ]
    return np.asarray(np.take(np.array(medians, np.float32), bins))


def detect(blocks: NDArray[np.float32], independent: float) -> tuple[float, bool]:
    """Return the share of pixels that are impulses, and whether they are specks that dominate.

    `blocks` is ``(blocks, channels, rows, columns)`` in units of the data range, and `independent`
    is `Blocks.independent`. Specks dominate if they outweigh all other noise. If they do not, the
    share counts only the impulses that jump by over `_FLAGRANT`.
    """
    count = independent * len(blocks)
    blocks = blocks[:: -(-len(blocks) // _MOST_BLOCKS)]
    median = order.median_of_nine(blocks)
    jump = np.abs(blocks - median)
    typical = order.median(jump.reshape(*jump.shape[:2], 1, 1, -1))
    usual = np.maximum(typical, _by_level(median, jump))
    # For Gaussian noise, eight median jumps are about five standard deviations.
    limit = 8.0 * usual
    large = jump > _LEAST_JUMP
    if len(levels := np.unique(thinned(blocks))) > 3:  # a jump by a grey level or two is rounding
        ranks = (np.searchsorted(levels, values[large]) for values in (blocks, median))
        large[large] = np.abs(np.subtract(*ranks)) > 1
        large &= jump > 2.5 * quantum(blocks)
    if not large.any():
        return 0.0, False
    found = large & (jump > limit) & alone(blocks, jump)
    if min(blocks.shape[2:]) > 4:  # on a block's rim, a steep slope looks like a jump
        inner = (a[..., 1:-1, 1:-1] for a in (blocks, median, jump, found, large))
        blocks, median, jump, found, large = inner
    share, squares = float(found.any(axis=1).mean()), jump**2
    # Where impulses crowd, few stand alone, but most of a block still lies close to the median.
    middles = order.median(squares.reshape(*squares.shape[:2], -1))
    crowded = np.median(middles / (squares.mean(axis=(2, 3)) + 1e-12)) < 0.06
    lone, every = (squares[each].sum() / squares.sum() for each in (found, large))
    dominant = share >= 0.005 and (lone > 0.5 or (crowded and share > 0.05 and every > 0.5))
    if (
        dominant
        and _look_like_specks(blocks[found], median[found], len(levels) == 2)
        and not _related(blocks, median, min(len(blocks), count))
    ):
        return share, True
    return float((found & (jump > _FLAGRANT)).any(axis=1).mean()), False


def _look_like_specks(
    values: NDArray[np.float32], around: NDArray[np.float32], one_bit: bool
) -> bool:
    """Return whether outlying `values` look like specks, given the local medians `around` them.

    Specks owe nothing to the scene, so they lie far from the medians. Photons are ruled out by
    their sizes: they point upwards, and most are one step high while some are a multiple of that.
    A multiplier spreads those sizes into a long tail, and `one_bit` leaves only one.
    """
    if np.mean((values - around) ** 2) < _FAR**2:
        return False
    low, usual, high = np.percentile(values - np.median(around), [25, 50, 98])
    stepped, tailing = low > 0.7 * usual and high > 1.4 * usual, high > 2.5 * usual
    return not (np.mean(values > around) > 0.8 and (stepped or tailing or one_bit))


def _related(blocks: NDArray[np.float32], median: NDArray[np.float32], count: float) -> bool:
    """Return whether the outliers carry part of the scene, as photons and the tails of speckle do.

    A speck replaces a value or adds to it, wherever it falls. So the mean that specks add to a
    block is the same everywhere, or falls as the block gets brighter. `median` is the 3×3 median of
    `blocks`, and `count` is the number of independent blocks.
    """
    excess, levels = (blocks - median).astype(float), median.mean(axis=(2, 3), dtype=float)
    lifts, chance = excess.mean(axis=(2, 3)), excess.var(axis=(2, 3)).mean() / excess[0, 0].size
    lifts, levels = lifts - lifts.mean(axis=0), levels - levels.mean(axis=0)
    slope = (lifts * levels).sum() / ((levels**2).sum() + 1e-30)
    rising = slope * levels.std() > 3 * np.sqrt(chance / count)
    return bool(rising or np.mean((lifts - np.clip(slope, -1, 0) * levels) ** 2) > _UNEVEN * chance)


def moved(
    values: NDArray[np.float64], data_range: float, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the image without its impulses, and an array that adds them at random other pixels."""
    axes = tuple(range(max(2, values.ndim - 2), values.ndim))
    smooth = np.array([filled(frame.astype(np.float32)) for frame in values])
    for _ in range(2):
        smooth = ndimage.median_filter(smooth, 3, axes=axes)
    jump = np.abs(values - smooth).max(axis=1, keepdims=True)
    hit = (jump > _IMPULSE * data_range) & alone(values, jump)
    truth = np.where(hit, smooth, values)
    order = rng.permutation(values[0, 0].size)

    def shuffled(array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(*array.shape[:2], -1)[..., order].reshape(array.shape)

    return truth, np.nan_to_num(np.where(shuffled(hit), shuffled(values) - truth, 0.0))
