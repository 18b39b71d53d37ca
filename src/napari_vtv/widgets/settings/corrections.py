"""The controls for what is done about flawed data and lost intensity."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ...model.data_terms import DATA_TERMS
from ...pipeline.request import CORRECTION, Request, names
from ..parts.controls import column, menu

#: The label and the tooltip of each, and its value when it is turned on.
_CONTROLS: dict[str, tuple[str, str, Any]] = {
    "padding": ("Padding", "Leave constant bars and padding as they are", True),
    "saturation": (
        "Saturation",
        "Do not deconvolve saturated pixels as if they were right",
        "auto",
    ),
    "hot_pixels": ("Hot pixels", "Fill in hot and dead pixels", "auto"),
    "bad_lines": ("Bad lines", "Fill in dead and hot rows and columns", True),
    "stripes": ("Stripes", "Take off the offsets of rows and columns", "auto"),
    "line_shift": ("Align rows", "Align the odd and even rows of a bidirectional scan", "auto"),
    "mosaic": ("Raw mosaic", "Restore each colour of a camera's raw mosaic alone", "auto"),
    "warps": ("Follow motion", "Let a burst's frames turn, change scale and bend", "auto"),
    "ghosts": ("Ghosts", "Leave out what the other frames of a burst contradict", True),
    "fixed_pattern": ("Fixed pattern", "Take out the noise that every frame has alike", "auto"),
    "contrast": (
        "Contrast",
        "Give back what smoothing takes. It wants about a third of the λ",
        1.0,
    ),
    "low_rank": (
        "Low rank",
        "After the solve, let similar patches restore each other. It runs on the CPU",
        1.0,
    ),
    "keep_mean": ("Keep the mean", "Give each channel the sum that was measured", True),
}
_OFF = {name: getattr(Request(), name) for name in names(CORRECTION)}


class Corrections:
    """Each is on, off, or as the latest choice of model or recipe has it."""

    def __init__(self, on_edit: Callable[[], None]) -> None:
        self._chosen: dict[str, Any] = {}
        self.controls = [
            menu(name, _CONTROLS[name][0], partial(self._choices, name), _CONTROLS[name][1])
            for name in _OFF
        ]
        #: This one changes what a run looks like, so it stands beside the model's controls.
        self.low_rank = next(control for control in self.controls if control.name == "low_rank")
        self.box = column(*(c for c in self.controls if c is not self.low_rank), label_width=118)
        for control in self.controls:
            control.changed.connect(lambda: on_edit())

    def pinned(self) -> dict[str, Any]:
        values = {c.name: c.value for c in self.controls if c.value != "auto"}
        return {n: _CONTROLS[n][2] if value == "on" else _OFF[n] for n, value in values.items()}

    def arguments(self, data_term: str) -> dict[str, Any]:
        chosen = self._chosen if DATA_TERMS[data_term].quadratic else self._chosen | {"contrast": 0}
        return chosen | self.pinned()

    def fill(self, settings: Mapping[str, Any], unpin: bool = False) -> None:
        self._chosen = {n: settings[n] for n, off in _OFF.items() if settings.get(n, off) != off}
        for control in self.controls:
            with control.changed.blocked():
                value = "auto" if unpin else control.value
                control.reset_choices()
                control.value = value

    def state(self) -> tuple[Any, ...]:
        return dict(self._chosen), [control.value for control in self.controls]

    def restore(self, state: tuple[Any, ...]) -> None:
        self.fill(state[0])
        for control, value in zip(self.controls, state[1], strict=True):
            control.value = value

    def refit(self) -> None:
        """Have the levels that were measured on one image measured again on the next."""
        self._chosen |= {n: "auto" for n in self._chosen if _CONTROLS[n][2] == "auto"}

    def _choices(self, name: str, _: Any = None) -> list[tuple[str, str]]:
        value = self._chosen.get(name)
        state = f"{value:.0%}" if name == "low_rank" and value and value < 1 else "on"
        state = state if value else "off"
        return [(f"auto: {state}", "auto"), ("On", "on"), ("Off", "off")]
