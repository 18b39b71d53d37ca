"""Estimate how a burst's frames have turned, changed scale and bent, beyond their shifts.

The motion is a warp: displacements on a grid of nodes, as `operators.warps` describes. Each frame
is fitted to the first by Gauss-Newton steps, from coarse to fine. The loss is Cauchy's, so that an
object that moves by itself does not drag the rest of the frame along.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ... import watch
from ...engine.source import Source
from ...measure.fitted import FITTED
from ...operators import warps
from ...solvers.start import filled, halved

#: `LEAST_SIDE` is the least side, in pixels, of a frame and of the coarsest copy in its pyramid. A
#: frame is read whole, so it may have at most `_MOST_PIXELS` pixels.
LEAST_SIDE, _MOST_PIXELS = 24, 64_000_000
#: `_GRIDS` is the number of nodes along each side of the grids that are tried, and `_CELL` is the
#: least distance between two nodes, in pixels.
_GRIDS, _CELL = (1, 2, 5, 9), 10
#: A fit compares about `_MOST_POINTS` points at most, and takes up to `_MOST_STEPS` steps. It stops
#: once the mean step is under `_SETTLED` pixels.
_MOST_POINTS, _MOST_STEPS, _SETTLED = 12_000, 12, 0.004
#: Frames are compared after a difference of Gaussians with these standard deviations, in pixels.
#: Finer detail is aliased, and does not move with the scene.
_BAND = 1.0, 4.0
#: That filter leaves one independent value in about this many pixels.
_AREA = 12.0
#: The scale of Cauchy's loss is `_CAUCHY` times the sum of the median absolute misfit and `_FLOOR`,
#: which is a share of the filtered frame's mean amplitude.
_CAUCHY, _FLOOR = 3.5, 0.01


class _Level(NamedTuple):
    """One level of a frame's pyramid: band-pass filtered, and smaller by `factor`.

    NaN marks where the frame has no data.
    """

    values: NDArray[np.float32]
    factor: int


def has_motion(source: Source) -> bool:
    """Return whether `source` is a burst of planes of a size at which warps can be estimated."""
    shape = source.layout.spatial
    fits = min(shape) >= LEAST_SIDE and np.prod(shape) <= _MOST_PIXELS
    return bool(source.layout.frames > 1 and len(shape) == 2 and fits)


def estimate_warps(source: Source, shifts: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Return the frames' displacements beyond `shifts`, as the argument `warps` of `restore`.

    `shifts` is ``(frames, 2)`` and the result is ``(frames, nodes, nodes, 2)``, both in pixels.
    Only the first image of the batch is measured. A finer grid is chosen only if it lowers the loss
    by more than its cost, `FITTED.warp_costs`. The result is None if no grid improves on the shifts
    by that much, or if `has_motion` is false.
    """
    if not has_motion(source):
        return None
    watch.say("Measuring the motion…")
    shape, first = source.layout.spatial, None
    grids = [n for n in _GRIDS if n <= 2 or (n - 1) * _CELL <= min(shape)]
    found = [np.zeros((len(shifts), n, n, 2)) + shifts[:, None, None] for n in (1, *grids)]
    losses = np.zeros((len(shifts), len(found)))
    for k, levels in _pyramids(source):
        if first is None:
            first = [_Reference(level, shape) for level in levels]
            continue
        warp = found[2][k]
        for reference, level in zip(first[::-1], levels[::-1], strict=True):
            warp = reference.fitted(level, warp)
        finest, found[2][k] = first[0], warp
        found[1][k] = finest.fitted(levels[0], warp.mean(axis=(0, 1), keepdims=True))
        for each in found[3:]:
            places = [np.linspace(0, n - 1, each.shape[1]) for n in shape]
            each[k] = warp = finest.fitted(levels[0], warps.at_places(warp, shape, places))
        losses[k] = finest.losses(levels[0], [each[k] for each in found])
    independent = min(np.prod(shape) / _AREA, _MOST_POINTS)
    finer, each_value = FITTED.warp_costs
    costs = [0, *(finer * k + each_value * 2 * n * n / independent for k, n in enumerate(grids, 1))]
    best = int(np.argmin(losses.sum(axis=0) / max(len(shifts) - 1, 1) + costs))
    return (found[best] - found[0]).round(3) if best else None


def _pyramids(source: Source) -> Iterator[tuple[int, list[_Level]]]:
    """Yield the index and the pyramid, from fine to coarse, of each frame that is not blank."""
    for k in range(source.layout.frames):
        watch.check()
        frame = source.read((*[0] * len(source.layout.batch), k)).astype(np.float64)
        grey = np.where(np.isfinite(frame), frame, np.nan).mean(axis=0, keepdims=True)
        low, high = np.fmin.reduce(grey, axis=None), np.fmax.reduce(grey, axis=None)
        if not high > low:
            continue
        grey, levels = ((grey - low) / (high - low)).astype(np.float32), list[_Level]()
        while min(grey.shape[1:]) >= LEAST_SIDE:
            fine, coarse = (ndimage.gaussian_filter(filled(grey)[0], width) for width in _BAND)
            band = fine - coarse
            band /= np.abs(band).mean() + 1e-20
            band[np.isnan(grey[0])] = np.nan
            levels.append(_Level(band, 2 ** len(levels)))
            grey = halved(grey)
        yield k, levels


class _Reference:
    """One level of the first frame's pyramid, and the points at which frames are compared."""

    def __init__(self, level: _Level, shape: tuple[int, ...]) -> None:
        self._shape, self._factor, self._gaps = shape, level.factor, np.isnan(level.values)
        self._spline = ndimage.spline_filter(np.nan_to_num(level.values), output=np.float32)
        stride = max(1, round((level.values.size / _MOST_POINTS) ** 0.5))
        self._lines = [np.arange(3, n - 3, stride) for n in level.values.shape]
        self._points = np.array(np.meshgrid(*self._lines, indexing="ij"), float)
        self._places = [level.factor * (line + 0.5) - 0.5 for line in self._lines]

    def fitted(self, level: _Level, start: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the warp, in full-size pixels, that best aligns a frame's `level` with this one.

        It has the shape of `start`, ``(nodes, nodes, 2)``. Where the frame is featureless, the
        displacements stay near `start`.
        """
        warp, nodes = start.copy(), start.shape[:2]
        rows, columns = map(warps.tents, self._places, self._shape, nodes)
        gradient = (np.gradient(level.values, axis=axis) for axis in (0, 1))
        slopes = np.nan_to_num([each[np.ix_(*self._lines)] for each in gradient])
        pairs = [np.einsum("pa,pb->pab", each, each) for each in (rows, columns)]
        for _ in range(_MOST_STEPS):
            misfit, known = self._misfit(level, warp)
            pulls = slopes * known / (1 + (misfit / _scale(misfit, known)) ** 2)
            products = np.einsum("iyx,jyx->ijyx", pulls, slopes)
            matrix = np.tensordot(np.tensordot(products, pairs[1], 1), pairs[0], (2, 0))
            matrix = matrix.transpose(4, 2, 0, 5, 3, 1).reshape(warp.size, warp.size)
            right = np.moveaxis(rows.T @ (pulls * misfit) @ columns, 0, -1).ravel()
            hold = 0.01 * np.trace(matrix) / warp.size + 1e-9
            right += hold * (warp - start).ravel() / self._factor * (warp.size > 8)
            step = np.linalg.solve(matrix + hold * np.eye(warp.size), right).clip(-1, 1)
            warp -= self._factor * step.reshape(warp.shape)
            if np.abs(step).mean() < _SETTLED:
                break
        return warp

    def losses(self, level: _Level, candidates: list[NDArray[np.float64]]) -> list[float]:
        """Return each candidate warp's mean Cauchy loss, on one scale and on the same points."""
        misfits, knowns = zip(*(self._misfit(level, warp) for warp in candidates), strict=True)
        known = np.logical_and.reduce(knowns)
        scale = min(_scale(misfit, known) for misfit in misfits)
        return [np.log1p((m[known] / scale) ** 2).sum() / max(known.sum(), 1) for m in misfits]

    def _misfit(self, level: _Level, warp: NDArray[np.float64]) -> tuple[Any, Any]:
        moves = np.moveaxis(warps.at_places(warp, self._shape, self._places), -1, 0)
        points, own = self._points - moves / self._factor, level.values[np.ix_(*self._lines)]
        seen = ndimage.map_coordinates(self._spline, points, prefilter=False, mode="mirror")
        ends = np.reshape(self._gaps.shape, (2, 1, 1)) - 4
        known = ((points >= 3) & (points <= ends)).all(axis=0) & ~np.isnan(own)
        known &= ~self._gaps[tuple(np.clip(np.rint(points), 0, ends).astype(int))]
        own, seen = np.where(known, own, 0), np.where(known, seen, 0)
        # The exposure may differ. A median ratio is not swayed by an object that has moved.
        strong = np.abs(seen) + np.abs(own) > 2
        gain = np.median(own[strong] / (seen[strong] + 1e-9)) if strong.sum() > 20 else 1.0
        return own - np.clip(gain, 0.25, 4) * seen, known


def _scale(misfit: NDArray[Any], known: NDArray[np.bool_]) -> float:
    return _CAUCHY * (float(np.median(np.abs(misfit[known]))) + _FLOOR if known.any() else 1.0)
