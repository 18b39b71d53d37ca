"""Estimate the error of a restoration without the clean image.

A *trial* is a short solve of one model on a small image that represents the input (see `mosaic`).
For most noise, its error comes from Stein's unbiased risk estimate. The divergence in that estimate
is found with a Monte Carlo probe that has the noise's own spectrum, strength and tails (see
`probe`).

Stein's estimate does not hold for impulses. There the image is cleaned roughly and the impulses are
put back at other pixels, which gives a known truth. Under a blur, the error that is estimated is
that of the predicted data, and not of the deblurred image.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..backends.devices import Device
from ..engine import defaults
from ..engine.corrections import with_contrast
from ..engine.plan import Plan
from ..engine.scaling import Scaling
from ..engine.solve import Solve
from ..measure import impulses
from ..measure.estimate import estimate_noise
from ..measure.fitted import FITTED
from ..measure.ghosts import reconciled
from ..measure.motion import has_motion
from ..measure.noise import Noise
from ..measure.sample import corners_of
from ..measure.survey import Survey
from ..model.camera import cautious
from ..model.problem import WIDE_HOLE, Model
from ..operators.warps import of_piece
from ..solvers.start import filled
from ..solvers.table import SOLVERS
from . import linear, mosaic, probe
from .blind_spot import BlindSpot
from .object_risk import ObjectRisk

_T = TypeVar("_T")

#: Noise below this fraction of the data range is too faint to check with the blind spot.
_NOISELESS = 1e-4
#: The iterations of a trial: `_FOR_COUNTS` for a strongly convex model on photon counts,
#: `_BLURRED_ADMM` for the solver "admm-fourier", and `_ANNEALED_TV` for denoising by non-convex TV.
_FOR_COUNTS, _BLURRED_ADMM, _ANNEALED_TV = 80, 25, 200
#: Outputs are interpolated only if log(lam) lies within this distance of a lam that was tried.
_NEAR = 0.2
#: An impulse differs from the local median by more than this fraction of the data range.
_IMPULSE = 0.12


def measured(survey: Survey, plan: Plan) -> Survey:
    """Return the survey of only those pixels that the plan's rules accept as measurements."""
    return survey.under(plan.rules, blurred=not plan.pointwise)


def noise_for(survey: Survey, plan: Plan) -> Noise:
    """Return the noise of the pixels that the plan's rules accept as measurements."""
    return measured(survey, plan).noise(plan.data_range, blurred=not plan.pointwise)


def noise_model_for(survey: Survey, plan: Plan) -> list[list[float]]:
    """Return the argument `noise_model` that a plan's data term needs."""
    if not plan.energy.term.calibrated:
        return noise_for(survey, plan).model()
    if not plan.instrument.dark_objects:
        return cautious(noise_for(survey, plan).model(), plan.data_range)
    rows = measured(survey, plan).negative.noise(plan.data_range, blurred=True).model()
    return [[-dark, *rest] for dark, *rest in cautious(rows, plan.data_range)]


def noise_for_stage(survey: Survey, plan: Plan) -> Noise:
    """Return the noise that the low-rank stage is to remove.

    With a robust data term the stage treats impulses as missing pixels, so the noise is then
    estimated with the impulses removed.
    """
    noise = noise_for(survey, plan)
    if not plan.energy.term.robust or not (noise.impulsive or noise.impulses):
        return noise
    patches = measured(survey, plan).sample
    rng = np.random.default_rng(0)
    cleaned = [_moved_impulses(patch, plan.data_range, rng)[0] for patch in patches]
    return estimate_noise(np.array(cleaned), plan.data_range)


def briefly(plan: Plan, data: NDArray[Any], iterations: int | None = None) -> Plan:
    """Return the plan for a short solve of `data`, with a fixed number of iterations.

    The number is `iterations`, or by default enough for the model's error to settle. The model's
    default solver is used, except that "admm-fourier" is kept if `iterations` is None. A solver
    that ignores the regularizer keeps all of its settings.
    """
    plan = plan.but(has_missing=not np.isfinite(data).all())
    if not SOLVERS[plan.solving.solver].solver.regularized:  # stopping is what regularises it
        return plan
    if plan.solving.solver == "admm-fourier" and iterations is None:
        return plan.but(max_iter=_BLURRED_ADMM, tol=0.0)
    plan = plan.but(max_iter=iterations or _iterations(plan.model))
    return defaults.for_model(plan, tol=0.0)


class Trials:
    """The small images on which plans are tried, and the estimate of the error on them.

    `images` holds the trial image and a copy with the probe added, each
    ``(frames, channels, *spatial)`` in the image's units. For impulsive noise it holds one image,
    with the impulses moved. Errors are mean squares, divided by the square of the data range.
    """

    def __init__(self, survey: Survey, plan: Plan, by_noise: bool = False) -> None:
        """Build the trial images from the survey's sample.

        Every plan that is tried must have the same data range, rules and operator as `plan`. With
        `by_noise`, each channel's error counts relative to its noise's variance, so that a dim
        channel matters as much as a bright one.
        """
        sample, noise = measured(survey, plan).sample, noise_for(survey, plan)
        piece = (
            mosaic.mosaic(sample) if plan.pointwise else mosaic.crop(sample, plan.layout.upscale)
        )
        if plan.pointwise and not plan.has_missing:  # as in a run, padding gets stand-in values
            piece = replace(piece, values=np.array([filled(frame) for frame in piece.values]))
        elif plan.pointwise:
            piece = replace(piece, values=np.array([_narrowed(frame) for frame in piece.values]))
        self._warps = plan.instrument.warps
        if has_motion(survey.source):
            piece = self._of_burst(piece, plan)
        self.survey, self.noise, self.counted = survey, noise, piece.counted
        #: The outputs for `images`, by model and then by lam, of each convex model that was tried
        #: with the identity as its operator.
        self.solved: dict[str, dict[float, list[NDArray[np.float32]]]] = {}
        self._objects: dict[bool, ObjectRisk] = {}
        variances = np.array([c.sigma**2 for c in noise.channels]) + 1e-4 * noise.sigma**2 + 1e-30
        evened = by_noise and not noise.impulsive
        #: A factor on each channel's errors, which broadcasts to the images.
        weights = variances.mean() / variances if evened else np.ones_like(variances)
        self.weights = weights.reshape(-1, *[1] * (piece.values.ndim - 2))
        self.blind_spot: BlindSpot | None = None
        #: The factor by which the noise's variance was raised above its estimate, because of the
        #: blind spot's lower bound or as a precaution for correlated noise.
        self.raised = 1.0
        if noise.impulsive:
            rng = np.random.default_rng(0)
            self._truth, self.probe = _moved_impulses(piece.values, noise.data_range, rng)
            self.images = [self._truth + self.probe]
            return
        self.probe, self._variances, self._step = probe.draw(noise, piece.values)
        whole = plan.pointwise and not np.isnan(piece.values).any()
        if whole and noise.sigma > _NOISELESS and not noise.processed_by:
            spot = BlindSpot.of(piece.values[0], self._variances[0], self.counted[0], noise)
            caution = FITTED.caution_grain + FITTED.caution_clumps * noise.contrast**2
            caution *= noise.correlated
            self.blind_spot, self.raised = spot, max(spot.least, min(1 + caution, spot.most), 1.0)
            self.probe *= self.raised**0.5
            self._variances *= self.raised
        self.images = [piece.values, piece.values + self._step * self.probe]

    def _of_burst(self, piece: mosaic.Mosaic, plan: Plan) -> mosaic.Mosaic:
        """Return a burst's crop with its ghosts left out, as a run would leave them out.

        This also restricts the burst's warps to the crop, for `placed`.
        """
        if self._warps is not None:
            corner = np.add(corners_of(plan.layout)[piece.place[0]], piece.place[1:]).tolist()
            self._warps = of_piece(self._warps, plan.layout.spatial, corner, piece.values.shape[2:])
        if not plan.corrections.ghosts:
            return piece
        values = reconciled(piece.values, self.placed(plan).instrument.motion).values
        return mosaic.Mosaic(values.astype(float), ~np.isnan(values))

    def placed(self, plan: Plan) -> Plan:
        """Return the plan with the warps that apply to the trial images, which are a crop."""
        return plan.but(warps=self._warps)

    def of_object(self, plan: Plan) -> NDArray[np.float64]:
        """Return each channel's error of the deconvolved stack itself: see `object_risk`.

        The unit is the channel's noise variance, so these cannot be compared with `errors`.
        """
        if (key := plan.instrument.dark_objects) not in self._objects:
            self._objects[key] = ObjectRisk(measured(self.survey, plan), plan)
        return self._objects[key].errors(plan)

    def errors(self, outputs: list[NDArray[np.float32]]) -> NDArray[np.float64]:
        """Return each channel's contribution to the estimated error. Their sum is the total.

        `outputs` holds the data that a model predicts for each of `images`, in the image's units. A
        burst is scored by generalised cross-validation instead of Stein's estimate.
        """
        if self.noise.impulsive:
            squares = (outputs[0] - self._truth) ** 2
        else:
            response = (outputs[1].astype(float) - outputs[0]) / self._step
            squares = (outputs[0] - self.images[0]) ** 2
            if len(squares) > 1:
                # Aliasing passes for noise in small frames. Cross-validation needs no noise level.
                probe = self.probe * self.counted
                fitted = np.nansum(probe * response) / (np.sum(probe**2) + 1e-300)
                squares = squares / max(1.0 - fitted, 1e-3) ** 2 - self._variances
            else:
                squares = squares + 2 * self.probe * response - self._variances
        sums = np.where(self.counted, squares, 0.0).sum(axis=(0, *range(2, squares.ndim)))
        count = max(self.counted.sum(), 1)
        return np.asarray(self.weights.ravel() * sums / (count * self.noise.data_range**2))


class Trial(ExitStack):
    """One model, solved on the trial images at any lam.

    Use it as a context manager, which frees the solvers' memory. A convex model starts the solve
    for each lam from the previous solution.
    """

    def __init__(self, trials: Trials, plan: Plan, images: list[Any] | None = None) -> None:
        """Prepare short solves of the plan's model, on `images` or by default `trials.images`."""
        super().__init__()
        first, plan = trials.images[0], trials.placed(plan)
        whole = first.shape[2:] == plan.layout.spatial
        border = plan.instrument.border if whole or plan.instrument.border == "wrap" else "open"
        self.trials, self.plan = trials, briefly(plan.but(border=border, lam=1.0), first)
        if trials.noise.counts and plan.model.strongly_convex:  # a small lam settles slowly
            self.plan = self.plan.but(max_iter=_FOR_COUNTS)
        self.scaling = Scaling(plan, first)
        self.data = [self.scaling.forward(image) for image in images or trials.images]
        self.problem = self.plan.problem(self.data[0])
        self._solves: dict[tuple[int, int], Solve] = {}
        self._errors: dict[float, NDArray[np.float64]] = {}
        self._solved: dict[float, list[NDArray[np.float32]]] = {}
        if plan.model.convex and plan.pointwise and images is None:
            noise = plan.instrument.noise_model if plan.energy.term.needs_noise_model else None
            model = repr((plan.energy, plan.corrections.contrast, noise))
            self._solved = trials.solved.setdefault(model, {})

    def error(self, lam: float, channel: int | slice = slice(None)) -> float:
        """Return the estimated error at a lam, for one channel or summed over all of them."""
        if lam not in self._errors:
            self._errors[lam] = self._solve(lam)
        return float(self._errors[lam][channel].sum())

    def glance(self, lam: float) -> float:
        """Return a quick approximation of `error`.

        A model whose trials take at least `_ANNEALED_TV` iterations gets a quarter of that number.
        For any other model this is `error` itself.
        """
        if self.plan.solving.max_iter < _ANNEALED_TV:
            return self.error(lam)
        with Trial(self.trials, self.plan) as brief:
            brief.plan = brief.plan.but(max_iter=_ANNEALED_TV // 4)
            return brief.error(lam)

    def output(self, number: int, lam: float) -> NDArray[np.float32]:
        """Solve image `number` at a lam, and return the predicted data in the image's units."""
        return self.or_on_cpu(lambda: self._output(number, lam))

    def or_on_cpu(self, work: Callable[[], _T]) -> _T:
        """Do some work with this trial's plan, and again on the CPU if the GPU has no memory."""
        try:
            return work()
        except (MemoryError, RuntimeError) as error:
            if not self.plan.solving.device.is_exhausted_by(error):
                raise
        self.close()
        self.plan, self._solves = self.plan.but(device=Device("cpu")), {}
        return work()

    def from_earlier(self, lam: float) -> list[NDArray[np.float32]] | None:
        """Return the outputs at a lam without solving, or None if no nearby lam has been tried.

        The outputs are taken as linear in log(lam), through the two nearest values of lam that were
        tried for this model.
        """
        nearest = sorted(self._solved, key=lambda tried: abs(math.log(tried / lam)))[:2]
        if len(nearest) < 2 or abs(math.log(nearest[0] / lam)) > _NEAR:
            return None
        share = math.log(lam / nearest[0]) / math.log(nearest[1] / nearest[0])
        if share < -0.5:
            return None
        pairs = zip(*(self._solved[tried] for tried in nearest), strict=True)
        return [first + np.float32(share) * (second - first) for first, second in pairs]

    def whole_image(self, number: int) -> NDArray[np.float32]:
        """Return the restored image behind the latest `output` for image `number`.

        It is in the image's units, and includes the operator's margins.
        """
        solve = self._solves[number, int(bool(self.plan.corrections.contrast))]
        return self.scaling.inverse(solve.whole_image())

    def _output(self, number: int, lam: float) -> NDArray[np.float32]:
        data, problem = self.data[number], replace(self.problem, lam=lam)
        if linear.is_linear(self.plan) and not problem.model.fidelity.has_missing:
            return self.scaling.inverse(linear.solution(data, problem))
        for stage in range(1 + bool(self.plan.corrections.contrast)):
            key = number, stage
            if key not in self._solves or not problem.model.convex:
                if key in self._solves:
                    self._solves[key].state.close()
                self._solves[key] = self.enter_context(Solve(self.plan, data))
            solve = self._solves[key]
            solve.set_data(data)
            solve.finish(problem)
            predicted = solve.predicted()
            data = with_contrast(data, predicted, self.plan.corrections.contrast)
        return self.scaling.inverse(predicted)

    def _solve(self, lam: float) -> NDArray[np.float64]:
        self._solved[lam] = [self.output(k, lam) for k in range(len(self.data))]
        return self.trials.errors(self._solved[lam])


def _narrowed(image: NDArray[Any]) -> NDArray[Any]:
    """Return the image with its wide holes filled smoothly, and its narrow holes left missing.

    A solver takes long steps where there are wide holes, and then needs more iterations than a
    trial has.
    """
    wide = ndimage.minimum_filter(np.isnan(image), (1, *[WIDE_HOLE - 1] * (image.ndim - 1)))
    wide = ndimage.maximum_filter(wide, (1, *[WIDE_HOLE - 1] * (image.ndim - 1)))
    return np.where(wide, filled(image), image) if wide.any() else image


def _iterations(model: Model) -> int:
    """Return enough iterations for a model's error to settle, which is long before its energy."""
    if model.strongly_convex:
        return 60 if model.smoothed else 30
    if model.denoising and set(model.stencil.levels) == {0}:
        return _ANNEALED_TV  # non-convex TV looks better half-way than it will in the end
    if model.denoising:
        return 60 if len(model.stencil.orders) == 1 else 80
    return 80 if model.convex else 180


def _moved_impulses(
    values: NDArray[np.float64], data_range: float, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the image without its impulses, and an array that adds them at random other pixels."""
    axes = tuple(range(max(2, values.ndim - 2), values.ndim))
    smooth = np.array([filled(frame.astype(np.float32)) for frame in values])
    for _ in range(2):
        smooth = ndimage.median_filter(smooth, 3, axes=axes)
    jump = np.abs(values - smooth).max(axis=1, keepdims=True)
    hit = (jump > _IMPULSE * data_range) & impulses.alone(values, jump)
    truth = np.where(hit, smooth, values)
    order = rng.permutation(values[0, 0].size)

    def shuffled(array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(*array.shape[:2], -1)[..., order].reshape(array.shape)

    return truth, np.nan_to_num(np.where(shuffled(hit), shuffled(values) - truth, 0.0))
