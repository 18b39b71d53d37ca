"""Start the run of a plan, whose result reports on itself."""

from functools import partial

from ..engine.run import Run
from ..imaging.kind import Decision
from .assembly import assembled
from .report import report


def run_of(plan: Decision) -> Run:
    """Return the run of a plan on the image that it was made for."""
    imaging = plan.imaging
    return assembled(imaging.survey.source, plan, imaging, partial(report, imaging))
