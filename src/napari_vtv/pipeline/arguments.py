"""The arguments of `restore` that follow from a picture's axes and calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks, watch
from .masks import mask_for
from .picture import Optics, Picture
from .stated_optics import MicroscopePsf, for_file
from .stored_psf import StoredPsf

#: The arguments in which a recipe holds the blur.
_FOUND = "found_psf", "optics", "optics_from", "deepening"


def arguments_for(
    picture: Picture, overrides: Mapping[str, Any], recipe: Mapping[str, Any]
) -> dict[str, Any]:
    """Merge a recipe, what the picture says of itself, and overrides, each over the one before.

    Z is depth, C or the colour samples are the channels, and any other axis is restored image by
    image. A stored PSF and a mask that is a `Picture` become arrays, and a microscope its optics.
    """
    if "psf" in overrides:  # the blur that the recipe has found is another image's
        recipe = {name: value for name, value in recipe.items() if name not in _FOUND}
        if stored := recipe.get("made_for"):
            recipe["made_for"] = {name: stored[name] for name in stored.keys() - _FOUND}
            if np.size(stored.get("found_psf", ())) == 1:  # these were for no blur at all
                recipe |= {"lam": "auto", "solver": "auto", "tol": None, "gamma": None}
    if stored := recipe.get("made_for"):  # an override of None turns a measurement off
        recipe = {**recipe, "made_for": {n: stored[n] for n in stored.keys() - overrides.keys()}}
    arguments, axes = {**recipe, **overrides}, picture.axes
    if not axes:
        return arguments
    asked = [_letter(picture, "batch_axes", k) for k in overrides.get("batch_axes", ())]
    if time := _time_letter(picture, overrides, recipe):
        asked += [time] * (time not in asked)
    channel = next((axis for axis in "SC" if axis in axes and axis not in asked), None)
    if (place := overrides.get("channel_axis", "auto")) != "auto":
        channel = None if place is None else _letter(picture, "channel_axis", place)
    channels = picture.colours.shape[axes.index(channel)] if channel else 1
    free = [axis for axis in axes if axis not in (*asked, channel)]
    dimensions = len(overrides.get("spacing") or ()) or _dimensions(arguments, channels)
    spatial = _spatial(picture, free, dimensions, overrides, arguments)
    batch = asked + [axis for axis in free if axis not in spatial]
    if arguments.get("upscale"):
        if frames := [axis for axis in batch if picture.size(axis) > 1 and axis not in asked]:
            batch.remove(frames[0])
        else:
            spatial = spatial[-2:]
    # A spacing is always given, since its length records how many axes were spatial.
    spacing = ([1.0] * 3 + list(recipe.get("spacing") or ()))[-len(spatial) :]
    if all(axis in picture.steps for axis in spatial):
        spacing = [picture.steps[axis] for axis in spatial]
    arguments |= {
        "channel_axis": None if channel is None else axes.index(channel),
        "batch_axes": sorted(map(axes.index, batch)),
        "time_axis": axes.index(time) if time else None,
        "spacing": overrides.get("spacing") or spacing,
    }
    if len(recipe.get("spacing") or ()) == 3 > len(spatial) and "spacing" not in overrides:
        watch.warn(f"The recipe was made for a volume, but the axes {axes} have no depth.")
    typed = list(arguments["spacing"]) != spacing
    if _has_no_optics(arguments) and (len(spatial) == 3 or picture.optics != Optics()):
        arguments["psf"] = MicroscopePsf({"voxel": tuple(arguments["spacing"])} if typed else {})
    if isinstance(psf := arguments.get("psf"), MicroscopePsf):
        arguments |= psf.arguments(picture, spatial)
    elif recipe.get("optics") and "optics" not in overrides:
        arguments |= for_file(recipe, picture, spatial, typed)
    made_for = recipe.get("spacing") if "psf" not in overrides and "psf" in recipe else None
    made_for = None if arguments.get("optics") else made_for
    if made_for and set(made_for) != {1} and not np.allclose(made_for[-1], spacing[-1], rtol=0.01):
        watch.warn(
            f"The recipe's PSF is for pixels of {made_for[-1]:.4g}, and this image's are "
            f"{spacing[-1]:.4g}. Give the PSF as a file to have it resampled."
        )
    if isinstance(psf := arguments.get("psf"), StoredPsf):
        each = psf.kernels(picture, spatial, channels, arguments)
        place = sum(axes.index(axis) < axes.index(channel or axes[0]) for axis in spatial)
        arguments["psf"] = each[0] if len(each) == 1 else np.moveaxis(each, 0, place)
    if isinstance(mask := arguments.get("mask"), Picture):
        arguments["mask"] = mask_for(picture, mask)
    return arguments


def _has_no_optics(arguments: Mapping[str, Any]) -> bool:
    """Whether the blur is to be found, with no optics given and no sign of a photograph's."""
    said = arguments.get("optics") is not None or _is_photograph(arguments)
    return isinstance(psf := arguments.get("psf"), str) and psf.lower() == "auto" and not said


def _is_photograph(arguments: Mapping[str, Any]) -> bool:
    every = {**arguments, **(arguments.get("made_for") or {})}
    return any(every.get(name) is not None for name in ("found_psf", "psf_region"))


def _time_letter(picture: Picture, overrides: Mapping[str, Any], recipe: Mapping[str, Any]) -> str:
    """An override is an axis's number or letter. True, or a recipe's number, means the file's T."""
    refused = not overrides.get("low_rank", True)
    wanted = overrides.get("time_axis", recipe.get("time_axis") is not None and not refused)
    if wanted is None or wanted is False:
        return ""
    if wanted is True:
        long = [axis for axis in picture.unnamed if picture.size(axis) > 1]
        if "T" in picture.axes or len(long) == 1:
            return "T" if "T" in picture.axes else long[0]
        watch.warn(f"The axes {picture.axes} have no time, so no frames help each other.")
        return ""
    if not isinstance(wanted, str):
        return _letter(picture, "time_axis", wanted)
    if len(wanted) != 1 or wanted.upper() not in picture.axes:
        raise ValueError(f"time_axis must be a number or one of {picture.axes}, not {wanted!r}.")
    return wanted.upper()


def _dimensions(arguments: Mapping[str, Any], channels: int) -> int | None:
    """Return how many spatial axes the spacing or the PSF is for, if either tells."""
    psf, spacing = arguments.get("psf"), arguments.get("spacing")
    found = [len(spacing)] if spacing else []
    if psf is None or isinstance(psf, str):
        voxel = (arguments.get("optics") or {}).get("voxel")
        found += [2] if _is_photograph(arguments) else [len(voxel)] if voxel else []
    elif isinstance(psf, StoredPsf):
        found += filter(None, [psf.dimensions(channels)])
    elif isinstance(psf, MicroscopePsf):
        found += [len(psf.typed["voxel"])] if "voxel" in psf.typed else []
    elif np.ndim(psf) != 3 or channels == 1 or channels not in np.shape(psf):
        found.append(min(np.ndim(psf), 3))
    return min(found, default=None)


def _spatial(
    picture: Picture,
    free: list[str],
    dimensions: int | None,
    overrides: Mapping[str, Any],
    arguments: Mapping[str, Any],
) -> list[str]:
    """Return those of the free axes that are restored together."""
    unnamed = [axis for axis in free if axis in picture.unnamed]
    deep = [axis for axis in unnamed if picture.size(axis) > 1]
    if "batch_axes" in overrides:  # the user has listed all that is not space
        depth = unnamed
    elif dimensions == 3 and "Z" not in free and len(deep) > bool(arguments.get("upscale")):
        depth = deep[-1:]
        watch.note("The stack names no axes. It is taken for a volume, as the PSF or spacing is.")
    else:
        depth = []
    spatial = [axis for axis in free if axis in ("Z", "Y", "X", *depth)]
    flat = picture.size("Z") == 1 or ((dimensions or 3) < 3 and len(spatial) > 2)
    return [axis for axis in spatial if not (flat and axis == "Z")]


def _letter(picture: Picture, name: str, axis: int) -> str:
    return picture.axes[checks.axis(name, axis, picture.data.shape)]
