"""What the frames of a burst say against each other, once their motion is allowed for.

Arrays are ``(frames, channels, rows, columns)``, and `motion` is as `warps.with_shifts` returns it.
The result shows the moment of the first sound frame, so the others are held against that one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from .. import watch
from ..operators import warps
from ..solvers.start import filled
from .fitted import FITTED

#: Frames are compared under a blur of this width, which takes out most of what is aliased.
_WIDTH = 1.0
#: In pixels, the misalignment that is allowed for.
_SLACK = 0.12
#: In standard deviations: a contradiction's core, and its surroundings.
_SURE, _LIKELY = 6.0, 3.0
#: The first frame is unsound if it agrees this many times worse than the next one does.
_FAR_OFF = 3.0
#: A frame is left out if over this share of it is contradicted.
_MOST = 0.5


class Reconciled(NamedTuple):
    #: With NaN for what is contradicted, and each frame at the first one's exposure.
    values: NDArray[np.float32]
    #: The frames that are left out, the share of each other's pixels that is, and their exposures.
    dropped: list[int]
    shares: NDArray[np.float64]
    exposures: NDArray[np.float64]


def reconciled(values: NDArray[Any], motion: NDArray[np.float64]) -> Reconciled:
    out = np.where(np.isfinite(values), values, np.nan).astype(np.result_type(values, np.float32))
    count, low = len(out), np.fmin.reduce(out, axis=None)
    span = np.fmax.reduce(out, axis=None) - low
    shares, exposures, misses = np.zeros(count), np.ones(count), np.zeros(count)
    if not span > 0:
        return Reconciled(out, [], shares, exposures)
    smooth = np.array([_smooth(((frame - low) / span).astype(np.float32)) for frame in out])
    first = _first_sound(smooth, motion)
    for k, seen, known in _against(smooth, motion, first):
        known &= ~np.isnan(out[k]).any(axis=0)
        if known.sum() < 50:
            continue
        gains, offsets = _exposure(smooth[k], seen, known)
        ghosts, misses[k] = _contradicted((smooth[k] - offsets) / gains, seen, known)
        shares[k] = ghosts.sum() / known.sum()
        # The rims cannot be compared, and a ghost that reaches one goes on into it.
        out[k][:, ghosts | (ndimage.maximum_filter(ghosts, 5) & ~known)] = np.nan
        if np.sqrt(np.mean(((gains - 1) * seen + offsets) ** 2)) > 2 * misses[k]:
            exposures[k] = gains.mean()
            out[k] = low + (out[k] - low - span * offsets) / gains
    usual = np.median(misses[misses > 0]) if misses.any() else 0.0
    dropped = (
        (misses > FITTED.frame_far_off * usual) | (shares > _MOST) | (np.arange(count) < first)
    )
    out[dropped], shares[dropped], exposures[dropped] = np.nan, 0.0, 1.0
    return Reconciled(out, np.flatnonzero(dropped).tolist(), shares, exposures)


def noise_sample(values: NDArray[Any], motion: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Return a sample, for `estimate_noise`, with the frames' noise and none of their detail.

    It is their differences on a smooth copy of the scene, both at half the size. Only the lower
    half of the frequencies is kept, into which little is aliased.
    """
    values, pieces = np.where(np.isfinite(values), values, np.nan).astype(float), []
    low = np.fmin.reduce(values, axis=None)
    if not (span := np.fmax.reduce(values, axis=None) - low) > 0:
        return None
    whole = np.array([filled(((frame - low) / span).astype(np.float32)) for frame in values])
    half = tuple(n // 2 for n in values.shape[2:])
    for k, seen, known in _against(whole, motion, 0):
        known &= ~np.isnan(values[k] + values[0]).any(axis=0)
        difference = fft.dctn((whole[k] - seen) * known, axes=(1, 2), norm="ortho")
        piece = fft.idctn(difference[:, : half[0], : half[1]], axes=(1, 2), norm="ortho") / 2**0.5
        even = np.s_[..., : 2 * half[0] : 2, : 2 * half[1] : 2]
        piece += ndimage.gaussian_filter(seen, 6.0, axes=(1, 2))[even]
        piece[:, ~ndimage.minimum_filter(known, 3)[even]] = np.nan
        if np.isfinite(piece).mean() > 0.3 and np.ptp(whole[k]) > 0:
            pieces.append(low + span * piece.astype(float))
    return np.array(pieces)[:, None] if pieces else None


def _smooth(frame: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.asarray(ndimage.gaussian_filter(filled(frame), _WIDTH, axes=(1, 2)))


def _against(
    frames: NDArray[np.float32], motion: NDArray[np.float64], first: int
) -> Iterator[tuple[int, NDArray[np.float32], NDArray[np.bool_]]]:
    """Yield each later frame's number, what the `first` shows at its pixels, and where it does."""
    shape = frames.shape[2:]
    splines = [ndimage.spline_filter(channel, output=np.float32) for channel in frames[first]]
    for k in range(first + 1, len(frames)):
        watch.check()
        points = warps.sources(motion[k] - motion[first], shape)
        seen = [ndimage.map_coordinates(s, points, prefilter=False, mode="mirror") for s in splines]
        known = ((points >= 1) & (points <= np.reshape(shape, (2, 1, 1)) - 2)).all(axis=0)
        known[[0, -1]] = known[:, [0, -1]] = False
        yield k, np.array(seen), known


def _first_sound(smooth: NDArray[np.float32], motion: NDArray[np.float64]) -> int:
    """Return the first frame, unless the next ones agree far better with each other."""

    def miss(first: int) -> float:
        near = _against(smooth[: first + 4], motion, first)
        found = [_spread(smooth[k], seen, known) for k, seen, known in near if known.sum() > 50]
        return min(found, default=np.inf)

    first, last = 0, miss(0)
    while first + 3 < len(smooth) and last > _FAR_OFF * (then := miss(first + 1)):
        first, last = first + 1, then
    return first


def _spread(own: NDArray[np.float32], seen: NDArray[np.float32], known: Any) -> float:
    gains, offsets = _exposure(own, seen, known)
    return _miss(((own - offsets) / gains - seen)[:, known])


def _miss(differences: NDArray[np.float32]) -> float:
    """Their standard deviation, were they normal. A tenth of them may be anything."""
    return float(np.percentile(np.abs(differences), 90)) / 1.645 + 1e-4


def _exposure(own: NDArray[np.float32], seen: NDArray[np.float32], known: Any) -> tuple[Any, Any]:
    """Return each channel's gain and offset. A frame that is no such copy gets 1 and 0."""
    lines = []
    for x, y in zip(seen, own, strict=True):
        x, y = (ndimage.uniform_filter(a * known, 5)[::2, ::2] for a in (x, y))
        inner = ndimage.minimum_filter(known, 5)[::2, ::2]
        x, y, near, gain, offset = x[inner], y[inner], slice(None), 1.0, 0.0
        for _ in range(3 * (x.size > 20 and min(x.std(), y.std()) > 1e-3)):
            misfit = np.abs(y - gain * x - np.median(y - gain * x))
            near = misfit <= 4 * np.median(misfit)
            gain = (y[near].std() + 1e-3) / (x[near].std() + 1e-3)
            offset = y[near].mean() - gain * x[near].mean()
        lines.append((gain, offset) if 0.25 < gain < 4 else (1.0, 0.0))
    return tuple(np.array(lines, np.float32).T[..., None, None])


def _contradicted(
    own: NDArray[np.float32], seen: NDArray[np.float32], known: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], float]:
    """Return where a frame differs beyond noise and aliasing, and by how much it does elsewhere."""
    difference, scores = own - seen, np.zeros(known.shape, np.float32)
    for channel, level in zip(difference, seen, strict=True):
        slope = ndimage.maximum_filter(np.hypot(*np.gradient(level)), 3)
        # Noise may grow with the level, so it is measured in each quarter of them.
        levels, sizes = level[known], np.abs(channel[known])
        quarters = np.array_split(np.argsort(levels), 4)
        usual = np.array([(levels[q].mean(), 1.48 * np.median(sizes[q])) for q in quarters])
        noise = np.interp(level, *usual.T) + 1e-3
        scores += channel**2 / (noise**2 + (_SLACK * slope) ** 2) * known / len(own)
    ghosts = ndimage.binary_propagation(scores > _SURE**2, mask=scores > _LIKELY**2)
    return ghosts, float(np.sqrt(np.mean(difference[:, known & ~ghosts] ** 2))) + 1e-4
