"""The passes that suit a signal, an image, a volume and a movie."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import on_host
from .passes import Four, Pass

_FLAT = 1e-4  # of the range


class Schedule(NamedTuple):
    #: Those that denoise, from coarse to fine.
    passes: tuple[Pass, ...]
    #: Those that the rounds of filling in take in turn, and those under an operator or in a movie.
    filling: tuple[Pass, ...]
    rounds: tuple[Pass, ...]
    #: The longest sides of a block, and how far its groups may reach beyond it, in bins.
    block: Four
    margin: Four


def schedule_for(shape: Four) -> Schedule:
    """`shape` is (t, z, y, x)."""
    timed = shape[0] > 1
    return _SCHEDULES[timed, max(sum(n > 1 for n in shape[1:]), 1 + timed)]


def as_four(frames: int, spatial: tuple[int, ...]) -> Four:
    return frames, *(1, 1, 1, *(n for n in spatial if n > 1))[-3:]


def in_turn(passes: tuple[Pass, ...], number: int, shape: Four) -> Pass:
    """Return the pass of a round. All of them are at full scale, which any shape has room for."""
    fitted = passes[number % len(passes)].fitted(shape)
    assert fitted is not None
    return fitted


def slopes(image: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return each channel's root mean square step, with which the rounds' noise is scaled.

    The image is in units of its range. A glare beyond that does not count.
    """
    axes = tuple(range(1, image.ndim))
    middle = np.median(image, axes, keepdims=True)
    image = np.clip(image, middle - 1, middle + 1)
    steps = (np.diff(image, axis=k) for k in axes if image.shape[k] > 1)
    squares = [on_host(np.mean(step**2, axes, float)) for step in steps] or [np.zeros(len(image))]
    return np.asarray(np.maximum(np.sqrt(np.mean(squares, axis=0)), _FLAT))


def for_grain(passes: tuple[Pass, ...]) -> tuple[Pass, ...]:
    """Correlated noise is mostly of low frequencies."""
    return *passes, replace(passes[1], strength=0.77)


def _turned(usual: Pass) -> Pass:
    patch = usual.patch
    return replace(usual, patch=(*patch[:2], *patch[:1:-1])) if patch[2] > 1 else usual


def _rising(usual: Pass, last: Pass) -> tuple[Pass, ...]:
    second = replace(_turned(usual), strength=0.77)
    return (*_coarse_to_fine(usual, second), replace(last, strength=1.0))


def _coarse_to_fine(usual: Pass, last: Pass) -> tuple[Pass, ...]:
    return replace(usual, scale=4), replace(usual, scale=2), usual, last


def _still(
    usual: Pass, last: Pass, block: Four, margin: Four, rounds: tuple[Pass, ...] = ()
) -> Schedule:
    both = tuple(replace(each, strength=1.0) for each in (usual, _turned(usual)))
    return Schedule(_rising(usual, last), both, rounds or both, block, margin)


_LINE = Pass((1, 1, 1, 16), (1, 1, 1, 4), (0, 0, 0, 256), 32, 0.56)
_PLANE = Pass((1, 1, 6, 8), (1, 1, 6, 6), (0, 0, 15, 16), 64, 0.56)
_WIDE = replace(_PLANE, step=(1, 1, 4, 4), reach=(0, 0, 23, 24))
_VOLUME = Pass((1, 3, 4, 4), (1, 3, 4, 4), (0, 2, 6, 8), 96, 0.56)
#: A patch of a movie is long and thin, since what does not change from frame to frame is redundant.
_MOVIE = Pass((12, 1, 2, 2), (4, 1, 2, 2), (1, 0, 6, 8), 128, 0.7)
_VOLUME_MOVIE = Pass((8, 2, 2, 2), (4, 2, 2, 2), (1, 1, 3, 8), 128, 0.7)
_WHOLE = 1 << 30

#: Each round in a plane has another patch, whose errors differ from the last one's.
POLISH = tuple(
    replace(_WIDE, patch=(1, 1, *patch), group=group, strength=1.0, weighted=True)
    for patch, group in (((6, 8), 24), ((8, 6), 32), ((4, 4), 32), ((8, 8), 48))
)

#: By whether there is time, and by the number of spatial axes.
_SCHEDULES = {
    (False, 1): _still(_LINE, _LINE, (1, 1, 1, 16384), (0, 0, 0, 288)),
    (False, 2): _still(_PLANE, _WIDE, (1, 1, 160, 192), (0, 0, 30, 32), POLISH),
    (False, 3): _still(_VOLUME, _VOLUME, (1, 32, 64, 96), (0, 5, 10, 12)),
    (True, 2): Schedule(
        _coarse_to_fine(_MOVIE, replace(_MOVIE, patch=(8, 1, 2, 3))),
        (),
        (replace(_MOVIE, patch=(24, 1, 2, 2), step=(6, 1, 2, 2), strength=1.2),),
        (_WHOLE, 1, 128, 128),
        (0, 0, 28, 28),
    ),
    (True, 3): Schedule(
        _coarse_to_fine(_VOLUME_MOVIE, _VOLUME_MOVIE),
        (),
        (replace(_VOLUME_MOVIE, patch=(12, 2, 2, 2), strength=1.2),),
        (_WHOLE, 16, 64, 64),
        (0, 4, 16, 16),
    ),
}
