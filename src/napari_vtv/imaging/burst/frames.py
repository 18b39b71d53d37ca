"""The survey of a burst, which also measures the frames' motion and the noise between them."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...engine.source import Source
from ...measure.estimate import estimate_noise
from ...measure.levels import Channel
from ...measure.noise import Noise
from ...measure.sample import corners_of
from ...measure.spectrum import channel_correlation
from ...measure.survey import Survey
from ...operators.warps import of_piece, with_shifts
from . import ghosts
from .motion import estimate_warps, has_motion
from .registration import estimate_shifts

#: The noise between the frames is measured on this many of them.
_SOME_FRAMES = 8
#: The noise measured between frames replaces the noise measured within a frame if its standard
#: deviation is under this share of the latter's.
_ALIASED = 0.9
#: The channels' noise has a correlation of at most the first. Above the second, the picture is grey
#: or tinted, and its channels tell nothing.
_SHARED, _GREY = 0.5, 0.997


class Frames(Survey):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._motion: dict[bytes | None, Any] = {}

    @property
    def shifts(self) -> NDArray[np.float64]:
        """Each frame's shift against the first frame, as ``(frames, spatial axes)`` in pixels."""
        if None not in self._motion:
            self._motion[None] = estimate_shifts(self.source)
        return np.asarray(self._motion[None])

    def warps(self, shifts: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """Return the frames' motion beyond `shifts`, as from `estimate_warps`, or None."""
        if (key := shifts.tobytes()) not in self._motion:
            self._motion[key] = estimate_warps(self.source, shifts)
        found: NDArray[np.float64] | None = self._motion[key]
        return found

    def _measured_noise(self, data_range: float, blurred: bool) -> Noise:
        """Return the noise measured between a burst's frames if that is clearly the weaker.

        Within single frames, aliased detail passes for noise. A lone picture's colours share that
        detail far more than they share noise, so there they take the place of the frames.
        """
        noise = super()._measured_noise(data_range, blurred)
        if noise.impulsive or noise.counts:
            return noise
        if not has_motion(self.source):
            shared = channel_correlation(noise.spectrum.bands[-1])
            own = Channel.even(noise.sigma**2 * (1 - shared) / (1 - _SHARED))
            less = replace(noise, channels=(own,) * len(noise.channels))
            return less if _SHARED < shared < _GREY else noise
        layout, patch = self.source.layout, self.sample[0, :_SOME_FRAMES]
        motion = with_shifts(self.warps(self.shifts), self.shifts)[:_SOME_FRAMES]
        motion = of_piece(motion, layout.spatial, corners_of(layout)[0], patch.shape[2:])
        if (sample := ghosts.noise_sample(ghosts.reconciled(patch, motion).values, motion)) is None:
            return noise
        other = estimate_noise(sample, noise.data_range, blurred=True)
        other = replace(other, clipped=noise.clipped, impulses=noise.impulses, impulsive=False)
        return other if other.sigma < _ALIASED * noise.sigma else noise

    def _with_sample(self, sample: NDArray[Any]) -> Self:
        other = super()._with_sample(sample)
        other._motion = self._motion
        return other
