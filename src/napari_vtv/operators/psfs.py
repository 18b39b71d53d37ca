"""Point spread functions from a few numbers.

Each is a float64 array with odd sides, its centre in the middle, and a sum of 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks

Psf = NDArray[np.float64]

_SUBPIXELS = 5
MOST_VALUES = 30_000_000


def radii_of(reach: Sequence[float], steps: Sequence[float], fine: int = 1) -> Psf:
    """Return the distance from the centre, at `fine` points a pixel along each axis."""
    halves = [math.ceil(r / step) for r, step in zip(reach, steps, strict=True)]
    if math.prod((2 * half + 1) * fine for half in halves) > MOST_VALUES:
        raise ValueError("This PSF would be too large. Check its size, and the voxel size.")
    lines = [
        step * ((np.arange((2 * half + 1) * fine) + 0.5) / fine - half - 0.5)
        for half, step in zip(halves, steps, strict=True)
    ]
    return np.asarray(np.sqrt(sum(x**2 for x in np.meshgrid(*lines, indexing="ij", sparse=True))))


def binned(values: Psf, fine: int) -> Psf:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, fine), axis)
    return values


def normalised(psf: Psf) -> Psf:
    return np.asarray(psf / psf.sum())


def _steps(spacing: Sequence[float]) -> list[float]:
    sizes = checks.voxel("spacing", spacing)
    return [size / min(sizes) for size in sizes]


def gaussian(sigma: float, spacing: Sequence[float] = (1.0, 1.0)) -> Psf:
    """Return a Gaussian that is round in space, out to 3.5 standard deviations.

    Parameters
    ----------
    sigma : float
        The standard deviation, in units of the smallest voxel side.
    spacing : sequence of float
        The voxel size. Its length is the number of axes.
    """
    steps = _steps(spacing)
    radii = radii_of([3.5 * checks.positive("sigma", sigma)] * len(steps), steps)
    return normalised(np.exp(-0.5 * (radii / sigma) ** 2))


def disc(radius: float, spacing: Sequence[float] = (1.0, 1.0)) -> Psf:
    """Return the blur of a defocused camera, in the plane of the last two axes.

    Parameters
    ----------
    radius : float
        In units of the smallest voxel side.
    spacing : sequence of float
        The voxel size. Its length is the number of axes.
    """
    steps = _steps(spacing)[-2:]
    radii = radii_of([checks.positive("radius", radius)] * len(steps), steps, _SUBPIXELS)
    return _in_plane(normalised(binned((radii <= radius).astype(float), _SUBPIXELS)), len(spacing))


def motion(length: float, degrees: float = 0.0, ndim: int = 2) -> Psf:
    """Return a straight streak, in the plane of the last two axes.

    Parameters
    ----------
    length : float
        In pixels.
    degrees : float
        Its angle, anticlockwise from the rows.
    ndim : int
        The number of axes.
    """
    ndim = checks.integer("ndim", ndim, 1)
    half = math.ceil(checks.positive("length", length) / 2) + 1
    along = np.linspace(-length / 2, length / 2, 20 * half + 1)
    angle = math.radians(checks.number("degrees", degrees, math.isfinite, "a number"))
    places = np.arange(-half, half + 1)[:, None]
    rows, columns = (
        np.maximum(1 - np.abs(places - along * d), 0) for d in (-math.sin(angle), math.cos(angle))
    )
    streak = rows @ columns.T
    return _in_plane(normalised(streak if ndim > 1 else streak.sum(axis=0)), ndim)


def _in_plane(psf: Psf, ndim: int) -> Psf:
    return psf.reshape((1,) * (ndim - psf.ndim) + psf.shape)


def stacked(each: Sequence[Psf]) -> Psf:
    """Pad PSFs to one shape, about their centres."""
    shape = np.max([psf.shape for psf in each], axis=0)
    fronts = [shape // 2 - np.array(psf.shape) // 2 for psf in each]
    return np.array(
        [
            np.pad(p, np.transpose([f, shape - p.shape - f]))
            for p, f in zip(each, fronts, strict=True)
        ]
    )


def folded(psfs: Psf, domain: Sequence[int], starts: Sequence[int]) -> NDArray[np.float32]:
    """Wrap PSFs around a periodic domain along their last axes, with their centres at -`starts`."""
    values = psfs.astype(np.float32)
    for axis, (length, start) in enumerate(zip(domain, starts, strict=True), -len(domain)):
        source = np.moveaxis(values, axis, 0)
        places = (np.arange(len(source)) - len(source) // 2 - start) % length
        values = np.zeros((length, *source.shape[1:]), np.float32)
        for first in range(0, len(source), length):
            values[places[first : first + length]] += source[first : first + length]
        values = np.moveaxis(values, 0, axis)
    return np.ascontiguousarray(values)


def widths(psf: Psf) -> list[float]:
    """Return the full width at half maximum along each axis through the peak, in pixels."""
    from scipy import ndimage  # the command line's help loads this module, and no SciPy

    peak, found = np.unravel_index(psf.argmax(), psf.shape), []
    for axis in range(psf.ndim):
        line: Any = (*peak[:axis], slice(None), *peak[axis + 1 :])
        profile = np.pad(psf[line], 2)
        fine = ndimage.map_coordinates(profile, [np.arange(0, len(profile) - 1, 0.02)])
        labels = ndimage.label(fine > fine.max() / 2)[0]
        found.append(0.02 * float(np.sum(labels == labels[fine.argmax()])))
    return found


def focal_plane(psf: Psf) -> Psf:
    """Return the plane of a volume's PSF that holds its peak."""
    return np.asarray(psf[psf.max(axis=(1, 2)).argmax()])
