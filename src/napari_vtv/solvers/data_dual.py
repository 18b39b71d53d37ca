"""The dual variable p of the data term, for PDHG under an operator that mixes pixels.

    p = prox of sigma (lam Data)* at p + sigma A z

The primal step then subtracts ``tau A^T p`` in place of taking the data term's prox.
"""

from dataclasses import dataclass

from ..model.data_terms import DATA_TERMS, Fidelity
from ..model.pixel import Pixel
from .state import State


@dataclass(frozen=True)
class _Step:
    """The dual step of the data term, from its prox by Moreau's identity."""

    fidelity: Fidelity

    def __call__(self, pixel: Pixel) -> None:
        sigma, old, predicted = (
            pixel.parameter("sigma"),
            pixel.read("dual"),
            pixel.read("predicted"),
        )
        step = pixel.parameter("lam") / sigma
        penalty = DATA_TERMS[self.fidelity.term].penalty
        nearest = penalty.prox(predicted, old / sigma, pixel.read("data"), step)
        change = self.fidelity.where_missing(pixel, 0.0, sigma * (predicted - nearest))
        pixel.write("dual", 0, old + pixel.parameter("rho") * change)


class DataDual:
    def __init__(self, state: State) -> None:
        self._state = state
        state.workspace.allocate("pull")
        state.data_space.allocate("dual")

    def step(self, sigma: float, rho: float) -> None:
        """Move p, with z in the field ``ahead``, and leave ``A^T p`` in ``pull``."""
        state, problem = self._state, self._state.problem
        state.predict("ahead")
        parameters = {"lam": problem.lam, "sigma": sigma, "rho": rho}
        state.data_space.sweep([_Step(problem.model.fidelity)], parameters)
        state.operator.adjoint(state.as_data("dual"), out=state.workspace["pull"][0])
