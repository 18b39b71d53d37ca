"""Estimate the error of a deconvolved stack itself, rather than of the data that it predicts.

`Prediction` estimates the error after the result has been blurred again. But Stein's estimate
holds under any linear weighting, and with a Wiener filter as the weight it gives the error
of the result within the band of frequencies that the PSF passes well. No data confirm what the
result holds beyond that band, so a fraction of that power counts as error too.

A confocal's band holds most of the specimen. A widefield's does not, and its haze makes trials
slow, so its lam comes from the `formula`.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from ...engine.plan import Plan
from ...measure.fitted import FITTED
from ...measure.survey import Survey
from ...operators.psfs import Psf, folded
from ...tuning import probe
from ...tuning.judge import Scored, Walk
from ...tuning.trials import Trial
from .busiest import busiest
from .formula import Formula

#: `_SIDES` is the shape (z, y, x) of the piece on which trials run. Before a Fourier transform, the
#: piece is tapered over about `_FADE` voxels at each face.
_SIDES, _FADE = (20, 48, 48), 4
#: A trial's PSF is cropped to the box in which it exceeds this fraction of its peak.
_CORE = 0.004
#: The limit on the iterations of one trial.
_MOST_ITERATIONS = 160
#: The search for lam starts at `_START` times the formula's, and makes at most two steps of the
#: factor `_STEP`. For a model without `huber`, it is abandoned if its first error exceeds the best
#: so far by the fraction `_BEHIND`.
_START, _STEP, _BEHIND = 2.2, 2.4, 0.15


class ObjectRisk(Formula):
    """Estimates the error of deconvolutions, on the busiest piece of one stack.

    Errors are mean squares, in units of each channel's noise variance.
    """

    def __init__(self, survey: Survey, plan: Plan) -> None:
        """Choose the piece, and draw its probe. Later plans must have the same camera as `plan`."""
        super().__init__(survey)
        survey = survey.for_plan(plan)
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

    def walk(self, plan: Plan, rival: Scored | None) -> Walk:
        hopeless = math.inf
        if rival and not plan.energy.huber:
            hopeless = rival.error + _BEHIND * abs(rival.error)
        return Walk(_START, _STEP, (_START / _STEP**2, _START * _STEP**2), hopeless=hopeless)

    def errors(self, plan: Plan) -> NDArray[np.float64]:
        """A trial stops at the plan's own tolerance, since stopping early regularises too."""
        psfs, place = self._psfs, plan.layout.channel_place
        psf = psfs[0] if len(psfs) == 1 else np.moveaxis(psfs, 0, place)
        plan = plan.but(psf=psf, optics=None, deepening=0.0, border="wrap")
        plan = plan.but(max_iter=min(plan.solving.max_iter, _MOST_ITERATIONS))
        images = self._image, self._image + self._probe.step * self._probe.values
        with Trial(plan, images) as trial:
            floors = plan.problem(trial.scaling.forward(self._patch)).floors
            trial.problem = replace(trial.problem, floors=floors)
            outputs, image = [trial.output(0, plan.lam)], trial.restored(0)[None]
            trial.plan = trial.plan.but(tol=0.0, max_iter=trial.last.iteration)
            outputs.append(trial.output(1, plan.lam))
        residual = self._spectrum(outputs[0] - self._image)
        response = self._spectrum((outputs[1] - outputs[0]) / self._probe.step)
        squares = np.abs(residual) ** 2 + (self._noise.conj() * (2 * response - self._noise)).real
        beyond = np.abs(self._spectrum(image - np.median(image, (2, 3, 4), keepdims=True))) ** 2
        errors = self._weights * squares + FITTED.unconfirmed * self._beyond * beyond
        return np.asarray(errors.sum((1, 2, 3)) / len(errors))

    def _spectrum(self, values: NDArray[Any]) -> NDArray[np.complex128]:
        return np.asarray(fft.fftn(self._taper * np.nan_to_num(values[0]), axes=(1, 2, 3)))


def _core(psfs: Psf) -> Psf:
    bright = (psfs > _CORE * psfs.max(axis=(1, 2, 3), keepdims=True)).any(axis=0)
    middle = np.array(bright.shape) // 2
    reach = np.minimum(np.abs(np.argwhere(bright) - middle).max(axis=0) + 1, middle)
    core = psfs[:, *map(slice, (middle - reach).tolist(), (middle + reach + 1).tolist())]
    return np.asarray(core / core.sum(axis=(1, 2, 3), keepdims=True))
