"""Protect lone spots, such as stars and puncta, which count for little in a mean squared error.

Arrays are ``(frames, channels, *spatial)``, and spots are sought in each plane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..backends.devices import Device
from ..engine.corrections import Corrector
from ..engine.plan import Plan
from ..engine.screening import Screened
from ..engine.solve import Solve
from .prediction import Prediction
from .trials import briefly

#: The number of iterations of the solve that measures how much light the spots lose.
_ITERATIONS = 150
#: The radius of the ring around a peak on which its background is measured.
_RING = 4  # pixels
#: `_Y` and `_X` are the offsets from a peak of the pixels in its flattened square window.
_Y, _X = np.indices((2 * _RING + 1,) * 2).reshape(2, -1) - _RING
#: `_ON_RING` marks the pixels of that window that lie on the ring, and `_MIDDLE` indexes the peak.
_ON_RING, _MIDDLE = np.abs(np.hypot(_Y, _X) - _RING) < 0.5, len(_Y) // 2
#: An image counts as one of spots if it has at least `_FEWEST` lone spots, and they make up at
#: least the fraction `_USUAL` of its bright peaks.
_FEWEST, _USUAL = 10, 0.3
#: `_LOST` is the fraction of its light that a faint spot may lose. `_STEPS` are the factors on lam
#: that are tried in turn while the loss is larger.
_LOST, _STEPS = 0.08, (1.25, 1.55, 1.9)


class Spots:
    """The lone spots of a restored image: bright peaks that stand well above a ring around them.

    A spot's height over the ring's median has to exceed `sigma`, the noise's standard deviation in
    the image's units. `found` says whether the image counts as one of spots. Call the methods only
    if it does.
    """

    def __init__(self, result: NDArray[Any], sigma: float) -> None:
        self.found = False
        if result.ndim < 4:
            return
        planes = result.reshape(-1, *result.shape[-2:])
        bright = planes > np.percentile(planes, 90, axis=(1, 2), keepdims=True)
        self._places = np.nonzero(
            bright & (planes == ndimage.maximum_filter(planes, 5, axes=(1, 2)))
        )
        windows = self._windows(result)
        above = windows - np.median(windows[:, _ON_RING], axis=1, keepdims=True)
        heights = above[:, _MIDDLE]
        lone = (heights > sigma) & (above[:, _ON_RING].max(axis=1) < 0.3 * heights)
        self.found = bool(lone.sum() >= max(_FEWEST, _USUAL * np.sum(heights > sigma)))
        self._places, self._above = tuple(axis[lone] for axis in self._places), above[lone]

    def height_lost(self, change: NDArray[Any]) -> float:
        """Return the fraction of the spots' total height lost by adding `change` to the result."""
        return -float(self._windows(change)[:, _MIDDLE].sum() / self._above[:, _MIDDLE].sum())

    def light_lost(self, residual: NDArray[Any]) -> float:
        """Return the median fraction of a spot's light that is in the residual.

        Only the fainter half of the spots is counted.
        """
        # The residual's mean is no loss, since the run restores it by shifting the whole image.
        lost = self._windows(np.nan_to_num(residual - np.nanmean(residual))).sum(axis=1)
        light = np.maximum(self._above.sum(axis=1), 1e-30)
        return float(np.median((lost / light)[light <= np.median(light)]))

    def _windows(self, values: NDArray[Any]) -> NDArray[Any]:
        planes, (z, y, x) = values.reshape(-1, *values.shape[-2:]), self._places
        padded = np.pad(planes, [(0, 0), (_RING, _RING), (_RING, _RING)], "symmetric")
        return np.asarray(padded[z[:, None], y[:, None] + _RING + _Y, x[:, None] + _RING + _X])


def lam_that_keeps_them(judge: Prediction, plan: Plan) -> float:
    """Return the plan's lam, raised if need be so that faint lone spots keep their light.

    It is raised by at most the last factor in `_STEPS`, and only in an image of spots.
    """
    noise, lam, image = judge.noise, plan.lam, judge.images[0]
    with judge.trial(plan, [image]) as trial:
        # The faintest spots show only in the least smoothed result, which has the largest lam.
        spots = Spots(trial.output(0, _STEPS[-1] * lam), noise.sigma * noise.data_range)
    for step in _STEPS if spots.found else ():
        if spots.light_lost(image - _settled(plan.but(lam=lam), image)) <= _LOST:
            break
        lam = float(f"{step * plan.lam:.3g}")
    return lam


def _settled(plan: Plan, image: NDArray[Any]) -> NDArray[np.float32]:
    """Return the data predicted by a longer solve, with the corrections that a run makes first.

    A trial is too short for this, because light leaks out of a spot over many iterations.
    """
    plan = briefly(plan.but(device=Device("cpu")), image, _ITERATIONS)
    corrector = Corrector(plan, image, Screened())
    with Solve(plan, corrector.data()) as solve:
        solve.finish()
        return corrector.scaling.inverse(solve.predicted())
