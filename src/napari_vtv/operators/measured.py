"""Turn the image of a bead, or any stored kernel, into a PSF that can be deconvolved with."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import ndimage

from .. import checks
from .background import separated
from .beads import averaged
from .psfs import Psf, normalised

#: A background that holds less than this share of the light is not worth a word.
_SLIGHT = 0.02
#: A smaller move, in pixels, is not worth interpolating for.
_LEAST_MOVE = 0.05
#: Voxel sizes this close are the same. Beyond the second ratio, one of them has to be wrong.
_SAME, _ABSURD = 1.01, 20.0


class Prepared(NamedTuple):
    psf: Psf
    #: What was done, as phrases that follow "The PSF was".
    changes: list[str]


def measured(
    image: Any,
    *,
    voxel: Sequence[float] | None = None,
    image_voxel: Sequence[float] | None = None,
) -> Psf:
    """Prepare a measured PSF: take its background off, centre it, and resample it.

    The widgets and the command line do this to every PSF from a layer or a file.

    Parameters
    ----------
    image : array
        One bead, a field of beads, or any kernel, with one to three spatial axes and no channels.
        Several beads are averaged, also if they are close, unequal or cut by the border.
    voxel, image_voxel : sequence of float, optional
        The voxel size of the bead's image, and of the image to be restored, in one unit. Give
        both to resample.

    Returns
    -------
    array of float64
        With odd sides, its centre in the middle, and a sum of 1.
    """
    psf = checks.finite_array("image", image)
    if not 1 <= psf.ndim <= 3:
        raise ValueError(f"image must have one to three spatial axes, not {psf.ndim}.")
    if voxel is None and image_voxel is None:
        return prepared(psf, [1.0] * psf.ndim).psf
    if voxel is None or image_voxel is None:
        raise ValueError("To resample, give both voxel and image_voxel.")
    own, wanted = checks.voxel("voxel", voxel), checks.voxel("image_voxel", image_voxel)
    if not len(own) == len(wanted) == psf.ndim:
        raise ValueError(f"voxel and image_voxel must have a number for each of {psf.ndim} axes.")
    return prepared(psf, np.divide(own, wanted).tolist()).psf


def prepared(psf: Psf, zooms: Sequence[float], shape: Sequence[int] | None = None) -> Prepared:
    """`zooms` are its voxel sides over the image's. It is cut to what an image of `shape` sees."""
    if max(*zooms, 1 / min(zooms)) > _ABSURD:
        raise ValueError(
            f"The PSF's voxel is {_listed(zooms, '.3g')} times the image's, so one of the two "
            "is wrong. Correct it, or use the PSF as it is."
        )
    changes = []
    if _wraps(psf):
        psf = np.fft.fftshift(psf)
        changes.append("moved from the corners to the middle")
    psf, beads, crowded = averaged(psf)
    if crowded:
        raise ValueError(
            "The PSF seems to hold beads that run into each other or off its edge, and none that "
            "lies clear. Crop it around a single bead, or record a sparser field. If it is one "
            "PSF with several lobes, use it as it is."
        )
    if beads:
        changes.append(f"averaged over {beads} beads" if beads > 1 else "cut to its one clear bead")
    light, background, level, had_strays = separated(psf)
    if not light.any() or (psf.size > 64 and not np.ptp(psf)):
        raise ValueError("psf is flat: nothing is left once its background is taken off.")
    if abs(background) > _SLIGHT * light.sum():
        changes.append(f"freed of a background of {level:.4g}")
    changes += ["freed of hot pixels or other beads"] * had_strays
    psf, moved = _centred(light, _centre(light))
    if np.abs(moved).max() >= _LEAST_MOVE:
        changes.append(f"centred by a move of {_listed(moved, '+.1f')} pixels")
    for axis, zoom in enumerate(zooms):
        psf = _resampled(psf, axis, zoom) if max(zoom, 1 / zoom) > _SAME else psf
    if max(*zooms, 1 / min(zooms)) > _SAME:
        changes.append(f"resampled to the image's voxel size, by {_listed(zooms, '.3g')}")
    if shape is not None:
        # No two pixels of the image lie further apart.
        spare = [max(side // 2 - (n - 1), 0) for side, n in zip(psf.shape, shape, strict=True)]
        psf = psf[tuple(slice(k, side - k) for k, side in zip(spare, psf.shape, strict=True))]
        changes += ["cut to the image's extent"] * any(spare)
    return Prepared(normalised(psf), changes)


def faults(psf: Psf) -> list[str]:
    """Return signs that a PSF has not been prepared, as phrases that follow "psf"."""
    light, background, *_ = separated(psf)
    boxes = ndimage.find_objects((psf != 0).astype(np.int8))
    if boxes and np.mean(psf[boxes[0]] == 0) > 0.2:  # as a shake's trace, it has no background
        light, background = np.maximum(psf, 0), 0.0
    found: list[str] = []
    if not light.any():
        return found
    if background > 5 * _SLIGHT * psf.sum():
        found.append(f"has {min(background / psf.sum(), 0.99):.0%} of its sum in a flat background")
    if _wraps(psf):
        return [*found, "has its centre in the corners"]
    centre, weights = _centre(light), normalised(light**2)
    places: Any = np.indices(psf.shape, sparse=True)
    widths = np.sqrt([(weights * (p - c) ** 2).sum() for p, c in zip(places, centre, strict=True)])
    offset = centre - np.array(psf.shape) // 2
    if (np.abs(offset) > np.maximum(1.5, 1.5 * widths)).any():
        found.append(f"lies {_listed(offset, '+.1f')} pixels off its centre")
    return found


def _listed(numbers: Any, form: str) -> str:
    return "(" + ", ".join(format(round(number, 6) + 0.0, form) for number in numbers) + ")"


def _wraps(psf: Psf) -> bool:
    """Whether its origin is at index 0, as an FFT wants it, split among the corners."""
    if psf.argmax() or max(psf.shape) < 7:
        return False
    ends = (np.take(psf, -1, k).flat[0] for k, n in enumerate(psf.shape) if n > 2)
    middle = psf[tuple(n // 2 for n in psf.shape)]
    return all(end - middle > 0.02 * (psf.flat[0] - middle) for end in ends)


def _centre(light: Psf) -> Psf:
    """Return the centroid of a bead's bright core, or of all the light if that is no round spot.

    A bead's haze is cut unevenly by the crop. The core of a shake lies anywhere on its path.
    """
    core = np.array(ndimage.center_of_mass(np.where(light >= 0.2 * light.max(), light, 0.0)))
    places = np.array(np.nonzero(light >= 0.05 * light.max()))
    values = light[tuple(places)]
    opposite = ndimage.map_coordinates(light, 2 * core[:, None] - places, order=1)
    symmetric = values @ opposite > 0.75 * (values @ values)
    return core if symmetric else np.array(ndimage.center_of_mass(light))


def _centred(psf: Psf, centre: Psf) -> tuple[Psf, Psf]:
    """Return the PSF with odd sides about `centre` and no empty margin, and how far it moved."""
    middle = np.floor(centre + 0.5).astype(int)
    whole = np.array(psf.shape) // 2 - middle
    halves = [int(np.abs(at - m).max()) for at, m in zip(np.nonzero(psf), middle, strict=True)]
    psf = np.pad(psf, [(half, half) for half in halves])
    psf = psf[tuple(slice(m, m + 2 * half + 1) for m, half in zip(middle, halves, strict=True))]
    if np.abs(middle - centre).max() < _LEAST_MOVE:
        return psf, whole
    # A finely sampled PSF can move by part of a pixel. A thin streak would be blurred by it.
    moved = ndimage.shift(psf, middle - centre, mode="grid-constant")
    back = ndimage.shift(moved, centre - middle, mode="grid-constant")
    symmetric = np.abs(moved - np.flip(moved)).max() < 0.02 * psf.max()
    if symmetric or np.linalg.norm(back - psf) < 0.03 * np.linalg.norm(psf):
        return np.maximum(moved, 0.0), whole + middle - centre
    return psf, whole


def _resampled(psf: Psf, axis: int, zoom: float) -> Psf:
    """Integrate the light over each new pixel, from a spline through its running sum."""
    side = psf.shape[axis]
    half = math.ceil(side * zoom / 2 - 0.5)
    sums = np.insert(np.cumsum(psf, axis), 0, 0.0, axis)
    spline = scipy.interpolate.make_interp_spline(
        np.arange(side + 1) - side / 2, sums, k=min(3, side), axis=axis
    )
    edges = np.clip((np.arange(2 * half + 2) - half - 0.5) / zoom, -side / 2, side / 2)
    return np.asarray(np.maximum(np.diff(spline(edges), axis=axis), 0.0))
