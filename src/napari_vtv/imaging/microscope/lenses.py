"""Fit the kind of a microscope and the width of its PSF to an image's band limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import watch
from ...measure.fitted import FITTED
from ...operators.microscope import Microscope
from .band_limit import BandLimit

#: Images are usually sampled so that the band ends near this many cycles a pixel.
USUAL_CUTOFF = 0.55
#: The factor between the values that are tried first, and the rise in cost that ends that search.
_TRIED, _HOPELESS = 1.42, 0.12
#: A width counts as shown if the misfit rises by the second where it is off by the first.
_OFF, _SHOWN = 1.4, 0.1


class Fit(NamedTuple):
    value: float
    misfit: float
    #: Whether the image rules out values on both sides. Otherwise the usual value has a say.
    shown: bool


class Spectra:
    """The spectra of some channels, which judge a microscope for each."""

    def __init__(self, each: Sequence[BandLimit]) -> None:
        self.each = each

    def misfit(self, scopes: Sequence[Microscope]) -> float:
        watch.check()
        try:
            psfs = [scope.psf for scope in scopes]
        except ValueError:  # it is too large to compute, and so far too wide
            return math.inf
        return float(np.mean([own.misfit(psf) for own, psf in zip(self.each, psfs, strict=True)]))

    def fitted(
        self,
        scopes: Callable[[float], Sequence[Microscope]],
        usual: float,
        limits: tuple[float, float],
        halvings: int,
    ) -> Fit:
        """Return the likeliest value of a number that scales the PSF. `halvings` refine it."""
        usual, misfits = min(max(usual, limits[0]), limits[1]), {}

        def cost(value: float) -> float:
            if (value := min(max(value, limits[0]), limits[1])) not in misfits:
                misfits[value] = self.misfit(scopes(value))
            return misfits[value] + FITTED.width_pull * math.log(value / usual) ** 2

        # From the usual value outwards, until the cost has clearly risen.
        best = usual
        for step in (_TRIED, 1 / _TRIED):
            value = usual
            while limits[0] < value if step < 1 else value < limits[1]:
                value = min(max(value * step, limits[0]), limits[1])
                best = min(best, value, key=cost)
                if cost(value) > cost(best) + _HOPELESS:
                    break
        step = _TRIED
        for _ in range(halvings):
            step **= 0.5
            best = min(np.clip([best, best * step, best / step], *limits).tolist(), key=cost)
        ends = [
            min((m for v, m in misfits.items() if (v / best) ** sign > _OFF), default=math.inf)
            for sign in (-1, 1)
        ]
        rise = min(ends) - misfits[best]
        if math.isinf(rise):  # the limits are narrow
            rise = min(misfits[min(misfits)], misfits[max(misfits)]) - misfits[best]
        return Fit(best, misfits[best], rise > _SHOWN)


def zoomed(scope: Microscope, factor: float) -> Microscope:
    """Return the microscope whose PSF is wider by a factor along every axis."""
    return replace(scope, voxel=tuple(side / factor for side in scope.voxel))
