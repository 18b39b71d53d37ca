"""Decide the kind of imaging."""

from typing import Any

from ..engine.source import Source
from ..measure.survey import Survey
from .burst.frames import Frames
from .burst.kind import Burst
from .direct.kind import Direct
from .kind import Imaging
from .microscope.kind import Microscope
from .photograph.kind import Photograph

#: The first that takes an image has it.
KINDS: tuple[type[Imaging[Any]], ...] = Burst, Photograph, Direct, Microscope


def survey_of(source: Source, request: Any) -> Survey:
    """Start the survey of an image. A burst's also measures its motion."""
    return Frames(source) if request.instrument.enlarges else Survey(source)


def kind_of(survey: Survey, request: Any) -> type[Imaging[Any]]:
    return next(kind for kind in KINDS if kind.takes(survey, request))
