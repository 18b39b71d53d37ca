"""The plan of a restoration: all of its settings, with every automatic value decided.

The energy that a plan describes is ``lam * Data(A u, f) + R(u)``, for an image u, data f, an
operator A and a regularizer R. A larger weight lam therefore smooths less. A *recipe* is a plan
written as keyword arguments of `restore`, in a form that JSON can hold.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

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
from .settings import MEASURED, Corrections, Record, Solving

#: With the "camera" data term, the default Huber width is this factor divided by lam and by the
#: PSF's noise gain. The first factor is for a plane and the second for a volume. A smaller width
#: keeps edges sharper, but converges more slowly.
_SMOOTHING = 0.12, 0.4
#: The fields of a `Plan` that are records of keywords.
_RECORDS = "energy", "instrument", "corrections", "solving"


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Outline):
    """The arguments of `restore` for one image, with no automatic value left.

    None means that something is absent, such as a PSF, and never that it is still to be chosen. A
    `background` of None means that each image of the batch gets its own estimate. The mask is not
    part of a plan: the `Source` holds it.
    """

    lam: float
    data_range: float
    corrections: Corrections
    solving: Solving
    #: Whether it is an error if the GPU runs out of memory. Otherwise the CPU takes over.
    needs_gpu: bool
    #: The recipe's argument of this name, which says which values were measured on this image.
    made_for: dict[str, Any] = field(default_factory=dict)

    def but(self, **changes: Any) -> Self:
        """Return a copy of the plan with some keywords changed, whichever record holds them."""
        for name, record in self._records().items():
            if own := {key: changes.pop(key) for key in record.names() & changes.keys()}:
                changes[name] = replace(record, **own)
        return replace(self, **changes)

    @property
    def rules(self) -> Rules:
        """The rules that decide which pixels are measurements."""
        return self.corrections.rules

    @property
    def psf(self) -> NDArray[np.float64] | None:
        """The PSF as `Result.psf` reports it, or None if there is none."""
        return self.instrument.psf_for(self.layout)

    def problem(self, data: NDArray[np.float32]) -> Problem:
        """Return the minimisation problem that a solver is given for these data.

        `data` is ``(frames, channels, *spatial)`` in the solver's units, with NaN where a value is
        missing.
        """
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
        """The conversion of the image's values to photon counts. It needs a `noise_model`."""
        assert self.instrument.noise_model is not None
        rows, flipped = self.instrument.noise_model, self.instrument.dark_objects
        return Camera.of(rows, self.data_range, self.layout.channels, flipped)

    @property
    def solver_options(self) -> dict[str, Any]:
        """The keyword arguments that are specific to the plan's solver."""
        return SOLVERS[self.solving.solver].options_from(self.solving)

    def arguments(self) -> dict[str, Any]:
        """Return the plan as keyword arguments of `restore`: all of them except the mask."""
        layout, found = self.layout, {"lam": self.lam, "data_range": self.data_range}
        batch = tuple(axis for axis in layout.batch_axes if axis != layout.time_axis)
        axes = {"channel_axis": layout.channel_axis, "batch_axes": batch}
        held = {k: v for record in self._records().values() for k, v in record.values().items()}
        return held | found | axes | {"time_axis": layout.time_axis}

    def recipe(self) -> dict[str, Any]:
        """Return `settings` for any image: what was measured on this one is set apart."""
        unset = dict.fromkeys(MEASURED.keys() & self.made_for.keys())
        return self.settings() | unset | {"made_for": deepcopy(self.made_for) or None}

    def settings(self) -> dict[str, Any]:
        """Return `arguments` as JSON would hold them, without `psf` or an array in `init`."""
        images = ("psf",) if isinstance(self.solving.init, str) else ("psf", "init")
        device = self.solving.device
        kind = "gpu" if self.needs_gpu else "auto" if device.cramped else device.kind
        arguments = self.arguments() | {"device": kind}
        return {name: plain(value) for name, value in arguments.items() if name not in images}

    def background_in(self, sample: NDArray[Any]) -> Sequence[float] | None:
        """Return one `background` for all the patches of a sample, unless one is given or unused.

        The sample is ``(patches, frames, channels, *patch)``, in the image's units.
        """
        if self.instrument.background is not None or not self.energy.term.calibrated:
            return self.instrument.background
        camera, shape = self.camera, (-1, *[1] * (sample.ndim - 3))
        counts = (sample - camera.zeros.reshape(shape)) * camera.factors.reshape(shape)
        floors = np.min([self._floors(patch.astype(np.float32)) for patch in counts], axis=0)
        return tuple((camera.zeros + floors / camera.factors).tolist())

    def _records(self) -> dict[str, Record]:
        return {name: getattr(self, name) for name in _RECORDS}

    def _floors(self, data: NDArray[np.float32]) -> tuple[float, ...]:
        camera, background = self.camera, self.instrument.background
        if background is None:
            levels = np.array([background_of(channel) for channel in data[0]])
        else:
            levels = (np.array(background) - camera.zeros) * camera.factors
        return tuple(np.maximum(levels, camera.darkest).tolist())
