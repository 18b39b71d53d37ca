"""What solvers, tiling and tuning may ask of the operator A."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

BORDERS = ("reflect", "open", "wrap")

#: ``transform(name, array, **options)`` calls a function of `scipy.fft`, or its counterpart.
Transform = Callable[..., Any]


def into(out: Any, values: Any) -> Any:
    """Return the values, after copying them to `out` if there is one."""
    if out is None:
        return values
    out[...] = values
    return out


class Operator(Protocol):
    """A linear map from an image ``(channels, *domain)`` to data ``(frames, channels, *shape)``."""

    #: Whether each pixel of the data is that pixel of the image.
    pointwise: bool
    #: Whether `domain` has a margin of unobserved pixels around the result.
    open: bool
    #: The spatial shape of the unknown image, and where the result lies within it.
    domain: tuple[int, ...]
    inside: tuple[slice, ...]
    #: How many pixels of the image, along each axis, one value of the data depends on.
    support: tuple[int, ...]

    def on(self, xp: ModuleType, transform: Transform) -> "Operator":
        """Return this operator for the arrays of a device."""

    def apply(self, image: Any, out: Any = None) -> Any:
        """Return ``A image``: in `out` if that is given, and otherwise perhaps as a view."""

    def adjoint(self, data: Any, out: Any = None) -> Any:
        """Return ``A^T data``, in the same way."""

    def norm(self) -> float:
        """Return an upper bound on the largest singular value."""

    def noise_gain(self) -> float:
        """Return the standard deviation that white noise of 1 has after A, over all frames."""

    def power(self) -> NDArray[np.float32]:
        """Return ``(1 or channels, *domain)``: a diagonal D in the DCT-II with ``A^T A <= 2 D``."""

    def working_values(self, channels: int, copies: int) -> int:
        """Estimate the float32 values that a solver with so many copies of the image needs."""
