"""A restoration with everything decided."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import plain
from ..model.camera import Camera, background_of
from ..model.problem import Problem
from ..model.regularizers import REGULARIZERS
from ..solvers import start
from ..solvers.table import SOLVERS
from .outline import Outline
from .screening import Rules
from .settings import Corrections, Record, Solving

#: A camera's `huber` is by default this over lam and the PSF's noise gain, for a plane and for a
#: volume. Narrower keeps edges sharper, and is slower.
_SMOOTHING = 0.12, 0.4
_RECORDS = "energy", "instrument", "corrections", "solving"


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Outline):
    """The arguments of `restore` for one image, with no automatic value left.

    None means absent, as for a PSF, and never "to be chosen". A `background` of None is the rule
    that each image has its own. The mask is the `Source`'s.
    """

    lam: float
    data_range: float
    corrections: Corrections
    solving: Solving
    #: Whether it is an error if the GPU runs out of memory. Otherwise the CPU takes over.
    needs_gpu: bool
    #: What the choice of model was not sure of.
    doubts: tuple[str, ...] = ()

    def but(self, **changes: Any) -> "Plan":
        """Return the plan with other values for some keywords, whichever record holds them."""
        for name, record in self._records().items():
            if own := {key: changes.pop(key) for key in record.names() & changes.keys()}:
                changes[name] = replace(record, **own)
        return replace(self, **changes)

    @property
    def rules(self) -> Rules:
        return self.corrections.rules

    @property
    def psf(self) -> NDArray[np.float64] | None:
        return self.instrument.psf_for(self.layout)

    def problem(self, data: NDArray[np.float32]) -> Problem:
        """Return the energy for scaled data, ``(frames, channels, *spatial)``."""
        energy, ndim = self.energy, data.ndim - 2
        model = energy.model(ndim, data.shape[1], self.pointwise, bool(np.isnan(data.min())))
        spacing = self.instrument.spacing or (1.0,) * ndim
        gains = tuple(min(spacing) / size for size in spacing)
        if ndim == 3:
            gains = (gains[0] * energy.depth_weight, *gains[1:])
        weights = REGULARIZERS[energy.regularizer].level_weights(energy.alpha)
        numbers = energy.stiffness, energy.huber, start.hole_depth(data[0])
        problem = Problem(model, self.lam, energy.q, weights, gains, *numbers)
        if not energy.term.calibrated:
            return problem
        return replace(
            problem,
            floors=self._floors(data),
            strengths=tuple(energy.channel_weights or ()),
            photon=self.camera.photon,
            smoothing=_SMOOTHING[self.deep] / self.operator().noise_gain(),
        )

    @cached_property
    def camera(self) -> Camera:
        assert self.instrument.noise_model is not None
        rows, flipped = self.instrument.noise_model, self.instrument.dark_objects
        return Camera.of(rows, self.data_range, self.layout.channels, flipped)

    @property
    def solver_options(self) -> dict[str, Any]:
        return SOLVERS[self.solving.solver].options_from(self.solving)

    def arguments(self) -> dict[str, Any]:
        """Return every keyword of `restore` but the mask."""
        layout, found = self.layout, {"lam": self.lam, "data_range": self.data_range}
        batch = tuple(axis for axis in layout.batch_axes if axis != layout.time_axis)
        axes = {"channel_axis": layout.channel_axis, "batch_axes": batch}
        held = {k: v for record in self._records().values() for k, v in record.values().items()}
        return held | found | axes | {"time_axis": layout.time_axis}

    def recipe(self) -> dict[str, Any]:
        """Return the arguments as JSON would hold them, without those that are images."""
        images = ("psf",) if isinstance(self.solving.init, str) else ("psf", "init")
        arguments = self.arguments() | {"device": self.solving.device.kind}
        return {name: plain(value) for name, value in arguments.items() if name not in images}

    def _records(self) -> dict[str, Record]:
        return {name: getattr(self, name) for name in _RECORDS}

    def _floors(self, data: NDArray[np.float32]) -> tuple[float, ...]:
        camera, background = self.camera, self.instrument.background
        if background is None:
            levels = np.array([background_of(channel) for channel in data[0]])
        else:
            levels = (np.array(background) - camera.zeros) * camera.factors
        return tuple(np.maximum(levels, camera.darkest).tolist())
