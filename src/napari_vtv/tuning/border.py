"""Decide whether a blurred image could have been made by reflecting its border."""

import math
from dataclasses import replace

import numpy as np

from ..api import problems
from ..api.frame import Frame
from ..api.scaling import Scaling
from ..api.settings import Settings
from ..api.source import Source
from ..model.imaging import Optics

#: A larger image is not worth testing: an open border adds little to it.
_LARGEST = 2_000_000
_ITERATIONS = 30
#: An open border has more freedom, and fits a truly reflected rim up to this much better.
_MISFIT = 1.05


def choose_border(source: Source, settings: Settings) -> str:
    """Return "reflect", unless that fits the rim worse than an open border does, as in a crop."""
    layout = source.layout
    if not settings.blurred:
        return "reflect"
    settings = replace(settings, border="reflect", q=1.0, solver="auto", init=None, tol=0.0)
    optics = problems.optics_of(settings, layout)
    assert optics is not None
    rims = [size // (2 * optics.upscale) for size in optics.weights.shape[2:]]
    middle = tuple(slice(rim, n - rim) for rim, n in zip(rims, layout.spatial, strict=True))
    room = all(n >= max(6 * rim, 24) for rim, n in zip(rims, layout.spatial, strict=True) if rim)
    if not (room and any(rims)):
        return "reflect"
    if math.prod(layout.spatial) * layout.channels * layout.frames > _LARGEST:
        return "open"
    values = source.read((0,) * len(layout.batch))
    data = Scaling(settings, values).forward(values)
    if optics.weights.shape[1] == 1:  # with one PSF, the mean of the channels tells as much
        data = data.mean(axis=1, keepdims=True)
        settings = replace(settings, color_space="native")

    def rim_misfit(border: Optics) -> float:
        with Frame(data, replace(settings, max_iter=_ITERATIONS), border) as frame:
            frame.solve()
            squares = np.nan_to_num(frame.predicted() - data) ** 2
        squares[(..., *middle)] = 0.0
        return float(squares.sum(dtype=np.float64))

    contradicted = rim_misfit(optics) > _MISFIT * rim_misfit(replace(optics, open=True))
    return "open" if contradicted else "reflect"
