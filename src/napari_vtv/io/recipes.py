"""A run's settings as a file, a Python call or a command line."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import plain
from ..pipeline.request import Request
from . import files

FORMAT = "napari-vtv recipe"
#: Version 2 adds the report. A recipe without one is still written as version 1.
VERSION = 2

_KEYS = ("format", "version", "report", "settings")
_LARGEST_BYTES = 200e6


def save(path: Path, settings: Mapping[str, Any], report: str = "") -> None:
    """Write keyword arguments of `restore`. A PSF goes in as nested lists. A mask never does."""
    listed = {name: value for name, value in settings.items() if name != "mask"}
    lines = (
        f"    {json.dumps(name)}: {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}"
        for name, value in listed.items()
    )
    told = ",\n".join(f"    {json.dumps(line, ensure_ascii=False)}" for line in report.splitlines())
    head = f'{{\n  "format": "{FORMAT}",\n  "version": {VERSION if report else 1},\n'
    head += f'  "report": [\n{told}\n  ],\n' * bool(report) + '  "settings": {\n'
    with files.replacing(path) as partial:
        partial.write_text(head + ",\n".join(lines) + "\n  }\n}\n", encoding="utf-8")


def load(path: Path) -> dict[str, Any]:
    """Return checked keyword arguments, from a saved recipe or a bare `Result.recipe`."""
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("it is too large to be one.")
        # Given bytes, json finds the encoding and the byte-order mark by itself.
        content = json.loads(path.read_bytes(), object_pairs_hook=_unique, parse_float=_number)
        return _settings(content)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path.name} is not a recipe: line {error.lineno}: {error.msg}."
        ) from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise ValueError(
            f"{path.name} is not a recipe: it is not JSON in UTF-8 or UTF-16."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"The recipe {path.name} cannot be used. {error}") from error


def _number(text: str) -> float:
    """JSON does not tell 1.0 from 1, and some writers give every number a point."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"It gives {repeated[0]!r} twice.")
    return dict(pairs)


def _settings(content: Any) -> dict[str, Any]:
    if isinstance(content, dict) and set(content) & set(_KEYS):
        version = content.get("version")
        if type(version) is not int or version < 1 or content.get("format") != FORMAT:
            raise ValueError(f"It needs the format {FORMAT!r} and a version, such as {VERSION}.")
        if version > VERSION:
            raise ValueError(
                f"Its format version is {version}, and this release reads up to {VERSION}. "
                "Update napari-vtv."
            )
        if unknown := [key for key in content if key not in _KEYS]:
            raise ValueError(f"It has the unknown key {unknown[0]!r}.")
        content = content.get("settings")
    if not isinstance(content, dict):
        raise ValueError("It holds no settings.")
    checked = Request.of(content)
    return {n: getattr(checked, n) if isinstance(v, str) else v for n, v in content.items()}


def _unusual(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model, and whatever else differs from its default."""
    defaults = Request().as_json() | {"psf": None}
    settings = dict(settings)
    settings.pop("optics_from", None)
    if settings.get("optics") is None:
        settings.pop("deepening", None)
    if settings.pop("found_psf", None) is not None:  # it is found again, and just the same
        settings["psf"] = "auto"
    elif settings.get("gamma") == 1:
        del settings["gamma"]
    return {
        name: value
        for name, value in settings.items()
        if name in ("regularizer", "norm", "q") or plain(value) != defaults[name]
    }


def as_python(recipe: Mapping[str, Any], arrays: tuple[str, ...] = ()) -> str:
    """`arrays` names the arguments, such as the PSF, that the caller has to supply."""
    given = [f"{name}={value!r}" for name, value in _unusual(recipe).items()]
    if not {"regularizer", "lam"} & set(recipe):  # the model is still to be chosen
        passed = "".join(f"{name}={name}, " for name in arrays)
        suggested = ", ".join(["image", *given, *(f"{name}={name}" for name in arrays)])
        call = f"vtv.restore(image, {passed}**settings)"
        return f"import napari_vtv as vtv\n\nsettings = vtv.suggest({suggested})\nresult = {call}\n"
    lines = "".join(f"    {line},\n" for line in ["image", *given, *(f"{n}={n}" for n in arrays)])
    return f"import napari_vtv as vtv\n\nresult = vtv.restore(\n{lines})\n"


def as_command(recipe: Mapping[str, Any], arrays: tuple[str, ...] = ()) -> str:
    """The axes are left out, since a file names its own.

    Double quotes with none inside are the only quoting that sh, cmd.exe and PowerShell share.
    """
    words = ["vtv", "restore", "INPUT", "-o", "OUTPUT"]
    for name, value in _unusual(recipe).items():
        if name == "time_axis":
            words.append("--time-axis")
        elif name not in ("channel_axis", "batch_axes"):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            word = f"--{name.replace('_', '-')}={text}".replace('"', "'")
            words.append(word if re.fullmatch(r"[\w.=+-]*", word) else f'"{word}"')
    return " ".join([*words, *(f"--{name}={name}.tif" for name in arrays)])
