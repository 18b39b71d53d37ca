"""With psf="auto": complete a microscope's optics from the image."""

import hashlib
from collections import OrderedDict
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...engine.optics import of_channels
from ...engine.screening import RULES
from ...measure.survey import Survey
from ...operators import psfs
from ...solvers.start import filled
from .band_limit import BandLimit
from .busiest import Part, busiest
from .completion import Completion, clearest
from .keywords import Keywords

#: The most that is looked at, of a volume and of a plane.
_SIDES = {3: (64, 128, 128), 2: (512, 512)}
#: A pixel outside these limits is not in µm.
_PIXELS = 0.005, 20.0
#: A plane with no optics is a microscope's if a lens's misfit is less by the first than that of
#: next to no blur, and by the second than any Gaussian's or disc's.
_LENS_LEADS = 1.5, 0.2
#: No lens can be told from other blurs in a smaller plane.
_LEAST_SIDE = 48

_K = TypeVar("_K", bound=Keywords)
_remembered: OrderedDict[bytes, Any] = OrderedDict()


def part_for_optics(survey: Survey) -> Part:
    """Its values are on a scale of about 1, and none is missing."""
    rules = survey.rules(dict.fromkeys(RULES, "auto"), blurred=True)
    values, beyond = busiest(survey.source, _SIDES[len(survey.source.layout.spatial)], rules)
    known = values[np.isfinite(values)]
    middle, span = (known.mean(), np.ptp(known) or 1.0) if known.size else (0.0, 1.0)
    return Part(filled(((values - middle) / span).astype(np.float32)), beyond)


def with_optics(survey: Survey, request: _K) -> _K:
    """Return the request with complete optics in the place of ``psf="auto"``."""
    return _completed(survey, request) if request.instrument.blind else request


def lens_of(survey: Survey, request: Keywords) -> NDArray[Any] | None:
    """Return the PSF of a lens if a plane that comes without optics has its band limit."""
    # Filled-in pixels are smooth, which would pass for a band limit.
    if min(survey.source.layout.spatial) < _LEAST_SIDE or survey.source.has_missing:
        return None
    psf = _completed(survey, request).instrument.psfs(survey.source.layout)[0]
    return psf if _has_band_limit(survey, psf) else None


def _has_band_limit(survey: Survey, psf: NDArray[Any]) -> bool:
    """Any blur fits some lens a little, so this one has to fit far better than other blurs."""
    values = part_for_optics(survey).values
    spectra = [BandLimit(values[c], 1.0) for c in clearest(values)]
    rivals = [*map(psfs.gaussian, np.geomspace(0.3, 5, 9)), *map(psfs.disc, np.geomspace(2, 9, 8))]
    misfits = ([each.misfit(rival) - each.misfit(psf) for rival in rivals] for each in spectra)
    clear = [leads[0] > _LENS_LEADS[0] and min(leads) > _LENS_LEADS[1] for leads in misfits]
    return bool(clear) and all(clear)


def _completed(survey: Survey, request: _K) -> _K:
    layout, optics = survey.source.layout, dict(request.optics or {})
    ndim, read = len(layout.spatial), partial(part_for_optics, survey)
    if is_spacing := "voxel" not in optics and _is_voxel(request.spacing, optics):
        optics["voxel"] = request.spacing
    if optics.get("voxel") and len(optics["voxel"]) < ndim:
        raise ValueError(f"voxel must have a number for each of the {ndim} spatial axes.")
    optics["voxel"] = optics["voxel"][-ndim:] if optics.get("voxel") else None
    of_channels(optics, layout.channels)
    planes = layout.spatial[0]
    facts = repr((sorted(optics.items()), request.deepening, layout.spatial, layout.channels))
    key = hashlib.sha256(facts.encode() + survey.sample.tobytes()).digest()
    if key not in _remembered:  # a preview asks again and again
        completion = Completion(optics, layout.channels, ndim, read)
        _remembered[key] = *completion.run(planes, request.deepening), completion.origins
        if len(_remembered) > 8:
            _remembered.popitem(last=False)
    done, deepening, origins = _remembered[key]
    done = {name: value for name, value in done.items() if name != "voxel" or not is_spacing}
    origins = {**(request.optics_from or {}), **origins}
    return replace(request, psf=None, optics=done, optics_from=origins, deepening=deepening)


def _is_voxel(spacing: Any, optics: dict[str, Any]) -> bool:
    """Without a wavelength to give it a unit, a spacing may be a mere ratio, or in nm."""
    if not spacing or optics.get("wavelength") is not None:
        return bool(spacing)
    return bool(min(spacing) != 1 and _PIXELS[0] < spacing[-1] < _PIXELS[1])
