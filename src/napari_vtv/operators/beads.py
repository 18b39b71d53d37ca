"""Turn a calibration stack of several beads into the image of one.

The stack is taken as ``background + sum of brightness * PSF(x - place)``. Each voxel counts for the
bead that is nearest to it, once the light of the other beads has been taken off.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from .psfs import Psf

_LEAST_SIDE, _WIDEST_HALF, _MOST_BEADS = 24, 64, 12
#: A fainter peak than this share of the brightest may be a ring of that bead, or dirt.
_FAINTEST = 0.1
#: Two peaks are two beads if the light between them falls to this share of the fainter.
_VALLEY = 0.75
#: A bead's core is correlated at least so well with the usual one's. A clump's is not.
_ALIKE = 0.9
#: Beads nearer than so many of their full widths at half maximum cannot be told apart.
_NEAREST = 1.8
#: The PSF ends where the beads together show less than this share of its rim.
_SEEN = 0.9


class Beads(NamedTuple):
    psf: Psf
    #: How many were averaged. With 0, `psf` is the stack as it was.
    number: int = 0
    #: Whether the stack seems to hold beads that run into each other.
    crowded: bool = False


def averaged(stack: Psf) -> Beads:
    if stack.ndim < 2 or min(stack.shape[-2:]) < _LEAST_SIDE:
        return Beads(stack)
    volume = stack.reshape(-1, *stack.shape[-2:])
    ground = float(np.median(volume, axis=(1, 2)).min())
    # The median keeps hot pixels from passing for beads.
    flat = ndimage.gaussian_filter(ndimage.median_filter(volume.max(axis=0), 3), 0.7)
    flat -= np.median(flat)
    if len(peaks := _peaks(flat)) < 2 or not (width := _round_width(flat, peaks)):
        return Beads(stack)
    nearest = spatial.KDTree(peaks).query(peaks, 2)[0][:, 1]
    to_border = np.minimum(peaks, np.array(flat.shape) - 1 - peaks).min(axis=1)
    sound = (nearest >= _NEAREST * width) & (to_border >= width / 2)
    if sound.any():
        sound[sound] = _alike(flat, peaks[sound], width)
    if not sound.any():
        return Beads(stack, crowded=len(volume) > 1)
    room = np.where(sound, np.minimum(nearest, 2 * to_border), -1)
    used = np.argsort(-room, kind="stable")[: min(sound.sum(), _MOST_BEADS)]
    half = int(np.clip(min(to_border[used].max(), 12 * width), 3 * width, _WIDEST_HALF))
    # Each round takes a neighbour's light off one step further out.
    rounds = int(np.clip(2 + 2 * half / nearest[used].min(), 3, 6))
    psf = ground + _Field(volume - ground, peaks, used, half, width).fitted(rounds)
    return Beads(psf if stack.ndim == 3 else psf[0], len(used))


def _peaks(flat: Psf) -> NDArray[Any]:
    """Return the places of the peaks that a valley parts from every brighter one."""
    noise = np.percentile(np.abs(flat), 50) / 0.6745
    tops = (flat == ndimage.maximum_filter(flat, 5)) & (flat > max(8 * noise, 0))
    places = np.argwhere(tops & (flat > _FAINTEST * flat.max()))
    kept: list[Any] = []
    for place in places[np.argsort(-flat[tuple(places.T)], kind="stable")][:500]:
        others = sorted(kept, key=lambda other: np.hypot(*(other - place)))[:3]
        paths = (np.rint(np.linspace(place, other, 40)).astype(int).T for other in others)
        if all(flat[tuple(path)].min() < _VALLEY * flat[tuple(place)] for path in paths):
            kept.append(place)
    return np.array(kept, int).reshape(-1, 2)


def _round_width(flat: Psf, peaks: NDArray[Any]) -> float:
    """Return the peaks' usual width at half their height, or 0 if they lie on a shake's path."""
    widths = []
    for place in peaks[:_MOST_BEADS]:
        labels = ndimage.label(flat > flat[tuple(place)] / 2)[0]
        patch = np.argwhere(labels == labels[tuple(place)])
        short, long = 4 * np.sqrt(np.linalg.eigvalsh(np.cov(patch.T, bias=True)) + 1 / 12)
        widths.append((short, long))
    short, long = np.transpose(widths)
    # A bead may touch a neighbour. All of a path's light hangs together at a low level.
    labels = ndimage.label(flat > 0.25 * flat[tuple(peaks[-1])])[0]
    lit = np.isin(labels, labels[tuple(peaks.T)]).sum()
    spots = np.median(long / short) < 3 and lit < 12 * len(peaks) * np.median(short) ** 2
    return float(np.median(short)) * bool(spots)


def _alike(flat: Psf, peaks: NDArray[Any], width: float) -> NDArray[np.bool_]:
    reach = max(2, round(0.8 * width))
    padded = np.pad(flat, reach, "reflect")
    cores = [padded[y : y + 2 * reach + 1, x : x + 2 * reach + 1].ravel() for y, x in peaks]
    likeness = np.atleast_2d(np.corrcoef(cores))
    return np.asarray(likeness[np.median(likeness, axis=1).argmax()] > _ALIKE)


class _Field:
    """The beads that are `used` make the PSF. Those near them are only taken off."""

    def __init__(
        self, light: Psf, peaks: NDArray[Any], used: NDArray[Any], half: int, width: float
    ) -> None:
        self._light, self._half, self._reach = light, half, max(2, round(0.7 * width))
        grid = np.indices(light.shape[1:]).reshape(2, -1).T
        self._cells = spatial.KDTree(peaks).query(grid)[1].reshape(light.shape[1:])
        seen = sum(self._window((self._cells == k)[None], peaks[k])[0] for k in used) > 0
        rings = np.abs(np.indices(np.shape(seen)) - half).max(axis=0)
        shares = ndimage.mean(seen | np.flip(seen), rings, range(half + 1))
        self._half = half = max(int(np.flatnonzero(shares >= _SEEN).max()), self._reach + 1)
        apart = np.abs(peaks[:, None] - peaks[used]).max(axis=2).min(axis=1)
        near = [
            k for k in np.argsort(apart, kind="stable") if k not in used and apart[k] < 2 * half
        ]
        self._order, self._used = [*used, *near[:_MOST_BEADS]], len(used)
        self._peaks = peaks[self._order]

    def fitted(self, rounds: int) -> Psf:
        """Return the PSF, as bright as the brightest bead."""
        light, side = self._light, 2 * self._half + 1
        psf, rest = np.zeros((len(light), side, side)), light.copy()
        drawn: list[Any] = [0.0] * len(self._peaks)
        for turn in range(rounds):
            pairs = zip(self._peaks, drawn, strict=True)
            windows = [self._window(rest, peak) + own for peak, own in pairs]
            cores = [self._core(window) for window in windows]
            moves, weights = (np.array(each) for each in zip(*cores, strict=True))
            moves -= np.sort(moves[: self._used, 0])[self._used // 2], self._half, self._half
            weights = weights / weights[: self._used].max()
            summed, counted = np.zeros(psf.shape), np.zeros(psf.shape)
            for k in range(self._used):
                own = self._window((self._cells == self._order[k])[None], self._peaks[k])
                reached = np.abs(np.arange(len(psf)) + moves[k, 0] - (len(psf) - 1) / 2)
                own = weights[k] * own * (reached <= len(psf) / 2)[:, None, None]
                summed += own * _moved(windows[k], -moves[k])
                counted += own * weights[k]
            psf = summed / np.maximum(counted, 1e-9)
            if turn < rounds - 1:
                # Its faint parts are smoothed, or their noise would pass from bead to bead.
                model = np.where(psf > 0.05 * psf.max(), psf, ndimage.gaussian_filter(psf, 0.8))
                drawn = [w * _moved(model, move) for w, move in zip(weights, moves, strict=True)]
                rest = light.copy()
                for peak, own in zip(self._peaks, drawn, strict=True):
                    outer, inner = self._overlap(peak)
                    rest[outer] -= own[inner]
        # What only faint beads show, or none, is taken from the opposite side.
        opposite = np.flip(counted, (1, 2)) > 4 * counted
        return np.where(opposite & (counted < 0.25), np.flip(psf, (1, 2)), psf)

    def _core(self, window: Psf) -> tuple[Psf, float]:
        """Return the centre and the light of the bead in the middle of a window."""
        start, stop = max(self._half - self._reach, 0), self._half + self._reach + 1
        core = ndimage.gaussian_filter(window[:, start:stop, start:stop], 0.7)
        top = np.maximum(core - 0.4 * core.max(), 0) + 1e-30
        return np.add(ndimage.center_of_mass(top), (0, start, start)), float(top.sum())

    def _window(self, values: NDArray[Any], peak: NDArray[Any]) -> Psf:
        window = np.zeros((len(values), *[2 * self._half + 1] * 2))
        outer, inner = self._overlap(peak)
        window[inner] = values[outer]
        return window

    def _overlap(self, peak: NDArray[Any]) -> tuple[Any, Any]:
        """Return the part of the stack in a bead's window, and its place in that window."""
        corner = peak - self._half
        low, high = np.maximum(corner, 0), np.minimum(peak + self._half + 1, self._cells.shape)
        return (..., *map(slice, low, high)), (..., *map(slice, low - corner, high - corner))


def _moved(values: Psf, move: Psf) -> Psf:
    """Shift by Lanczos's kernel, one axis after another."""
    for axis, distance in enumerate(move):
        if values.shape[axis] > 1:
            reach = int(abs(distance)) + 3
            places = np.arange(-reach, reach + 1) + distance
            taps = np.sinc(places) * np.sinc(places / 3) * (np.abs(places) < 3)
            values = ndimage.correlate1d(values, taps / taps.sum(), axis, mode="nearest")
    return values
