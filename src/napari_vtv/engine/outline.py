"""What is known of a restoration before any pixel is read: its model, operator and solver.

An *outline* is the part of a plan (see `plan`) that needs no measurement of the image. It is enough
to check that a solver applies, and to estimate the memory. The *operator* A maps an image to the
data that the instrument would record of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.problem import Model
from ..operators.blended import BlendedBlur
from ..operators.blur import Blur
from ..operators.identity import Identity
from ..operators.protocol import Operator
from ..operators.sampling import Sampling
from ..operators.warped import WarpedSampling
from ..operators.warps import with_shifts
from ..operators.wrapped import WrappedBlur
from ..solvers import table
from .layout import Layout
from .settings import Energy, Instrument

#: A PSF counts as free of haze if a quarter of its planes each hold less than this fraction of the
#: light in its brightest plane. A widefield PSF has about equal light in every plane.
_FAINT_HAZE = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline:
    """The energy, the instrument and the axes of a restoration, and whether data are missing."""

    energy: Energy
    instrument: Instrument
    layout: Layout
    has_missing: bool

    @property
    def pointwise(self) -> bool:
        """Whether the operator is the identity."""
        return self.instrument.pointwise

    @cached_property
    def deep(self) -> bool:
        """Whether the operator mixes pixels along three axes."""
        return sum(side > 1 for side in self.operator().support) == 3

    @cached_property
    def compact(self) -> bool:
        """Whether the blur is three-dimensional and almost free of haze, as a confocal's is."""
        if not self.deep:
            return False
        light = self.instrument.psfs(self.layout).sum(axis=(2, 3))
        outer = np.percentile(light, 25, axis=1)
        return bool((outer < _FAINT_HAZE * light.max(axis=1)).all())

    @cached_property
    def model(self) -> Model:
        """The form of the energy for this image, which decides the solvers that apply."""
        ndim, channels = len(self.layout.spatial), self.layout.channels
        return self.energy.model(ndim, channels, self.pointwise, self.has_missing)

    def operator(self, shape: tuple[int, ...] | None = None) -> Operator:
        """Return the operator A for the whole image, or for a piece of the given spatial shape.

        Frames whose shifts have not been measured yet are taken to be in register.
        """
        instrument, layout, shape = self.instrument, self.layout, shape or self.layout.spatial
        if self.pointwise:
            return Identity(shape)
        if instrument.varies(layout):
            psfs = instrument.psfs_by_depth(layout, shape[0])
            return BlendedBlur(psfs, shape, exact=instrument.border == "open")
        psfs, border, shifts = instrument.psfs(layout), instrument.border, instrument.shifts
        if not instrument.enlarges:
            return WrappedBlur(psfs, shape) if border == "wrap" else Blur(psfs, shape, border)
        shifts = np.zeros((layout.frames, len(shape))) if shifts is None else shifts
        if instrument.bends:
            return WarpedSampling(
                psfs, shape, layout.upscale, with_shifts(instrument.warps, shifts)
            )
        if instrument.warps is not None:
            shifts = shifts + instrument.warps[:, 0, 0]
        return Sampling(psfs, shape, border, layout.upscale, shifts)

    def solver_for(self, wanted: str) -> str:
        """Return the name of the solver to use: `wanted`, or for "auto" the first that applies.

        Raise ValueError if the wanted solver cannot minimise this model.
        """
        fitting = table.fitting(self.model)
        if wanted not in ("auto", *fitting):
            missing = " (and this image has missing pixels)" if self.has_missing else ""
            raise ValueError(
                f"solver={wanted!r} is for {table.SOLVERS[wanted].scope}{missing}. "
                f"The solvers for this model are {', '.join(map(repr, fitting))}."
            )
        return fitting[0] if wanted == "auto" else wanted
