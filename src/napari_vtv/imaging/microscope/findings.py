"""What is said of a microscope's PSF: each value with its origin, and the doubts about them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...engine.optics import ASSUMED, BY_FIT, ORIGINS, TYPED, Optics
from ...engine.plan import Plan
from ...measure.survey import Survey
from ...operators.microscope import MODALITIES, Microscope
from ...operators.psfs import widths
from . import contradictions
from .fit import part_for_optics
from .lengths import are_microns, listed, sizes

#: Each value's name in the user's words, and its unit.
_WORDS = {
    "modality": ("", ""), "na": ("NA ", ""), "index": ("medium n ", ""),
    "wavelength": ("emission ", " nm"), "excitation": ("excitation ", " nm"),
    "pinhole": ("pinhole ", " AU"), "pinhole_pitch": ("pinholes ", " diameters apart"),
    "sheet": ("sheet ", " µm thick"), "voxel": ("voxel ", " µm"),
    "sample_index": ("specimen n ", ""), "depth": ("depth ", " µm"),
    "deepening": ("depth changing by ", " µm for each µm along z"),
}  # fmt: skip
#: A lookalike cannot stand for a PSF whose core is narrower than so many pixels.
_RESOLVED = 1.2
#: From this multiple of the Nyquist size on, a voxel misses detail that is above the noise.
_COARSE = 2.5


def described(optics: Optics, origins: Mapping[str, str]) -> str:
    """Return the values that are known, grouped by where they came from."""
    in_microns, groups = are_microns(optics), {origin: list[str]() for origin in ORIGINS}
    for name, (before, unit) in _WORDS.items():
        if (value := optics.get(name)) is not None:
            unit = unit if in_microns or not unit.startswith((" nm", " µm")) else ""
            if name == "modality":
                texts = [MODALITIES[kind].label.lower() for kind in listed(value)]
            else:
                texts = [f"{x * (1000 if unit == ' nm' else 1):.4g}" for x in listed(value)]
            joint = " × " if name == "voxel" else " and "
            groups[origins.get(name, TYPED)].append(before + joint.join(texts) + unit)
    return " ".join(
        f"{ORIGINS[origin].capitalize()}: {', '.join(texts)}."
        for origin, texts in groups.items()
        if texts
    )


def summary(plan: Plan) -> tuple[str, ...]:
    """Return the report's line on a computed PSF, if there is one."""
    if (optics := plan.instrument.optics) is None:
        return ()
    scope, origins = plan.instrument.microscopes(plan.layout)[0], plan.instrument.optics_from or {}
    known = {"modality": scope.modality, **optics, "voxel": scope.voxel}
    if len(scope.voxel) == 3 and plan.instrument.deepening:
        known["deepening"] = plan.instrument.deepening
    if not (scope.depth or plan.instrument.deepening):
        known.pop("sample_index", None)
    real = are_microns(optics) and origins.get("voxel") not in (BY_FIT, ASSUMED)
    width = sizes(scope.psf, scope.voxel if real else None, "µm" * real)
    text = f"Optics: {described(known, origins)} At half its height the PSF measures {width}."
    if real and origins.get("na") != ASSUMED:
        text += f" {_sampling(plan.instrument.microscopes(plan.layout))}"
    return (text,)


def _sampling(scopes: list[Microscope]) -> str:
    """Say how the voxel compares with the Nyquist size, for each channel that has its own."""
    ratios = [np.divide(scope.voxel, scope.nyquist) for scope in scopes]
    texts = [" × ".join(f"{ratio:.1f}" for ratio in each) for each in ratios]
    if len(set(texts)) > 1:
        texts = [f"{text} in channel {number}" for number, text in enumerate(texts, 1)]
    coarse = bool(np.max(ratios) > _COARSE)
    return (
        f"Over the Nyquist size, the voxel is {', '.join(dict.fromkeys(texts))}"
        + ", so the finest detail was not recorded, and deconvolution cannot bring it back" * coarse
        + "."
    )


def doubts(survey: Survey, plan: Plan) -> Iterator[str]:
    """Doubt what was assumed and matters, and a PSF that the image contradicts."""
    instrument, origins = plan.instrument, plan.instrument.optics_from or {}
    if instrument.optics is None and not plan.deep:
        return
    scales = {"NA": origins.get("na"), "voxel size": origins.get("voxel")}
    if ASSUMED in scales.values() and BY_FIT not in scales.values():
        unknown = " and the ".join(name for name, origin in scales.items() if origin == ASSUMED)
        yield f"The PSF's width is a guess. Give the {unknown}."
    if plan.deep and origins.get("modality") == ASSUMED:
        yield (
            "The stack is taken for a widefield one, which it does not clearly show. Give the kind "
            "of microscope, since a widefield PSF ruins a confocal stack."
        )
    psfs, scopes = instrument.psfs(plan.layout), _scopes(plan)
    if not scopes:
        return
    part = part_for_optics(survey)
    yield from contradictions.against_width(part, scopes, psfs)
    if plan.deep and origins.get("depth") not in (BY_FIT, ASSUMED):
        yield from contradictions.against_aberration(part, scopes, psfs, instrument.deepening)


def _scopes(plan: Plan) -> list[Microscope]:
    """Return the microscopes, or for a PSF that is an array, ones that have a PSF like it."""
    if plan.instrument.optics is not None:
        return plan.instrument.microscopes(plan.layout)
    psfs = plan.instrument.psfs(plan.layout)
    if min(psfs.shape[1:]) < 5 or min(min(widths(psf)[1:]) for psf in psfs) < _RESOLVED:
        return []
    return [contradictions.lookalike(psf, hazy=not plan.compact) for psf in psfs]
