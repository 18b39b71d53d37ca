"""Choose what a blur is assumed to have seen beyond the image's border.

The choice is between a reflection of the image and an unknown scene that continues beyond it.
"""

import math

import numpy as np

from ..engine.plan import Plan
from ..engine.settings import Energy, Instrument
from ..engine.source import Source
from ..measure import defects
from ..tuning.trials import Trial, briefly

#: The most values for which the borders are compared. A larger image is not worth testing, because
#: an open border adds little to its size.
_LARGEST = 2_000_000
#: The number of iterations of the solve with each border.
_ITERATIONS = 30
#: "reflect" is chosen if its squared residual on the rim is at most this fraction of an open
#: border's, as it usually is for a true reflection. A tie goes to the open border, since a real
#: scene continues, and reflecting it wrongly causes several times as much error.
_MISFIT = 0.99
#: A burst whose frames shift by more than this sees too far beyond the border to be reflected.
_DRIFT = 2.0  # pixels


def open_border(energy: Energy, instrument: Instrument, solver: str) -> str:
    """Return the border for a scene that continues beyond the image: "wrap" or "open".

    "wrap" solves for a narrower margin, which suits the faster solvers.
    """
    narrow = energy.term.calibrated or solver in ("admm-fourier", "richardson-lucy")
    return "wrap" if narrow and not instrument.enlarges else "open"


def choose_border(source: Source, plan: Plan) -> str:
    """Return "reflect" if that fits the image's rim better than an open border does.

    Otherwise return the choice of `open_border`, as a crop of a larger scene needs. The two are
    compared by short solves of the first image of the batch. No comparison is made for a camera's
    data, a blur or motion that varies with position, or a very large or very small image.
    """
    layout, other = source.layout, open_border(plan.energy, plan.instrument, plan.solving.solver)
    if plan.energy.term.calibrated or plan.instrument.encodes:  # a real scene continues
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
    values = source.read((0,) * len(layout.batch))
    values = defects.cleaned(
        values, defects.screen(values, plan.rules, blurred=True), plan.corrections.saturation
    )
    if len(plan.instrument.psfs(layout)) == 1:  # with one PSF, the channels' mean is enough
        values = values.mean(axis=1, keepdims=True)
        plan = plan.but(color_space="native", channel_weights=None)

    def rim_misfit(border: str) -> float:
        with Trial(briefly(plan.but(border=border, q=1.0), values, _ITERATIONS), [values]) as trial:
            squares = np.nan_to_num(trial.predicted(0, plan.lam) - trial.data[0]) ** 2
        squares[(..., *middle)] = 0.0
        return float(squares.sum(dtype=np.float64))

    return other if rim_misfit("reflect") > _MISFIT * rim_misfit("open") else "reflect"
