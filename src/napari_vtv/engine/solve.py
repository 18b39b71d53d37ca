"""Set up and drive a solver on one image.

A *solve* is the minimisation of the energy for one image of the batch. It works in the solver's
units (see `scaling`) and on the plan's device.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..backends.arrays import to_gpu
from ..checks import is_on_gpu, on_host
from ..model.problem import WIDE_HOLE, Problem
from ..solvers import start
from ..solvers.loop import Loop, Renewal, advance
from ..solvers.state import State
from ..solvers.table import SOLVERS
from .defaults import TOL
from .encoding import PERIOD, UNTIL, Encoding
from .plan import Plan

#: The limit on the iterations of the half-resolution solve that initialises wide holes.
_COARSE_ITERATIONS = 1000


class Solve:
    """One solve, as a context manager that owns the solver's memory.

    Entering allocates the memory and sets the starting image, and leaving frees the memory. The
    arrays that `image`, `whole_image`, `unknowns` and `predicted` return are in the solver's
    units, and lie where the data were given: on the host or on the GPU. They may be views that the
    solver's next step changes.
    """

    state: State

    def __init__(
        self, plan: Plan, data: NDArray[np.float32], guess: NDArray[np.float32] | None = None
    ) -> None:
        """Prepare to fit `data`, which is ``(frames, channels, *spatial)`` in the solver's units.

        `guess` is a starting image, ``(channels, *spatial)``, that replaces the plan's `init`.
        """
        self._plan, self._inputs = plan, [(data, guess)]
        self._returned = to_gpu if is_on_gpu(data) else on_host

    def __enter__(self) -> Self:
        # The workspace copies the data and the guess, so drop these references to free them.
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
        try:
            self._encoding = None
            if plan.instrument.encodes:
                given = self.state.as_data("data")
                self._encoding = Encoding(plan, given, self.state.operator.apply)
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
        """Replace the data. The new data must have missing values at the same places."""
        self.state.as_data("data")[...] = self.state.xp.asarray(data)
        if self._encoding:
            self._encoding.measured[...] = self.state.as_data("data")

    def loop(self, problem: Problem | None = None, traced: bool = False) -> Loop:
        """Return a loop that runs a fresh solver from the present iterate.

        `problem` replaces the present problem, and may differ from it only in numbers such as lam.
        With `traced`, the loop also records the energy of a few iterates before the first
        checkpoint.
        """
        plan, self.state.problem = self._plan, problem or self.state.problem
        solver = SOLVERS[plan.solving.solver].solver(self.state, **plan.solver_options)
        return Loop(solver, plan.solving.tol, plan.solving.max_iter, self._renewal, traced)

    def finish(self, problem: Problem | None = None) -> Loop:
        """Run `loop` to its end and return it, or raise `watch.Cancelled` if asked to stop."""
        for _ in (loop := self.loop(problem)):
            watch.check()
        return loop

    def turns(self, count: int, iterations: int) -> Iterator[None]:
        """Run a fresh solver from the present iterate, yielding `count` times at most.

        Each yield follows `iterations` iterations. Convergence is not measured, so the caller may
        change the data in between. The turns end early if the work is asked to stop.
        """
        solver = self.loop().solver
        for _ in range(count):
            if watch.stopping():
                return
            advance(solver, iterations, False, self._renewal)
            yield

    def image(self) -> Any:
        """Return the present image, ``(channels, *spatial)``, without an open border's margins."""
        return self._returned(self.state.image[self.state.inside])

    def whole_image(self) -> Any:
        """Return the present image together with the margins of an open border."""
        return self._returned(self.state.image)

    def unknowns(self) -> Any:
        """Return ``(unknowns, channels, *spatial)``: the image, then any auxiliary unknowns."""
        return self._returned(self.state.workspace["primal"][self.state.inside])

    def predicted(self) -> Any:
        """Return the data that the present image u predicts, ``(frames, channels, *spatial)``.

        This is ``A u``, or the camera's clipped and encoded form of it if the plan has an encoding.
        """
        predict = self._encoding.predicted if self._encoding else self.state.operator.apply
        return self._returned(predict(self.state.image))

    @property
    def _renewal(self) -> Renewal | None:
        pace = SOLVERS[self._plan.solving.solver].solver.pace
        return Renewal(pace * PERIOD, pace * UNTIL, self._move_data) if self._encoding else None

    def _move_data(self) -> None:
        assert self._encoding is not None
        data = self.state.as_data("data")
        data[...] = self._encoding.move(data, self.state.image)

    def _start_from_coarser(self, image: NDArray[np.float32]) -> None:
        """Initialise the primal and dual variables in holes from a solve at half the resolution.

        On the coarse grid a derivative of order k is 2^k times as large, so the weights and the
        variables are rescaled to match.
        """
        problem, workspace = self.state.problem, self.state.workspace
        convex, stencil = problem.model.relaxed(), problem.model.stencil
        plan = self._plan.but(regularizer=convex.regularizer, norm=convex.norm, q=1.0)
        plan = plan.but(psf=None, upscale=None, shifts=None, warps=None)
        plan = plan.but(solver="pdhg", tol=TOL, max_iter=_COARSE_ITERATIONS)
        with Solve(plan, start.halved(image)[None]) as coarse:
            weights = tuple(weight / 2**level for level, weight in enumerate(problem.weights))
            coarse.finish(replace(coarse.state.problem, lam=2 * problem.lam, weights=weights))
            primal, dual = (coarse.state.workspace[field] for field in ("primal", "dual"))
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
                finer = start.doubled(entry, image.shape) * 2.0**power
                workspace.xp.copyto(target, finer, where=holes)
