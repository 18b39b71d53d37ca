"""What a solver offers to the loop."""

from abc import ABC, abstractmethod
from typing import Any

from ..model.problem import Model
from .state import Measurement, State


class Solver(ABC):
    """Moves the field ``primal`` of a state, from where it stands, towards the minimiser."""

    #: The iterations between early checkpoints.
    stride = 10
    #: Under a blur, about how many of its iterations do as much as one of the fastest solver's.
    pace = 6
    #: The memory that it needs beyond PDHG's, in copies of the dual variable and of the unknowns.
    extra_copies = 0, 0
    #: The arguments of `restore` that are for this solver alone. It takes them as keywords.
    options: tuple[str, ...] = ()
    #: What to do if it does not fit in memory, for a solver that needs much more than the others.
    memory_advice = ""
    #: Its own defaults for `init` and `max_iter`, if it has any.
    start: str | None = None
    max_iter: int | None = None
    #: Whether the regularizer and lam have any effect on it.
    regularized = True
    #: Whether `measure` gives the energy between checkpoints too, and leaves the iteration alone.
    always_measurable = True

    def __init__(self, state: State, *, has_dual: bool = True, tracks_change: bool = True) -> None:
        self.state = state
        self.workspace = state.workspace
        self.problem = state.problem
        self.model = state.problem.model
        #: The number of iterations done, which `loop` keeps.
        self.iteration = 0
        self._has_gap = has_dual and self.model.strongly_convex
        if has_dual:
            self.allocate_rows("dual")
        if tracks_change and not self._has_gap:
            state.track_change()

    @classmethod
    def copies(cls, model: Model, ndim: int, **options: Any) -> int:
        """Return how many float32 values it holds for each value of the image, at its peak."""
        rows, unknowns = len(model.stencil.operator), len(model.stencil.orders)
        more_rows, more_unknowns = cls.extra_copies
        return 3 + (1 + more_rows) * rows + (2 + more_unknowns) * unknowns

    @classmethod
    def tolerance(cls, lam: float) -> float | None:
        """Return its own default for `tol`, if it has one."""
        return None

    @abstractmethod
    def advance(self, count: int, settle: bool) -> None:
        """Take `count` steps. With `settle`, leave ``primal`` and ``dual`` fit to be measured."""

    def until_checkpoint(self) -> int:
        """Return the iterations from this checkpoint to the next."""
        return self.stride * min(1 + self.iteration // (16 * self.stride), 3)

    def measure(self, remember: bool) -> Measurement:
        return self.state.measure_gap() if self._has_gap else self.state.measure_change(remember)

    def error(self, measurement: Measurement) -> float:
        """Return the number that the tolerance applies to, or NaN if it is too early to tell."""
        if not self._has_gap:
            return measurement.change
        return measurement.gap and measurement.gap / (measurement.data + measurement.regularizer)

    def expected_iterations(self, error: float, tol: float) -> float | None:
        """Return how many it will take in all, if it knows better than by a steady fall."""
        return None

    def allocate_rows(self, field: str) -> None:
        self.workspace.allocate(field, len(self.model.stencil.operator))

    def allocate_unknowns(self, field: str) -> None:
        self.workspace.allocate(field, len(self.model.stencil.orders))

    def copy_unknowns(self, field: str) -> None:
        self.allocate_unknowns(field)
        self.workspace[field][...] = self.workspace["primal"]
