"""The stage for data that measure single pixels: passes that are each guided by the one before.

The first guide is the variational result, called the pilot. Rounds fill in holes before those
passes, and polish a movie after them. With `low_rank_rounds` they polish a plane with white noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside, ndimage_for, sum_where
from ..checks import on_host
from ..engine.evenness import Evener
from ..engine.plan import Plan
from ..measure.fitted import FITTED
from . import events, light, schedules, stripes
from .noise import PatchNoise
from .passes import Pass
from .sweeps import sweep

#: A step's cost, and its work, which yields the share that is done.
Step = tuple[float, Callable[[], Iterator[float]]]

_FILLING_ROUNDS, _MOVIE_ROUNDS = 12, 1
#: A round of filling in overshoots the data by this factor, and its guide follows by this share.
_OVERSHOOT, _GUIDED = 2.25, 0.4
#: The first round of polishing keeps this share of the noise, which is measured in such squares.
_KEPT, _NEIGHBOURHOOD = 0.75, 7


class Denoising:
    """Iterate over it to do the work. Each step yields whether `change` has been brought forward.

    Arrays are ``(channels, time, *spatial)``, in the image's units. The work is done on the plan's
    device, and `change` lies where the pilot was given.
    """

    def __init__(self, plan: Plan, pilot: NDArray[Any], residual: NDArray[Any]) -> None:
        """`residual` is the data less the pilot, with NaN where there is no measurement."""
        self._plan, self._noise, self._shape = plan, PatchNoise.of(plan), pilot.shape
        self._given = np.empty(0, like=pilot)
        pilot, residual = map(plan.solving.device.put, (pilot, residual))
        shape = (len(pilot), *schedules.as_four(pilot.shape[1], pilot.shape[2:]))
        self._schedule = schedules.schedule_for(shape[1:])
        self._pilot = np.empty(shape, np.float32, like=pilot)
        for own, channel, dark in zip(self._pilot, pilot, self._noise.darks.tolist(), strict=True):
            own[...] = ((channel - dark) / plan.data_range).reshape(own.shape)
        self._data = (residual / plan.data_range).astype(np.float32, copy=False).reshape(shape)
        if plan.energy.term.robust:  # specks are no measurements
            self._data[self._data**2 > 16 * self._noise.variance(self._pilot)] = np.nan
        self._data += self._pilot
        self._weights: Any = 1.0
        if plan.corrections.uneven_noise and shape[-2] > 1:
            rows = [(0.0, curve.floor, curve.gain) for curve in self._noise.curves]
            evener = Evener(self._data.swapaxes(0, 1), rows, 1.0, shared=True)
            for array in (self._data, self._pilot):
                array[...] = evener.forward(array.swapaxes(0, 1)).swapaxes(0, 1)
            self._weights = evener.weights.swapaxes(0, 1)
        self._noise = self._noise.checked(self._data, self._pilot)
        self._estimate = self._pilot.copy()
        usual = _MOVIE_ROUNDS if shape[1] > 1 else _FILLING_ROUNDS * plan.has_missing
        self._rounds = plan.corrections.low_rank_rounds or usual
        if plan.corrections.stripes and shape[1] > 1:
            sizes = tuple(size / plan.data_range for size in plan.corrections.stripes)
            variances = self._noise.variance(self._pilot)
            for arrays in zip(self._data, self._estimate, variances, strict=True):
                stripes.take_out(*arrays, sizes)
        self._strength = plan.corrections.low_rank_strength or 1.0
        #: The share of the difference between the estimate and the pilot that is taken.
        self._share = plan.corrections.low_rank
        self.progress, self.finished = 0.0, False

    def change(self) -> Any:
        """Return what is to be added to the pilot. It leaves each channel's sum in each frame.

        Where nothing was measured, it is not held to that.
        """
        change = self._estimate - self._pilot
        change *= np.float32(self._share) / self._weights
        for c, curve in enumerate(self._noise.curves):
            for frame, pilot, data in zip(change[c], self._pilot[c], self._data[c], strict=True):
                known, room = ~np.isnan(data), np.sqrt(curve.variance(pilot))
                if total := sum_where(room, known):
                    frame -= np.float32(sum_where(frame, known) / total) * room
        change *= self._plan.data_range
        return beside(self._given, change.reshape(self._shape))

    def __iter__(self) -> Iterator[bool]:
        steps = self._steps() if self._share else []
        if self._data.shape[1] > 1:
            steps.append((0.0, self._events))
        if self._plan.corrections.keep_light:
            steps.append((0.2, self._closing))
        costs = np.array([cost for cost, _ in steps])
        for number, (_, work) in enumerate(steps):
            for share in work():
                self.progress = (costs[:number].sum() + share * costs[number]) / costs.sum()
                yield False
            self.finished = number == len(steps) - 1
            yield True

    def _steps(self) -> list[Step]:
        shape, rounds = self._data.shape[1:], self._rounds
        wanted, still = self._schedule.passes, shape[0] == 1
        wanted = schedules.for_grain(wanted) if still and not self._noise.white else wanted
        passes: list[Step] = [
            (each.scale**-2, partial(self._pass, fitted))
            for each in wanted
            if (fitted := each.fitted(shape))
        ]
        if not still:
            again = [schedules.in_turn(self._schedule.rounds, k, shape) for k in range(rounds)]
            passes += [(1.0, partial(self._in_even_light, each)) for each in again]
            patterned = any(self._plan.corrections.fixed_pattern or ())
            return [(2 / shape[0], self._without_pattern)] * patterned + passes
        if self._plan.has_missing:
            return self._filling(rounds) + passes * (not self._plan.corrections.keep_known)
        if rounds and self._noise.white and shape[1] == 1 < shape[2]:
            return passes[:-1] + self._polishing(rounds)
        return passes

    def _events(self) -> Iterator[float]:
        events.give_back(self._data, self._estimate, self._noise)
        yield 1.0

    def _closing(self) -> Iterator[float]:
        if self._share < 1:
            self._estimate += np.float32(self._share - 1) * (self._estimate - self._pilot)
            self._share = 1.0
        colour = self._plan.energy.in_colour
        light.give_back(self._data, self._estimate, self._noise, colour)
        if self._data.shape[1] > 1:  # the frames' mean shows a still object that no one frame does
            mean, before, noise = self._means()
            light.give_back(mean, after := before.copy(), noise, colour)
            self._estimate += after - before
        yield 1.0

    def _pass(self, settings: Pass) -> Iterator[float]:
        settings = replace(settings, strength=settings.strength * self._strength)
        return sweep(self._plan, settings, self._data, self._estimate, self._noise)

    def _in_even_light(self, settings: Pass) -> Iterator[float]:
        """A long patch would even out bleaching and flicker, so they are divided out of it."""
        gains = _gains(self._estimate)
        estimate, noise = self._estimate / gains, self._noise
        factors = noise.variance(self._estimate) / noise.variance(estimate) / gains**2
        settings = replace(settings, strength=settings.strength * self._strength)
        yield from sweep(self._plan, settings, self._data / gains, estimate, noise, factors=factors)
        np.multiply(estimate, gains, out=self._estimate)

    def _means(self) -> tuple[Any, Any, PatchNoise]:
        """Return the frames' mean in the data and in the estimate, and the former's noise."""
        counts = np.sum(~np.isnan(self._data), 1, np.float32, keepdims=True)
        with np.errstate(invalid="ignore"):
            missed = np.nansum(self._data - self._estimate, 1, keepdims=True) / counts
        sizes = np.array(self._plan.corrections.fixed_pattern or 0.0) / self._plan.data_range
        noise = self._noise.of_mean(self._data.shape[1], np.resize(sizes, len(missed)))
        mean = self._estimate.mean(axis=1, keepdims=True)
        return mean + missed, mean, noise

    def _without_pattern(self) -> Iterator[float]:
        """Denoise the frames' mean as an image, and take what that removes out of every frame."""
        mean, guide, noise = self._means()
        passes = schedules.schedule_for(mean.shape[1:]).passes
        for number, each in enumerate(passes):
            if settings := each.fitted(mean.shape[1:]):
                for share in sweep(self._plan, settings, mean, guide, noise):
                    yield (number + share) / len(passes)
        self._data -= np.nan_to_num(mean - guide)
        self._estimate += guide - self._estimate.mean(axis=1, keepdims=True)

    def _filling(self, rounds: int) -> list[Step]:
        """Each round puts the data back, and takes what the holes lack for ever less noise."""
        holes, shape = np.isnan(self._data), self._data.shape[1:]
        near = ndimage_for(holes).maximum_filter(
            holes.any(axis=0), 2 * max(self._schedule.filling[0].patch) - 1
        )
        least = np.sqrt(on_host(self._noise.variance(self._pilot).mean(axis=(1, 2, 3, 4))))

        def fill(number: int, level: NDArray[np.float64]) -> Iterator[float]:
            pull = np.nan_to_num(self._data - self._estimate, copy=False)
            share = beside(pull, _as_channels(level / (level + 4 * least)))
            pull *= (1 + (_OVERSHOOT - 1) * share) * near
            data = self._estimate + pull
            self._estimate += _GUIDED * pull
            settings = schedules.in_turn(self._schedule.filling, number, shape)
            noise = PatchNoise.even(np.hypot(level, least))
            yield from sweep(self._plan, settings, data, self._estimate, noise, near=near)
            if number == rounds - 1:
                np.copyto(self._estimate, self._pilot, where=~holes)

        slopes = schedules.slopes(self._pilot)
        slopes[:] = slopes.mean() if self._plan.energy.in_colour else slopes
        levels = np.outer(np.geomspace(*FITTED.filling_levels, rounds), slopes)
        return [(float(near.mean()) + 0.01, partial(fill, *each)) for each in enumerate(levels)]

    def _polishing(self, rounds: int) -> list[Step]:
        """Each round takes off a part of the noise that is left (Herbreteau and Kervrann 2024)."""
        left = self._data.copy()

        def polish(number: int) -> Iterator[float]:
            kept = np.float32(_KEPT * (1 - (number + 1) / rounds))
            removed = np.nan_to_num(self._data - left, copy=False) ** 2
            removed /= self._strength * self._noise.variance(self._estimate)
            removed = ndimage_for(removed).uniform_filter(removed, _NEIGHBOURHOOD, axes=(3, 4))
            share = np.maximum(1 - np.sqrt(np.maximum(removed, 0)), kept + np.float32(1e-3))
            settings = schedules.in_turn(schedules.POLISH, number, left.shape[1:])
            settings = replace(settings, strength=self._strength)
            yield from sweep(
                self._plan, settings, left, self._estimate, self._noise, factors=share**2
            )
            left[...] = self._estimate + kept / share * (left - self._estimate)

        return [(1.0, partial(polish, number)) for number in range(rounds)]


def _gains(movie: NDArray[np.float32]) -> Any:
    """Return each frame's brightness over the usual, as far as its mean and its contrast agree."""
    ratios = [np.ones((*movie.shape[:2], 1, 1, 1))]
    for measure in (np.mean, np.std):
        sizes = np.maximum(on_host(measure(movie, (2, 3, 4), keepdims=True)), 1e-6)
        ratios.append(sizes / np.median(sizes, axis=1, keepdims=True))
    return beside(movie, np.median(ratios, axis=0).clip(0.1, 10).astype(np.float32))


def _as_channels(numbers: NDArray[Any]) -> NDArray[np.float32]:
    return numbers.astype(np.float32).reshape(-1, 1, 1, 1, 1)
