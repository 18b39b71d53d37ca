"""Estimate the error of a deconvolved stack itself, rather than of the data that it predicts.

`risk` estimates the error after the result has been blurred again. But Stein's unbiased risk
estimate holds under any linear weighting, and with a Wiener filter as the weight it gives the error
of the result within the band of frequencies that the PSF passes well. No data confirm what the
result holds beyond that band, so a fraction of that power counts as error too.

A confocal's band holds most of the specimen. A widefield's does not, and its haze makes trials
slow, so `camera` chooses its lam by a formula instead.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from ..engine.plan import Plan
from ..engine.scaling import Scaling
from ..engine.solve import Solve
from ..measure.busiest import busiest
from ..measure.fitted import FITTED
from ..measure.survey import Survey
from ..operators.psfs import Psf, folded
from . import probe

#: `_SIDES` is the shape (z, y, x) of the piece on which trials run. Before a Fourier transform, the
#: piece is tapered over about `_FADE` voxels at each face.
_SIDES, _FADE = (20, 48, 48), 4
#: A trial's PSF is cropped to the box in which it exceeds this fraction of its peak.
_CORE = 0.004
#: The limit on the iterations of one trial.
_MOST_ITERATIONS = 160


class ObjectRisk:
    """Estimates the error of deconvolutions, on the busiest piece of one stack.

    Errors are mean squares, in units of each channel's noise variance.
    """

    def __init__(self, survey: Survey, plan: Plan) -> None:
        """Choose the piece, and draw its probe.

        `survey` must leave out the pixels that are not measurements: see `risk.measured`. Every
        plan that is passed to `errors` must have the same rules and camera as `plan`.
        """
        self._image = image = busiest(survey.source, _SIDES, plan.rules).values[None]
        sign = -1 if plan.instrument.dark_objects else 1
        noise = (survey.negative if sign < 0 else survey).noise(plan.data_range, blurred=True)
        self._patch, drawn = survey.sample[0], probe.draw(noise, sign * image)
        self._probe = drawn._replace(values=sign * drawn.values)
        self._psfs, shape = _core(plan.instrument.psfs(plan.layout)), image.shape[2:]
        tapers = (scipy.signal.windows.tukey(n + 2, 2 * _FADE / n)[1:-1] for n in shape)
        self._taper = reduce(np.multiply.outer, tapers) * np.isfinite(image[0])
        passed = np.abs(fft.fftn(folded(self._psfs, shape, (0, 0, 0)), axes=(1, 2, 3))) ** 2
        # A blank channel has no noise, and is given a weight of zero.
        sigmas = noise.data_range * np.array([c.sigma or math.inf for c in noise.channels])
        units, least = (math.prod(shape) * sigmas.reshape(-1, 1, 1, 1)) ** 2, FITTED.passed**2
        self._weights = passed / (passed + least) ** 2 / units
        self._beyond = (least / 10 / (passed + least / 10)) ** 2 / units
        self._noise = self._spectrum(self._probe.values)

    def errors(self, plan: Plan) -> NDArray[np.float64]:
        """Return the estimated error of each channel when the piece is deconvolved by a plan.

        The trial stops at the plan's own tolerance, as the run would, because stopping early is
        part of the regularisation.
        """
        psfs, place = self._psfs, plan.layout.channel_place
        psf = psfs[0] if len(psfs) == 1 else np.moveaxis(psfs, 0, place)
        plan = plan.but(psf=psf, optics=None, deepening=0.0, border="wrap")
        plan = plan.but(max_iter=min(plan.solving.max_iter, _MOST_ITERATIONS))
        scaling, outputs, images = Scaling(plan, self._image), [], []
        floors = plan.problem(scaling.forward(self._patch)).floors
        for image in (self._image, self._image + self._probe.step * self._probe.values):
            with Solve(plan, scaling.forward(image)) as solve:
                loop = solve.finish(replace(solve.state.problem, floors=floors))
                outputs.append(scaling.inverse(solve.predicted()))
                images.append(scaling.inverse(solve.image()[None]))
            plan = plan.but(tol=0.0, max_iter=loop.solver.iteration)
        residual = self._spectrum(outputs[0] - self._image)
        response = self._spectrum((outputs[1] - outputs[0]) / self._probe.step)
        squares = np.abs(residual) ** 2 + (self._noise.conj() * (2 * response - self._noise)).real
        beyond = (
            self._beyond
            * np.abs(self._spectrum(images[0] - np.median(images[0], (2, 3, 4), keepdims=True)))
            ** 2
        )
        return np.asarray((self._weights * squares + FITTED.unconfirmed * beyond).sum((1, 2, 3)))

    def _spectrum(self, values: NDArray[Any]) -> NDArray[np.complex128]:
        return np.asarray(fft.fftn(self._taper * np.nan_to_num(values[0]), axes=(1, 2, 3)))


def _core(psfs: Psf) -> Psf:
    bright = (psfs > _CORE * psfs.max(axis=(1, 2, 3), keepdims=True)).any(axis=0)
    middle = np.array(bright.shape) // 2
    reach = np.minimum(np.abs(np.argwhere(bright) - middle).max(axis=0) + 1, middle)
    core = psfs[:, *map(slice, (middle - reach).tolist(), (middle + reach + 1).tolist())]
    return np.asarray(core / core.sum(axis=(1, 2, 3), keepdims=True))
