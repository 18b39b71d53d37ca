"""The argument `optics`: what is known of a microscope, and the PSFs that follow from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..operators.microscope import MODALITIES, Microscope
from ..operators.psfs import Psf, stacked
from .layout import Layout

#: The arguments of `psf.microscope`. None stands for a value that is not known.
Optics = Mapping[str, Any]

NAMES = tuple(each.name for each in fields(Microscope))
#: These can have a value for each channel.
BY_CHANNEL = "modality", "wavelength", "excitation", "pinhole"
#: Where a value came from, and that in the user's words.
FILE, TYPED, FITTED, ASSUMED = "file", "typed", "fitted", "assumed"
ORIGINS = {FILE: "from the file", TYPED: "typed", FITTED: "fitted", ASSUMED: "assumed"}
#: From one blended PSF to the next, the focus is smeared by at most so many more of its own depths.
_BLENDED, _MOST_BLENDED = 1.5, 6
_BY_MODALITY = {name for each in MODALITIES.values() for name in each.takes}


def of_channels(optics: Optics, channels: int) -> list[dict[str, Any]]:
    """Return the known values of each channel, or just one set if all channels share them."""
    listed = {name: optics[name] for name in BY_CHANNEL if isinstance(optics.get(name), tuple)}
    for name, values in listed.items():
        if len(values) != channels:
            raise ValueError(f"Give one {name}, or one for each of the {channels} channels.")
    each = (
        {**optics, **{name: values[c] for name, values in listed.items()}}
        for c in range(channels if listed else 1)
    )
    return [{name: value for name, value in own.items() if value is not None} for own in each]


def joined(each: Sequence[Optics]) -> dict[str, Any]:
    """Undo `of_channels`."""
    rows = {name: tuple(own.get(name) for own in each) for name in NAMES}
    found = {name: row if len(set(row)) > 1 else row[0] for name, row in rows.items()}
    return {name: value for name, value in found.items() if value is not None}


def microscope_of(values: Optics) -> Microscope:
    """Return one channel's. Values that its modality does not take are left out."""
    takes = MODALITIES[values.get("modality", "widefield")].takes
    return Microscope(**{n: v for n, v in values.items() if n in takes or n not in _BY_MODALITY})


def microscopes(
    optics: Optics, layout: Layout, spacing: Sequence[float] | None
) -> list[Microscope]:
    """Return one for each channel, or one for all. Raise if the optics do not describe them."""
    ndim, found = len(layout.spatial), []
    voxel = optics.get("voxel") or spacing
    if voxel is None or len(voxel) < ndim:
        raise ValueError(
            f"optics need the voxel size along {ndim} axes. Give spacing in the unit of the "
            "wavelength, or have it fitted with psf='auto'."
        )
    voxel = tuple(side / layout.upscale for side in voxel[-ndim:])
    for values in of_channels(optics, layout.channels):
        if missing := [name for name in ("na", "wavelength", "index") if name not in values]:
            raise ValueError(
                f"optics lack {' and '.join(missing)}. Give that, or have it fitted with "
                "psf='auto'."
            )
        found.append(microscope_of(values | {"voxel": voxel}))
    return found


def at_depths(scopes: Sequence[Microscope], planes: int, deepening: float) -> Psf:
    """Return ``(depths, channels, *support)``, for evenly spaced planes of a stack.

    `deepening` is the change of the depth for each unit along the stack.
    """
    span, first = deepening * scopes[0].voxel[0] * (planes - 1), scopes[0]
    smear = replace(first.lens, depth=span).smear / first.lens.axial(first.wavelength)
    count = min(1 + math.ceil(smear / _BLENDED), _MOST_BLENDED)
    offsets = np.linspace(-span / 2, span / 2, count).tolist() if count > 1 else [0.0]
    each = stacked([replace(s, depth=s.depth + offset).psf for offset in offsets for s in scopes])
    return each.reshape(count, len(scopes), *each.shape[1:])
