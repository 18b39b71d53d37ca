"""Run trials: short solves of one model on small images, on the plan's device."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..backends.devices import Device
from ..engine import defaults
from ..engine.corrections import with_contrast
from ..engine.plan import Plan
from ..engine.scaling import Scaling
from ..engine.solve import Solve
from ..model.problem import Model
from ..solvers.loop import Record
from ..solvers.table import SOLVERS
from . import linear

_T = TypeVar("_T")

#: The iterations of a trial: `_BLURRED_ADMM` for the solver "admm-fourier", and `_ANNEALED_TV` for
#: denoising by non-convex TV.
_BLURRED_ADMM, _ANNEALED_TV = 25, 200


class Trial(ExitStack):
    """One model, solved on some images at any lam.

    Use it as a context manager, which frees the solvers' memory. A convex model starts the solve
    for each lam from the previous solution. If the GPU has no memory, the CPU takes over.
    """

    #: The last checkpoint of the latest solve.
    last: Record

    def __init__(
        self, plan: Plan, images: Sequence[NDArray[Any]], scaling: Scaling | None = None
    ) -> None:
        """Prepare solves that stop as the plan does, so see `briefly`.

        Each image is ``(frames, channels, *spatial)`` in its own units. By default all are scaled
        as the first one is.
        """
        super().__init__()
        self.plan, self.scaling = plan, scaling or Scaling(plan, images[0])
        self.data = [self.scaling.forward(image) for image in images]
        self.problem = plan.problem(self.data[0])
        self._solves: dict[tuple[int, int], Solve] = {}

    def output(self, number: int, lam: float) -> NDArray[np.float32]:
        """Solve image `number` at a lam, and return the predicted data in the image's units."""
        return self.scaling.inverse(self.predicted(number, lam))

    def predicted(self, number: int, lam: float) -> NDArray[np.float32]:
        """Return the same as `output`, in the solver's units."""
        return self.or_on_cpu(lambda: self._predicted(number, lam))

    def restored(self, number: int, margins: bool = False) -> NDArray[np.float32]:
        """Return the image behind the latest `output` for image `number`, in the image's units."""
        solve = self._solves[number, int(bool(self.plan.corrections.contrast))]
        return self.scaling.inverse(solve.whole_image() if margins else solve.image())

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

    def _predicted(self, number: int, lam: float) -> NDArray[np.float32]:
        data, problem = self.data[number], replace(self.problem, lam=lam)
        if linear.is_linear(self.plan) and not problem.model.fidelity.has_missing:
            return linear.solution(data, problem)
        for turn in range(1 + bool(self.plan.corrections.contrast)):
            key = number, turn
            if key not in self._solves or not problem.model.convex:
                if key in self._solves:
                    self._solves[key].state.close()
                self._solves[key] = self.enter_context(Solve(self.plan, data))
            solve = self._solves[key]
            if turn:
                solve.set_data(data)
            self.last = solve.finish(problem).history[-1]
            predicted = solve.predicted()
            data = with_contrast(data, predicted, self.plan.corrections.contrast)
        return np.asarray(predicted)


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


def _iterations(model: Model) -> int:
    """Return enough iterations for a model's error to settle, which is long before its energy."""
    if model.strongly_convex:
        return 60 if model.smoothed else 30
    if model.denoising and set(model.stencil.levels) == {0}:
        return _ANNEALED_TV  # non-convex TV looks better half-way than it will in the end
    if model.denoising:
        return 60 if len(model.stencil.orders) == 1 else 80
    return 80 if model.convex else 180
