"""How far the scene has moved at each pixel of a burst's frames.

`warps` is ``(frames, rows, columns, 2)``: displacements in pixels, on a grid of nodes that runs
from a frame's first pixel to its last. Between the nodes they are interpolated linearly, so 2×2
nodes hold any rotation, scale and shear. A frame shows at p what the first shows at p less that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def tents(places: NDArray[Any], length: int, nodes: int) -> NDArray[np.float64]:
    """Return the weight of each node, in a row for each of some places along an axis."""
    scaled = np.clip(places / max(length - 1, 1), 0, 1) * (nodes - 1)
    return np.asarray(np.maximum(1 - np.abs(scaled[:, None] - np.arange(nodes)), 0))


def at_places(
    warps: NDArray[np.float64], shape: Sequence[int], places: Sequence[NDArray[Any]]
) -> NDArray[np.float64]:
    """Return the displacements where some rows and columns cross. `warps` may be one frame's."""
    rows, columns = map(tents, places, shape, warps.shape[-3:-1])
    return np.asarray(columns @ np.einsum("ya,...abd->...ybd", rows, warps))


def of_piece(
    warps: NDArray[np.float64], shape: Sequence[int], corner: Sequence[int], piece: Sequence[int]
) -> NDArray[np.float64]:
    """Return the warps of a part of the frames. A grid of over 2×2 is made twice as fine."""
    if tuple(piece) == tuple(shape):
        return warps
    nodes = [n if n <= 2 else 2 * n - 1 for n in warps.shape[1:3]]
    places = [np.linspace(a, a + n - 1, k) for a, n, k in zip(corner, piece, nodes, strict=True)]
    return at_places(warps, shape, places)


def sources(warp: NDArray[np.float64], shape: Sequence[int]) -> NDArray[np.float64]:
    """Return ``(2, *shape)``: where in the first frame each pixel of another lies."""
    moves = at_places(warp, shape, [np.arange(n) for n in shape])
    return np.asarray(np.indices(shape) - np.moveaxis(moves, -1, 0))


def with_shifts(
    warps: NDArray[np.float64] | None, shifts: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the whole motion. The argument `warps` holds what `shifts` leaves."""
    return shifts[:, None, None] + (0.0 if warps is None else warps)
