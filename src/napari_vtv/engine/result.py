"""What a restoration returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..solvers.loop import Record
from .findings import Findings

HISTORY = np.dtype(
    [(name, np.int64 if name == "iteration" else np.float64) for name in Record._fields]
    + [("frame", np.int64)]
)


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image : array of float32
        In the input's units and axis order, and not clipped. Lazy if the input was a dask array.
        Nothing is solved yet then: `energy` is NaN, and `history` and `components` are empty.
    energy : float
        ``lam * Data + R``, summed over the pixels and over `batch_axes`. With `low_rank` or
        `time_axis` it is the pilot's, as are `history` and the parts of a model in `components`.
    history : numpy.recarray
        A row for each checkpoint: ``iteration``, ``seconds``, ``energy``, its parts ``data_term``
        and ``regularizer``, the relative duality ``gap``, the ``change`` of the image, and as
        ``frame`` which image of the batch it belongs to. What was not measured is NaN.
    iterations : int
        The most that any image of the batch took.
    converged : bool
        Whether every image met `tol`.
    components : dict of arrays
        ``residual`` is the input less what the result predicts. For denoising, ``cartoon`` and
        ``texture`` are other names for the image and the residual. "ic" adds ``flat`` and
        ``smooth``, which sum to the image. "tgv" and "tgv3" add ``edges`` and ``slope``, which sum
        to its gradient, with a first axis for the direction. `stripes` adds ``stripes``, which are
        part of the residual.
    recipe : dict
        Keyword arguments that repeat the run, ready for JSON. `psf`, `mask` and an array in `init`
        are left out.
    psf : array or None
        The blur that was undone, with a sum of 1. If ``psf="auto"`` has found the image to be
        sharp, it is a single 1. If the blur changes with depth, it is the middle plane's.
    device : str
        Where it ran, and why that was not the GPU.
    report : str
        In plain words: a line on whether to trust the result, then what was found and done, each
        channel's change of mean and of its bright peaks, and any doubt. It is measured when it is
        first read, on the input as it is then.
    """

    image: Any = field(repr=False)
    energy: float
    history: Any = field(repr=False)
    iterations: int
    converged: bool
    components: dict[str, Any] = field(repr=False)
    recipe: dict[str, Any] = field(repr=False)
    device: str
    psf: Any = field(default=None, repr=False, kw_only=True)
    _reporter: Callable[["Result"], Findings] = field(default=lambda result: Findings(), repr=False)

    @property
    def report(self) -> str:
        return str(findings_of(self))


def findings_of(result: Result) -> Findings:
    """Return the parts of a result's report, which are measured only once."""
    # Before Python 3.12, a cached_property would make one result wait for another's report.
    if (found := vars(result).get("_findings")) is None:
        found = vars(result)["_findings"] = result._reporter(result)
    return found
