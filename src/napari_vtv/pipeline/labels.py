"""A label image is left as it is, when the settings are chosen."""

from collections.abc import Collection
from dataclasses import replace

from ..engine.source import Source
from ..measure.labels import is_label_image
from .request import Request

#: With this lam, no value changes by more than float32's rounding.
_UNCHANGED = 1e12
_ANY = 1e30
FINDING = (
    "It is a label image, with regions of one whole number each and no noise, so it is left as it "
    "is. To smooth it all the same, restore it by itself and give λ."
)


def with_labels_kept(
    source: Source, request: Request, free: Collection[str]
) -> tuple[Request, Collection[str]]:
    """Return the request, and the arguments that are still to be chosen."""
    denoises = request.instrument.pointwise and not request.instrument.blind
    asked = request.lam != "auto" or request.mask is not None or request.time_axis is not None
    if free and denoises and not asked and is_label_image(source):
        return replace(request, lam=_UNCHANGED, tol=_ANY, max_iter=1, init="image"), ()
    return request, free


def are_kept(source: Source, lam: float) -> bool:
    return lam == _UNCHANGED and is_label_image(source)
