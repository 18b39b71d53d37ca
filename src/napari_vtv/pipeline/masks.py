"""Read a mask from a picture."""

from typing import Any

import numpy as np

from .. import watch
from .picture import Picture

#: A drawing has no more colours than this where it is opaque. A photograph has more.
_DRAWN_COLOURS = 32


def mask_for(picture: Picture, mask: Picture) -> Any:
    """Return the pixels to fill in. One plane serves every plane of a stack."""
    marks, plane = marked(mask), (picture.size("Y"), picture.size("X"))
    if marks.shape != plane or picture.axes.find("Y") > picture.axes.find("X"):
        return marks
    spread = marks[tuple(slice(None) if axis in "YX" else None for axis in picture.axes)]
    return np.broadcast_to(spread, picture.colours.shape)


def marked(mask: Picture) -> Any:
    """Return True wherever a picture is not black, or by its alpha if that varies."""
    if "S" not in mask.axes:
        # ImageJ, and a TIFF of one bit, show what was marked as black.
        drawn = mask.white_is_zero and not mask.flavour and mask.data.dtype.kind == "u"
        return mask.data != (np.iinfo(mask.data.dtype).max if drawn else 0)
    mask = mask.transposed(mask.axes.replace("S", "") + "S")
    lit = (mask.colours != 0).any(axis=-1)
    if not mask.alpha or not np.ptp(opacity := np.asarray(mask.opacity)[..., 0] * 1.0):
        return lit
    lit, shown, opaque = np.asarray(lit), opacity > opacity.min(), opacity == opacity.max()
    colours = np.asarray(mask.colours)[opaque]
    drawn = len(np.unique(colours[:: 1 + len(colours) // 10_000], axis=0)) <= _DRAWN_COLOURS
    if drawn and (lit & shown).any() and not lit.all():
        return lit & shown
    # Strokes on a clear ground, or holes that were erased from an opaque one.
    marks, part = (shown, "opaque") if drawn and shown.mean() < 0.5 else (~opaque, "transparent")
    watch.note(f"The mask is in its alpha: the {part} {marks.mean():.1%} is filled in.")
    return marks
