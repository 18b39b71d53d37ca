"""What an image says against a microscope's PSF, in the user's words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...measure.fitted import FITTED
from ...operators.microscope import MODALITIES, Microscope
from ...operators.psfs import Psf, widths
from .aberration import FEWEST_PLANES, Scan
from .band_limit import BandLimit
from .busiest import Part
from .completion import LEAST_SIDE, clearest, specimen_for
from .lenses import Spectra, zoomed

#: The factors on a PSF's width that are tried against it. A soft specimen passes for a wide PSF, so
#: a wider one has to lead by the third times as much.
_NARROWER, _WIDER, _SOFT = (0.5, 0.65, 0.8), (1.25, 1.5, 2.0), 2.5


def lookalike(psf: Psf, hazy: bool) -> Microscope:
    """Return a usual microscope whose PSF has the widths of a volume's PSF."""
    kind = {"planes": len(psf)} if hazy else {"modality": "confocal", "pinhole": 1.0}
    usual = Microscope(1.3, 0.52, 1.515, (0.2, 0.08, 0.08), **kind)
    (deep, *wide), (own_deep, *own_wide) = widths(usual.psf), widths(psf)
    step, pixel = 0.2 * deep / own_deep, 0.08 * float(np.mean(wide) / np.mean(own_wide))
    return replace(usual, voxel=(step, pixel, pixel))


def against_width(part: Part, scopes: Sequence[Microscope], psfs: Psf) -> Iterator[str]:
    """`psfs` are in use, and `scopes` have those PSFs or ones like them."""
    thin = part.values.ndim == 4 and part.values.shape[1] < FEWEST_PLANES
    if thin or min(part.values.shape[-2:]) < LEAST_SIDE:
        return
    for c in clearest(part.values):
        scope, name = scopes[c % len(scopes)], _name(c, part)
        spectrum = BandLimit(part.values[c], scope.voxel[0] / scope.voxel[-1])
        own, spectra = spectrum.misfit(psfs[c % len(psfs)]), Spectra([spectrum])
        leads = {
            f"a PSF that is {zoom:g} times as wide": (own - spectra.misfit([zoomed(scope, zoom)]))
            / (_SOFT if zoom > 1 else 1)
            for zoom in (*_NARROWER, *_WIDER)
            if scope.airy * zoom > 0.3 * min(scope.voxel[-2:])
        }
        if len(scope.voxel) == 3:
            hazy = MODALITIES[scope.modality].hazy
            kind = "confocal" if hazy else "widefield"
            other = replace(scope, modality=kind, pinhole=float(hazy), planes=len(part.values[c]))
            # Another kind is the likelier mistake, so it is named if it is about as good.
            if (lead := own - spectra.misfit([other])) > FITTED.optics_contradicted:
                leads = {f"a {kind} PSF": lead}
        if leads[rival := max(leads, key=leads.__getitem__)] > FITTED.optics_contradicted:
            yield (
                f"{name} does not show the blur that was undone, and {rival} fits it better. Check "
                "the kind of microscope, the NA, the wavelength and the voxel size."
            )


def against_aberration(
    part: Part, scopes: Sequence[Microscope], psfs: Psf, deepening: float
) -> Iterator[str]:
    """As `against_width`, for a volume."""
    judged, shape = clearest(part.values), part.values.shape
    if not judged or shape[1] < FEWEST_PLANES or min(shape[2:]) < LEAST_SIDE:
        return
    own = [scopes[c % len(scopes)] for c in judged]
    depth = own[0].depth + deepening * part.beyond * own[0].voxel[0]
    if not deepening:
        own = [replace(scope, sample_index=specimen_for(scope.index)) for scope in own]
    scan = Scan(part.values[judged], own, [psfs[c % len(psfs)] for c in judged])
    used = scan.skewness(depth, deepening) if deepening else scan.rival
    best = scan.skewness(scan.depths, 0.0).max()
    if best > FITTED.least_skewness and best > used * (1 + FITTED.aberration_missed):
        yield (
            "The stack shows a spherical aberration that the PSF does not have, so objects are "
            "smeared along z. Have the PSF fitted to the stack, with no depth given."
        )


def _name(c: int, part: Part) -> str:
    return f"Channel {c + 1}" if len(part.values) > 1 else "The image"
