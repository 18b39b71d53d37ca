"""Decide whether a blurred image could have been made by reflecting its border."""

import math

import numpy as np

from ..backends.devices import Device
from ..engine.plan import Plan
from ..engine.scaling import Scaling
from ..engine.settings import Energy, Instrument
from ..engine.solve import Solve
from ..engine.source import Source
from ..measure import defects
from .risk import briefly

#: A larger image is not worth testing: an open border adds little to it.
_LARGEST = 2_000_000
_ITERATIONS = 30
#: A true reflection mostly leaves less misfit on its rim than an open border does. A tie goes to
#: the open one, since a real scene goes on, and reflecting it wrongly costs several times as much.
_MISFIT = 0.99
_DRIFT = 2.0  # pixels


def open_border(energy: Energy, instrument: Instrument, solver: str) -> str:
    """Return the border for a scene that goes on. A narrow margin suits the faster solvers."""
    narrow = energy.term.calibrated or solver in ("admm-fourier", "richardson-lucy")
    return "wrap" if narrow and not instrument.enlarges else "open"


def choose_border(source: Source, plan: Plan) -> str:
    """Return "reflect" if that fits the rim better than an open border does, unlike in a crop."""
    layout, other = source.layout, open_border(plan.energy, plan.instrument, plan.solving.solver)
    if plan.energy.term.calibrated or plan.instrument.encodes:  # a camera's scene goes on
        return other
    if plan.instrument.varies(layout) or plan.instrument.bends:
        return other
    rims = [size // (2 * layout.upscale) for size in plan.operator().support]
    middle = tuple(slice(rim, n - rim) for rim, n in zip(rims, layout.spatial, strict=True))
    room = all(n >= max(6 * rim, 24) for rim, n in zip(rims, layout.spatial, strict=True) if rim)
    if not (room and any(rims)):  # a frame that has drifted sees beyond the first
        drifts = (shifts := plan.instrument.shifts) is not None and np.abs(shifts).max() > _DRIFT
        return other if drifts else "reflect"
    if math.prod(layout.spatial) * layout.channels * layout.frames > _LARGEST:
        return other
    plan = plan.but(device=Device("cpu"))  # this is the whole image, which may not fit a GPU
    values = source.read((0,) * len(layout.batch))
    values = defects.cleaned(
        values, defects.screen(values, plan.rules, blurred=True), plan.corrections.saturation
    )
    data = Scaling(plan, values).forward(values)
    if len(plan.instrument.psfs(layout)) == 1:  # then the mean of the channels tells as much
        data = data.mean(axis=1, keepdims=True)
        plan = plan.but(color_space="native")

    def rim_misfit(border: str) -> float:
        with Solve(briefly(plan.but(border=border, q=1.0), data, _ITERATIONS), data) as solve:
            solve.finish()
            squares = np.nan_to_num(solve.predicted() - data) ** 2
        squares[(..., *middle)] = 0.0
        return float(squares.sum(dtype=np.float64))

    return other if rim_misfit("reflect") > _MISFIT * rim_misfit("open") else "reflect"
