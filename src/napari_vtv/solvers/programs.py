"""The per-pixel steps that several solvers share."""

from dataclasses import dataclass

from ..model.data_terms import DATA_TERMS, Fidelity
from ..model.pixel import Pixel, Rows, Value
from ..model.problem import Model
from .state import dual_rows, write_rows


@dataclass(frozen=True)
class DualStep:
    """``y += rho * (prox(y + sigma K x) - y)``, with x in the field `source`."""

    model: Model
    source: str = "ahead"

    def __call__(self, pixel: Pixel) -> None:
        for term, level in enumerate(self.model.stencil.levels):
            sigma = pixel.parameter(f"sigma{level}")
            slopes = self.model.derivatives(pixel, self.source, term, sigma)
            start = self.start(pixel, term)
            moved = [y + slope for y, slope in zip(start, slopes, strict=True)]
            self.finish(pixel, term, self.prox(pixel, term, moved, sigma))

    def start(self, pixel: Pixel, term: int) -> Rows:
        return dual_rows(pixel, self.model, "dual", term)

    def prox(self, pixel: Pixel, term: int, rows: Rows, sigma: Value) -> Rows:
        return self.model.dual_prox(pixel, term, rows, sigma)

    def finish(self, pixel: Pixel, term: int, rows: Rows) -> None:
        rho, old = pixel.parameter("rho"), dual_rows(pixel, self.model, "dual", term)
        relaxed = [y + rho * (new - y) for y, new in zip(old, rows, strict=True)]
        write_rows(pixel, self.model, "dual", term, relaxed)


@dataclass(frozen=True)
class ExtrapolatedDualStep(DualStep):
    """Takes the whole step, and keeps ``y + theta * (y - old y)`` in ``dual_ahead``."""

    source: str = "primal"

    def finish(self, pixel: Pixel, term: int, rows: Rows) -> None:
        theta, old = pixel.parameter("theta"), dual_rows(pixel, self.model, "dual", term)
        ahead = [new + theta * (new - y) for y, new in zip(old, rows, strict=True)]
        write_rows(pixel, self.model, "dual", term, rows)
        write_rows(pixel, self.model, "dual_ahead", term, ahead)


@dataclass(frozen=True)
class PrimalStep:
    """``x += rho * (prox(x - tau K^T y) - x)``, with the step extrapolated into ``ahead``.

    With optics the data term has a dual variable too, and the field ``pull`` holds A^T times it.
    """

    model: Model

    def __call__(self, pixel: Pixel) -> None:
        model = self.model
        for index, order in enumerate(model.stencil.orders):
            tau, old = pixel.parameter(f"tau{order}"), pixel.read("primal", index)
            change = model.adjoint(pixel, "dual", index, -tau)
            if index > 0:
                new = old + change
            elif model.blurred:
                new = model.fidelity.feasible(old + (change - tau * pixel.read("pull")))
            else:
                new = model.fidelity.prox(pixel, old, change, tau)
            pixel.write("primal", index, old + pixel.parameter("rho") * (new - old))
            pixel.write("ahead", index, new + pixel.parameter("theta") * (new - old))


@dataclass(frozen=True)
class DataDualStep:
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


@dataclass(frozen=True)
class ImageFromDual:
    """``u = f - K^T y / lam``, which minimises the Lagrangian of l2 denoising."""

    model: Model
    dual: str = "dual"
    data: str = "data"

    def __call__(self, pixel: Pixel) -> None:
        pull = self.model.adjoint(pixel, self.dual, scale=1.0 / pixel.parameter("lam"))
        pixel.write("primal", 0, pixel.read(self.data) - pull)
