"""The arguments of `restore` that some options give."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io import files, recipes
from ..pipeline.request import ARGUMENTS, Request
from ..pipeline.stated_optics import MicroscopePsf
from ..pipeline.stored_psf import StoredPsf
from . import microscope


def settings(
    arguments: argparse.Namespace, skip: Sequence[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the recipe, and the options that override it."""
    given = {n: getattr(arguments, n) for n in ARGUMENTS if n in arguments and n not in skip}
    for name, value in given.items():
        one = ARGUMENTS[name].sequence and len(value) == 1
        if one and (name == "alpha" or isinstance(value[0], list | str | bool | None)):
            (given[name],) = value
    if str(given.get("psf")).lower() == "auto":
        given["psf"] = "auto"
    elif "psf" in given:
        given["psf"] = StoredPsf(files.read_named(given["psf"]), not arguments.raw_psf)
    if computed := microscope.psf(arguments):
        given["psf"] = computed
    if "mask" in given:
        given["mask"] = files.read_named(given["mask"])
    return recipes.load(arguments.recipe) if arguments.recipe else {}, given


def check(given: dict[str, Any]) -> None:
    """Raise if the arguments would suit no image."""
    if isinstance(psf := given.get("psf"), StoredPsf):
        given = given | {"psf": psf.picture.colours}
    elif isinstance(psf, MicroscopePsf):
        given = given | {"psf": "auto" if psf.fit else None, "optics": dict(psf.typed)}
    if isinstance(time := given.get("time_axis"), bool | str):  # each file has its own number
        given = given | {"time_axis": 0 if time else None}
    Request.of(given)


def files_read(arguments: argparse.Namespace) -> list[Path]:
    return [getattr(arguments, n) for n, each in ARGUMENTS.items() if each.image and n in arguments]
