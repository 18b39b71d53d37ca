"""The calibration in a TIFF that is not OME's: its tags, ImageJ's, or a maker's."""

from dataclasses import replace
from typing import Any

from ..pipeline.picture import Picture
from . import imagej, scanimage, tiff_makers
from .appearance import for_printing


def described(picture: Picture, tiff: Any, series: Any) -> Picture:
    page = series.keyframe
    steps = _pixel_steps(page)
    if tiff.is_imagej:
        return imagej.described(picture, steps, tiff.imagej_metadata)
    if page.resolution != (1, 1):
        unit = {2: "in", 3: "cm"}.get(int(page.resolutionunit), "")
        printed = not unit or for_printing(steps, unit)
        picture = replace(picture, steps=steps, length_unit=unit, printed=printed)
    else:
        picture = replace(picture, printed=True)
    if scanimage.wrote(tiff):
        return scanimage.described(picture, tiff)
    return tiff_makers.described(picture, tiff, series)


def _pixel_steps(page: Any) -> dict[str, float]:
    turned = int(page.tags.valueof("Orientation", 1)) > 4
    pairs = zip("YX" if turned else "XY", page.resolution, strict=True)
    return {axis: 1 / density for axis, density in pairs if density > 0}
