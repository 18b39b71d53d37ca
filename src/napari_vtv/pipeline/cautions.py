"""Warn of input that would probably not be restored as the user expects, or refuse it."""

import numpy as np

from .. import watch
from ..engine.source import Source
from ..measure.survey import Survey
from ..operators import measured
from .request import Request

#: A dim image may fill this little of its camera's range.
_STALE_RANGE = 30.0


def of_input(survey: Survey, request: Request) -> None:
    source = survey.source
    of_invalid_values(source)
    if source.mask is not None and source.masked == 0:
        watch.warn("The mask is empty, so nothing is filled in. True marks a missing pixel.")
    level, blurred = request.saturation, not request.instrument.pointwise
    if isinstance(level, float) and blurred and np.mean(survey.sample > level) > 0.5:
        raise ValueError(
            f"Most pixels are brighter than the saturation of {level:g}, and would count as "
            "missing. Give the highest value of this image's detector, or turn saturation off."
        )
    if request.energy.term.from_zero and (survey.sample < 0).any():
        watch.warn("data_term='poisson' takes negative values as zero counts.")
    if request.energy.term.calibrated and request.background is not None:
        means = np.nanmean(survey.sample, axis=(0, 1, *range(3, survey.sample.ndim)), dtype=float)
        if (np.array(request.background) > means + 0.01 * survey.data_range()).any():
            watch.warn("background lies above the image's mean, and no result falls below it.")
    if isinstance(request.psf, np.ndarray):
        each = request.instrument.psfs(source.layout)
        if faults := next(filter(None, map(measured.faults, each)), None):
            watch.warn(
                f"The PSF {' and '.join(faults)}. It is used as it is. If it is the image of a "
                "bead, have it prepared: in Python, by napari_vtv.psf.measured."
            )


def of_invalid_values(source: Source) -> None:
    if source.invalid:
        watch.warn(
            f"{source.invalid:,} NaN or infinite values are treated as missing, and filled in."
        )


def of_stale_range(survey: Survey, data_range: float) -> None:
    """A recipe carries its image's range along, where the user may not see it."""
    span = survey.data_range()
    if max(span / data_range, data_range / span) > _STALE_RANGE:
        watch.warn(
            f"The data range is set to {data_range:g}, but this image spans about "
            f"{span:.3g}. Clear that setting, unless it is meant."
        )
