"""Find faults of whole rows: dead or hot lines, and stripes.

A stripe is a small offset that all pixels of a row share. For columns, pass the transposed image.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from .order import median

#: A row of fewer pixels than this is too short to be judged.
_LEAST_LENGTH = 32
#: If more than this share of the rows look faulty, or they are evenly spaced, they are taken to
#: belong to the specimen.
_MOST_SHARE = 0.03
#: A dead line is at most this many rows wide. A wider constant band is padding.
_WIDEST = 3
#: The number of segments into which a row is cut, to test whether they share an offset.
_SEGMENTS = 4
#: Stripes below this share of the noise's standard deviation are left to the denoising.
_WEAKEST = 0.2
#: The stripes' variance has to stand this many standard errors above chance.
_SURE = 7.0
#: An erratic row departs from its neighbours this many times as far as other rows do.
_ERRATIC = 10.0


def odd_rows(plane: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return two masks over a plane's rows: the dead or hot rows, and the rows that are padding.

    A run of constant rows between noisy ones is dead if it is narrow. It is padding if it is wide
    or lies at the plane's border. A hot row lies far above or below both of its neighbours.
    """
    bad, border = np.zeros((2, len(plane)), bool)
    if plane.shape[1] < _LEAST_LENGTH or len(plane) < 8:
        return bad, border
    probe = plane[:, :: max(1, plane.shape[1] // 128)]
    known = np.isfinite(probe).sum(axis=1) >= _LEAST_LENGTH // 2
    constant = known & (np.fmax.reduce(plane, axis=1) == np.fmin.reduce(plane, axis=1))
    for (run,) in ndimage.find_objects(ndimage.label(constant)[0]) if constant.any() else ():
        beside = plane[[k for k in (run.start - 1, run.stop) if 0 <= k < len(plane)]]
        value = np.fmax.reduce(plane[run.start])
        if beside.size and (beside == value).mean() < 0.5 < np.diff(beside).astype(bool).mean():
            (bad if len(beside) == 2 and run.stop - run.start <= _WIDEST else border)[run] = True
    bad |= (_hot_rows(probe) | _erratic_rows(probe)) & known & ~border
    if not bad.any():
        return bad, border
    gaps = np.diff(np.flatnonzero(bad & ~np.roll(bad, 1)))
    periodic = len(gaps) > 1 and np.ptp(gaps) <= 1
    return bad & (not periodic and bad.sum() <= max(_MOST_SHARE * len(bad), _WIDEST)), border


def _hot_rows(plane: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of the rows that lie far above or below both neighbours, nearly all along."""
    rises = np.diff(plane, axis=0)
    rises[np.isnan(rises)] = 0.0
    steps = median(rises)
    # The typical step between rows, which includes the stripes as well as the noise.
    noise = median(np.abs(rises[::4]).ravel())
    up, down = steps[:-1], -steps[1:]
    jump = np.where(up * down > 0, np.sign(up) * np.minimum(abs(up), abs(down)), 0.0)
    # A row whose two steps are very unequal is the overshoot at an edge.
    jump[abs(up - down) > abs(jump)] = 0.0
    found = np.zeros(len(plane), bool)
    for k in np.flatnonzero(np.abs(jump) > 5 * noise) if noise else ():
        along = np.minimum(rises[k] / jump[k], -rises[k + 1] / jump[k]) > 0.4
        # A line of the specimen lifts the rows beside it too.
        shared = 0 < k < len(jump) - 1 and (steps[k - 1] - steps[k + 2]) / jump[k] > 0.3
        found[k + 1] = along[rises[k] != 0].mean() > 0.9 and not shared
    return found


def _erratic_rows(plane: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask of the rows that follow neither neighbour, while those two agree."""
    beside = (plane[:-2] + plane[2:]) / 2
    own, apart = (
        median(np.nan_to_num(np.abs(x))) for x in (plane[1:-1] - beside, plane[2:] - beside)
    )
    # The rows two away are not touched by it, and show how much a sound row departs.
    usual = np.maximum(np.maximum(np.roll(own, 2), np.roll(own, -2)), median(own))
    # A line of the specimen keeps to one side of its neighbours.
    above = np.mean(plane[1:-1] > beside, axis=1)
    erratic = (own > _ERRATIC * usual) & (own > 0.5 * _ERRATIC * apart) & (usual > 0)
    return np.pad(erratic & (np.abs(above - 0.5) < 0.4), 1)


def stripe_size(planes: NDArray[Any]) -> float:
    """Return the standard deviation of offsets that whole rows share, or 0 if there are none.

    `planes` is ``(planes, rows, columns)``, and the result is in its units. Such offsets are the
    same in the left and the right half of a row, at every high frequency across the rows. An edge
    is shared by the halves at only a few rows, and a grating at only a few frequencies.
    """
    if min(planes.shape[1:]) < _LEAST_LENGTH:
        return 0.0
    rises = np.diff(planes[:: -(-len(planes) // 16), :, :: max(1, planes.shape[2] // 256)], axis=1)
    if not (scale := _spread(rises)):
        return 0.0
    parts = [_row_means(part, scale) for part in np.array_split(rises, _SEGMENTS, axis=2)]
    halves = np.array([parts[0] + parts[1], parts[2] + parts[3]]) / 2
    steps = halves.mean(axis=0)
    # Leave out the large steps, which are the scene's edges.
    halves *= np.abs(steps) <= 4 * _spread(steps)
    window = np.sin(np.pi * (np.arange(steps.shape[1]) + 0.5) / steps.shape[1])
    left, right = fft.rfft(halves * window * 2**0.5, norm="ortho")
    # Taking differences between rows has multiplied the power at each frequency by this gain.
    gains = 4 * np.sin(np.pi * fft.rfftfreq(len(window))) ** 2
    high = gains > 0.5
    shared = (left * right.conj()).real.mean(axis=0)[high] / gains[high]
    own = (abs(left - right) ** 2 / 2).mean(axis=0)[high] / gains[high]
    variance = float(np.median(shared))
    # Take the mean over frequencies, without the peaks that a grating makes.
    for _ in range(3):
        variance = float(shared[shared <= 6 * max(variance, own.mean())].mean())
    chance = _SURE * np.median(own) / (len(left) * len(own)) ** 0.5
    weakest = _WEAKEST**2 * own[-len(own) // 3 :].mean() * rises.shape[2] / 2
    # Stripes have a flat spectrum, whereas the scene's power falls at high frequencies.
    level = np.median(shared[len(own) // 2 :]) > 0.2 * variance
    return variance**0.5 if level and variance > max(chance, weakest) else 0.0


def row_offsets(planes: NDArray[Any], size: float) -> NDArray[np.float32]:
    """Return an estimate of each row's offset, as ``(..., rows, 1)``.

    `planes` is ``(..., rows, columns)``, and `size` is the stripes' standard deviation in the same
    units. The robust mean steps from row to row are summed into a profile. A Wiener filter then
    keeps only the power that such stripes can explain, and leaves the rest to the scene.
    """
    if planes.shape[-2] < 2:
        return np.zeros((*planes.shape[:-1], 1), np.float32)
    rises = np.diff(planes, axis=-2)
    steps = np.clip(
        _row_means(rises, _spread(np.diff(planes[..., ::4, :], axis=-1))), -6 * size, 6 * size
    )
    spectrum = fft.dct(np.insert(np.cumsum(steps, axis=-1), 0, 0.0, axis=-1), norm="ortho")
    power = np.maximum(ndimage.uniform_filter1d(spectrum**2, 9), spectrum**2 / 8)
    spectrum *= np.minimum(1.5 * size**2 / (power + 1e-30 * size**2), 1.0)
    spectrum[..., 0] = 0.0
    return np.asarray(fft.idct(spectrum, norm="ortho")[..., None], np.float32)


def _row_means(values: NDArray[Any], scale: float) -> NDArray[Any]:
    """Return the mean of each row, with its values clipped to ``2 * scale`` around their median."""
    known = np.isfinite(values)
    counts = known.sum(axis=-1, keepdims=True)
    middle = np.nan_to_num(np.take_along_axis(np.sort(values), counts // 2, axis=-1))
    near = np.where(known, np.clip(values - middle, -2 * scale, 2 * scale), 0.0)
    return np.asarray((middle + near.sum(axis=-1, keepdims=True) / np.maximum(counts, 1))[..., 0])


def _spread(values: NDArray[Any]) -> float:
    """Return a robust standard deviation about zero: the 68th percentile of the absolute values."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.percentile(known[:: 1 + len(known) // 20_000], 68)) if known.size else 0.0
