"""The survey of a movie, whose frames tell its noise from its scene."""

import math

import numpy as np

from ...measure.estimate import estimate_noise
from ...measure.noise import Noise
from ...measure.sample import pairs_of
from ...measure.survey import Survey

#: Differences between frames are white if neighbouring pixels correlate by less than this.
_WHITE = 0.08


class Movie(Survey):
    def _measured_noise(self, data_range: float, blurred: bool) -> Noise:
        """Return the noise within the frames, unless their differences show it to be the scene's.

        A crowded or textured scene passes for grain, or for more noise, but it hardly changes from
        one frame to the next. Motion only adds to the differences, so they bound the noise.
        """
        noise, pairs = super()._measured_noise(data_range, blurred), pairs_of(self.source)
        if pairs is None or noise.impulsive or noise.counts or noise.processed_by:
            return noise
        steps = (pairs[0] - pairs[1]) / (data_range * math.sqrt(2))
        signs = np.sign(np.nan_to_num(steps))
        if (share := np.mean(signs**2)) < 0.5:  # repeated frames, or hardly any photons
            return noise
        along = (np.moveaxis(signs, axis, 0) for axis in range(2, signs.ndim)[-2:])
        near = max(np.mean(x[1:] * x[:-1]) if len(x) > 1 else 0.0 for x in along) / share
        if noise.correlated and math.sin(math.pi / 2 * near) < _WHITE:
            noise = estimate_noise(self.sample, data_range, blurred=True)
        return noise
