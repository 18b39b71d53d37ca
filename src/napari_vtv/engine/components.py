"""The components into which a regularizer with several unknowns splits an image."""

import numpy as np
from numpy.typing import NDArray

from ..model import differences
from ..model.arrays import ArrayPixel
from ..model.problem import Problem
from .scaling import Scaling

#: The names of the components whose values lie on both sides of zero.
SIGNED = ("residual", "texture", "stripes", "edges", "slope", "smooth")


def parts(
    problem: Problem, unknowns: NDArray[np.float32], scaling: Scaling
) -> dict[str, NDArray[np.float32]]:
    """Return the components of a solution by name, in the image's units.

    `unknowns` is ``(unknowns, channels, *spatial)`` in the solver's units, with the image first.
    Infimal convolution gives "flat" and "smooth", which are ``(channels, *spatial)`` and sum to the
    image. TGV gives "edges" and "slope", which sum to the image's gradient and have an extra first
    axis for its direction. A regularizer with one unknown has no components.
    """
    stencil, image = problem.model.stencil, unknowns[0]
    if len(unknowns) == 1:
        return {}
    whole = scaling.inverse(image)

    def in_units(part: NDArray[np.float32]) -> NDArray[np.float32]:
        return whole - scaling.inverse(image - part)

    if stencil.orders[1] == 0:
        # The split is unique only up to a constant, so the smooth part is given a mean of zero.
        smooth = unknowns[1] - unknowns[1].mean(tuple(range(1, image.ndim)), keepdims=True)
        smooth = in_units(smooth)
        return {"flat": whole - smooth, "smooth": smooth}
    pixel = ArrayPixel({"primal": unknowns}, problem.parameters)
    source = differences.entries(pixel, "primal")
    slope = unknowns[1 : 1 + len(problem.gains)]
    edges, slopes = np.empty_like(slope), np.empty_like(slope)
    for axis, row in enumerate(stencil.terms[0]):
        edges[axis] = in_units(differences.apply(pixel, (row,), source)[0])
        slopes[axis] = in_units(slope[axis])
    return {"edges": edges, "slope": slopes}
