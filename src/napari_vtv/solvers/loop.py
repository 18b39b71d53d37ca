"""The one loop that steps a solver, records its history and decides when it has converged.

Checkpoints fall on fixed iterations, so a result never depends on the clock. Only the batches
between them are sized by time, to keep the loop quick to stop.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .. import watch
from .solver import Solver

_BATCH_SECONDS = 0.1
#: A batch's iterations share a pass through memory, so it may take longer to hold a few of them.
_FEW, _SECONDS_FOR_FEW = 5, 0.3
#: The change is taken over the last eighth of the iterations, so it stays in proportion to the
#: distance left when convergence is like 1/n.
_WINDOW = 9 / 8
#: The iterations before the first checkpoint at which a curve has a point.
_EARLY = 1, 2, 3, 5, 7


class SolverError(ArithmeticError):
    """The iteration broke down."""


class Record(NamedTuple):
    iteration: int
    seconds: float
    energy: float
    data_term: float
    regularizer: float
    gap: float
    change: float


class Renewal(NamedTuple):
    """Something that changes the data at every so-manieth iteration, up to a last one."""

    period: int
    until: int
    renew: Callable[[], None]


def advance(solver: Solver, count: int, settle: bool, renewal: Renewal | None) -> None:
    """Take so many steps, and count them."""
    while count:
        steps = count
        if renewal and solver.iteration < renewal.until:
            if not (since := solver.iteration % renewal.period):
                renewal.renew()
            steps = min(count, renewal.period - since)
        count -= steps
        solver.advance(steps, settle and not count)
        solver.iteration += steps


class Loop:
    def __init__(
        self,
        solver: Solver,
        tol: float,
        max_iter: int,
        renewal: Renewal | None = None,
        traced: bool = False,
    ) -> None:
        self._early = _EARLY if traced and solver.always_measurable else ()
        self.solver, self._renewal = solver, renewal
        self.history: list[Record] = []
        #: With `traced`, the iteration, seconds and energy of some iterates before `history`.
        self.early: list[tuple[int, float, float]] = []
        #: "running", and in the end "converged", "max_iter" or "stopped".
        self.status = "running"
        #: An estimate of the share of the work that is done.
        self.progress = 0.0
        self._tol, self._max_iter = tol, max_iter
        self._working_seconds = 0.0
        self._batch = 1
        self._remembered = 0
        self._first_error = math.nan

    def __iter__(self) -> Iterator[bool]:
        """Yield after each batch whether it ended on a checkpoint."""
        solver = self.solver
        while self.status == "running":
            checkpoint = min(solver.iteration + solver.until_checkpoint(), self._max_iter)
            for iteration in () if self.history else self._early:
                if iteration < checkpoint and not watch.stopping():
                    self._advance(iteration - solver.iteration, settle=False)
                    self._trace()
                    yield False
            while checkpoint - solver.iteration > self._batch and not watch.stopping():
                self._advance(self._batch, settle=False)
                yield False
            stopping = watch.stopping()
            self._advance(1 if stopping else checkpoint - solver.iteration, settle=True)
            if self._record() <= self._tol and self._tol > 0:
                self.status = "converged"
            elif solver.iteration == self._max_iter:
                self.status = "max_iter"
            elif stopping:
                self.status = "stopped"
            yield True

    @property
    def _seconds(self) -> float:
        return self._working_seconds - self.solver.state.compile_seconds

    def _advance(self, count: int, settle: bool) -> None:
        start, before = time.perf_counter(), self._seconds
        advance(self.solver, count, settle, self._renewal)
        self.solver.workspace.wait()
        self._working_seconds += time.perf_counter() - start
        rate = count / max(self._seconds - before, 1e-6)
        self._batch = int(max(1, _BATCH_SECONDS * rate, min(_FEW, _SECONDS_FOR_FEW * rate)))

    def _trace(self) -> None:
        before = self._seconds
        found = self.solver.measure(remember=False)
        self._working_seconds += before - self._seconds  # any compiling was not counted as work
        if math.isfinite(energy := found.data + found.regularizer):
            self.early.append((self.solver.iteration, self._seconds, energy))

    def _record(self) -> float:
        solver, start = self.solver, time.perf_counter()
        due = max(_WINDOW * self._remembered, self._remembered + solver.stride)
        if remember := solver.iteration >= due:
            self._remembered = solver.iteration
        found = solver.measure(remember)
        self._working_seconds += time.perf_counter() - start
        energy = found.data + found.regularizer
        if not math.isfinite(energy):
            raise SolverError(
                f"The energy is not finite after {solver.iteration} iterations. "
                "Check lam and data_range, or try another solver."
            )
        gap = found.gap / energy if energy else found.gap
        self.history.append(
            Record(solver.iteration, self._seconds, energy, *found[:2], gap, found.change)
        )
        error = solver.error(found)
        self._estimate_progress(error)
        return error

    def _estimate_progress(self, error: float) -> None:
        if math.isnan(self._first_error):
            self._first_error = error
        share = self.solver.iteration / self._max_iter
        total = self.solver.expected_iterations(error, self._tol) if self._tol else None
        if total:
            share = max(share, self.solver.iteration / total)
        elif self._first_error > self._tol > 0 and error > 0:
            fallen = math.log(self._first_error / error) / math.log(self._first_error / self._tol)
            share = max(share, max(fallen, 0.0) ** 2)
        # A solver that knows what to expect may also learn that it was wrong.
        self.progress = min(share if total else max(self.progress, share), 1.0)
