"""One pass of the low-rank stage over one block, ``(channels, t, z, y, x)``."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.colour import COLOUR_AXES
from .noise import PatchNoise

#: A number for each of t, z, y and x.
Four = tuple[int, ...]
#: No more channels than this are matched. They are the principal ones.
_GUIDES = 3
#: The window by which motion is followed, and the grid of its places.
_TRACKED, _TRACK_GRID = (4, 24, 24), (4, 12, 12)


@dataclass(frozen=True)
class Pass:
    patch: Four
    #: Between the patches that start a group, and how far the others are sought.
    step: Four
    reach: Four
    group: int
    #: A factor on the noise's variance. It is below 1 because the estimate has lost contrast.
    strength: float
    #: It works on the means of squares of this side, which lets a patch see low frequencies.
    scale: int = 1
    #: Whether a group that keeps less of the noise counts for more.
    weighted: bool = False

    def fitted(self, shape: Four) -> "Pass | None":
        """Return the pass for an image, or None if that is too small for its scale."""
        sides = [-(-n // b) for n, b in zip(shape, self.bins(shape), strict=True)]
        patch = tuple(map(min, self.patch, sides))
        if self.scale > 1 and math.prod(sides[1:]) < 4 * self.group:
            return None
        return replace(self, patch=patch, step=tuple(map(min, self.step, patch)))

    def bins(self, shape: Four) -> Four:
        return 1, 1, *(self.scale if n >= 4 * self.scale else 1 for n in shape[2:])


class Block(NamedTuple):
    data: NDArray[np.float32]
    estimate: NDArray[np.float32]
    #: Where its groups start, in bins.
    core: tuple[slice, ...]
    #: As for `sweep`.
    factors: NDArray[np.float32] | None
    near: NDArray[np.bool_] | None


def change_in(
    block: Block, noise: PatchNoise, settings: Pass, bins: Four, colour: bool
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the sum of the changes that the groups ask for, and the sum of their weights.

    Both are at the scale of the bins. With `colour`, luminance and chroma are filtered. Otherwise
    the channels' principal components are.
    """
    from ...backends.matching import BLOCK, Patches, find_groups
    from ...backends.patch_groups import LONGEST_ROW, Shrinkage, filter_groups

    data, estimate = binned(block.data, bins), binned(block.estimate, bins)
    variance, shape, patch = noise.variance(estimate), data.shape[1:], settings.patch
    axes = _axes(estimate, variance, colour)
    if block.factors is not None:
        variance = variance * block.factors
    if not colour:
        noise = replace(noise, spectra=np.resize(noise.spectra.mean(axis=0), noise.spectra.shape))
    levels = estimate.mean(axis=(1, 2, 3, 4), keepdims=True)

    def flat(values: NDArray[np.float32], matrix: NDArray[Any]) -> NDArray[np.float32]:
        out = np.zeros(values.size + BLOCK, np.float32)
        _mixed(matrix, values, out[:-BLOCK].reshape(values.shape))
        return out

    before = flat(estimate - levels, axes)
    strides = np.array([math.prod(shape[k:]) for k in (1, 2, 3)])
    extent = np.subtract(shape, patch) + 1
    places = _grid([_steps(*axis) for axis in zip(block.core, extent, settings.step, strict=True)])
    if block.near is not None:
        places = places[block.near[tuple(places.T)]]
    length = max(n for n in range(1, LONGEST_ROW + 1) if patch[3] % n == 0)
    rows = (np.append(strides, 1) @ np.indices(patch).reshape(4, -1))[::length].copy()
    moves = _moves(before, shape, strides, places, patch, bins)
    patches = Patches(strides, extent, rows, length, places, moves)
    guides = before, min(len(data), _GUIDES), math.prod(shape)
    groups = find_groups(*guides, patches, np.array(settings.reach), settings.group)
    correlations = settings.strength * noise.correlations(patch, bins)
    shrinkage = Shrinkage(correlations, noise.white, float(patch[0] > 1), settings.weighted)
    sums, counts = filter_groups(
        flat(data - levels, axes), before, flat(variance, axes**2), patches, groups, shrinkage
    )
    counted, summed = counts[:-BLOCK].reshape(shape), sums[:-BLOCK].reshape(data.shape)
    summed -= counted * before[:-BLOCK].reshape(data.shape)
    return _mixed(np.linalg.inv(axes), summed, np.empty_like(summed)), counted


def binned(values: NDArray[np.float32], bins: Four) -> NDArray[np.float32]:
    for axis in (3, 4):
        if (side := bins[axis - 1]) > 1:
            last = values.shape[axis] - 1
            starts = np.arange(0, last + 1, side)
            taken = (values.take(np.minimum(starts + k, last), axis) for k in range(side))
            values = sum(taken, np.zeros((), np.float32)) / np.float32(side)
    return values


def unbinned(values: NDArray[np.float32], bins: Four, shape: Four) -> NDArray[np.float32]:
    """Interpolate linearly between the bins' centres."""
    for axis in (4, 3):
        if (side := bins[axis - 1]) > 1:
            places = np.arange(values.shape[axis])
            slopes = [values.take(places + k, axis, mode="clip") - values for k in (-1, 1)]
            offsets = (np.arange(side, dtype=np.float32) + 0.5) / side - 0.5
            phases = [values + abs(offset) * slopes[int(offset > 0)] for offset in offsets]
            sides = [*values.shape[:axis], -1, *values.shape[axis + 1 :]]
            values = np.stack(phases, axis + 1).reshape(sides)
    return values[..., : shape[2], : shape[3]]


def _mixed(matrix: NDArray[Any], values: Any, out: NDArray[np.float32]) -> NDArray[np.float32]:
    """BLAS would start threads of its own."""
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), values, out=out)


def _axes(estimate: NDArray[Any], variance: NDArray[Any], colour: bool) -> NDArray[np.float64]:
    """Return the matrix from channels to components that have a noise of about 1."""
    variances = variance.mean(axis=(1, 2, 3, 4), dtype=float)
    if colour:
        return np.asarray(COLOUR_AXES / np.sqrt(variances.mean()))
    scale = variances**-0.5
    if len(scale) == 1:
        return np.diag(scale)
    steps = (estimate[..., 2:] - estimate[..., :-2]).reshape(len(scale), -1) * scale[:, None]
    steps = steps[:, :: 1 + steps.shape[1] // 4096]
    return np.asarray(np.linalg.eigh(np.einsum("ik,jk->ij", steps, steps))[1].T[::-1] * scale)


def _steps(part: slice, extent: int, step: int) -> NDArray[np.int64]:
    """Return places that cover a part of an axis, and the axis to its end if the part does."""
    last = min(part.stop, extent) - 1
    return np.unique(np.append(np.arange(part.start, last, step), last))


def _grid(axes: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _moves(
    guide: NDArray[np.float32], shape: Four, strides: Any, places: Any, patch: Four, bins: Four
) -> NDArray[np.int64]:
    """Return how far the scene at each place has moved in each of a patch's frames."""
    if patch[0] == 1:
        return np.zeros((len(places), 1, 3), np.int64)
    from ...backends.tracking import track

    window = np.minimum(np.maximum(np.floor_divide(_TRACKED, bins[1:]), (1, 8, 8)), shape[1:])
    extent, grid = np.subtract(shape, (patch[0], *window)) + 1, np.array(_TRACK_GRID)
    cells = places.copy()
    corners = places[:, 1:] + (np.array(patch[1:]) - window) // 2
    cells[:, 1:] = np.clip((corners + grid // 2) // grid * grid, 0, extent[1:] - 1)
    numbers, which = np.unique(np.ravel_multi_index(cells.T, extent), return_inverse=True)
    starts = np.ascontiguousarray(np.transpose(np.unravel_index(numbers, extent)))
    tracks = track(guide, strides, extent, window, starts, patch[0])
    own = places[:, None, 1:]
    moved = np.clip(tracks[which] + own, 0, np.subtract(shape, patch)[1:])
    return np.ascontiguousarray(moved - own)
