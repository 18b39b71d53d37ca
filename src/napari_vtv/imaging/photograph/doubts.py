"""What a picture says against a PSF, in the user's words."""

from collections.abc import Iterator
from itertools import product

from ...measure.fitted import FITTED
from ...operators.psfs import Psf
from .blind import LEAST_SIDE, NO_BLUR, Evidence, best_shakes, chosen
from .blur_spectrum import BlurSpectrum
from .windows import Windows

_QUARTERS = "upper left", "upper right", "lower left", "lower right"
#: A quarter is judged on a window within these sides, if the PSF fits into it so many times.
_SIDES, _ROOM = (160, 800), 5
#: If a simple blur has a misfit that is lower by this, shakes are tried too.
_SUSPECT = 0.15


def against(psf: Psf, windows: Windows, gamma: float, given: bool) -> Iterator[str]:
    """`given` says that the PSF is the user's, and was not found from a picture."""
    if min(windows.shape) < 2 * LEAST_SIDE:
        return
    evidence = Evidence(windows, gamma)
    simple = list(evidence.simple())
    own, rival = evidence.misfit(psf), chosen(simple)
    if rival.misfit + _SUSPECT < own <= rival.misfit + FITTED.psf_contradicted:
        rival = chosen([*simple, *best_shakes(evidence, windows, gamma)])
    if own > rival.misfit + FITTED.psf_contradicted:
        remedy = "Check the PSF, or have" if given else "If it is another picture's, have"
        better = "it looks sharp" if rival.psf is NO_BLUR else f"{rival.name} fits it better"
        yield (
            f"The picture does not show the blur that was undone: {better}. "
            f"{remedy} the blur found from this picture."
        )
    elif sharper := list(_sharper_quarters(psf, windows, gamma)):
        yield (
            f"The blur differs across the picture: the {' and the '.join(sharper)} may ring. "
            "Restore the part that matters alone, or have the blur found from that region."
        )


def _sharper_quarters(psf: Psf, windows: Windows, gamma: float) -> Iterator[str]:
    """Yield the quarters that hold detail which the PSF would have wiped out."""
    rows, columns = (n // 2 for n in windows.shape)
    if min(rows, columns) < max(_SIDES[0], _ROOM * max(psf.shape)):
        return
    for name, (top, left) in zip(_QUARTERS, product((0, rows), (0, columns)), strict=True):
        top, left = top + windows.box[0], left + windows.box[1]
        part = windows.within((top, left, top + rows, left + columns)).best(_SIDES[1])
        spectrum = BlurSpectrum(part.light(gamma), part.sound, 1 + max(psf.shape) // 40)
        if spectrum.misfit(psf) > spectrum.misfit(NO_BLUR) + FITTED.psf_contradicted:
            yield name
