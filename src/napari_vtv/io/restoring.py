"""Restore a picture: its axes decide the arguments, and all that it carries is carried over."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..api import checks
from .picture import Picture, converted


def colours(picture: Picture) -> Any:
    """Return the data without alpha, whose samples are the last axis."""
    return picture.data[..., :-1] if picture.alpha else picture.data


def arguments_for(
    picture: Picture, recipe: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """A recipe's axes and voxel size were those of another image, so the file's take over.

    A recipe with two spatial axes still restores a stack slice by slice.
    """
    arguments, axes = {**recipe, **overrides}, picture.axes
    flat = len(arguments.get("spacing") or "ZYX") < 3 or picture.size("Z") == 1
    flat |= arguments.get("psf") is not None and np.ndim(arguments["psf"]) == 2
    asked = [_letter(picture, "batch_axes", k) for k in overrides.get("batch_axes", ())]
    channel = next((axis for axis in "SC" if axis in axes and axis not in asked), None)
    if (place := overrides.get("channel_axis", "auto")) != "auto":
        channel = None if place is None else _letter(picture, "channel_axis", place)
    free = [axis for axis in axes if axis not in (*asked, channel)]
    # Once the user lists the batch, an axis that the file does not name is taken for space.
    unnamed = set(axes) - set("TRZCSYX") if "batch_axes" in overrides else ()
    spatial = [axis for axis in free if axis in ("YX" if flat else "ZYX") or axis in unnamed]
    batch = asked + [axis for axis in free if axis not in spatial]
    if arguments.get("upscale"):
        if frames := [axis for axis in batch if picture.size(axis) > 1 and axis not in asked]:
            batch.remove(frames[0])
        else:
            spatial = spatial[-2:]
    # A spacing is always given, since its length records how many axes were spatial.
    spacing = [1.0] * 3 + list(recipe.get("spacing") or ())
    if all(axis in picture.steps for axis in spatial):
        spacing = [picture.steps[axis] for axis in spatial]
    return arguments | {
        "channel_axis": None if channel is None else axes.index(channel),
        "batch_axes": sorted(map(axes.index, batch)),
        "spacing": overrides.get("spacing") or spacing[-len(spatial) :],
    }


def _letter(picture: Picture, name: str, axis: int) -> str:
    return picture.axes[checks.axis(name, axis, picture.data.shape)]


def restored_picture(
    picture: Picture, image: Any, recipe: Mapping[str, Any], dtype: Any
) -> Picture:
    """Put a restored image in the place of a picture's pixels."""
    axes, alpha, upscale = picture.axes, picture.data[..., -1:], recipe["upscale"] or 1
    spatial = [
        k for k in range(len(axes)) if k not in (*recipe["batch_axes"], recipe["channel_axis"])
    ]
    if image.ndim < len(axes):
        frames = spatial.pop(0)
        alpha = alpha[(slice(None),) * frames + (slice(1),)]
        image = image[(slice(None),) * frames + (None,)]
    else:
        frames = None
    data = converted(image, dtype)
    if picture.alpha:
        for axis in spatial if upscale > 1 else ():
            alpha = np.repeat(alpha, upscale, axis)
        data = np.concatenate([data, alpha.astype(data.dtype)], axis=-1)
    steps = {a: s / upscale if axes.find(a) in spatial else s for a, s in picture.steps.items()}
    if frames is not None:
        steps.pop(axes[frames], None)
        data, axes = data[(slice(None),) * frames + (0,)], axes[:frames] + axes[frames + 1 :]
    return replace(picture, data=data, axes=axes, steps=steps)


def as_psf(picture: Picture) -> Any:
    """Return a PSF from a file: its spatial axes, in a list if it has several channels."""
    kept = [axis for axis in picture.axes if axis not in "CS" and picture.size(axis) > 1]
    channel = [axis for axis in picture.axes if axis in "CS" and picture.size(axis) > 1]
    rest = [axis for axis in picture.axes if axis not in kept + channel]
    data = replace(picture, data=colours(picture)).arranged("".join(rest + channel + kept))
    data = np.asarray(data[(0,) * len(rest)])
    if len(channel) == 1:
        return list(data)
    return data.reshape(picture.size("Y"), -1) if data.ndim < 2 else data


def as_mask(picture: Picture) -> Any:
    """Return True wherever a file is not black."""
    marked = colours(picture) != 0
    return marked.any(axis=-1) if "S" in picture.axes else marked
