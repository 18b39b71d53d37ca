"""The arguments of `restore` that describe a blurred photograph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import checks
from ...engine.layout import Layout
from .. import values
from ..keywords import IMAGING, Common, keyword


def _box(name: str, value: Any) -> tuple[int, ...]:
    edges = checks.several(name, value, lambda name, edge: checks.integer(name, edge, 0))
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise ValueError(f"{name} must be (top, left, bottom, right), in pixels.")
    return edges


def _gamma(name: str, value: Any) -> float | str:
    if values.is_auto(value):
        return "auto"
    return checks.number(name, value, lambda x: 1 <= x <= 4, "'auto' or a number from 1 to 4")


def _found_psf(name: str, value: Any) -> NDArray[np.float64]:
    if (psf := checks.finite_array(name, value)).ndim != 2 or psf.sum() <= 0 or psf.min() < 0:
        raise ValueError(f"{name} must be a plane of values of at least 0, as `suggest` gives it.")
    return psf


@dataclass(frozen=True, kw_only=True, eq=False)
class Keywords(Common):
    psf_region: Sequence[int] | None = keyword(None, IMAGING, _box, sequence=True)
    gamma: float | str | None = keyword(None, IMAGING, _gamma, fitted=True)
    clipped_at: float | None = keyword(None, IMAGING, checks.positive, fitted=True)
    found_psf: ArrayLike | None = keyword(None, IMAGING, _found_psf, table=True, stored=True)

    def for_instrument(self) -> dict[str, Any]:
        found = {"found_psf": None, "gamma": 1.0 if self.gamma in (None, "auto") else self.gamma}
        if self.found_psf is not None and not self.has_own_blur():
            psf: Any = np.asarray(self.found_psf)
            found |= {"found_psf": psf, "psf": psf if psf.size > 1 else None}
        return super().for_instrument() | found

    def conflicts(self) -> list[tuple[bool, str]]:
        encodes = self.instrument.encodes
        return [
            *super().conflicts(),
            (
                encodes and self.energy.term.counts,
                "gamma and clipped_at are for photographs, which hold no photon counts. Leave "
                "them out, or use data_term 'l2'.",
            ),
            (
                encodes and self.color_space == "lab",
                "gamma and clipped_at cannot go with color_space='lab'. Use 'opponent'.",
            ),
        ]

    def check(self, layout: Layout) -> None:
        ndim, box = len(layout.spatial), self.psf_region
        if self.instrument.found_psf is not None and ndim != 2:
            raise ValueError(
                f"found_psf is the blur of a plane, and this image has {ndim} spatial axes. Put "
                "the others in batch_axes, or give the PSF."
            )
        super().check(layout)
        if self.instrument.blind and box and np.greater(box[2:], layout.spatial[-2:]).any():
            raise ValueError(
                f"psf_region must lie within the image, whose shape is {layout.spatial}."
            )
