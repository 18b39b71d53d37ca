"""The parts of candidates that several kinds of imaging share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.plan import Plan
from ..measure.spectrum import channel_correlation
from ..measure.survey import Survey
from ..solvers.start import filled
from ..tuning.judge import Options

#: Below this `likeness`, the channels have edges of their own.
UNLIKE = 0.6


def likeness(sample: NDArray[Any]) -> float:
    """Return the correlation of the channels' edges. Colours share theirs, and stains often not."""
    if sample.shape[2] == 1:
        return 1.0
    patches = np.array([filled(patch) for patch in sample[:8, 0]], float).swapaxes(0, 1)
    if patches.ndim > 3 and (rows := patches.shape[-2] // 4):  # or noise would hide the likeness
        patches = np.mean([patches[..., k::4, :][..., :rows, :] for k in range(4)], axis=0)
    slopes = ndimage.gaussian_filter1d(patches, 2.0, order=1).reshape(len(patches), -1)
    return channel_correlation(slopes @ slopes.T / (np.square(slopes).max() or 1.0))


def coupling(survey: Survey, plan: Plan) -> Options:
    """Return the options for coupling the channels, where no trial can choose them."""
    if likeness(survey.for_plan(plan).sample) < UNLIKE:
        return {"norm": "channelwise"}
    return {"color_space": "opponent"} if plan.layout.channels == 3 else {}


def unseen(survey: Survey, plan: Plan) -> Options:
    """Return the model for structures that a blur or a mask hides."""
    # Where there are no data, the iterate oscillates by part of a grey level for a long time.
    model = {"regularizer": "hessian", "alpha": 0.3 if plan.pointwise else 0.6, "tol": 1e-3}
    return model | coupling(survey, plan)
