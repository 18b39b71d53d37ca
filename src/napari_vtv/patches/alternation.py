"""The stage under a blur or a sampling: steps towards the data alternate with passes.

This is plug-and-play splitting (Venkatakrishnan, Bouman and Wohlberg 2013). The data step solves

    min sum (A x - f)² / variance + c |x - (z - v)|² / s²

by conjugate gradients. A pass then takes x + v for an image with white noise s, and gives the next
z. v is half of what the pass has removed, and s falls from round to round.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside, ndimage_for, sum_where, total
from ..checks import on_host
from ..engine.encoding import Encoding
from ..engine.plan import Plan
from ..measure.fitted import FITTED
from . import schedules
from .noise import PatchNoise
from .sweeps import Array, sweep

_ROUNDS = 24
_GRADIENT_STEPS, _REMEMBERED = 6, 0.5
#: The noise's variance is held between these multiples of the pilot's mean square residual, which
#: also shows the errors of the PSF and of compression.
_OVER_RESIDUAL = 1.1, 4.0
#: Data count for less where their misfit, in squares of this side, is so many times the usual.
_NEAR, _UNFIT = 7, 1.5
#: The least noise, as a share of the range.
_QUIET = 5e-4


class Alternation:
    """Iterate over it to do the work. Each step yields whether `image` has been brought forward."""

    def __init__(self, plan: Plan, pilot: NDArray[Any], data: NDArray[Any]) -> None:
        """Both are in the image's units.

        `pilot` is ``(channels, *domain)``, with the operator's margins. `data` is ``(frames,
        channels, *spatial)``, with NaN where there is no measurement. The work is done on the
        plan's device, and `image` returns its arrays where the pilot was given.
        """
        self._plan, self._put, self._given = plan, plan.solving.device.put, np.empty(0, like=pilot)
        self._operator, self._transform = plan.solving.device.ready(plan.operator(data.shape[2:]))
        self._axes, noise = tuple(range(1, pilot.ndim)), PatchNoise.of(plan)
        self._zeros = self._by_channel(noise.darks * (not plan.instrument.encodes), float)
        self._pilot, data = self._scaled(pilot), self._scaled(data)
        self._encoding = None
        if plan.instrument.encodes:
            self._encoding = Encoding(plan.but(channel_weights=None), data, self._operator.apply)
        self._weights, self._variances = self._weights_for(data, noise)
        self._data, self._estimate = np.nan_to_num(data), self._pilot.copy()
        self.progress, self.finished = 0.0, False

    def image(self) -> tuple[Array, Array]:
        """Return the result without the margins, and the data that it predicts."""
        change = self._estimate - self._pilot
        image = self._pilot + np.float32(self._plan.corrections.low_rank) * change
        predicted = self._predicted(image)
        if self._plan.corrections.keep_mean:
            known, axes = self._weights > 0, (0, *range(2, predicted.ndim))
            gained = sum_where(predicted - self._data, known, axes)
            image -= self._by_channel(gained / np.maximum(on_host(known.sum(axes)), 1))
            predicted = self._predicted(image)
        inside = image[(slice(None), *self._operator.inside)]
        span, zeros = np.float32(self._plan.data_range), self._zeros.astype(np.float32)
        inside, predicted = (beside(self._given, x * span + zeros) for x in (inside, predicted))
        return inside, predicted

    def __iter__(self) -> Iterator[bool]:
        plan, z = self._plan, self._estimate
        rounds, shape = plan.corrections.low_rank_rounds or _ROUNDS, z.shape
        four = schedules.as_four(1, shape[1:])
        schedule, x, v = schedules.schedule_for(four), z.copy(), np.zeros_like(z)
        variances, scale = self._errors()
        power, floors = self._power(), self._floors()
        for number, level in enumerate(np.geomspace(*FITTED.round_levels, rounds).tolist()):
            pull = FITTED.round_pull * variances / (level * scale) ** 2
            pull *= plan.corrections.low_rank_strength or 1.0
            for _ in self._towards_data(x, z - v, self._by_channel(pull), power):
                yield False
            v += x
            settings = schedules.in_turn(schedule.rounds, number, four)
            noisy, guide = (array.reshape(len(z), *four) for array in (v, z))
            for share in sweep(plan, settings, noisy, guide, PatchNoise.even(level * scale)):
                self.progress = (number + share) / rounds
                yield False
            if floors is not None:
                (np.minimum if self._counts_down else np.maximum)(z, floors, out=z)
            v -= z
            v *= np.float32(_REMEMBERED)
            self.finished = number == rounds - 1
            yield True

    def _towards_data(self, x: Array, prior: Array, pull: Array, power: Array) -> Iterator[None]:
        """Improve x in place. Each channel is a problem of its own."""
        operator, transform = self._operator, partial(self._transform, axes=self._axes)

        def dot(a: Array, b: Array) -> Any:
            return total(a * b, self._axes)

        rest = operator.adjoint(self._weights * (self._data - self._predicted(x)))
        rest = rest + pull * (prior - x)
        direction, last = np.zeros_like(x), np.inf
        for _ in range(_GRADIENT_STEPS):
            spectrum = transform("dctn", rest) / (power + pull)
            step = transform("idctn", spectrum, overwrite_x=True)
            size = dot(rest, step) + 1e-300
            direction, last = step + (size / last).astype(np.float32) * direction, size
            bent = operator.adjoint(self._weights * operator.apply(direction)) + pull * direction
            length = (size / (dot(direction, bent) + 1e-200)).astype(np.float32)
            x += length * direction
            rest -= length * bent
            yield

    def _predicted(self, image: Array) -> Array:
        return self._encoding.predicted(image) if self._encoding else self._operator.apply(image)

    def _weights_for(self, data: Array, noise: PatchNoise) -> tuple[Array, NDArray[np.float64]]:
        """Return weights with a mean of 1, and for each channel the variance that has that one."""
        predicted, axes = self._predicted(self._pilot), (0, *range(2, data.ndim))
        levels = predicted + (self._zeros - self._by_channel(noise.darks, float)) / self._span
        levels = -levels if self._counts_down else levels
        variances = noise.variance(levels.swapaxes(0, 1).astype(np.float32)).swapaxes(0, 1)
        squares = (data - predicted) ** 2 / variances
        known = squares < (16 if self._plan.energy.term.robust else np.inf)
        count = np.maximum(on_host(known.sum(axes)), 1)
        weights = known / variances
        mean = np.maximum(on_host(weights.sum(axes, float)) / count, 1e-30)
        # Where the pilot cannot fit the data, the operator is wrong, and they count for less.
        local, share = (
            ndimage_for(each).uniform_filter(each, _NEAR, np.float32, axes=axes[1:])
            for each in (np.where(known, squares, 0), known.astype(np.float32))
        )
        local /= np.maximum(share, 1e-3)
        pairs = zip(local.swapaxes(0, 1), known.swapaxes(0, 1), strict=True)
        ratio = np.array([float(np.median(a[b])) if b.any() else 1.0 for a, b in pairs], float)
        factor = np.clip(1.0, _OVER_RESIDUAL[0] * ratio, _OVER_RESIDUAL[1] * ratio)
        weights /= np.maximum(local / self._by_channel(_UNFIT * ratio + 1e-20), 1) ** 2
        return weights / self._by_channel(mean), np.maximum(factor / mean, _QUIET**2)

    def _errors(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each channel's variance of the data, and about how wrong its pilot is.

        That grows with the noise and with the detail. The data are trusted no more than lam trusts
        them, since a small one may stand for errors that the pilot has fitted.
        """
        plan, variances = self._plan, self._variances
        slopes = schedules.slopes(self._pilot[(slice(None), *self._operator.inside)])
        detail = np.sqrt(slopes / len(self._data) ** 0.5)
        # Under a PSF that was given, the lam for counts comes from their noise alone.
        term = plan.energy.term
        if term.quadratic or (term.calibrated and plan.instrument.found_psf is not None):
            lams = self._lams()
            variances = np.maximum(variances, (FITTED.round_trust * detail / lams) ** (4 / 3))
        scale = variances**0.25 * detail
        return variances, np.full_like(scale, scale.mean()) if plan.energy.in_colour else scale

    def _lams(self) -> NDArray[np.float64]:
        """Return for each channel the lam with which a sum of squares smooths as the pilot did."""
        plan = self._plan
        lams = plan.lam * np.array(plan.energy.channel_weights or [1.0]) * plan.layout.upscale
        if plan.energy.term.calibrated:
            means = on_host(self._pilot.mean(self._axes, float) * self._span + self._zeros.ravel())
            levels = np.maximum((means - plan.camera.zeros) * plan.camera.factors, 1e-6)
            lams = lams * np.abs(plan.camera.factors) * self._span / np.sqrt(levels)
        return np.asarray(lams)

    def _power(self) -> Any:
        """Return about the diagonal of ``A^T A`` in the DCT."""
        power, layout = self._operator.power(), self._plan.layout
        at_zero = power[(slice(None), *[slice(1)] * len(self._axes))]
        gain = len(self._data) / layout.upscale ** len(self._axes)
        return self._put(power * (np.float32(gain) / at_zero))

    def _floors(self) -> Any:
        """Counts have a least level, at which the pilot rests too."""
        if not self._plan.energy.term.counts:
            return None
        end = np.max if self._counts_down else np.min
        return end(self._pilot, self._axes, keepdims=True)

    @property
    def _counts_down(self) -> bool:
        return self._plan.instrument.dark_objects and self._plan.energy.term.calibrated

    @property
    def _span(self) -> float:
        return self._plan.data_range

    def _scaled(self, values: NDArray[Any]) -> Any:
        return ((self._put(values) - self._zeros) / self._span).astype(np.float32)

    def _by_channel(self, numbers: NDArray[Any], kind: Any = np.float32) -> Any:
        return self._put(numbers.astype(kind).reshape(-1, *[1] * len(self._axes)))
