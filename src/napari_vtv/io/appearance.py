"""Turn stored values into what a viewer shows: upright, and in grey or RGB."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from .. import watch
from ..engine.arrays import is_lazy
from ..model.colour import srgb_curve
from ..pipeline.picture import Picture, converted
from ..pipeline.units import in_unit
from .limits import UnreadableError

#: What is lost of a picture that is read through its palette.
INDICES = "the palette's numbers"
_KIND = tifffile.PHOTOMETRIC
#: In µm, 1270 dots an inch. A coarser pixel in a file's resolution is a size for printing.
_FINEST_PRINT = 20.0
#: For each value of the Orientation tag: whether to transpose, and then which axes to flip.
_ORIENTATIONS = {
    2: (False, "X"), 3: (False, "YX"), 4: (False, "Y"),
    5: (True, ""), 6: (True, "X"), 7: (True, "YX"), 8: (True, "Y"),
}  # fmt: skip
#: From XYZ under D50, a TIFF's usual white, to linear sRGB, by Bradford's adaptation.
_TO_SRGB = np.array(
    [[3.1338561, -1.6168667, -0.4906146], [-0.9787684, 1.9161415, 0.0334540],
     [0.0719453, -0.2289914, 1.4052427]]
)  # fmt: skip
_JPEG = 6, 7, 33007, 34892  # tifffile decodes these to RGB by itself


def for_printing(steps: dict[str, float], unit: str) -> bool:
    return in_unit(steps.get("X", 0.0), unit, "µm") > _FINEST_PRINT


def upright(picture: Picture, orientation: Any) -> Picture:
    transpose, flips = _ORIENTATIONS.get(orientation, (False, ""))
    data, axes = picture.data, picture.axes
    data = data.swapaxes(axes.index("Y"), axes.index("X")) if transpose else data
    data = data[tuple(slice(None, None, -1 if axis in flips else 1) for axis in axes)]
    return replace(picture, data=data, as_shown=picture.as_shown or transpose or bool(flips))


def as_shown(picture: Picture, page: Any, scientific: bool) -> Picture:
    """Return what a viewer would show of a TIFF, with a pixel's samples last.

    In a `scientific` file, a colour table only sets the display, and the values are measurements.
    """
    data, axes = picture.data, picture.axes
    alpha = "S" in axes and tuple(page.extrasamples) in ((1,), (2,))
    inks = page.photometric == _KIND.SEPARATED and picture.size("S") - alpha == 4
    planar = "S" in axes[:-1] and picture.size("S") > 1
    if "C" not in axes and planar and alpha and not inks and not _is_opacity(picture):
        watch.note(
            "Its planes are tagged as colours and alpha, but the last does not look like opacity. "
            "They are taken as channels. If they are a stack, give the axes, such as ZYX."
        )
        axes, alpha = axes.replace("S", "C"), False
    elif "C" not in axes and picture.size("S") - alpha not in (1, 3) and not inks:
        axes, alpha = axes.replace("S", "C"), False
    stored_axes = axes if planar and "S" in axes else ""
    if "S" in axes:
        data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "") + "S"
    white = 1 if data.dtype.kind == "f" else 2 ** int(np.max(page.bitspersample)) - 1
    stored = data
    if page.photometric == _KIND.PALETTE and not (scientific or "S" in axes or _is_ramp(page)):
        table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        data, axes = table.astype(np.uint8)[np.asarray(data).astype(int)], axes + "S"
    elif inks:
        clear = 1 - data / np.float32(white)
        colours = converted(white * clear[..., :3] * clear[..., 3:4], data.dtype)
        data = np.concatenate([colours, data[..., 4:]], axis=-1)
    elif to_rgb := _conversion(page, white) if "S" in axes else None:
        whole = partial(_with_colours, to_rgb, white)
        data = (
            data.rechunk({-1: -1}).map_blocks(whole, meta=data._meta)
            if is_lazy(data)
            else whole(data)
        )
    elif alpha and page.extrasamples[0] == tifffile.EXTRASAMPLE.ASSOCALPHA:
        opacity = data[..., -1:]
        shown = data[..., :-1] * (white / np.where(opacity > 0, opacity, np.float32(white)))
        data = np.concatenate([converted(shown, data.dtype), opacity], axis=-1)
    changed = data is not stored
    picture = replace(picture, data=data, axes=axes, alpha=alpha, as_shown=changed)
    inverted = page.photometric == _KIND.MINISWHITE
    picture = replace(picture, stored_axes="" if changed else stored_axes, white_is_zero=inverted)
    return upright(picture, int(page.tags.valueof("Orientation", 1)))


def _is_ramp(page: Any) -> bool:
    """Whether a colour table only tints intensities, as a microscope's export has it."""
    table = page.colormap.astype(int)
    if table.shape[1] < 2 ** int(np.max(page.bitspersample)):  # then the values are no indices
        return True
    rises = np.diff(table, axis=1)
    return bool((rises >= 0).all() and rises.any(axis=0).sum() >= 63)


def _is_opacity(picture: Picture) -> bool:
    """Real alpha is constant over wide areas, where a recording has noise."""
    middle = picture.size("Y") // 2
    places = {"S": -1, "Y": slice(max(middle - 128, 0), middle + 128), "X": slice(2048)}
    plane = np.asarray(picture.data[tuple(places.get(axis, 0) for axis in picture.axes)])
    top = 1 if plane.dtype.kind in "fb" else np.iinfo(plane.dtype).max
    return bool(plane.max() == top or np.ptp(1.0 * plane) == 0)


def _conversion(page: Any, white: int) -> Any:
    """Return what turns a page's three samples into RGB from 0 to 1, or None if they are RGB."""
    if page.photometric in (_KIND.CIELAB, _KIND.ICCLAB):
        return partial(_from_lab, white=white, signed=page.photometric == _KIND.CIELAB)
    if page.photometric == _KIND.ITULAB:
        raise UnreadableError(
            "its colours are ITU L*a*b*, which cannot be read. Convert it to RGB."
        )
    decoded = page.compression in _JPEG and page.planarconfig == 1 and not page.extrasamples
    if page.photometric != _KIND.YCBCR or decoded or page.compression in (33003, 33005):
        return None

    def numbers(tag: str, usual: list[float]) -> NDArray[np.float64]:
        pairs = np.array(page.tags.valueof(tag, ()), float).ravel()
        return pairs[::2] / pairs[1::2] if len(pairs) == 2 * len(usual) else np.array(usual)

    half = (white + 1) / 2
    limits = numbers("ReferenceBlackWhite", [0, white, half, white, half, white])
    luma = numbers("YCbCrCoefficients", [0.299, 0.587, 0.114])
    return partial(_from_ycbcr, white=white, limits=limits, luma=luma)


def _with_colours(to_rgb: Any, white: int, data: NDArray[Any]) -> NDArray[Any]:
    colours = converted(white * to_rgb(data[..., :3]), data.dtype)
    return np.concatenate([colours, data[..., 3:]], axis=-1)


def _from_ycbcr(values: Any, white: int, limits: Any, luma: Any) -> NDArray[np.float64]:
    ranges = np.array([white, (white - 1) / 2, (white - 1) / 2]) / white
    y, cb, cr = np.moveaxis((values - limits[::2]) * ranges / (limits[1::2] - limits[::2]), -1, 0)
    red, blue = y + 2 * (1 - luma[0]) * cr, y + 2 * (1 - luma[2]) * cb
    return np.stack([red, (y - luma[0] * red - luma[2] * blue) / luma[1], blue], axis=-1)


def _from_lab(values: Any, white: int, signed: bool) -> Any:
    from skimage.color import lab2xyz

    lab = values.astype(float)
    if values.dtype.kind != "f":
        steps = white + 1
        lab[..., 0] = lab[..., 0] % steps * 100 / white
        lab[..., 1:] = ((lab[..., 1:] + signed * steps / 2) % steps - steps / 2) * 256 / steps
    # Beyond this, a colour has negative Z, of which scikit-image would warn.
    lab[..., 2] = np.minimum(lab[..., 2], 200 * (lab[..., 0] + 16) / 116 - 1e-9)
    linear = np.clip(lab2xyz(lab, illuminant="D50") @ _TO_SRGB.T, 0, 1)
    return srgb_curve(linear)
