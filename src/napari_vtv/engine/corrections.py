"""Correct the data before the main solve, and the image after it.

Filling in defects, removing stripes and restoring lost contrast all need an estimate of the
solution. That estimate comes from the *sketch*: a short solve of the convex form of the model. The
main solve, which is the one reported, then fits the corrected data.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..backends.arrays import beside, ndimage_for, sum_where
from ..solvers import start
from . import defaults
from .evenness import Evener
from .plan import Plan
from .scaling import Scaling, thinned
from .screening import Screened
from .solve import Solve

#: The number of iterations for which the sketch runs before its image is used.
_SKETCH_ITERATIONS = 40
#: While stripes are fitted, the sketch's solver is restarted `_STRIPE_ROUNDS` times. Each round
#: updates the offsets `_STRIPE_TURNS` times, with `_STRIPE_STEPS` iterations before each update.
_STRIPE_ROUNDS, _STRIPE_TURNS, _STRIPE_STEPS = 2, 25, 2
#: The weight of the quadratic penalty on the stripes' offsets: c in `Corrector._with_stripes`.
_STRIPE_PENALTY = 0.03
#: An offset of over this many standard deviations is no stripe, but a straight line of the scene.
_NO_STRIPE = 5.0


def with_camera_for(plan: Plan, values: NDArray[Any], found: Screened) -> Plan:
    """Return the plan with its noise model shifted if the image lies below the camera's zero.

    A recipe's noise model may come from another file, and the result cannot fall below the zero
    level which that model implies. So `dark` is lowered in each channel where over 0.1% of the
    values lie more than three photons below the zero, with a warning if over 10% do. With
    `dark_objects` the directions are reversed. Only the "camera" data term is affected.

    `values` is one image of the batch, ``(frames, channels, *spatial)``, in its own units, and
    `found` holds its defects and stripes.
    """
    if not plan.energy.term.calibrated:
        return plan
    camera, unmeasured = plan.camera, found.unmeasured
    for offsets in found.stripes:
        values = values if offsets is None else values - offsets
    rows = np.array(np.broadcast_to(np.array(plan.instrument.noise_model), (values.shape[1], 3)))
    sign = np.sign(camera.factors[0])
    for c, (zero, gain) in enumerate(zip(camera.zeros, camera.gains, strict=True)):
        known = values[:, c] if unmeasured is None else values[:, c][~unmeasured[:, c]]
        above = sign * (thinned(known) - zero)
        # Read noise takes a thousandth of the values no more than 2.4 photons below the zero.
        if above.size and (low := np.percentile(above, 0.1)) < -3 * gain:
            rows[c, 0] -= sign * (gain - low)
            if np.percentile(above, 10) < -3 * gain:
                watch.warn(
                    f"The image is {'darker' if sign > 0 else 'brighter'} than noise_model "
                    "allows, so its offset is taken to differ. "
                    "If the recipe is from another camera or setting, choose a new model."
                )
    return plan.but(noise_model=rows.tolist())


class Corrector:
    """Applies a plan's corrections to one image of the batch.

    `values` is ``(frames, channels, *spatial)`` in the image's units, and `found` is what screening
    found in it. Call `data` once before the main solve, and `finish` on the solution. The attribute
    `scaling` converts between the image's units and the solver's. All arrays lie where `values` do.
    """

    def __init__(self, plan: Plan, values: NDArray[Any], found: Screened) -> None:
        self._plan, self._mask_of_padding = plan, beside(values, found.padding)
        self._unmeasured = unmeasured = beside(values, found.unmeasured)
        self._values = (
            values if unmeasured is None else np.where(unmeasured, np.float32("nan"), values)
        )
        self._padding = None if found.padding is None else values[self._mask_of_padding]
        self._stripes = [beside(values, offsets) for offsets in found.stripes]
        self._evener = None
        if plan.corrections.uneven_noise and values.ndim > 3:
            assert plan.instrument.noise_model is not None
            self._evener = Evener(self._values, plan.instrument.noise_model, plan.data_range)
        self._keeps_mean = plan.corrections.keep_mean or self._evener is not None
        self.scaling = Scaling(plan, self._values)

    @property
    def stripes(self) -> Any:
        """The sum of the lines' offsets and the ripple, in the image's units, or None."""
        present = [offsets for offsets in self._stripes if offsets is not None]
        return sum(present[1:], present[0]) if present else None

    def data(self) -> NDArray[np.float32]:
        """Return the corrected data for the main solve, running the sketch if it is needed.

        The array is ``(frames, channels, *spatial)`` in the solver's units. NaN marks a value that
        is still missing.
        """
        plan, data = self._plan, self._scaled()
        holes = self._stand_ins(data)
        if holes is not None:
            data[holes] = np.stack([start.filled(frame) for frame in data])[holes]
        refines = holes is not None and plan.pointwise
        striped = any(offsets is not None for offsets in self._stripes[:2])
        if refines or plan.corrections.contrast or striped:
            with Solve(self._sketch(data), data) as sketch:
                if striped:
                    data = self._with_stripes(sketch, data, holes)
                predicted = self._settled(sketch, data, holes if refines else None)
                data = with_contrast(data, predicted, plan.corrections.contrast)
                if refines and plan.corrections.contrast:
                    self._settled(sketch, data, holes)
        self._empty = (
            np.isnan(data).all(axis=(0, *range(2, data.ndim))) & plan.energy.term.calibrated
        )
        if not self._keeps_mean:
            del self._values
        return data

    def finish(self, image: NDArray[np.float32], predicted: NDArray[np.float32] | None) -> None:
        """Correct a restored image, ``(channels, *spatial)`` in the image's units, in place.

        This restores the measured mean if the plan has `keep_mean`, and puts the padding back.
        Under the "camera" data term it also sets a channel without data to zero. `predicted` is the
        operator applied to the image, or None if the operator is the identity.
        """
        image[self._empty] = 0.0
        if self._evener:
            image[...] = self._evener.inverse(image[None])[0]
        if self._keeps_mean:
            self._keep_mean(image, image[None] if predicted is None else predicted)
        if (padding := self._mask_of_padding) is not None and not self._plan.instrument.enlarges:
            image[padding[0]] = self._padding

    def _settled(self, sketch: Solve, data: NDArray[np.float32], holes: Any) -> Any:
        """Run the sketch on `data`, and return the data that its image predicts.

        Where the mask `holes` is true, `data` is overwritten with that prediction as the sketch
        runs. `holes` may be None.
        """
        sketch.set_data(data)
        steps = 10 if holes is None else 2
        for _ in sketch.turns(_SKETCH_ITERATIONS // steps, steps):
            if holes is not None:
                data[holes] = sketch.predicted()[holes]
                sketch.set_data(data)
        return sketch.predicted()

    def _scaled(self) -> NDArray[np.float32]:
        stripes = self.stripes
        values = self._values if stripes is None else self._values - stripes
        return self.scaling.forward(self._evener.forward(values) if self._evener else values)

    def _stand_ins(self, data: NDArray[np.float32]) -> Any:
        """Return a mask of the unmeasured pixels that get stand-in data, or None if none do.

        In denoising, every unmeasured pixel takes its data from the sketch's image. Those data
        barely influence the result, and the fastest solver, which needs data at every pixel, still
        applies. The solvers for a blur handle missing values at no extra cost. Under a blur,
        stand-ins therefore go only to padding that is beyond the PSF's reach of any measurement.
        """
        if self._plan.pointwise or (padding := self._mask_of_padding) is None:
            return self._unmeasured if self._plan.pointwise else None
        reach = [1, 1, *(n + 4 for n in self._plan.operator().support)]
        return ndimage_for(padding).minimum_filter(padding, reach)

    def _sketch(self, data: NDArray[np.float32]) -> Plan:
        convex = self._plan.model.relaxed()
        plan = self._plan.but(regularizer=convex.regularizer, norm=convex.norm, q=1.0)
        plan = plan.but(gamma=1.0, clipped_at=None)  # `Encoding` would overwrite the data
        return defaults.for_model(plan.but(has_missing=bool(np.isnan(data.min()))), tol=0.0)

    def _with_stripes(
        self, sketch: Solve, data: NDArray[np.float32], holes: Any
    ) -> NDArray[np.float32]:
        """Fit the stripes' offsets jointly with the sketch's image, and return destriped data.

        For each pixel, ``c s^2 / (2 size)`` is added to the energy. Here s is the offset of the
        pixel's row or column, size is the standard deviation of such offsets, and c is
        `_STRIPE_PENALTY`. For a fixed image the best s has a closed form, so s is updated after
        every few iterations of the sketch. The scaling is linearised about the first estimate of s.
        """
        plan = self._plan
        self._settled(sketch, data, None)
        levels, known = self.scaling.inverse(sketch.predicted()), np.isfinite(self._values)
        slopes = self.scaling.derivative(levels) / plan.data_range
        holds = (self.scaling.slope(levels) / plan.data_range) ** 2 * known
        parts = [
            (offsets, axis, holds.mean(axis, keepdims=True), size)
            for offsets, axis, size in zip(
                self._stripes[:2], (-1, -2), plan.corrections.stripes or (), strict=True
            )
            if offsets is not None
        ]
        pulls, slopes = holds / slopes, slopes * known
        for _ in range(_STRIPE_ROUNDS):
            for _ in sketch.turns(_STRIPE_TURNS, _STRIPE_STEPS):
                misfit = np.nan_to_num(data - sketch.predicted(), copy=False)
                for offsets, axis, held, size in parts:
                    penalty = _STRIPE_PENALTY / (plan.lam * size * plan.data_range)
                    pull = (pulls * misfit).mean(axis, keepdims=True) - penalty * offsets
                    step = pull / (held + penalty)
                    step -= step.mean((-2, -1), keepdims=True)
                    offsets += step
                    moved = slopes * step
                    misfit -= moved
                    data -= moved
                sketch.set_data(data)
        for offsets, axis, _, size in parts:
            lone = np.abs(offsets) > _NO_STRIPE * size
            offsets *= ~ndimage_for(lone).maximum_filter(lone, 5, axes=(-3 - axis,))
        return self._scaled() if holes is None else np.where(holes, data, self._scaled())

    def _keep_mean(self, image: NDArray[np.float32], predicted: NDArray[np.float32]) -> None:
        """Shift each channel in place, so that its predicted sum equals the measured sum.

        The shift at a pixel is proportional to the noise that the data term assumes there.
        """
        room = 1.0 / self.scaling.slope(predicted)
        for c, channel in enumerate(image):
            known = np.isfinite(self._values[:, c])
            missed = sum_where(self._values[:, c] - predicted[:, c], known)
            if total := sum_where(room[:, c], known):
                channel += np.float32(missed / total) / self.scaling.slope(image)[c]


def with_contrast(
    data: NDArray[np.float32], predicted: NDArray[np.float32], share: float
) -> NDArray[np.float32]:
    """Return the data with `share` times the residual of a first solve added back.

    This is one Bregman step (Osher and others 2005), which restores contrast that the regularizer
    removed. `predicted` is the first solve's prediction of `data`.
    """
    return data + np.float32(share) * (data - predicted) if share else data
