"""Compare the aligned frames of a burst, to find ghosts, changes of exposure and the noise.

A ghost is a region in which a frame contradicts the reference frame even after alignment, as where
an object has moved by itself. The reference is the first sound frame: the first one, unless the
following frames agree far better with each other. The restored image shows the moment of the
reference.

Arrays are ``(frames, channels, rows, columns)``, and `motion` is as `warps.with_shifts` returns it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ... import watch
from ...measure.fitted import FITTED
from ...operators import warps
from ...solvers.start import filled

#: Frames are compared under a Gaussian blur with this standard deviation in pixels, which removes
#: most of the aliased detail.
_WIDTH = 1.0
#: The misalignment, in pixels, that is tolerated.
_SLACK = 0.12
#: A ghost has a core that differs by over `_SURE` standard deviations, and extends over the
#: connected pixels that differ by over `_LIKELY`.
_SURE, _LIKELY = 6.0, 3.0
#: A frame is no reference if it differs from its successors this many times more than the next
#: frame does.
_FAR_OFF = 3.0
#: A frame is left out if ghosts cover more than this share of it.
_MOST = 0.5


class Reconciled(NamedTuple):
    """A burst without its ghosts, and what was done to each frame."""

    #: The frames at the reference's exposure, with NaN for ghosts and for dropped frames.
    values: NDArray[np.float32]
    #: The indices of the frames that are left out entirely.
    dropped: list[int]
    #: For each frame, the share of its compared pixels that are ghosts. It is 0 if dropped.
    shares: NDArray[np.float64]
    #: For each frame, its gain relative to the reference. It is 1 if no correction was made.
    exposures: NDArray[np.float64]


def reconciled(values: NDArray[Any], motion: NDArray[np.float64]) -> Reconciled:
    """Return a copy of a burst with its ghosts blanked and its exposure evened out.

    A whole frame is dropped if it comes before the reference, is mostly ghosts, or differs from the
    reference far more than the other frames do.
    """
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
        # A frame's border cannot be compared, so a ghost that reaches it is extended into it.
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
    """Return a sample for `estimate_noise` that has the frames' noise and none of their detail.

    Each patch is the difference between one frame and the aligned first frame, divided by √2. It is
    added to a smooth copy of the scene, so that the noise keeps its level of brightness. Patches
    are half the frames' size: only the lower half of the frequencies is kept, into which little is
    aliased. The result is None if no frame can be compared.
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
    """Yield, for each frame after `first`, its index, frame `first` warped onto it, and a mask.

    The mask is true where the two frames overlap, away from the borders of both.
    """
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
    """Return the reference's index, skipping frames whose successors agree far better together."""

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
    """Return the standard deviation of normal differences, of which a tenth may be outliers."""
    return float(np.percentile(np.abs(differences), 90)) / 1.645 + 1e-4


def _exposure(own: NDArray[np.float32], seen: NDArray[np.float32], known: Any) -> tuple[Any, Any]:
    """Return each channel's gain and offset in ``own ≈ gain * seen + offset``, fitted robustly.

    Both are ``(channels, 1, 1)``. A channel with no contrast or an implausible gain gets 1 and 0.
    """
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
    """Return the mask of a frame's ghosts, and its root-mean-square difference elsewhere.

    A ghost is where the frame `own` differs from the warped reference `seen` by more than noise,
    aliasing and a slight misalignment explain.
    """
    difference, scores = own - seen, np.zeros(known.shape, np.float32)
    for channel, level in zip(difference, seen, strict=True):
        slope = ndimage.maximum_filter(np.hypot(*np.gradient(level)), 3)
        # Noise may grow with the level, so it is measured in four bins of brightness.
        levels, sizes = level[known], np.abs(channel[known])
        quarters = np.array_split(np.argsort(levels), 4)
        usual = np.array([(levels[q].mean(), 1.48 * np.median(sizes[q])) for q in quarters])
        noise = np.interp(level, *usual.T) + 1e-3
        scores += channel**2 / (noise**2 + (_SLACK * slope) ** 2) * known / len(own)
    ghosts = ndimage.binary_propagation(scores > _SURE**2, mask=scores > _LIKELY**2)
    return ghosts, float(np.sqrt(np.mean(difference[:, known & ~ghosts] ** 2))) + 1e-4
