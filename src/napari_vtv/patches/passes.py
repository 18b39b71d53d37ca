"""One pass of the low-rank stage over some blocks of one shape: ``(channels, blocks, t, z, y, x)``.

Each block is filtered by itself. They are only taken together to keep a GPU busy.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside
from ..checks import is_on_gpu, on_host
from ..model.colour import COLOUR_AXES
from .noise import PatchNoise

#: A number for each of t, z, y and x.
Four = tuple[int, ...]
#: No more channels than this are matched. They are the principal ones.
_GUIDES = 3
_WITHIN = 2, 3, 4, 5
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


class Blocks(NamedTuple):
    data: NDArray[np.float32]
    estimate: NDArray[np.float32]
    #: Where their groups start, in bins.
    core: tuple[slice, ...]
    #: As for `sweep`.
    factors: NDArray[np.float32] | None
    near: NDArray[np.bool_] | None


def change_in(
    blocks: Blocks, noise: PatchNoise, settings: Pass, bins: Four, colour: bool
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the sum of the changes that the groups ask for, and the sum of their weights.

    Both are at the scale of the bins. With `colour`, luminance and chroma are filtered. Otherwise
    the channels' principal components are.
    """
    from ..backends.matching import BLOCK, Patches, find_groups
    from ..backends.patch_groups import LONGEST_ROW, Shrinkage, filter_groups

    data, estimate = binned(blocks.data, bins), binned(blocks.estimate, bins)
    variance, patch, (count, *sides) = noise.variance(estimate), settings.patch, data.shape[1:]
    shape = count * sides[0], *sides[1:]  # the blocks follow each other in time
    axes = _axes(estimate, variance, colour)
    if blocks.factors is not None:
        variance = variance * blocks.factors
    if not colour:
        noise = replace(noise, spectra=np.resize(noise.spectra.mean(axis=0), noise.spectra.shape))
    levels = estimate.mean(axis=_WITHIN, keepdims=True)

    def flat(values: NDArray[np.float32], matrices: NDArray[Any]) -> NDArray[np.float32]:
        out = np.zeros(values.size + BLOCK, np.float32, like=values)
        _mixed(matrices, values, out[:-BLOCK].reshape(values.shape))
        return out

    before = flat(estimate - levels, axes)
    strides = np.array([math.prod(shape[k:]) for k in (1, 2, 3)])
    extent = np.subtract(shape, patch) + 1
    room = np.subtract(sides, patch) + 1
    ends = zip(blocks.core, room.tolist(), settings.step, strict=True)
    starts = [_steps(part.start, min(part.stop, n) - 1, step) for part, n, step in ends]
    starts[0] = np.add.outer(sides[0] * np.arange(count), starts[0]).ravel()
    places = _grid([beside(data, each) for each in starts])
    if blocks.near is not None:
        places = places[blocks.near.reshape(shape)[tuple(places.T)]]
    length = max(n for n in range(1, LONGEST_ROW + 1) if patch[3] % n == 0)
    rows = (np.append(strides, 1) @ np.indices(patch).reshape(4, -1))[::length].copy()
    moves = _moves(before, shape, strides, places, patch, bins)
    patches = Patches(strides, extent, rows, length, places, moves, sides[0])
    guides = before, min(len(data), _GUIDES), math.prod(shape)
    groups = find_groups(*guides, patches, np.array(settings.reach), settings.group)
    correlations = settings.strength * noise.correlations(patch, bins)
    shrinkage = Shrinkage(correlations, noise.white, float(patch[0] > 1), settings.weighted)
    sums, counts = filter_groups(
        flat(data - levels, axes), before, flat(variance, axes**2), patches, groups, shrinkage
    )
    counted, summed = counts[:-BLOCK].reshape(data.shape[1:]), sums[:-BLOCK].reshape(data.shape)
    summed -= counted * before[:-BLOCK].reshape(data.shape)
    return _mixed(np.linalg.inv(axes), summed, np.empty_like(summed)), counted


def binned(values: NDArray[np.float32], bins: Four) -> NDArray[np.float32]:
    for axis in (-2, -1):
        if (side := bins[axis]) > 1:
            last = values.shape[axis] - 1
            starts = np.arange(0, last + 1, side, like=values)
            first, *rest = (values.take(np.minimum(starts + k, last), axis) for k in range(side))
            values = sum(rest, first) / np.float32(side)
    return values


def unbinned(values: NDArray[np.float32], bins: Four, shape: Four) -> NDArray[np.float32]:
    """Interpolate linearly between the bins' centres."""
    for axis in (4, 3):
        if (side := bins[axis - 1]) > 1:
            places, last = np.arange(values.shape[axis], like=values), values.shape[axis] - 1
            slopes = [values.take(np.clip(places + k, 0, last), axis) - values for k in (-1, 1)]
            offsets = (np.arange(side, dtype=np.float32) + 0.5) / side - 0.5
            phases = [values + abs(offset) * slopes[int(offset > 0)] for offset in offsets]
            sides = [*values.shape[:axis], -1, *values.shape[axis + 1 :]]
            values = np.stack(phases, axis + 1).reshape(sides)
    return values[..., : shape[2], : shape[3]]


def _mixed(matrices: NDArray[Any], values: Any, out: NDArray[np.float32]) -> NDArray[np.float32]:
    """Multiply each block's channels by its matrix. BLAS would start threads of its own."""
    factors = beside(values, matrices.astype(np.float32))
    if is_on_gpu(values):  # CuPy's einsum has no argument for the output
        out[...] = sum(factors.T[j][(..., *[None] * 4)] * x for j, x in enumerate(values))
        return out
    return np.einsum("bij,jb...->ib...", factors, values, out=out)


def _axes(estimate: NDArray[Any], variance: NDArray[Any], colour: bool) -> NDArray[np.float64]:
    """Return for each block the matrix from channels to components with a noise of about 1."""
    variances = on_host(variance.mean(axis=_WITHIN, dtype=float)).T
    if colour:
        return np.asarray(COLOUR_AXES / np.sqrt(variances.mean(axis=1))[:, None, None])
    scale = variances[:, None] ** -0.5
    if len(estimate) == 1:
        return np.asarray(scale)
    steps = (estimate[..., 2:] - estimate[..., :-2]).reshape(*estimate.shape[:2], -1)
    steps = steps[..., :: 1 + steps.shape[2] // 4096] * beside(steps, scale.T.swapaxes(1, 2))
    directions = np.linalg.eigh(on_host(np.einsum("ibk,jbk->bij", steps, steps)))[1]
    return np.asarray(directions.swapaxes(1, 2)[:, ::-1] * scale)


def _steps(first: int, last: int, step: int) -> NDArray[np.int64]:
    """Return places at most a step apart, which end with the last."""
    return np.array([*range(first, last, step), last], np.int64)


def _grid(axes: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _moves(
    guide: NDArray[np.float32], shape: Four, strides: Any, places: Any, patch: Four, bins: Four
) -> NDArray[np.int64]:
    """Return how far the scene at each place has moved in each of a patch's frames."""
    if patch[0] == 1:
        return np.zeros((len(places), 1, 3), np.int64, like=places)
    from ..backends.matching import offsets_of
    from ..backends.tracking import track

    window = np.minimum(np.maximum(np.floor_divide(_TRACKED, bins[1:]), (1, 8, 8)), shape[1:])
    extent = np.subtract(shape, (patch[0], *window)) + 1
    given = (
        (np.array(patch[1:]) - window) // 2,
        _TRACK_GRID,
        extent[1:],
        np.subtract(shape, patch)[1:],
    )
    lead, grid, ends, last = beside(places, given)
    cells, own = places.copy(), places[:, None, 1:]
    cells[:, 1:] = np.clip((places[:, 1:] + lead + grid // 2) // grid * grid, 0, ends - 1)
    _, firsts, which = np.unique(offsets_of(cells, strides), return_index=True, return_inverse=True)
    tracks = track(guide, strides, extent, window, cells[firsts], patch[0])
    return np.ascontiguousarray(np.clip(tracks[which] + own, 0, last) - own, like=places)
