"""The microscope that some options describe."""

import argparse
from typing import Any

from ..pipeline.stated_optics import MicroscopePsf, in_microns
from .flags import OPTICS, flag_of

_ARGUMENTS = {"medium_index": "index"}


def psf(arguments: argparse.Namespace) -> MicroscopePsf | None:
    """Return None if no option speaks of a microscope."""
    given = {name: value for name in OPTICS if (value := getattr(arguments, name)) is not None}
    fit = str(getattr(arguments, "psf", "")).lower() == "auto"
    if not (arguments.microscope or (fit and given)):
        if given:
            raise ValueError(f"{flag_of(next(iter(given)))} needs --microscope or --psf auto.")
        return None
    if "psf" in arguments and not fit:
        raise ValueError("Give either --psf or --microscope.")
    if zero := [name for name in ("na", "medium_index", "sample_index") if given.get(name) == 0]:
        raise ValueError(f"{flag_of(zero[0])} must be above 0.")
    typed: dict[str, Any] = {_ARGUMENTS.get(name, name): value for name, value in given.items()}
    for name in ("wavelength", "excitation"):
        typed |= in_microns(name, given.get(name, ()))
    if arguments.microscope:
        typed["modality"] = arguments.microscope
    voxel = getattr(arguments, "spacing", None) or [None]
    if voxel := voxel[0] if isinstance(voxel[0], list | None) else voxel:
        typed["voxel"] = tuple(voxel)
    return MicroscopePsf(typed, fit)
