"""A burst, or a single image that is enlarged."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import watch
from ...engine.plan import Plan
from ...engine.source import Source
from ...measure.sample import corners_of
from ...measure.survey import Survey
from ...operators.warps import of_piece
from ...tuning.judge import Judge
from ...tuning.pieces import Piece
from ...tuning.prediction import Prediction
from ..kind import Imaging, Notes
from ..microscope import findings as optics
from ..microscope.formula import Formula
from .findings import findings
from .frames import Frames
from .ghosts import reconciled
from .keywords import Keywords
from .motion import has_motion

#: Shifts that differ by less than this many pixels count as the same.
_ALIKE = 0.25


class CrossValidation(Prediction):
    """Generalised cross-validation. It needs no level of the noise, for which aliasing passes."""

    def _squares(self, outputs: list[NDArray[np.float32]]) -> Any:
        if len(self.probe) == 1:
            return super()._squares(outputs)
        counted = self.piece.counted
        fitted = np.nansum(counted * self._let_through(outputs))
        fitted /= np.sum(counted * self.probe**2) + 1e-300
        return (outputs[0] - self.images[0]) ** 2 / max(1.0 - fitted, 1e-3) ** 2 - self._variances


class Burst(Imaging[Keywords]):
    estimate = CrossValidation
    survey: Frames

    @staticmethod
    def takes(survey: Survey, request: Keywords) -> bool:
        return request.instrument.enlarges

    def fitted(self) -> Imaging[Any]:
        """Measure the motion."""
        request, shifts = self.request, self.request.instrument.shifts
        if shifts is None:
            shifts = self._stored_if_alike(self.survey.shifts)
        warps = self.survey.warps(shifts) if isinstance(request.warps, str) else request.warps
        ghosts = request.ghosts and has_motion(self.survey.source)
        return self.but(shifts=shifts, warps=warps, ghosts=ghosts)

    def judge(self, plan: Plan) -> Judge:
        return Formula(self.survey) if plan.energy.term.calibrated else self.prediction(plan)

    def piece(self, plan: Plan) -> Piece:
        """Return a crop with its own warps, and without the ghosts that a run leaves out."""
        piece = super().piece(plan)
        if (warps := plan.instrument.warps) is not None:
            corner = np.add(corners_of(plan.layout)[piece.place[0]], piece.place[1:]).tolist()
            warps = of_piece(warps, plan.layout.spatial, corner, piece.values.shape[2:])
        if plan.corrections.ghosts:
            values = reconciled(piece.values, plan.but(warps=warps).instrument.motion).values
            piece = Piece(values.astype(float), ~np.isnan(values))
        return replace(piece, options={"warps": warps})

    def prepared(self, source: Source, plan: Plan) -> Source:
        def without_ghosts(values: NDArray[Any]) -> NDArray[Any]:
            seen = reconciled(values, plan.instrument.motion)
            self._made.setdefault("ghosts", seen._replace(values=seen.values[:0].copy()))
            return seen.values

        return source.rearranged(without_ghosts) if plan.corrections.ghosts else source

    def _stored_if_alike(self, found: NDArray[np.float64]) -> NDArray[np.float64]:
        """A recipe of version 2 does not name its burst. Its shifts hold if found again."""
        stored = self.request.made_for or {}
        if "image" in stored or "shifts" not in stored:
            return found
        old = np.array(stored["shifts"], float)
        if old.shape == found.shape and np.abs(old - old[0] - found).max() < _ALIKE:
            return old
        watch.warn(
            "The recipe's shifts do not fit these frames, so theirs were measured. To use the "
            "recipe's all the same, give them as shifts."
        )
        return found

    def notes(self, plan: Plan) -> Notes:
        found, doubts = findings(self.survey, plan, self._made.get("ghosts"))
        return Notes(tuple(found), optics.summary(plan), tuple(doubts))
