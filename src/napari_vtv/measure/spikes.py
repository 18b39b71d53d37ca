"""Find hot and dead pixels.

A spike is a pixel that lies far above or below its neighbours within a plane. Its jump is its value
less the median of its eight neighbours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.scaling import thinned
from .counts import quantum

#: A spike's jump exceeds this many standard deviations of the noise around it.
_SIGMAS = 8.0
#: Light that came through the optics lifts the nearest pixels by more than this share of its peak.
_SHARED = 0.08
#: A jump of fewer photons than this can be chance.
PHOTONS = 12.0

#: A pixel is judged in a window that reaches this many pixels to each side.
_REACH = 3
#: `_Y` and `_X` are the offsets of that window's pixels from its middle, and `_RINGS` is the square
#: ring on which each lies.
_Y, _X = np.indices((2 * _REACH + 1,) * 2).reshape(2, -1) - _REACH
_RINGS = np.maximum(abs(_Y), abs(_X))
#: Candidates are judged in batches of this size, which bounds the memory.
_AT_ONCE = 100_000


def looks_hot(psf: NDArray[Any]) -> bool:
    """Return whether a point of light lifts its neighbours too little to be told from a spike."""
    *plane, row, column = np.unravel_index(psf.argmax(), (1, *psf.shape))
    near = np.pad(psf[None][tuple(plane)], 1)[row : row + 3, column : column + 3]
    return bool(near.ravel()[1::2].mean() < 1.5 * _SHARED * psf.max())


def spikes(image: NDArray[Any], least: float) -> tuple[tuple[NDArray[np.intp], ...], NDArray[Any]]:
    """Return the positions and the signed jumps of the spikes in one channel.

    The last two axes of `image` are rows and columns, and the positions are as from
    `numpy.nonzero`. Only jumps larger than `least`, in the image's units, count. Two spikes may lie
    side by side. A spot of light is no spike, because it also lifts its neighbours.
    """
    if image.ndim < 2 or min(image.shape[-2:]) <= _REACH:
        return np.nonzero(np.zeros(image.shape, bool)), np.zeros(0)
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(_REACH, _REACH)] * 2, "reflect")
    padded, row = np.ascontiguousarray(padded), padded.shape[-1]
    values, steep = padded.ravel(), np.flatnonzero(_steep(padded, least))
    found, jumps = [steep[:0]], [np.zeros(0)]
    for start in range(0, len(steep), _AT_ONCE):
        places = steep[start : start + _AT_ONCE]
        places = places[_stands_out(values, places, row, least)]
        own = _jumps(values[places[:, None] + row * _Y + _X], least)
        found.append(places[own != 0])
        jumps.append(own[own != 0])
    *planes, y, x = np.unravel_index(np.concatenate(found), padded.shape)
    return (*planes, y - _REACH, x - _REACH), np.concatenate(jumps)


def least_jump(image: NDArray[Any]) -> float:
    """Return a threshold for `spikes` that neither ordinary noise nor single photons reach.

    `image` is one channel, as ``(planes, rows, columns)``. Defects lie anywhere, but photons crowd
    where the specimen is. So if the bright spikes crowd, they are taken for photons, and their
    median jump gives the size of one photon.
    """
    steps = np.abs(thinned(np.diff(image[..., ::8, :], axis=-1)))
    least = max(PHOTONS * quantum(image), 5 * float(np.median(steps)) if steps.size else 0.0)
    places, jumps = spikes(image, least)
    up = jumps > 0
    if up.any() and _crowded(tuple(axis[up] for axis in places), np.isfinite(image)):
        return max(least, PHOTONS * float(np.median(jumps[up])))
    return least


def _crowded(places: tuple[NDArray[np.intp], ...], known: NDArray[np.bool_]) -> bool:
    """Return whether points in ``(planes, rows, columns)`` cluster more than random ones would."""
    plane, y, x = places
    _, place, repeats = np.unique(y * known.shape[2] + x, return_inverse=True, return_counts=True)
    # A defect recurs at the same position in every plane, so recurring positions are left out.
    plane, y, x = (axis[repeats[place] < max(2, len(known) / 2)] for axis in places)
    if len(y) < max(20, len(place) / 2):
        return False
    side = max(4, round((4 * known.sum() / len(y)) ** 0.5))  # about four points to a cell
    areas: Any = known.astype(float)
    for axis in (1, 2):
        areas = np.add.reduceat(areas, np.arange(0, known.shape[axis], side), axis)
    counts = np.zeros(areas.shape)
    np.add.at(counts, (plane, y // side, x // side), 1)
    counts, areas = counts[areas > areas.max() / 3], areas[areas > areas.max() / 3]
    expected = areas * counts.sum() / areas.sum()
    dispersion = np.mean((counts - expected) ** 2 / (expected + 1e-9))
    return bool(dispersion > 1.3 + 4 * (2 / counts.size) ** 0.5)


def _steep(padded: NDArray[Any], least: float) -> NDArray[np.bool_]:
    """Return a mask of the pixels that may differ by over `least` from a neighbour in their row."""
    steps = np.diff(padded.ravel())
    level = np.abs(steps, out=steps) <= least
    found: NDArray[np.bool_] = np.isfinite(padded)
    found.ravel()[1:-1] &= ~(level[:-1] & level[1:])
    for margin in (np.s_[:_REACH], np.s_[-_REACH:]):
        found[..., margin] = found[..., margin, :] = False
    return found


def _stands_out(
    values: NDArray[Any], places: NDArray[np.intp], row: int, least: float
) -> NDArray[np.bool_]:
    """Return which candidates pass a quick test for spikes, before `_jumps` judges them in full.

    A candidate has to lie far above, or far below, one neighbour in its row and one in its column.
    Far means by more than `least`, and by several times the difference between opposite neighbours.
    `places` are indices into the flat `values`, whose rows have the length `row`.
    """

    def moved(y: int, x: int) -> NDArray[Any]:
        return values.take(places + (y * row + x))

    pairs = (moved(0, -1), moved(0, 1)), (moved(-1, 0), moved(1, 0))
    low, high = ([extreme(*pair) for pair in pairs] for extreme in (np.fmin, np.fmax))
    above, below = (own := moved(0, 0)) - np.fmax(*low), np.fmin(*high) - own
    gap = np.fmin(high[0] - low[0], high[1] - low[1])
    gap += np.fmin(abs(moved(-1, -1) - moved(1, 1)), abs(moved(-1, 1) - moved(1, -1)))
    return np.asarray(np.fmax(above, below) > np.fmax(least, 3 * gap))


def _jumps(around: NDArray[Any], least: float) -> NDArray[Any]:
    """Return the jump of the middle pixel of each 7×7 window, or 0 if that pixel is no spike.

    `around` is ``(windows, 49)``, in the order of `_Y` and `_X`.
    """
    known = np.isfinite(around)
    seen = (known[:, _RINGS == 1].mean(axis=1) > 0.5) & (known.mean(axis=1) > 0.5)
    around = (
        np.where(np.isnan(around), np.nanmedian(around[:, 1::2], 1)[:, None], around)
        if np.isnan(around).any()
        else around
    )
    near, far = np.sort(around[:, _RINGS == 1], axis=1), np.sort(around[:, _RINGS > 1], axis=1)
    jump = around[:, _RINGS == 0][:, 0] - (near[:, 3] + near[:, 4]) / 2
    sigma = (far[:, 33] - far[:, 6]) / 2  # the 16th and 84th percentiles of 40
    nearest = np.median(around[:, abs(_Y) + abs(_X) == 1], axis=1) - far[:, 20]
    alone = np.abs(jump) > np.maximum(_SIGMAS * sigma, 2.5 * (near[:, -2] - near[:, 1]))
    shared = np.sign(jump) * nearest > _SHARED * np.abs(jump) + 2 * sigma
    return np.where(seen & alone & ~shared & (np.abs(jump) > least), jump, 0.0)
