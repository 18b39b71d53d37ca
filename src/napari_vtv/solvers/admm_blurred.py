"""ADMM under a blur, in primal-dual form, with its linear system made diagonal.

    p' = prox of mu (lam Data)* at p + mu A z
    y' = prox*(y + sigma K z)
    x' = x - (2 mu D + sigma K^T K)^-1 (A^T p' + K^T y'),    z = 2 x' - x

All three then move by rho times their step. 2 D bounds ``A^T A``, and like ``K^T K`` it is diagonal
in the cosine basis. So the inverse takes one pair of DCTs, and all frequencies converge at about
one rate. This is Chambolle and Pock's (2011) method with that matrix in the place of 1 / tau.
"""

from dataclasses import dataclass

from ..model.pixel import Pixel
from ..model.problem import Model
from . import steps
from .cosines import CosineSystem, from_basis, to_basis
from .data_dual import DataDual
from .programs import DualStep
from .solver import Solver
from .state import State
from .steps import Balance

#: In units of the root of lam. benchmarks/steps.py holds the search for them.
_MU, _SIGMA = 1.5, 0.4
_BALANCE, _RELAXATION = Balance(dual=0.3), 1.5
#: At the border a second difference is a first one, which the cosines do not show. This many times
#: the first differences cover that. The margin keeps clear of the very limit of stability.
_RIM, _MARGIN = 4.0, 1.1


@dataclass(frozen=True)
class _Gradient:
    model: Model

    def __call__(self, pixel: Pixel) -> None:
        gradient = pixel.read("pull") + self.model.adjoint(pixel, "dual")
        pixel.write("pull", 0, to_basis(self.model, gradient))


@dataclass(frozen=True)
class _Step:
    model: Model

    def __call__(self, pixel: Pixel) -> None:
        old, step = pixel.read("primal"), from_basis(self.model, pixel.read("pull"))
        pixel.write("primal", 0, old - pixel.parameter("rho") * step)
        pixel.write("ahead", 0, old - 2.0 * step)


class BlurredAdmm(Solver):
    stride, pace = 5, 1
    extra_copies = 0, 5

    @classmethod
    def tolerance(cls, lam: float) -> float:
        """About half of the noise that this lam suits."""
        return float(f"{min(0.11 / lam**0.5, 5e-3):.2g}")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.copy_unknowns("ahead")
        self._data_dual, self._system = DataDual(state), CosineSystem(self)
        power, unit = state.operator.power(), self.problem.lam**0.5
        if self.model.opponent:  # the channels are mixed
            power = power.max(axis=0, keepdims=True)
        self._mu, self._sigmas = _MU * unit, steps.dual_steps(self.problem, _BALANCE, _SIGMA * unit)
        first = self._sigmas["sigma0"] + _RIM * self._sigmas.get("sigma1", 0.0)
        stiffness = sum(self._system.parts(self._sigmas | {"sigma0": first}))
        self._inverse = 1.0 / (state.xp.asarray(2 * self._mu * power) + _MARGIN * stiffness)

    def advance(self, count: int, settle: bool) -> None:
        workspace, model = self.workspace, self.model
        for k in range(count):
            rho = 1.0 if settle and k == count - 1 else _RELAXATION
            parameters = self.problem.parameters | self._sigmas | {"rho": rho}
            self._data_dual.step(self._mu, rho)
            workspace.sweep([DualStep(model), _Gradient(model)], parameters)
            workspace["pull"][...] = self._system.filtered(workspace["pull"], [[self._inverse]])
            workspace.sweep([_Step(model)], parameters)
