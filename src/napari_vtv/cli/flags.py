"""Declare the arguments of `restore` and a microscope's optics as options."""

import argparse
import inspect
import json
import re
from pathlib import Path
from typing import Any

from ..operators.microscope import MODALITIES
from ..pipeline.public import restore
from ..pipeline.request import ARGUMENTS

#: What `vtv compare` can vary.
VARIED = ("regularizer", "norm", "q", "alpha", "lam", "solver", "low_rank")
_WORDS = {"none": None, "true": True, "on": True, "false": False, "off": False}
_FROM_FILES = {
    "psf": "The blur to undo. Its background is taken off, it is centred, and it is resampled to "
    "the image's voxel size. In place of a file, auto finds each image's blur from that image, "
    "with the optics that its file states.",
    "mask": "The pixels to fill in: those that are not black in it, or those that its alpha marks.",
}
#: These need no value.
_BARE = {
    "time_axis": "Let neighbouring frames help each other, along the file's time axis, or along "
    "the axis with this number or letter.",
    "low_rank": "Add a second step, in which similar patches of the image restore each other. A "
    "number from 0 to 1 takes that fraction of its effect.",
}


OPTICS = {
    "na": "the numerical aperture",
    "medium_index": "the refractive index of the immersion medium",
    "wavelength": "of the emitted light in nm: one, or one for each channel",
    "excitation": "the wavelength of the exciting light in nm: one, or one for each channel",
    "sample_index": "the refractive index of the specimen",
    "depth": "how far it lies beyond the cover glass, in µm; negative if z runs towards the glass",
    "pinhole": "its diameter in Airy units",
    "pinhole_pitch": "how many diameters apart a spinning disc's pinholes lie",
    "sheet": "a light sheet's thickness at half its brightness, in µm",
}


def add(parser: argparse.ArgumentParser, varied: tuple[str, ...]) -> None:
    parser.add_argument(
        "--recipe", type=Path, metavar="FILE", help="saved settings; options override them"
    )
    parser.add_argument(
        "--axes", default="", metavar="TZCYX", help="the axes, where a file has them wrong"
    )
    parser.add_argument("--raw-psf", action="store_true", help="use the PSF file as it is")
    for title, texts in described().items():
        group = parser.add_argument_group(title[0].lower() + title[1:])
        for name, text in texts.items():
            _add_argument(group, name, (_FROM_FILES | _BARE).get(name, text), name in varied)
        if "optics" in texts:
            _add_optics(parser)


def described() -> dict[str, dict[str, str]]:
    """Return the groups in the docstring of `restore`, with what it says of each argument."""
    if not restore.__doc__:  # Python was told to drop docstrings
        return {"Settings": {name: "" for name, each in ARGUMENTS.items() if not each.stored}}
    _, *parts = re.split(r"^\*\*(.+)\*\*$", inspect.cleandoc(restore.__doc__), flags=re.MULTILINE)
    entry = re.compile(r"^(\w+) : .*\n((?: .*\n)+)", re.MULTILINE)
    return {
        title: {name: " ".join(text.split()) for name, text in entry.findall(body)}
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _add_argument(group: Any, name: str, text: str, varied: bool) -> None:
    argument = ARGUMENTS[name]
    many = varied or argument.sequence
    text = text.replace("`", "").replace("%", "%%")
    if any(f'"{choice}"' not in text for choice in argument.choices):
        text += f" The choices are {', '.join(argument.choices)}."
    group.add_argument(
        flag_of(name),
        default=argparse.SUPPRESS,
        nargs="+" if many else "?" if name in _BARE else None,
        const=True if name in _BARE and not many else None,
        type=Path if argument.image else _value,
        metavar="FILE" if argument.image else "NAME" if argument.choices else "VALUE",
        help=text + " Give several to compare them." * varied,
    )


def _value(text: str) -> Any:
    """Read a name, a number, one of `_WORDS`, or a list with commas or in JSON."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        text = text.replace("'", '"') if text.startswith("{") else text  # for Windows' shells
        return json.loads(f"[{text}]" if "," in text and text[0] not in "[{" else text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text.lower()


def _add_optics(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a computed PSF",
        "Each value is by default the file's own, and so is the voxel size, which --spacing gives "
        "in µm. --psf auto fits what is still unknown. --microscope alone fits nothing.",
    )
    group.add_argument("--microscope", type=str.lower, choices=MODALITIES, help="its kind")
    for name, text in OPTICS.items():
        count = "+" if name in ("wavelength", "excitation") else None
        group.add_argument(flag_of(name), type=float, nargs=count, metavar="VALUE", help=text)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
