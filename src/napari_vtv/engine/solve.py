"""One solve: one image of the batch, in the solver's units, on the plan's device."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..model.problem import WIDE_HOLE, Problem
from ..solvers import start
from ..solvers.loop import Loop, Renewal, advance
from ..solvers.state import State
from ..solvers.table import SOLVERS
from .defaults import TOL
from .encoding import PERIOD, UNTIL, Encoding
from .plan import Plan

_COARSE_ITERATIONS = 1000


class Solve:
    """Holds the solver's memory from `__enter__`, which also sets the start, to `__exit__`."""

    state: State

    def __init__(
        self, plan: Plan, data: NDArray[np.float32], guess: NDArray[np.float32] | None = None
    ) -> None:
        """`data` is ``(frames, channels, *spatial)``, and `guess` takes the place of `init`."""
        self._plan, self._inputs = plan, [(data, guess)]

    def __enter__(self) -> Self:
        # Popped, because the workspace takes a copy of both.
        plan, (data, guess) = self._plan, self._inputs.pop()
        problem, operator = plan.problem(data), plan.operator(data.shape[2:])
        from_image = guess is None and plan.solving.init == "image"
        if guess is None:
            guess = start.first_guess(
                str(plan.solving.init), data, plan.instrument.upscale, plan.instrument.shifts
            )
        if operator.open:
            sides = zip(operator.inside, operator.domain, strict=True)
            margins = [(part.start, length - part.stop) for part, length in sides]
            guess = np.pad(guess, [(0, 0), *margins], mode="symmetric")
        self.state = State(problem, data, operator, plan.solving.device.workspace)
        self._encoding = Encoding(plan, data, self._blurred) if plan.instrument.encodes else None
        try:
            self.state.image[...] = self.state.xp.asarray(guess)
            if from_image and problem.hole_depth >= WIDE_HOLE and guess.shape == data.shape[1:]:
                self._start_from_coarser(data[0])
        except BaseException:
            self.state.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.state.close()

    def set_data(self, data: NDArray[np.float32]) -> None:
        """Replace the data by others that are missing at the same places."""
        self.state.as_data("data")[...] = self.state.xp.asarray(data)
        if self._encoding:
            self._encoding.measured[...] = data

    def loop(self, problem: Problem | None = None, traced: bool = False) -> Loop:
        """Start the solver from the present iterate, if need be on a problem with other numbers."""
        plan, self.state.problem = self._plan, problem or self.state.problem
        solver = SOLVERS[plan.solving.solver].solver(self.state, **plan.solver_options)
        return Loop(solver, plan.solving.tol, plan.solving.max_iter, self._renewal, traced)

    def finish(self, problem: Problem | None = None) -> Loop:
        """Run to the end, or raise `watch.Cancelled`."""
        for _ in (loop := self.loop(problem)):
            watch.check()
        return loop

    def turns(self, count: int, iterations: int) -> Iterator[None]:
        """Start the solver from the present iterate, and yield after every so many iterations.

        Nothing is measured, so the data may change in between. It ends early if asked to stop.
        """
        solver = self.loop().solver
        for _ in range(count):
            if watch.stopping():
                return
            advance(solver, iterations, False, self._renewal)
            yield

    def image(self) -> NDArray[np.float32]:
        """Like `unknowns` and `predicted`, this may be a view that the next step changes."""
        return self.state.workspace.to_host(self.state.image[self.state.inside])

    def whole_image(self) -> NDArray[np.float32]:
        """Return it with the margins of an open border."""
        return self.state.workspace.to_host(self.state.image)

    def unknowns(self) -> NDArray[np.float32]:
        return self.state.workspace.to_host(self.state.workspace["primal"][self.state.inside])

    def predicted(self) -> NDArray[np.float32]:
        """Return A u, or what a camera would make of it, in the shape of the data."""
        if self._encoding:
            return self._encoding.predicted(self.whole_image())
        return self._blurred(self.state.image)

    @property
    def _renewal(self) -> Renewal | None:
        pace = SOLVERS[self._plan.solving.solver].solver.pace
        return Renewal(pace * PERIOD, pace * UNTIL, self._move_data) if self._encoding else None

    def _move_data(self) -> None:
        assert self._encoding is not None
        state, to_host = self.state, self.state.workspace.to_host
        moved = self._encoding.move(to_host(state.as_data("data")), to_host(state.image))
        state.as_data("data")[...] = state.xp.asarray(moved)

    def _blurred(self, image: Any) -> NDArray[np.float32]:
        state = self.state
        return state.workspace.to_host(state.operator.apply(state.xp.asarray(image)))

    def _start_from_coarser(self, image: NDArray[np.float32]) -> None:
        """Fill holes from half the resolution, where a derivative of order k is 2^k as large."""
        problem, workspace = self.state.problem, self.state.workspace
        convex, stencil = problem.model.relaxed(), problem.model.stencil
        plan = self._plan.but(regularizer=convex.regularizer, norm=convex.norm, q=1.0)
        plan = plan.but(psf=None, upscale=None, shifts=None, warps=None)
        plan = plan.but(solver="pdhg", tol=TOL, max_iter=_COARSE_ITERATIONS)
        with Solve(plan, start.halved(image)[None]) as coarse:
            weights = tuple(weight / 2**level for level, weight in enumerate(problem.weights))
            coarse.finish(replace(coarse.state.problem, lam=2 * problem.lam, weights=weights))
            primal, dual = (
                workspace.to_host(coarse.state.workspace[f]) for f in ("primal", "dual")
            )
        levels = np.array(stencil.row_levels)
        workspace.allocate("dual", len(levels))
        holes = workspace.xp.asarray(np.isnan(image))
        for field, entries, powers in (
            ("primal", primal, -np.array(stencil.orders)),
            ("dual", dual, levels),
        ):
            for target, entry, power in zip(
                workspace[field], entries, powers.tolist(), strict=True
            ):
                finer = workspace.xp.asarray(start.doubled(entry, image.shape)) * 2.0**power
                workspace.xp.copyto(target, finer, where=holes)
