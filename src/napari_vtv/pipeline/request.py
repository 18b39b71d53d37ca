"""What was asked for: all the keywords of `restore`, from every kind of imaging."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import checks
from ..engine.layout import Layout
from ..engine.settings import MEASURED
from ..imaging import values
from ..imaging.burst import keywords as burst
from ..imaging.keywords import MODEL, Argument, Purpose
from ..imaging.microscope import keywords as microscope
from ..imaging.photograph import keywords as photograph


@dataclass(frozen=True, kw_only=True, eq=False)
class Request(photograph.Keywords, microscope.Keywords, burst.Keywords):
    """`make_plan` fills in None and "auto", and sorts them into the records of a `Plan`."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        for name in arguments:
            if name not in ARGUMENTS:
                close = difflib.get_close_matches(str(name), ARGUMENTS, 1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(ARGUMENTS)}."
                raise TypeError(f"There is no argument {name!r}. {hint}")
        stored = values.made_for("made_for", arguments.get("made_for") or {})
        # A recipe holds None in the place of what was measured, and has that measured again.
        again = {n: MEASURED[n] for n in MEASURED.keys() & stored if arguments.get(n) is None}
        arguments, psf = {**arguments, **again}, arguments.get("psf")
        sought = psf is None or (isinstance(psf, str) and psf.lower() == "auto")
        if "found_psf" in stored and sought and arguments.get("optics") is None:
            # Any other picture has a blur of its own. A sharp one's settings suit no blur.
            return cls(**{**arguments, "psf": "auto" if np.size(stored["found_psf"]) > 1 else None})
        return cls(**arguments)

    def layout(self, shape: Sequence[int]) -> Layout:
        axes = self.channel_axis, self.batch_axes
        return Layout.of(tuple(shape), *axes, self.upscale, self.shifts, self.time_axis)

    def as_json(self) -> dict[str, Any]:
        """Return the arguments as JSON would hold them, without those that are images."""
        found = {name: getattr(self, name) for name, each in ARGUMENTS.items() if not each.image}
        if isinstance(self.init, np.ndarray):
            del found["init"]
        return {name: checks.plain(value) for name, value in found.items()}


ARGUMENTS: dict[str, Argument] = {each.name: each.metadata[Argument] for each in fields(Request)}


def leaves_the_model_open(given: Collection[str]) -> bool:
    """Return whether everything is to be chosen, as it is unless a model option or lam is given."""
    return not set(given) & set(names(MODEL))


def names(purpose: Purpose) -> list[str]:
    return [name for name, argument in ARGUMENTS.items() if argument.purpose is purpose]
