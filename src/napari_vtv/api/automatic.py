"""Fill in every setting that was left to us, once for the whole image."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import watch
from . import frame, problems, scaling
from .settings import Settings
from .source import Source

#: A dim image may fill this little of its camera's range.
_STALE_RANGE = 30.0
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def measured(source: Source, settings: Settings) -> Settings:
    """Return settings with the axes, the range and the shifts filled in."""
    layout = source.layout
    _check_missing(source)
    found: dict[str, Any] = {"channel_axis": layout.channel_axis, "batch_axes": layout.batch_axes}
    if settings.data_range is None:
        found["data_range"] = scaling.measure_range(source.sample, settings.color_space == "lab")
    if (settings.data_range or found["data_range"]) > _FLOAT32_MAX:
        raise ValueError("image has a data_range that float32 cannot hold. Scale it down first.")
    if settings.upscale is not None and settings.shifts is None:
        from ..tuning.registration import estimate_shifts

        found["shifts"] = estimate_shifts(source)
    return replace(settings, **found)


def resolve(source: Source, settings: Settings, *, warn: bool = True) -> Settings:
    layout, settings = source.layout, measured(source, settings)
    model = problems.model_of(settings, len(layout.spatial), layout.channels, source.has_missing)
    solver = problems.solver_for(settings, model)
    if warn and source.invalid:
        watch.warn(
            f"{source.invalid:,} NaN or infinite values are treated as missing, and filled in."
        )
    if warn and settings.data_term == "poisson" and (source.sample < 0).any():
        watch.warn("data_term='poisson' takes negative values as zero counts.")
    if settings.lam == "auto" or (settings.data_term == "anscombe" and not settings.noise_model):
        from ..tuning.strength import with_noise_and_lam

        settings = with_noise_and_lam(source, settings)
    if settings.border == "auto":
        from ..tuning.border import choose_border

        settings = replace(settings, border=choose_border(source, settings))
    start = frame.default_start(model, solver, float(settings.lam))
    return replace(
        settings,
        solver=solver,
        init=start if settings.init is None else settings.init,
        tol=frame.default_tol(model) if settings.tol is None else settings.tol,
        max_iter=settings.max_iter or frame.MAX_ITER,
    )


def _check_missing(source: Source) -> None:
    if source.has_missing and not source.lazy:
        masked = 0 if source.mask is None else int(np.count_nonzero(source.mask))
        if source.invalid + masked == math.prod(source.layout.shape):
            raise ValueError(
                "Every value of image is missing: masked, NaN or infinite. "
                "In a mask, True marks the pixels to fill in."
            )


def warn_of_stale_range(source: Source, settings: Settings) -> None:
    """A recipe carries its image's range along, where the user may not see it."""
    if settings.data_range is not None:
        with source.sampling():
            span = scaling.measure_range(source.sample)
        if max(span / settings.data_range, settings.data_range / span) > _STALE_RANGE:
            watch.warn(
                f"The data range is set to {settings.data_range:g}, but this image spans about "
                f"{span:.3g}. Clear that setting, unless it is meant."
            )
