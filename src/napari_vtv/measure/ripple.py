"""Find and measure a ripple: one slanted wave that electrical interference adds to every pixel.

A specimen can have a grating too, and so can its illumination. Those are weaker where the image is
dark, or cover a part of it, or come with waves in other directions. Only a lone wave that is
equally strong everywhere, in an image with dark and bright parts, is taken for a ripple. A *wave*
is given by its cycles a pixel down the columns and along the rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

#: The wave is sought in up to `_PLANES` squares, with sides of `_LEAST_SIDE` to `_SIDE` pixels.
_PLANES, _SIDE, _LEAST_SIDE = 4, 256, 64
#: A wave with fewer cycles a pixel than this cannot be told from the scene.
_SLOWEST = 0.06
#: Its power is at least the first multiple of that around it, and the second of any other wave's.
_STANDS_OUT, _ALONE = 100.0, 8.0
#: The standard deviations, in pixels, of the windows in which it is checked, and measured.
_NEAR, _WIDE = 8.0, 32.0
#: The dark parts have under the share `_DARK` of the bright parts' signal. The amplitude differs
#: between them by under the share `_EVEN`, and is nearly nowhere below half.
_DARK, _EVEN = 0.65, 0.15


def wave_of(planes: NDArray[Any]) -> tuple[float, float] | None:
    """Return the wave of the ripple in ``(planes, channels, rows, columns)``, if there is one."""
    if min(planes.shape[2:]) < _LEAST_SIDE:
        return None
    some = planes[:: -(-len(planes) // _PLANES)]
    wave = _lone_wave(some[..., :_SIDE, :_SIDE].mean(axis=1, dtype=np.float32))
    return wave if wave and _is_added(some.mean(axis=1), wave) else None


def ripple(image: NDArray[Any], wave: Sequence[float]) -> NDArray[np.float32]:
    """Return the ripple in each plane of an image, which may hold NaN.

    Its amplitude and its phase may drift, so the wave need not be exact.
    """
    windows = map(_windows, image.shape[-2:], wave, (_WIDE, _WIDE))
    down, along = (waves.conj() / plain.sum(axis=0) for waves, plain in windows)
    return np.asarray((down.T @ _local(image, wave, _WIDE)[0] @ along).real, np.float32)


def _lone_wave(planes: NDArray[np.float32]) -> tuple[float, float] | None:
    known, shape = np.isfinite(planes), planes.shape[1:]
    mean = np.sum(planes, where=known, dtype=float) / max(known.sum(), 1)
    window = np.outer(*map(np.hanning, shape))
    tapered = (np.where(known, planes - mean, 0) * window).astype(np.float32)
    power = np.sum(np.abs(fft.rfft2(tapered)) ** 2, axis=0, dtype=float)
    down, along = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    power *= np.hypot(down, along) > _SLOWEST / 2
    # The logarithm's mean hardly follows a peak.
    logs = np.log(power + 1e-6 * power.mean() + 1e-300)
    ratios = power / np.exp(ndimage.uniform_filter(logs, 17, mode=("wrap", "mirror")))
    # Along the axes and at their ends lie stripes and a sensor's own patterns.
    slanted = (np.abs(down) > 1.5 / shape[0]) & (along > 1.5 / shape[1])
    slanted &= (np.abs(down) < 0.49) | (along < 0.49)
    peaks = power * (ratios > _STANDS_OUT) * (np.hypot(down, along) > _SLOWEST)
    row, column = np.unravel_index(peaks.argmax(), peaks.shape)
    if not (peaks[row, column] and slanted[row, column]):
        return None
    steps = (down - down[row] + 0.5) % 1 - 0.5, along - along[column]
    near = (np.abs(steps[0]) < 3.5 / shape[0]) & (np.abs(steps[1]) < 3.5 / shape[1])
    mirrored = np.abs((down + down[row] + 0.5) % 1 - 0.5) < 3.5 / shape[0]
    mirrored = mirrored & np.isin(along, along[[0, -1]])
    if _ALONE * peaks[~(near | mirrored)].max() > peaks[row, column]:
        return None
    weights = power * (np.abs(steps[0]) < 2 / shape[0]) * (np.abs(steps[1]) < 2 / shape[1])
    fine = [np.sum(weights * step) / np.sum(weights) for step in steps]
    return round(float(down[row, 0] + fine[0]), 5), round(float(along[column] + fine[1]), 5)


def _is_added(planes: NDArray[Any], wave: Sequence[float]) -> bool:
    """Return whether the wave is everywhere, and as strong in dark parts as in bright ones."""
    waves, levels, counts = _local(planes, wave, _NEAR)
    if (whole := counts > counts.max() / 2).sum() < 9:
        return False
    sizes, levels = np.abs(waves[whole]), levels[whole] - np.nanpercentile(planes, 1)
    dark, *_, bright = np.array_split(np.argsort(levels), 5)
    usual, step = np.median(sizes), np.median(sizes[bright]) - np.median(sizes[dark])
    varied = levels[dark].mean() < _DARK * levels[bright].mean()
    return bool(varied and abs(step) < _EVEN * usual and np.percentile(sizes, 5) > usual / 2)


def _local(image: NDArray[Any], wave: Sequence[float], width: float) -> tuple[Any, Any, Any]:
    """Return the wave's complex amplitude, the mean and the known pixels in each window."""
    (down, rows), (along, columns) = map(_windows, image.shape[-2:], wave, (width, width))
    known = np.isfinite(image)
    values, weights = np.where(known, image, np.float32(0)), known.astype(np.float32)
    counts = rows @ weights @ columns.T + 1e-6
    means = rows @ values @ columns.T / counts
    # A window that the border or a hole cuts would take some of the mean for the wave.
    sums, leaks = (down @ each @ along.T for each in (values, weights))
    return 2 * (sums - means * leaks) / counts, means, counts


def _windows(length: int, cycles: float, width: float) -> tuple[Any, Any]:
    """Return Gaussian windows `width` apart, as ``(windows, length)``: with the wave and plain."""
    places = np.arange(length)
    middles = np.linspace(0, length - 1, round(length / width) + 1)
    distances = np.minimum(np.abs(places - middles[:, None]) / width, 8)
    plain = np.exp(-0.5 * distances**2).astype(np.float32)
    return (plain * np.exp(-2j * np.pi * cycles * places)).astype(np.complex64), plain
