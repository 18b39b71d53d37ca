"""The arguments of `restore` that describe a microscope and its camera."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ... import checks
from ...engine.layout import Layout
from ...engine.optics import BY_CHANNEL, NAMES, ORIGINS, of_channels
from ...operators.microscope import MODALITIES
from .. import values
from ..keywords import IMAGING, MODEL, Common, keyword

_OPTICS: dict[str, Callable[[str, Any], Any]] = {
    "voxel": checks.voxel,
    "modality": partial(checks.choice, allowed=MODALITIES),
    "depth": values.any_number,
    "pinhole": values.not_negative,
    "planes": partial(checks.integer, least=1),
}


def _optics(name: str, value: Any) -> dict[str, Any]:
    """The values are checked against each other with the image."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict of the arguments of napari_vtv.psf.microscope.")
    found = dict(value)
    for key, given in found.items():
        check, label = _OPTICS.get(checks.choice(f"each key of {name}", key, NAMES)), str(key)
        one = partial(_unless_none, check or checks.positive)
        listed = key in BY_CHANNEL and isinstance(given, list | tuple | np.ndarray)
        found[key] = checks.several(label, given, one) if listed else one(label, given)
        if listed and len(found[key]) == 1:
            (found[key],) = found[key]
    if found.get("pinhole") and found.get("modality") == "widefield":
        raise ValueError("A pinhole needs a modality that has one, such as 'confocal'.")
    return found


def _unless_none(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _origins(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict, as `suggest` gives it.")
    return {
        checks.choice(f"each key of {name}", key, (*NAMES, "deepening")): checks.choice(
            f"each value of {name}", origin, ORIGINS
        )
        for key, origin in value.items()
    }


def _deepening(name: str, value: Any) -> float:
    return checks.number(name, value, lambda x: abs(x) <= 10, "a number from -10 to 10")


def _levels(name: str, value: Any) -> tuple[float, ...]:
    return checks.several(name, value if np.ndim(value) else [value], values.any_number)


@dataclass(frozen=True, kw_only=True, eq=False)
class Keywords(Common):
    optics: Mapping[str, Any] | None = keyword(None, IMAGING, _optics)
    deepening: float | None = keyword(None, IMAGING, _deepening)
    background: Sequence[float] | float | None = keyword(None, IMAGING, _levels, sequence=True)
    dark_objects: bool = keyword(False, MODEL, values.switch)
    optics_from: Mapping[str, str] | None = keyword(None, IMAGING, _origins, stored=True)

    def has_own_blur(self) -> bool:
        return super().has_own_blur() or self.optics is not None

    def for_instrument(self) -> dict[str, Any]:
        computed = self.optics is not None and not isinstance(self.psf, np.ndarray)
        unused = {} if computed else {"optics": None, "optics_from": None}
        return super().for_instrument() | unused | {"deepening": (self.deepening or 0.0) * computed}

    def conflicts(self) -> list[tuple[bool, str]]:
        instrument = self.instrument
        return [
            *super().conflicts(),
            (
                self.energy.term.calibrated and instrument.pointwise,
                "data_term='camera' is for undoing a psf. To denoise, use 'anscombe'.",
            ),
            (
                bool(instrument.deepening) and (instrument.enlarges or self.border == "reflect"),
                "A PSF that changes with depth cannot go with an upscale or border='reflect'. "
                "Leave those out, or set deepening to 0.",
            ),
            (
                bool(self.deepening) and self.optics is None and not instrument.blind,
                "deepening changes a computed PSF with depth, so it needs optics as well.",
            ),
        ]

    def check(self, layout: Layout) -> None:
        super().check(layout)
        self.check_by_channel("background", layout)
        if self.instrument.blind and self.optics is not None:
            of_channels(self.optics, layout.channels)
