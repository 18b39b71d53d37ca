"""What planning, tiling, the choice of model and the report may ask of a stage."""

from typing import Any, Protocol

from ..engine.layout import Layout
from ..engine.outline import Outline
from ..engine.plan import Plan
from ..engine.refinement import Refinement
from ..engine.source import Source
from ..measure.survey import Survey
from ..tuning.choice import Chooser, Search
from ..tuning.risk import Trials


class Stage(Protocol):
    #: The argument of `restore` that turns it on, and the others that only it reads.
    switch: str
    arguments: tuple[str, ...]

    def overlap(self, layout: Layout) -> int:
        """Return how many pixels of the result a tile has to see of its neighbours."""

    def memory(self, outline: Outline) -> int:
        """Estimate the bytes that it works in."""

    def measured(self, survey: Survey, plan: Plan) -> Plan:
        """Return the plan with what the stage has to know of the image, unless that was given."""

    def run(self, source: Source, plan: Plan) -> Refinement:
        """Return its work on the results of a run."""

    def choose(self, search: Search) -> Chooser | None:
        """Return its part in the choice of a model, if there is anything to decide."""

    def error(self, trials: Trials, plan: Plan) -> float:
        """Estimate the error of a plan that has it on, as `Trials` does."""

    def output(self, trials: Trials, plan: Plan) -> Any:
        """Return what a plan that has it on gives for the trials' image."""

    def describe(self, plan: Plan) -> str:
        """Say what it did, for the report."""


def is_on(stage: Stage, settings: Any) -> bool:
    """`settings` has the arguments as attributes: a request, or a plan's corrections."""
    return bool(getattr(settings, stage.switch))
