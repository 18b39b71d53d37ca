"""A microscope, whose PSF is given, computed from its optics, or fitted."""

from collections.abc import Iterator
from typing import Any

from ...engine.plan import Plan
from ...measure.spikes import looks_hot
from ...tuning.choice import Candidate, Contest
from ...tuning.judge import Judge
from ..kind import Imaging, Notes
from . import findings
from .candidates import can_be_tried, for_camera
from .fit import with_optics
from .formula import Formula
from .keywords import Keywords
from .object_risk import ObjectRisk


class Microscope(Imaging[Keywords]):
    def fitted(self) -> Imaging[Any]:
        """Complete the optics. Hot pixels are not sought where a real spot would look like one."""
        request, free = with_optics(self.survey, self.request), self.free
        if any(map(looks_hot, request.instrument.psfs(self.survey.source.layout))):
            free -= {"hot_pixels"}
        return Microscope(self.survey, request, free)

    def candidates(self, contest: Contest, base: Plan) -> Iterator[Candidate]:
        yield from for_camera(contest, self.survey, base)
        yield from super().candidates(contest, base)

    def judge(self, plan: Plan) -> Judge:
        if not plan.energy.term.calibrated:
            return self.prediction(plan)
        if (key := (ObjectRisk, plan.instrument.dark_objects)) not in self._made:
            tried = can_be_tried(self.survey, plan)
            self._made[key] = ObjectRisk(self.survey, plan) if tried else Formula(self.survey)
        judge: Judge = self._made[key]
        return judge

    def notes(self, plan: Plan) -> Notes:
        return Notes((), findings.summary(plan), tuple(findings.doubts(self.survey, plan)))
