"""Find the pixels that are not measurements of the scene, and keep them out of the estimates.

A rule is an argument of `restore` that names one kind of such pixels: `padding`, `bad_lines`,
`hot_pixels` or `saturation`. `Rules` holds them, together with `stripes`, `ripple`,
`line_shift` and `mosaic`. A rule holds a switch or a threshold and no positions, so it can be
applied to any part of an image. A defect is a marked pixel that will be filled in, unlike padding,
which stays as it is. `Survey.rules` chooses the rules for an image.
"""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.interlace import apart
from ..engine.screening import Rules, Screened
from . import lines, ripple, spikes
from .padding import padding
from .unlit import unlit_planes

#: How far, in pixels, the bright flanks of a saturated spot are followed.
_GLARE = 8


def screen(values: NDArray[Any], rules: Rules, blurred: bool) -> Screened:
    """Return the defects, the padding and the stripe offsets that `rules` find in `values`.

    `values` is ``(frames, channels, *spatial)``, with NaN for what is missing.

    Saturated pixels count as defects only if the image is `blurred`. Such a pixel says that the
    light was at least that bright. Denoising never rises above the saturated value, so there the
    data term says the same already.
    """
    if not rules:
        return Screened()
    defects, padded = np.zeros((2, *values.shape), bool)
    counts: Counter[str] = Counter()
    kind: Any = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    stripes: list[Any] = [
        np.zeros([1 if k == along else n for k, n in enumerate(values.shape)], np.float32)
        if size and values.ndim > 3
        else None
        for size, along in zip(
            rules.stripes or (0, 0), (values.ndim - 1, values.ndim - 2), strict=True
        )
    ]
    stripes.append(np.zeros(values.shape, np.float32) if rules.ripple and values.ndim > 3 else None)
    for index in np.ndindex(values.shape[:2]):
        image = values[index].astype(kind)
        image[np.isinf(image)] = np.nan
        for name, marks in _marks(image, rules, index[1], blurred):
            counts[name] += int(marks.sum())
            if name != "saturation" or blurred:
                (padded if name == "padding" else defects)[index] |= marks
            image[marks] = np.nan
        if rules.ripple and stripes[2] is not None:
            wave = ripple.ripple(apart(image, rules.mosaic, undo=True), rules.ripple)
            stripes[2][index] = apart(wave, rules.mosaic)
            image -= stripes[2][index]
        for offsets, size, axes in zip(
            stripes, rules.stripes or (), ((-2, -2), (-2, -1)), strict=False
        ):
            if offsets is not None:
                offsets[index] = lines.row_offsets(image.swapaxes(*axes), size).swapaxes(*axes)
                image -= offsets[index]
    found = (marks if marks.any() else None for marks in (defects, padded & ~defects))
    return Screened(next(found), next(found), tuple(stripes), +counts)


def cleaned(values: NDArray[Any], found: Screened, saturation: float | None) -> NDArray[Any]:
    """Return `values` prepared for measuring, given what `screen` has `found` in them.

    Stripes are subtracted, and each defect takes the value of a known pixel nearby. NaN replaces
    padding, defects with no known pixel nearby, and defects at the level `saturation` together with
    their bright surroundings.
    """
    values = np.asarray(values - sum(offsets for offsets in found.stripes if offsets is not None))
    if (unmeasured := found.unmeasured) is None:
        return values
    blank = np.where(unmeasured, np.nan, values)
    if found.defects is not None:
        highlights = found.defects & (values >= (saturation or np.inf))
        lone = found.defects & ~highlights
        blank[lone] = _from_neighbours(blank, lone)
        if highlights.any():
            blank[_with_glare(highlights, values)] = np.nan
    return blank


def _from_neighbours(values: NDArray[Any], wanted: NDArray[np.bool_]) -> NDArray[Any]:
    """Return a known value from up to 3 pixels away for each wanted pixel, or NaN if there is none.

    Values are copied and not averaged, so that counts stay whole.
    """
    places, found = np.nonzero(wanted), np.full(wanted.sum(), np.nan)
    for step, axis in product((2, -2, 1, -1, 3, -3), range(2, values.ndim)[-2:]):
        moved = list(places)
        moved[axis] = np.clip(places[axis] + step, 0, values.shape[axis] - 1)
        found = np.where(np.isnan(found), values[tuple(moved)], found)
    return found


def _with_glare(highlights: NDArray[np.bool_], values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return the mask of saturated pixels, grown over the bright flanks around them.

    The flanks of a saturated spot would outweigh the rest of the image in any estimate.
    """
    level, axes = np.nanmedian(values), range(2, values.ndim)
    bright = values > level + 0.1 * (values[highlights].min() - level)
    for _ in range(_GLARE):
        highlights = ndimage.maximum_filter(highlights, 3, axes=axes) & bright
    return np.asarray(ndimage.maximum_filter(highlights, 5, axes=axes))


def has_noisy_rest(sample: NDArray[Any]) -> bool:
    """Return whether a noisy image lies between the constant regions of a sample.

    It is false for a drawing, where only thin edges lie between them, and true if there are no such
    regions. Only the first channel of the first patch is examined.
    """
    image = sample[0, 0, 0]
    if not (found := padding(image)).any():
        return True
    inner = ndimage.minimum_filter(~found, 9, axes=range(image.ndim)[-2:])
    return bool(inner.sum() > 0.3 * (~found).sum())


def saturation_level(sample: NDArray[Any]) -> float | None:
    """Return the value at which a sample is saturated, or None if it is not.

    The highest value counts as saturated if far more pixels have it than any of the next values
    below, and if those pixels lie side by side more often than by chance.
    """
    top = np.fmax.reduce(sample, axis=None)
    if (count := np.count_nonzero(sample == top)) < 6:
        return None
    below = sample[
        (sample < top) & (sample > top - 0.25 * (top - np.fmin.reduce(sample, axis=None)))
    ]
    rivals = np.unique(below, return_counts=True)[1][-4:]
    if count < 3 * rivals.max(initial=0) + 6 or not (sample < top).any():
        return None
    # Hot pixels have the highest value too, but lie alone.
    together = (sample == top)[..., 1:] & (sample == top)[..., :-1]
    return float(top) if together.sum() >= max(3, 5 * count**2 / sample.size) else None


def _marks(image: NDArray[Any], rules: Rules, channel: int, blurred: bool) -> Any:
    """Yield each rule's name and the mask of the pixels that it marks in one channel.

    The caller sets those pixels of `image` to NaN before the next rule is applied.
    """
    if rules.padding and (found := padding(image)).any():
        if rules.saturation is not None:
            found &= ~_highlights(found & (image >= rules.saturation))
        yield "padding", found
    if rules.padding and blurred and image.ndim == 3 and (unlit := unlit_planes(image)).any():
        yield "padding", unlit[:, None, None] & np.isfinite(image)
    for axes in (
        ((-2, -2), (-2, -1)) if (rules.bad_lines or rules.padding) and image.ndim > 1 else ()
    ):
        turned = image.swapaxes(*axes)
        odd = np.array([lines.odd_rows(plane) for plane in turned.reshape(-1, *turned.shape[-2:])])
        for name, rows in zip(("bad_lines", "padding"), odd.swapaxes(0, 1), strict=True):
            if getattr(rules, name) and rows.any():
                marks = np.broadcast_to(rows.reshape(*turned.shape[:-1], 1), turned.shape)
                # Padding of the same value may have grown along a dead line.
                beside = (np.isfinite(np.roll(turned, k, -2)) for k in (-1, 1))
                own = np.isfinite(turned) | (np.logical_and(*beside) & (name == "bad_lines"))
                yield name, (marks & own).swapaxes(*axes)
    if rules.hot_pixels is not None:
        least = rules.hot_pixels[channel % len(rules.hot_pixels)]
        for _ in range(2):  # a spike can hide behind two that lie beside it
            places, jumps = spikes.spikes(image, least)
            if len(jumps):
                found = np.zeros(image.shape, bool)
                found[places] = True
                yield "hot_pixels", found
            if len(jumps) < 1e-3 * image.size:
                break
    if rules.saturation is not None and (found := image >= rules.saturation).any():
        yield "saturation", found


def _highlights(saturated: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the saturated regions that do not reach a lateral edge, as white padding would."""
    edge = np.ones(saturated.shape, bool)
    inner: Any = (..., *[slice(1, -1)] * min(saturated.ndim, 2))
    edge[inner] = False
    return np.asarray(saturated & ~ndimage.binary_propagation(saturated & edge, mask=saturated))
