"""What is done to the data before the solve, and to the image after it.

Defects, stripes and lost contrast all depend on the solution. So a short pilot solve comes first,
of the convex model, and the solve that is reported gets the data as the pilot has corrected them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .. import watch
from ..solvers import start
from . import defaults
from .plan import Plan
from .scaling import Scaling, thinned
from .screening import Screened
from .solve import Solve

_PILOT_ITERATIONS = 40
_STRIPE_ROUNDS, _STRIPE_TURNS, _STRIPE_STEPS = 2, 25, 2
#: The weight of the stripes' own penalty: see `_with_stripes`.
_STRIPE_PENALTY = 0.03


def with_camera_for(plan: Plan, values: NDArray[Any], found: Screened) -> Plan:
    """Return the plan with a lower `dark` where this image lies below its camera's zero.

    A recipe's noise model may be another file's, and the zero is a floor to the result.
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
    """For one image of the batch, ``(frames, channels, *spatial)``."""

    def __init__(self, plan: Plan, values: NDArray[Any], found: Screened) -> None:
        self._plan, self._found = plan, found
        unmeasured = found.unmeasured
        self._values = (
            values if unmeasured is None else np.where(unmeasured, np.float32("nan"), values)
        )
        self._padding = None if found.padding is None else values[found.padding]
        self._stripes = list(found.stripes)
        self.scaling = Scaling(plan, self._values)

    @property
    def stripes(self) -> Any:
        """The sum of the rows' and the columns' offsets, or None."""
        present = [offsets for offsets in self._stripes if offsets is not None]
        return sum(present[1:], present[0]) if present else None

    def data(self) -> NDArray[np.float32]:
        """Return what the solver is to fit, in its units."""
        plan, data = self._plan, self._scaled()
        holes = self._stand_ins(data)
        if holes is not None:
            data[holes] = np.array([start.filled(frame) for frame in data])[holes]
        refines = holes is not None and plan.pointwise
        if refines or plan.corrections.contrast or self.stripes is not None:
            with Solve(self._pilot(data), data) as pilot:
                if self.stripes is not None:
                    data = self._with_stripes(pilot, data, holes)
                predicted = self._settled(pilot, data, holes if refines else None)
                data = with_contrast(data, predicted, plan.corrections.contrast)
                if refines and plan.corrections.contrast:
                    self._settled(pilot, data, holes)
        self._empty = (
            np.isnan(data).all(axis=(0, *range(2, data.ndim))) & plan.energy.term.calibrated
        )
        if not plan.corrections.keep_mean:
            del self._values
        return data

    def finish(self, image: NDArray[np.float32], predicted: NDArray[np.float32] | None) -> None:
        """Correct the image in place. `predicted` is A times it, unless that is the image."""
        image[self._empty] = 0.0
        if self._plan.corrections.keep_mean:
            self._keep_mean(image, image[None] if predicted is None else predicted)
        if (padding := self._found.padding) is not None and not self._plan.instrument.enlarges:
            image[padding[0]] = self._padding

    def _settled(self, pilot: Solve, data: NDArray[np.float32], holes: Any) -> NDArray[np.float32]:
        """Run the pilot, with the data in `holes` following its image. Return what it predicts."""
        pilot.set_data(data)
        steps = 10 if holes is None else 2
        for _ in pilot.turns(_PILOT_ITERATIONS // steps, steps):
            if holes is not None:
                data[holes] = pilot.predicted()[holes]
                pilot.set_data(data)
        return pilot.predicted()

    def _scaled(self) -> NDArray[np.float32]:
        stripes = self.stripes
        return self.scaling.forward(self._values if stripes is None else self._values - stripes)

    def _stand_ins(self, data: NDArray[np.float32]) -> NDArray[np.bool_] | None:
        """Return the unmeasured pixels whose data are to be the solution's own values.

        Such data pull on nothing, and let the fastest solver run. A blur's solver bears missing
        values at no cost, so there only padding that no measurement depends on gets them.
        """
        if self._plan.pointwise or (padding := self._found.padding) is None:
            return self._found.unmeasured if self._plan.pointwise else None
        reach = [1, 1, *(n + 4 for n in self._plan.operator().support)]
        return np.asarray(ndimage.minimum_filter(padding, reach))

    def _pilot(self, data: NDArray[np.float32]) -> Plan:
        convex = self._plan.model.relaxed()
        plan = self._plan.but(regularizer=convex.regularizer, norm=convex.norm, q=1.0)
        plan = plan.but(gamma=1.0, clipped_at=None)  # it changes its data itself
        return defaults.for_model(plan.but(has_missing=bool(np.isnan(data.min()))), tol=0.0)

    def _with_stripes(
        self, pilot: Solve, data: NDArray[np.float32], holes: Any
    ) -> NDArray[np.float32]:
        """Minimise over the offsets s too, with ``c s^2 / (2 size)`` for each pixel added to E.

        The best s for an image has a closed form, which is taken after every few of its steps. The
        scaling is linearised about the first estimate of s.
        """
        plan = self._plan
        self._settled(pilot, data, None)
        levels, known = self.scaling.inverse(pilot.predicted()), np.isfinite(self._values)
        slopes = self.scaling.derivative(levels) / plan.data_range
        holds = (self.scaling.slope(levels) / plan.data_range) ** 2 * known
        parts = [
            (offsets, axis, holds.mean(axis, keepdims=True), size)
            for offsets, axis, size in zip(
                self._stripes, (-1, -2), plan.corrections.stripes or (), strict=True
            )
            if offsets is not None
        ]
        pulls, slopes = holds / slopes, slopes * known
        for _ in range(_STRIPE_ROUNDS):
            for _ in pilot.turns(_STRIPE_TURNS, _STRIPE_STEPS):
                misfit = np.nan_to_num(data - pilot.predicted(), copy=False)
                for offsets, axis, held, size in parts:
                    penalty = _STRIPE_PENALTY / (plan.lam * size * plan.data_range)
                    pull = (pulls * misfit).mean(axis, keepdims=True) - penalty * offsets
                    step = pull / (held + penalty)
                    step -= step.mean((-2, -1), keepdims=True)
                    offsets += step
                    moved = slopes * step
                    misfit -= moved
                    data -= moved
                pilot.set_data(data)
        return self._scaled() if holes is None else np.where(holes, data, self._scaled())

    def _keep_mean(self, image: NDArray[np.float32], predicted: NDArray[np.float32]) -> None:
        """Give each channel the sum that was measured, where its noise lets it move the most."""
        room = 1.0 / self.scaling.slope(predicted)
        for c, channel in enumerate(image):
            known = np.isfinite(self._values[:, c])
            missed = np.sum(self._values[:, c] - predicted[:, c], where=known, dtype=float)
            if total := np.sum(room[:, c], where=known, dtype=float):
                channel += np.float32(missed / total) / self.scaling.slope(image)[c]


def with_contrast(
    data: NDArray[np.float32], predicted: NDArray[np.float32], share: float
) -> NDArray[np.float32]:
    """A Bregman step (Osher and others 2005): add back what a first solve has taken away."""
    return data + np.float32(share) * (data - predicted) if share else data
