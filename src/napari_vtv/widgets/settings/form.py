"""The controls for the arguments of `restore`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from magicgui import widgets

from ...engine.defaults import MAX_ITER
from ...engine.layout import Layout
from ...model.colour import COLOR_SPACES
from ...model.data_terms import DATA_TERMS
from ...model.norms import NORMS
from ...model.regularizers import REGULARIZERS
from ...pipeline.planning import outline
from ...pipeline.request import ARGUMENTS, CORRECTION, MODEL, Request, names
from ...pipeline.values import STARTS
from ...solvers.table import SOLVERS, fitting
from ..parts.controls import Dial, Field, column, menu, show
from .corrections import Corrections

#: Choosing the model sets these, and editing one of them takes the choice back.
_MODEL = names(MODEL)
_DEFAULTS = Request()
#: These are shown as they were chosen for the image, unless the user has typed them.
_MEASURED = (
    "channel_weights", "tol", "low_rank_strength", "low_rank_rounds", "noise_curve", "gamma",
    "clipped_at",
)  # fmt: skip


def _labels(table: Mapping[str, Any]) -> dict[str, str]:
    return {name: entry.label for name, entry in table.items()}


def _is_list(name: str) -> bool:
    return ARGUMENTS[name].sequence or ARGUMENTS[name].table


def _plainly(name: str) -> dict[str, str]:
    return {
        value: value if value == "auto" else value.capitalize() for value in ARGUMENTS[name].choices
    }


class Form:
    """`context` names the task's arguments, and counts the spatial axes and the channels."""

    def __init__(
        self, context: Callable[[], tuple[set[str], int, int]], on_edit: Callable[[], None]
    ) -> None:
        self._context, self._on_edit = context, on_edit
        self._filling = False
        self._solvers = ["auto", *SOLVERS]
        #: Fields that were filled in for one image and model, and do not suit another.
        self._transient: list[str] = []
        #: Those that a recipe filled in, which last until a model is chosen anew.
        self._from_recipe: list[str] = []
        #: Whether the controls show a model that was chosen for this image.
        self._chosen = False
        self.automatic = widgets.CheckBox(
            name="automatic", value=True, text="auto",
            tooltip="Each Run chooses all the settings below. Editing one of them turns this off",
        )  # fmt: skip
        first = [
            menu("regularizer", "Regularizer", _labels(REGULARIZERS)),
            menu("norm", "Norm", _labels(NORMS)),
            Dial(
                1.0,
                (0, 1),
                name="q",
                label="Edges q",
                tooltip="The exponent q. Below 1, edges keep their contrast",
            ),
            Dial(
                1 / 3,
                (0, 1),
                name="alpha",
                label="Flatness α",
                tooltip="α, the weight of the first derivative",
            ),
            Dial(
                1 / 3,
                (0, 1),
                name="alpha2",
                label="Evenness α₂",
                tooltip="α₂, the weight of the second derivative",
            ),
            Dial(
                _DEFAULTS.stiffness,
                name="stiffness",
                label="Stiffness",
                tooltip="A step above 1/√stiffness of the range is an edge",
            ),
            Dial(
                "auto",
                name="lam",
                label="Detail λ",
                tooltip="λ (lam). Larger stays closer to the data",
            ),
            menu("solver", "Solver", self._solver_choices),
        ]
        rest = [
            menu("data_term", "Noise", _labels(DATA_TERMS)),
            menu("color_space", "Colour space", COLOR_SPACES),
            menu("second_order", "2nd derivatives", _plainly("second_order"), "second_order"),
            menu(
                "gradient",
                "Gradient",
                _plainly("gradient"),
                "Balanced favours no diagonal, at four times the cost",
            ),
            menu(
                "border", "Border", _plainly("border"), "Open suits a crop. Wrap is a faster open"
            ),
            menu("init", "Start", {"": "auto"} | {s: s.capitalize() for s in STARTS}, "init"),
            menu("device", "Device", {"auto": "auto", "cpu": "CPU", "gpu": "GPU"}),
            Field(
                "huber",
                "Huber width",
                "0",
                "Slopes below this share of the range are charged quadratically",
            ),
            Field("depth_weight", "Smoothing in z", "1", "A factor on the differences along z"),
            widgets.CheckBox(
                name="dark_objects", label="Dark objects", text="", tooltip="On a bright ground"
            ),
            Field("xi", "Differences ξ", "none", "Two numbers, for the general differences"),
            Field(
                "channel_weights",
                "Channel weights",
                "equal",
                "A larger weight keeps more of a channel's detail",
            ),
            Field("noise_model", "Noise model", "measured", "[dark, floor, gain] for each channel"),
            Field(
                "noise_curve", "Noise curve", "none", "[lowest, highest, factors on the variance]"
            ),
            Field("noise_spectrum", "Noise spectrum", "measured", "Variance by band of frequency"),
            Field("low_rank_strength", "Low-rank strength", "1", "Larger smooths more"),
            Field("low_rank_rounds", "Low-rank rounds", "by task", "More are better, and slower"),
            Field("background", "Background", "measured", "The level that no result falls below"),
            Field(
                "gamma", "Gamma", "tested", "About 2.2 for a photograph, and 1 for linear values"
            ),
            Field("clipped_at", "Clipped at", "measured", "The level of a photograph's white"),
            Field("shifts", "Frame shifts", "estimated", "[rows, columns] for each frame"),
            Field("labels", "Grey levels", str(_DEFAULTS.labels), "labels"),
            Field("data_range", "Data range", "measured", "The span of values that counts as 1"),
            Field(
                "tol",
                "Tolerance",
                "by model",
                "The gap or change at which a run has converged",
            ),
            Field("max_iter", "Most iterations", str(MAX_ITER), "max_iter"),
        ]
        self.corrections = Corrections(on_edit)
        self.controls = {control.name: control for control in first + rest}
        self.first, self.rest = [*first, self.corrections.low_rank], column(*rest, label_width=118)
        for name, control in self.controls.items():
            control.changed.connect(lambda _=None, name=name: self._edited(name))
        self.automatic.changed.connect(lambda: self.refresh())

    @property
    def undecided(self) -> bool:
        """Whether the model is to be chosen, and the controls do not show it yet."""
        return bool(self.automatic.value) and not self._chosen

    def state(self) -> tuple[Any, ...]:
        values = {name: control.value for name, control in self.controls.items()}
        marks = list(self._transient), list(self._from_recipe), self._chosen
        return values, marks, self.corrections.state(), self.automatic.value

    def restore(self, state: tuple[Any, ...]) -> None:
        values, (transient, from_recipe, self._chosen), corrections, automatic = state
        self._offer(["auto", *SOLVERS])
        with self._quietly():
            for name, value in values.items():
                self.controls[name].value = value
        self._transient, self._from_recipe = list(transient), list(from_recipe)
        self.corrections.restore(corrections)
        self.automatic.value = automatic

    def arguments(self) -> dict[str, Any]:
        """Return the values of the controls that apply."""
        applies, found = self._applicable(), {}
        for name, control in self.controls.items():
            if applies.get(name, True):
                found[name] = (
                    control.read(_is_list(name)) if isinstance(control, Field) else control.value
                )
        if "alpha2" in found:
            found["alpha"] = [found["alpha"], found.pop("alpha2")]
        found = {name: value for name, value in found.items() if value not in (None, "")}
        if applies["gamma"]:
            found.setdefault("gamma", "auto")
        return found | self._possible(self.corrections.arguments(found["data_term"]))

    def pinned(self) -> dict[str, Any]:
        """Return what the automatic choice has to leave alone."""
        chosen = (*_MODEL, *names(CORRECTION), *self._transient, *self._from_recipe)
        kept = {name: value for name, value in self.arguments().items() if name not in chosen}
        return kept | self._possible(self.corrections.pinned())

    def fill(self, settings: Mapping[str, Any], for_this_image: bool = False) -> None:
        """Set every control, to its default where `settings` is silent."""
        recipe = Request.of(settings).as_json()
        given = settings.get("psf") is not None and not isinstance(settings["psf"], str)
        if recipe["gamma"] == "auto":
            recipe["gamma"] = None  # an empty field has it tested
        elif recipe["gamma"] is None and given:
            recipe["gamma"] = 1  # as `restore` takes it
        self.corrections.fill(recipe, unpin=True)
        self._write(recipe, list(self.controls))
        filled = [
            n for n, a in ARGUMENTS.items() if a.fitted and recipe.get(n) not in (None, "auto")
        ]
        self._transient, self._from_recipe = (filled, []) if for_this_image else ([], filled)
        self.automatic.value = False

    def fill_model(self, settings: Mapping[str, Any], chosen: bool = False) -> None:
        """Show a model, which may be one `chosen` for the image, and leave the other settings."""
        self._chosen = chosen
        self._transient, self._from_recipe = self._transient + self._from_recipe, []
        self.forget_transient()
        self._transient = [
            name for name in _MEASURED if settings.get(name) and not self.controls[name].value
        ]
        self.corrections.fill(settings)
        self._write(_DEFAULTS.as_json() | dict(settings), [*_MODEL, *self._transient])

    def forget_transient(self) -> None:
        with self._quietly():
            while self._transient:
                control = self.controls[self._transient.pop()]
                control.value = "" if isinstance(control, Field) else control.choices[0]

    def refresh(self) -> None:
        """Hide what does not apply, and offer the solvers that fit."""
        self.controls["lam"].offer_auto(not self.automatic.value)
        for name, applies in self._applicable().items():
            show(self.controls[name], applies)
        possible = self._possible(dict.fromkeys(names(CORRECTION)))
        for control in self.corrections.controls:
            show(control, control.name in possible)
        for name, table in (
            ("regularizer", REGULARIZERS),
            ("norm", NORMS),
            ("data_term", DATA_TERMS),
        ):
            value = self.controls[name].value
            self.controls[name].tooltip = f"{value}: {table[value].formula}"
        with suppress(ValueError, TypeError):  # Run will say what is wrong
            task, ndim, channels = self._context()
            model = {name: value for name, value in self.arguments().items() if name in _MODEL}
            psf = np.ones((1,) * ndim) if task & {"psf", "upscale"} else None
            request = Request.of(model | {"lam": 1.0, "solver": "auto", "psf": psf})
            layout = Layout.of((channels, *[1] * ndim), channel_axis=0)
            fit = fitting(outline(request, layout, "mask" in task).model)
            self._offer(["auto", *(name for name in SOLVERS if name in fit)])

    def _possible(self, corrections: dict[str, Any]) -> dict[str, Any]:
        possible = {"low_rank": self._stage_is_optional(), "mosaic": self._denoises()}
        possible |= dict.fromkeys(("warps", "ghosts"), "upscale" in self._context()[0])
        possible["fixed_pattern"] = "time_axis" in self._context()[0]
        return {name: value for name, value in corrections.items() if possible.get(name, True)}

    def _stage_is_optional(self) -> bool:
        return "time_axis" not in self._context()[0]

    def _denoises(self) -> bool:
        return not self._context()[0] & {"psf", "upscale"}

    def _offer(self, solvers: list[str]) -> None:
        if solvers != self._solvers:
            box, self._solvers = self.controls["solver"], solvers
            wanted = box.value
            with self._quietly():
                box.reset_choices()
                box.value = wanted if wanted in solvers else "auto"

    def _solver_choices(self, _: Any = None) -> list[tuple[str, str]]:
        return [(SOLVERS[n].label if n in SOLVERS else "auto", n) for n in self._solvers]

    def _applicable(self) -> dict[str, bool]:
        value = {name: control.value for name, control in self.controls.items()}
        regularizer, term = REGULARIZERS[value["regularizer"]], DATA_TERMS[value["data_term"]]
        others, ndim, channels = self._context()
        staged = "time_axis" in others or self.corrections.arguments("l2").get("low_rank", 0) > 0
        encoded = "psf" in others and "upscale" not in others and ndim == 2 and not term.counts
        encoded = encoded and value["color_space"] != "lab"
        return {
            "gamma": encoded,
            "clipped_at": encoded,
            "norm": not regularizer.truncated,
            "q": not regularizer.truncated and NORMS[value["norm"]].allows_small_q,
            "alpha": regularizer.weights > 1,
            "alpha2": regularizer.weights > 2,
            "stiffness": regularizer.truncated,
            "second_order": regularizer.weights > 1,
            "xi": regularizer.takes_xi and value["second_order"] == "diagonal",
            "gradient": regularizer.single,
            "color_space": channels == 3,
            "channel_weights": channels > 1,
            "noise_model": term.needs_noise_model or staged,
            "noise_curve": staged,
            "noise_spectrum": staged and self._denoises(),
            "low_rank_strength": staged,
            "low_rank_rounds": staged and "time_axis" not in others,
            "background": term.calibrated,
            "dark_objects": term.calibrated,
            "depth_weight": ndim == 3,
            "border": "psf" in others or "upscale" in others,
            "shifts": "upscale" in others,
            **{n: value["solver"] == s for s, each in SOLVERS.items() for n in each.solver.options},
        }

    def _write(self, recipe: dict[str, Any], which: list[str]) -> None:
        pair = recipe["alpha"] if isinstance(recipe["alpha"], list) else [recipe["alpha"]]
        recipe |= {"alpha": pair[0], "alpha2": pair[-1], "init": recipe.get("init") or ""}
        recipe["huber"] = recipe["huber"] or None
        recipe["depth_weight"] = None if recipe["depth_weight"] == 1 else recipe["depth_weight"]
        self._offer(["auto", *SOLVERS])
        with self._quietly():
            for name in which:
                control = self.controls[name]
                if isinstance(control, Field):
                    control.write(recipe[name])
                else:
                    control.value = recipe[name]
        self.refresh()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._filling = self._filling, True
        try:
            yield
        finally:
            self._filling = before

    def _edited(self, name: str) -> None:
        if self._filling:
            return
        for filled in (self._transient, self._from_recipe):
            if name in filled:
                filled.remove(name)
        if name in ("regularizer", "norm", "q", "data_term", "color_space"):
            self.forget_transient()
        if name in (*_MODEL, "alpha2"):
            self.automatic.value = False
        self.refresh()
        self._on_edit()
