"""The arguments of `restore` that describe a burst."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import checks
from ...engine.layout import Layout
from .. import values
from ..keywords import CORRECTION, GEOMETRY, Common, keyword


def _warps(name: str, value: Any) -> NDArray[np.float64]:
    if (
        (grids := checks.finite_array(name, value)).ndim != 4
        or grids.shape[3] != 2
        or not grids.size
    ):
        raise ValueError(
            f"{name} must be 'auto', None, or a grid of displacements for each frame, with the "
            "shape (frames, rows, columns, 2)."
        )
    return grids


@dataclass(frozen=True, kw_only=True, eq=False)
class Keywords(Common):
    upscale: int | None = keyword(None, GEOMETRY, values.count)
    shifts: ArrayLike | None = keyword(None, GEOMETRY, checks.finite_array, table=True, fitted=True)
    warps: ArrayLike | str | None = keyword("auto", CORRECTION, values.or_auto(_warps), table=True)
    ghosts: bool = keyword(True, CORRECTION, values.switch)

    def for_instrument(self) -> dict[str, Any]:
        return super().for_instrument() | ({"warps": None} if isinstance(self.warps, str) else {})

    def conflicts(self) -> list[tuple[bool, str]]:
        instrument = self.instrument
        return [
            *super().conflicts(),
            (
                instrument.blind and instrument.enlarges,
                "psf='auto' cannot go with an upscale. Give the PSF, or leave it out.",
            ),
            *(
                (value is not None and not instrument.enlarges, f"{name} needs upscale as well.")
                for name, value in (("shifts", instrument.shifts), ("warps", instrument.warps))
            ),
        ]

    def check(self, layout: Layout) -> None:
        super().check(layout)
        ndim = len(layout.spatial)
        if (warps := self.instrument.warps) is not None:
            if ndim != 2 or len(warps) != layout.frames:
                raise ValueError(
                    f"warps must have a grid for each frame of a burst of planes. It has "
                    f"{len(warps)}, and the image has {layout.frames} with {ndim} spatial axes. "
                    "Use 'auto'."
                )
            if np.abs(warps).max() > max(layout.spatial):
                raise ValueError("warps must be within a frame. They are in pixels of a frame.")
        if self.shifts is not None:
            shifts = np.asarray(self.shifts)
            if shifts.shape != (layout.frames, ndim):
                raise ValueError(
                    f"shifts must have a row for each frame and a column for each spatial axis, "
                    f"{(layout.frames, ndim)}, not {shifts.shape}."
                )
            if (np.abs(shifts) > np.array(layout.spatial) / 2).any():
                raise ValueError(
                    "shifts must be within half a frame. They are in pixels of a frame."
                )
