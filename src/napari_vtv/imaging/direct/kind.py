"""Direct imaging, for denoising and filling in."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.plan import Plan
from ...measure.labels import is_label_image
from ...measure.survey import Survey
from ...model.problem import WIDE_HOLE
from ...solvers.start import filled
from ...tuning import pieces
from ...tuning.choice import Candidate, Contest
from ...tuning.judge import Options
from ..keywords import Common
from ..kind import Imaging, Notes
from .candidates import candidates
from .referee import Cautious

#: With this lam, no value changes by more than float32's rounding.
_UNCHANGED = 1e12
_ANY = 1e30


class Direct(Imaging[Common]):
    estimate = Cautious

    @staticmethod
    def takes(survey: Survey, request: Common) -> bool:
        return request.instrument.pointwise

    def fitted(self) -> Imaging[Any]:
        """A label image is left as it is, unless a lam or a task was asked for."""
        request, source = self.request, self.survey.source
        asked = request.lam != "auto" or request.mask is not None or request.time_axis is not None
        if ((self.free and not asked) or request.lam == _UNCHANGED) and is_label_image(source):
            kept = replace(request, lam=_UNCHANGED, tol=_ANY, max_iter=1, init="image")
            return Labels(self.survey, kept)
        return self

    def candidates(self, contest: Contest, base: Plan) -> Iterator[Candidate]:
        return candidates(contest, self.survey, base, self.prediction(base))

    def closing(self, chosen: Options) -> Options:
        """Specks have no variance to hold a result against, and pixels that stay need none."""
        plan = self.draft(**chosen)
        unfit = plan.energy.term.robust or plan.corrections.keep_known
        return {"keep_light": True} if "keep_light" in self.free and not unfit else {}

    def piece(self, plan: Plan) -> pieces.Piece:
        piece = pieces.tiles(self.survey.for_plan(plan).sample)
        mended = _narrowed if plan.has_missing else filled  # as in a run, padding gets stand-ins
        return replace(piece, values=np.array([mended(frame) for frame in piece.values]))


class Labels(Direct):
    def notes(self, plan: Plan) -> Notes:
        text = (
            "It is a label image, with regions of one whole number each and no noise, so it is "
            "left as it is. To smooth it all the same, restore it by itself and give λ."
        )
        return Notes(found=(text,), untouched=True)


def _narrowed(image: NDArray[Any]) -> NDArray[Any]:
    """Return the image with its wide holes filled smoothly, and its narrow holes left missing.

    A solver takes long steps where there are wide holes, and then needs more iterations than a
    trial has.
    """
    wide = ndimage.minimum_filter(np.isnan(image), (1, *[WIDE_HOLE - 1] * (image.ndim - 1)))
    wide = ndimage.maximum_filter(wide, (1, *[WIDE_HOLE - 1] * (image.ndim - 1)))
    return np.where(wide, filled(image), image) if wide.any() else image
