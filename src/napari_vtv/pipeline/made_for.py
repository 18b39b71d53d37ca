"""The argument `made_for`: what a recipe holds of the one image that it was made for.

It is a dict. "with" lists the arrays that were given and that a recipe leaves out. Any of
`MEASURED` holds a value that was measured, and "image" is the fingerprint of the image that it was
measured on. Such a value repeats that image's result, and is measured anew on any other.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import watch
from ..engine.plan import Plan
from ..engine.settings import MEASURED
from ..measure.survey import Survey
from .request import Request


def fingerprint(survey: Survey, request: Request) -> str:
    """It is the same for the same values, whatever their type and the order of their axes.

    Another region for the blur counts as another image.
    """
    layout, values = survey.source.layout, np.nan_to_num(survey.sample.astype(np.float32))
    sides = repr((layout.batch, layout.spatial, request.psf_region)).encode()
    return hashlib.sha256(sides + values.tobytes()).hexdigest()[:16]


def check_given(arguments: Mapping[str, Any], request: Request) -> None:
    """Raise unless each array that the settings were chosen with is named, if only as None."""
    for name in (request.made_for or {}).get("with", ()):
        if name not in arguments:
            raise ValueError(
                f"These settings were chosen with a {name}, and a recipe does not hold that. Give "
                f"the {name} again, or have new settings chosen without it. To run these "
                "without it all the same, set made_for to none."
            )


def with_stored(survey: Survey, request: Request) -> Request:
    """Return the request with what was measured before, if that was on this very image."""
    stored = request.made_for or {}
    # Warps are relative to the shifts.
    unasked = {name for name in _open(request) if name != "warps" or request.shifts is None}
    if not (known := {name: stored[name] for name in unasked & stored.keys()}):
        return request
    if stored.get("image") == fingerprint(survey, request):
        known |= {"psf": None} if "found_psf" in known else {}
        return replace(request, **known)
    if "found_psf" in known and not request.instrument.blind:
        watch.warn(
            "The recipe was made for a picture with no blur, so none is sought in this one. To "
            "have it found, use psf='auto' with no recipe."
        )
    return request


def record(survey: Survey, asked: Request, plan: Plan) -> dict[str, Any]:
    """Return `made_for` for a plan that was made for a request."""
    settings, names = plan.settings(), _open(asked) | {"found_psf"}
    found = {name: settings[name] for name in MEASURED if name in names and settings[name]}
    if plan.instrument.enlarges and "warps" in names:
        found["warps"] = settings["warps"]
    if plan.corrections.refines and plan.pointwise and "noise_curve" in names:
        found["noise_curve"] = settings["noise_curve"]
    given = {"psf": isinstance(asked.psf, np.ndarray), "mask": asked.mask is not None}
    arrays = [name for name in given if given[name]]
    return (
        ({"with": arrays} if arrays else {})
        | ({"image": fingerprint(survey, asked)} if found else {})
        | found
    )


def _open(request: Request) -> set[str]:
    """Return those of `MEASURED` for which the request gives no value of its own."""
    names = {
        name for name, unset in MEASURED.items() if np.array_equal(getattr(request, name), unset)
    }
    return names - {"found_psf"} if isinstance(request.psf, np.ndarray) or request.optics else names
