"""Decide the kind of imaging."""

from typing import Any

from ..engine.source import Source
from ..measure.survey import Survey
from .burst.frames import Frames
from .burst.kind import Burst
from .direct.kind import Direct
from .direct.movies import Movie
from .kind import Imaging
from .microscope.kind import Microscope
from .photograph.kind import Photograph

#: The first that takes an image has it.
KINDS: tuple[type[Imaging[Any]], ...] = Burst, Photograph, Direct, Microscope


def survey_of(source: Source, request: Any) -> Survey:
    """Start the survey of an image. That of a burst or a movie also compares its frames."""
    if request.instrument.enlarges:
        return Frames(source)
    return (Survey if source.layout.time_axis is None else Movie)(source)


def kind_of(survey: Survey, request: Any) -> type[Imaging[Any]]:
    return next(kind for kind in KINDS if kind.takes(survey, request))
