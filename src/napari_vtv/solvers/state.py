"""What every solver works on: the data, the unknowns and the energy, on one device."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends.grid import Grid
from ..backends.workspace import Workspace
from ..model.data_terms import DATA_TERMS, Fidelity
from ..model.pixel import Pixel, Rows, Value, inner
from ..model.problem import Model, Problem, stored
from ..operators.protocol import Operator


class Measurement(NamedTuple):
    data: float
    regularizer: float
    #: The energy less a lower bound on its minimum, or NaN.
    gap: float
    #: The root mean square by which the image has moved since it was last remembered, or NaN.
    change: float


def dual_rows(pixel: Pixel, model: Model, field: str, term: int) -> Rows:
    return [pixel.read(field, index) for index in model.stencil.rows_of(term)]


def write_rows(pixel: Pixel, model: Model, field: str, term: int, rows: Rows) -> None:
    for index, row in zip(model.stencil.rows_of(term), rows, strict=True):
        pixel.write(field, index, row)


@dataclass(frozen=True)
class _Energy:
    """Sums the energy, and either the duality gap or the change.

    The gap is a sum of two parts that are each small and positive at every pixel, so no digits
    are lost: the slack ``φ(Ku) + φ*(y) - <y, Ku>`` and ``lam/2 |u - f + K^T y / lam|^2``.
    """

    model: Model
    with_gap: bool

    def __call__(self, pixel: Pixel) -> None:
        model, image = self.model, pixel.read("primal")
        pixel.add("data", model.fidelity.cost(pixel, image) if model.pointwise else 0.0 * image)
        for term in range(len(model.stencil.terms)):
            rows = stored(model.derivatives(pixel, "primal", term))
            value = model.penalty(pixel, term, rows)
            pixel.add("regularizer", value)
            if self.with_gap:
                dual = dual_rows(pixel, model, "dual", term)
                pixel.add("slack", value + model.conjugate(pixel, term, dual) - inner(dual, rows))
        if self.with_gap:
            pull = model.adjoint(pixel, "dual", scale=1.0 / pixel.parameter("lam"))
            pixel.add("residual", model.fidelity.cost(pixel, image + pull))
            return
        previous = pixel.read("previous")
        moved = (image - previous) * (image - previous)
        remembered: Value = np.where(pixel.parameter("remember") > 0.0, image, previous)
        if model.pointwise:
            in_holes = model.fidelity.where_missing(pixel, moved, 0.0)
        else:  # NaN marks the margin of an open border, which is no part of the result
            moved, in_holes = np.where(np.isnan(previous), 0.0, moved), 0.0
            remembered = np.where(np.isnan(previous), previous, remembered)
        pixel.add("moved", moved)
        pixel.add("moved_in_holes", in_holes + 0.0 * image)
        pixel.write("previous", 0, remembered)


@dataclass(frozen=True)
class _DataCost:
    fidelity: Fidelity

    def __call__(self, pixel: Pixel) -> None:
        pixel.add("data", self.fidelity.cost(pixel, pixel.read("predicted")))


@dataclass(frozen=True)
class _Misfit:
    """Replace ``predicted`` by the data term's derivative there, without lam."""

    fidelity: Fidelity

    def __call__(self, pixel: Pixel) -> None:
        penalty = DATA_TERMS[self.fidelity.term].penalty
        slope = penalty.derivative(pixel.read("predicted"), pixel.read("data"))
        pixel.write("predicted", 0, self.fidelity.where_missing(pixel, 0.0, slope))


class State:
    """The field ``primal`` of `workspace` holds the unknowns.

    `data_space` holds the field ``data``, and all else of its shape. For a pointwise operator that
    is the same workspace, and otherwise a flat one of its own.
    """

    def __init__(
        self,
        problem: Problem,
        data: NDArray[np.float32],
        operator: Operator,
        device: Callable[[Grid], Workspace],
    ) -> None:
        """`data` has the shape ``(frames, channels, *shape)``."""
        self.problem = problem
        self._data_shape = data.shape
        self._holes = int(np.isnan(data).sum()) if problem.model.fidelity.has_missing else 0
        #: Where the result lies within the unknowns.
        self.inside: tuple[Any, ...] = (..., *operator.inside)
        self.workspace = self.data_space = device(Grid(operator.domain, data.shape[1]))
        self.xp = self.workspace.xp
        self.workspace.allocate("primal", len(problem.model.stencil.orders))
        self.operator = self.workspace.ready(operator)
        if not operator.pointwise:
            self.data_space = device(Grid((data.size,), 1))
            self.data_space.allocate("predicted")
        self.data_space.allocate("data")
        self.as_data("data")[...] = self.xp.asarray(data)

    @property
    def image(self) -> Any:
        return self.workspace["primal"][0]

    @property
    def compile_seconds(self) -> float:
        return sum(workspace.compile_seconds for workspace in {self.workspace, self.data_space})

    def as_data(self, field: str) -> Any:
        """Return a view of a field of `data_space`, in the shape of the data."""
        return self.data_space[field].reshape(self._data_shape)

    def predict(self, field: str) -> None:
        """Set the field ``predicted`` to A times the image in `field`."""
        self.operator.apply(self.workspace[field][0], out=self.as_data("predicted"))

    def data_gradient(self, field: str) -> None:
        """Set the field ``pull`` to the gradient of ``Data(A u, f)``, for the u in `field`."""
        self.predict(field)
        self.data_space.sweep([_Misfit(self.problem.model.fidelity)], {"lam": self.problem.lam})
        self.operator.adjoint(self.as_data("predicted"), out=self.workspace["pull"][0])

    def track_change(self) -> None:
        self.workspace.allocate("previous")
        previous = self.workspace["previous"][0]
        previous[...] = np.nan
        previous[self.inside] = self.image[self.inside]

    def gap_parts(self) -> dict[str, float]:
        """Return the energy's parts and the gap's, for a feasible field ``dual``."""
        sums = "data", "regularizer", "slack", "residual"
        program = _Energy(self.problem.model, with_gap=True)
        return self.workspace.measure(program, self.problem.parameters, sums)

    def measure_gap(self) -> Measurement:
        sums = self.gap_parts()
        gap = max(sums["slack"] + sums["residual"], 0.0)
        return Measurement(sums["data"], sums["regularizer"], gap, math.nan)

    def measure_change(self, remember: bool) -> Measurement:
        model, parameters = self.problem.model, self.problem.parameters
        sums = self.workspace.measure(
            _Energy(model, with_gap=False),
            {**parameters, "remember": float(remember)},
            ("data", "regularizer", "moved", "moved_in_holes"),
        )
        if not model.pointwise:
            sums["data"] = self.data_cost()
        # Holes settle last, and a mean over the whole image would hide them.
        moved = max(
            sums["moved"] / self.image[self.inside].size,
            sums["moved_in_holes"] / max(self._holes, 1),
        )
        change = math.sqrt(moved) if remember else math.nan
        return Measurement(sums["data"], sums["regularizer"], math.nan, change)

    def data_cost(self) -> float:
        """Return ``lam * Data(A u, f)``, for an operator that is not pointwise."""
        self.predict("primal")
        program = _DataCost(self.problem.model.fidelity)
        return self.data_space.measure(program, {"lam": self.problem.lam}, ["data"])["data"]

    def close(self) -> None:
        self.__dict__.pop("operator", None)
        self.data_space.close()
        self.workspace.close()
