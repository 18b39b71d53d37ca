"""Find structure with a period of two pixels, which other measurements would take for noise.

A colour camera's raw mosaic has such structure, and so has a bidirectional scan whose odd rows are
shifted. Both public functions take ``(planes, rows, columns)``, with NaN for what is missing.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

#: A mosaic is sought in the spectra of up to `_MOST_TILES` tiles of `_SIDE` pixels a side.
_SIDE, _MOST_TILES = 32, 150
#: A mosaic's frequencies have over `_PEAK` times the power of the frequencies around them. Their
#: excess power also exceeds the share `_WORTHWHILE` of the fine detail's variance, which is about
#: the error that restoring the mosaic's parts separately adds.
_PEAK, _WORTHWHILE = 3.0, 0.1
#: A line shift is sought up to `_FARTHEST` pixels, in `_STRIPS` interleaved sets of rows. Planes
#: are skipped so that about `_MOST_VALUES` values remain.
_FARTHEST, _STRIPS, _MOST_VALUES = 12, 12, 200_000
#: A smaller shift, in pixels, does less harm than the interpolation that would correct it.
_LEAST_SHIFT = 0.4
#: A shift has to improve the strips' mean match by this many standard errors.
_SURE = 5.5


def mosaic_periods(planes: NDArray[Any]) -> tuple[int, int] | None:
    """Return the period of a mosaic along each of the last two axes, or None if there is none.

    The period is 2 along an axis whose even and odd pixels see the scene differently, and else 1.
    """
    if min(planes.shape[1:]) < _SIDE:
        return None
    tiles = sliding_window_view(planes, (_SIDE, _SIDE), axis=(1, 2))[:, ::16, ::16]
    places = np.random.default_rng(0).permutation(tiles[..., 0, 0].size)[:_MOST_TILES]
    tiles = tiles[np.unravel_index(places, tiles.shape[:3])].astype(float)
    if not len(tiles := tiles[np.isfinite(tiles).all(axis=(1, 2))]):
        return None
    tiles -= tiles.mean(axis=(1, 2), keepdims=True)
    window, half = np.hanning(_SIDE + 1)[:-1], _SIDE // 2
    power = np.abs(fft.fft2(tiles / (np.abs(tiles).max() or 1) * np.outer(window, window))) ** 2
    # Each tile has one vote, so that a few bright spots do not decide.
    power = np.mean(power / (power.mean(axis=(1, 2), keepdims=True) + 1e-30), axis=0)
    steps = np.abs(fft.fftfreq(_SIDE, 1 / _SIDE))
    fine = np.median(power[np.maximum.outer(steps, steps) > half / 2])

    def stands_out(y: int, x: int) -> bool:
        dy, dx = np.abs(steps - y * half)[:, None], np.abs(steps - x * half)
        peak = power[(dy <= 1) & (dx <= 1)]
        # Stripes raise a whole axis of the spectrum, so a peak is compared along its own axis.
        rivals = (dy <= 1) & (dx >= 3) & (dx <= 5) if x else (dx <= 1) & (dy >= 3) & (dy <= 5)
        around = power[rivals].mean()
        excess = (peak - around).sum() / power.size
        return bool(peak.mean() > _PEAK * around and excess > _WORTHWHILE * fine)

    rows, columns, both = stands_out(1, 0), stands_out(0, 1), stands_out(1, 1)
    return (1 + (rows or both), 1 + (columns or both)) if rows or columns or both else None


def line_shift(planes: NDArray[Any]) -> float | None:
    """Return how far, in pixels, the odd rows are shifted against the even ones, or None.

    The distance has no sign. It is returned only if most of the planes examined show a shift on
    which their strips agree. Each row is matched with the mean of its two neighbours, so a slanted
    edge, which shifts all rows alike, cancels.
    """
    if min(planes.shape[1:]) < 4 * _STRIPS + 2:
        return None
    found = [_offset(plane) for plane in planes[:: -(-planes.size // _MOST_VALUES)][:8]]
    sure = [abs(shift) for shift in found if abs(shift) > _LEAST_SHIFT]
    return round(float(np.median(sure)), 2) if len(sure) > len(found) / 2 else None


def _offset(plane: NDArray[Any]) -> float:
    """Return the signed shift in one plane, or 0 unless its strips clearly match better with it."""
    top, left = (max(n - most, 0) // 2 for n, most in zip(plane.shape, (512, 1024), strict=True))
    # Match the slopes along the rows, smoothed so that a mosaic has no part in them. They are
    # then clipped, so that no outlier decides.
    slopes = ndimage.gaussian_filter1d(plane[top:, left:][:512, :1024], 1.5, order=1, output=float)
    if (known := np.isfinite(slopes)).mean() < 0.5:
        return 0.0
    scale = np.percentile(np.abs(slopes[known]), 95) or 1.0
    slopes = np.clip(np.nan_to_num(slopes) / scale, -1, 1)
    length = fft.next_fast_len(slopes.shape[1] + _FARTHEST + 1, real=True)
    spectra = fft.rfft(slopes, length)
    cross = spectra[1:-1] * (spectra[:-2] + spectra[2:]).conj()
    cross[1::2] = cross[1::2].conj()
    # Interleaved strips all see the specimen, however little of the image it fills.
    groups = np.arange(len(cross)) // 4 % _STRIPS
    strips = np.array([cross[groups == k].sum(axis=0) for k in range(_STRIPS)])
    lags = np.arange(-10 * _FARTHEST, 10 * _FARTHEST + 1)
    matches = fft.irfft(strips, 10 * length)[:, lags]
    best = matches.sum(axis=0).argmax()
    gains = matches[:, best] - matches[:, 10 * _FARTHEST]
    sure = gains.mean() > _SURE * gains.std(ddof=1) / _STRIPS**0.5
    return float(lags[best] / 10) if sure and 0 < best < len(lags) - 1 else 0.0
