"""Judge a plan by the error of the data that its result predicts.

For most noise, that error comes from Stein's unbiased risk estimate. The divergence in that
estimate is found with a Monte Carlo probe that has the noise's own spectrum, strength and tails
(see `probe`). Under a blur, the error is not that of the deblurred image.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan
from ..measure import impulses
from ..measure.noise import Noise
from ..model.arrays import ArrayPixel
from . import linear, probe
from .judge import Judge, Scored, Walk
from .pieces import Piece
from .trials import Trial, briefly

#: The least noise that is assumed, as a fraction of the data range. It keeps lam finite.
QUIET = 2e-4
#: `_QUIET_BLURRED` replaces `QUIET` under a blur: no PSF is exact, and with less noise the PSF's
#: error would be amplified. A search under a blur also ends at no more than `_MOST_OVER_START`
#: times the lam at which it started.
_QUIET_BLURRED, _MOST_OVER_START = 1e-3, 16
#: A model's search is abandoned if its first error exceeds the best so far by this fraction. The
#: second value is for a convex model, whose start is more reliable once another model's lam is
#: known.
_HOPELESS = 0.35, 0.06
#: A channel has few pixels in the piece, so its own best lam is uncertain. It is drawn towards the
#: others' by this multiple of that uncertainty.
_PULL = 3.0
#: About how many values `guess` evaluates the penalty on.
_GUESS_VALUES = 30_000
#: Where a model lets less than this share of the noise through, it smooths so widely that a trial
#: needs `_LONGER` times its usual iterations to settle.
_WIDE, _LONGER = 0.05, 2.5


class Prediction(Judge):
    """Stein's estimate on one piece. Errors are mean squares over the square of the data range.

    `images` holds the piece and a copy with the probe added, each ``(frames, channels, *spatial)``
    in the image's units.
    """

    #: The factor by which the noise's variance is taken to exceed its measurement.
    raised = 1.0
    #: The multiple of the probe on which `guess` measures the penalty.
    _share = 0.1
    #: Whether the smoothing is wide, which the first trial shows.
    _wide: bool | None = None

    def __init__(self, noise: Noise, piece: Piece, by_noise: bool) -> None:
        """With `by_noise`, each channel's error counts relative to its noise's variance.

        A dim channel then matters as much as a bright one.
        """
        super().__init__()
        self.noise, self.piece = noise, piece
        variances = np.array([c.sigma**2 for c in noise.channels]) + 1e-4 * noise.sigma**2 + 1e-30
        evened = by_noise and not noise.impulsive
        weights = variances.mean() / variances if evened else np.ones_like(variances)
        #: A factor on each channel's errors, which broadcasts to the images.
        self.weights = weights.reshape(-1, *[1] * (piece.values.ndim - 2))
        self._open: dict[tuple[Any, ...], Trial] = {}
        self.images = self._probed()

    def trial(self, plan: Plan, images: list[Any] | None = None) -> Trial:
        """Return short solves of the plan's model, on `images` or by default on the judge's own."""
        first, border = self.images[0], plan.instrument.border
        border = border if first.shape[2:] == plan.layout.spatial or border == "wrap" else "open"
        brief = briefly(plan.but(**self.piece.options, border=border, lam=1.0), first)
        if self._wide:
            brief = brief.but(max_iter=round(_LONGER * brief.solving.max_iter))
        return Trial(brief, images or self.images)

    def errors(self, plan: Plan) -> NDArray[np.float64]:
        trial = self._kept_trial(plan)
        outputs = [trial.output(k, plan.lam) for k in range(len(self.images))]
        if self._wide is None and plan.pointwise and len(outputs) > 1:
            counted = self.piece.counted
            through = self._let_through(outputs)[counted].sum()
            self._wide = bool(through < _WIDE * self._variances[counted].sum())
            if self._wide:
                self.close()
                return self.errors(plan)
        return self.errors_of(outputs)

    def errors_of(self, outputs: list[NDArray[np.float32]]) -> NDArray[np.float64]:
        """Return `errors` from the data that are predicted for each of `images`, in their units."""
        squares, counted = self._squares(outputs), self.piece.counted
        sums = np.where(counted, squares, 0.0).sum(axis=(0, *range(2, squares.ndim)))
        count = max(counted.sum(), 1)
        return np.asarray(self.weights.ravel() * sums / (count * self.noise.data_range**2))

    def walk(self, plan: Plan, rival: Scored | None) -> Walk | None:
        noise = self.noise
        # Processed noise is not stationary, as Stein's estimate would need.
        if noise.processed_by or (noise.sigma < _quiet(plan) and not noise.impulsive):
            return None
        factor = 1.25 if plan.energy.term.robust else 1.45 if plan.pointwise else 2.0
        start, hopeless = 1.0, math.inf
        if linear.is_linear(plan):
            factor **= 3
        elif rival:
            start, alike = rival.over_guess or 1.0, bool(plan.model.convex and rival.over_guess)
            hopeless = rival.error + _HOPELESS[alike] * max(abs(rival.error), 0.1 * noise.sigma**2)
        most = math.inf if plan.pointwise else _MOST_OVER_START * start
        count, spreads = len(noise.channels), np.array([c.sigma + 1e-12 for c in noise.channels])
        if plan.energy.term.stabilised:  # this equalises the noise, except at very low counts
            # Low counts leave less noise but also less signal, so lam follows only its root.
            gains = np.array([channel.curve.gain for channel in noise.channels])
            spreads = (spreads**2 / (spreads**2 + 0.375 * gains**2)) ** 0.25
        pull = _PULL * noise.sigma**2 / count / math.sqrt(self.piece.counted.sum() / count + 1)
        return Walk(start, factor, (0.0, most), 1e-4 * noise.sigma**2, hopeless, pull, spreads)

    def guess(self, plan: Plan) -> NDArray[np.float64]:
        """Return the lam at which removing the noise costs about what it saves in the regularizer.

        For every norm and regularizer, this is within a step or two of the best lam.
        """
        trial, image = self.trial(plan), self.images[0]
        plan, model = trial.plan, trial.problem.model
        part = np.s_[:1, ..., : max(8, _GUESS_VALUES * image.shape[-1] // image[0].size)]
        moved = (
            trial.scaling.forward((image + self._share * self.probe)[part]) - trial.data[0][part]
        )
        noise = np.nan_to_num(moved[0]) / np.float32(self._share)
        if np.mean(noise**2) < _quiet(plan) ** 2:
            noise = _quiet(plan) * np.random.default_rng(0).standard_normal(noise.shape, np.float32)
        unknowns = np.zeros((len(model.stencil.orders), *noise.shape), np.float32)
        unknowns[0] = noise
        pixel = ArrayPixel({"primal": unknowns}, trial.problem.parameters)
        for term in range(len(model.stencil.terms)):
            pixel.add(
                "penalty", model.penalty(pixel, term, model.derivatives(pixel, "primal", term))
            )
        penalty = max(pixel.sums["penalty"], float(np.abs(noise).sum()) * 0.1)
        if plan.energy.term.robust:
            return np.array([0.55 * penalty / float(np.abs(noise).sum())])
        lam = (0.55 - 0.05 * plan.energy.q) * penalty / float((noise**2).sum())
        lam /= 1.0 + 1.7 * plan.corrections.contrast  # the second solve gets more of the noise
        if plan.energy.term.from_zero:
            lam *= max(float(np.nan_to_num(trial.data[0]).mean()), 1e-3)
        return np.array([lam / plan.operator().noise_gain()])

    def _probed(self) -> list[NDArray[Any]]:
        """Set `probe`, and return `images`."""
        values, variances, self._step = probe.draw(self.noise, self.piece.values)
        self.raised = self._caution(variances)
        self.probe, self._variances = values * self.raised**0.5, variances * self.raised
        return [self.piece.values, self.piece.values + self._step * self.probe]

    def _caution(self, variances: NDArray[np.float64]) -> float:
        """Return `raised`, given the variance that was measured for each value of the piece."""
        return 1.0

    def _squares(self, outputs: list[NDArray[np.float32]]) -> Any:
        """Return the estimate of each value's squared error."""
        misfit = (outputs[0] - self.images[0]) ** 2
        return misfit + 2 * self._let_through(outputs) - self._variances

    def _let_through(self, outputs: list[NDArray[np.float32]]) -> Any:
        """Return the product of the probe and the result's response to it."""
        return self.probe * (outputs[1].astype(float) - outputs[0]) / self._step

    def _kept_trial(self, plan: Plan) -> Trial:
        """Return the trial of the latest model, whose solves start from each other."""
        if (model := (plan.energy, plan.instrument, plan.corrections)) not in self._open:
            self.close()
            self._open[model] = self.enter_context(self.trial(plan))
            self.callback(self._open.clear)
        return self._open[model]


class Specks(Prediction):
    """The judge for impulses, for which Stein's estimate does not hold.

    The piece is cleaned roughly and the impulses are put back at other pixels, which gives a known
    truth. `images` holds that one image.
    """

    _share = 1.0

    def _probed(self) -> list[NDArray[Any]]:
        rng = np.random.default_rng(0)
        self._truth, self.probe = impulses.moved(self.piece.values, self.noise.data_range, rng)
        return [self._truth + self.probe]

    def _squares(self, outputs: list[NDArray[np.float32]]) -> Any:
        return (outputs[0] - self._truth) ** 2


def _quiet(plan: Plan) -> float:
    return QUIET if plan.pointwise else _QUIET_BLURRED
