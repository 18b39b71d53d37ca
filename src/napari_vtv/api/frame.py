"""One frame in the solver's units, on one device, from its start to its result."""

from dataclasses import replace
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from .. import watch
from ..backends.devices import Device
from ..model.imaging import Optics
from ..model.problem import WIDE_HOLE, Model, Problem
from ..solvers.loop import Loop
from ..solvers.state import State
from ..solvers.table import SOLVERS
from . import problems, start
from .settings import Settings

TOL, LOOSE_TOL = 1e-4, 3e-4
MAX_ITER = 5000

_COARSE_ITERATIONS = 1000
#: Beyond this, the minimiser lies closer to the data than annealing comes within its tolerance.
_LARGEST_ANNEALED_LAM = 1e4


def default_tol(model: Model) -> float:
    """A non-convex or deblurred iterate goes on stirring long after the picture is still."""
    return TOL if model.convex and not model.blurred else LOOSE_TOL


def default_start(model: Model, solver: str, lam: float) -> str:
    """Annealing from a constant finds lower energies. Reweighting from one would stay there."""
    annealed = solver == "pdhg-accelerated" and model.denoising and not model.convex
    return "constant" if annealed and lam <= _LARGEST_ANNEALED_LAM else "image"


class Frame:
    def __init__(
        self,
        data: NDArray[np.float32],
        settings: Settings,
        optics: Optics | None = None,
        device: Device = Device("cpu"),
        guess: NDArray[np.float32] | None = None,
    ) -> None:
        """`data` is ``(frames, channels, *spatial)``, and `guess` takes the place of `init`."""
        problem = problems.problem_of(settings, data)
        self._settings = settings
        kind = None
        if guess is None:
            model, solver = problem.model, problems.solver_for(settings, problem.model)
            kind = settings.init or default_start(model, solver, problem.lam)
            guess = start.first_guess(str(kind), data, settings.upscale, settings.shifts)
        if optics and optics.open:
            inside, whole = optics.inside(data.shape[2:]), optics.padded(data.shape[2:])
            margins = [(s.start, n - s.stop) for s, n in zip(inside, whole, strict=True)]
            guess = np.pad(guess, [(0, 0), *margins], mode="symmetric")
        self.state = State(problem, data, optics, device.workspace)
        self.state.image[...] = self.state.xp.asarray(guess)
        if kind == "image" and problem.hole_depth >= WIDE_HOLE and guess.shape == data.shape[1:]:
            self._start_from_coarser(data[0], device)

    def _start_from_coarser(self, image: NDArray[np.float32], device: Device) -> None:
        """Solve at half the resolution, where a derivative of order k is 2^k times as large."""
        settings = replace(self._settings, psf=None, upscale=None, shifts=None, solver="pdhg")
        settings = replace(settings, q=1.0, tol=TOL, max_iter=_COARSE_ITERATIONS)
        stencil, workspace = self.state.problem.model.stencil, self.state.workspace
        with Frame(start.halved(image)[None], settings, None, device) as coarse:
            problem = self.state.problem
            weights = tuple(weight / 2**level for level, weight in enumerate(problem.weights))
            coarse.solve(replace(coarse.state.problem, lam=2 * problem.lam, weights=weights))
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

    def loop(self, problem: Problem | None = None) -> Loop:
        """Start a solver from where the frame stands, if need be with other numbers."""
        self.state.problem = problem or self.state.problem
        settings = self._settings
        module, name = SOLVERS[problems.solver_for(settings, self.state.problem.model)].location
        solver = getattr(import_module(f"..solvers.{module}", __package__), name)(self.state)
        tol = default_tol(self.state.problem.model) if settings.tol is None else settings.tol
        return Loop(solver, tol, settings.max_iter or MAX_ITER)

    def solve(self, problem: Problem | None = None) -> None:
        """Run to the end, or raise `watch.Cancelled`."""
        for _ in self.loop(problem):
            watch.check()

    def image(self) -> NDArray[np.float32]:
        """Like `unknowns` and `predicted`, this may be a view that the next step changes."""
        return self.state.workspace.to_host(self.state.image[self.state.inside])

    def unknowns(self) -> NDArray[np.float32]:
        return self.state.workspace.to_host(self.state.workspace["primal"][self.state.inside])

    def predicted(self) -> NDArray[np.float32]:
        """Return A u, in the shape of the data."""
        if not self.state.problem.model.blurred:
            return self.image()[None]
        return self.state.workspace.to_host(self.state.imaging.forward(self.state.image))

    def __enter__(self) -> "Frame":
        return self

    def __exit__(self, *error: object) -> None:
        self.state.close()
