"""Test a photograph's gamma, by deblurring a window with and without it."""

import math

from scipy import special

from ...engine.plan import Plan
from ...measure.fitted import FITTED
from ...measure.survey import Survey
from .encoding import USUAL_GAMMA, Encoded
from .ladder import WindowTrial

#: The lam at which the encoding is tested. It suits most photographs.
_TEST_LAM = 1000.0
#: The probability above which the test of the encoding is taken as certain.
_SURE = 0.8
#: The encoding is not tested if more than this fraction of the window is clipped, because the
#: highlights would then decide the outcome.
_MOST_CLIPPED = 0.1


def lead_of_encoding(survey: Survey, plan: Plan) -> float:
    """Return the evidence that the image is gamma-encoded rather than linear.

    It is the logarithm of the window's roughness when deblurred as linear, over its roughness when
    deblurred with `USUAL_GAMMA`. The wrong encoding makes edges ring, which adds roughness. The
    result is NaN if so much is clipped that the highlights would decide.
    """
    roughness = []
    for gamma in (1.0, USUAL_GAMMA):
        with WindowTrial(survey, plan.but(gamma=gamma)) as trial:
            if trial.clipped > _MOST_CLIPPED:
                return math.nan
            roughness.append([trial.rung(_TEST_LAM) for _ in range(2)][-1].roughness)
    return math.log(roughness[0] / roughness[1])


def tested_gamma(survey: Survey, plan: Plan, guess: Encoded) -> float:
    """Return the gamma, from 1 to `USUAL_GAMMA`, that deblurring a window supports.

    An uncertain test gives a value in between, which does less harm than the wrong extreme. If the
    test cannot be made, the gamma of `guess` is returned.
    """
    if math.isnan(lead := lead_of_encoding(survey, plan)):
        return guess.gamma
    chance = special.expit((lead - FITTED.gamma_leads[guess.gamma == 1]) / FITTED.gamma_scale)
    chance = round(chance) if abs(chance - 0.5) > _SURE - 0.5 else chance
    return round(1 + (USUAL_GAMMA - 1) * float(chance), 1)
