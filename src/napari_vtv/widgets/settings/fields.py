"""The controls for the model and for the other arguments of `restore`, with their labels."""

from collections.abc import Callable, Mapping
from typing import Any

from magicgui import widgets

from ...engine.defaults import MAX_ITER
from ...imaging.values import STARTS
from ...model.colour import COLOR_SPACES
from ...model.data_terms import DATA_TERMS
from ...model.norms import NORMS
from ...model.regularizers import REGULARIZERS
from ...pipeline.request import ARGUMENTS, Request
from ..parts.controls import Dial, Field, menu


def first_screen(solvers: Callable[..., Any]) -> list[Any]:
    """`solvers` lists the choices of that menu."""
    return [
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
            Request().stiffness,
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
        menu("solver", "Solver", solvers),
    ]


def more_settings() -> list[Any]:
    return [
        menu("data_term", "Noise", _labels(DATA_TERMS)),
        menu("color_space", "Colour space", COLOR_SPACES),
        menu(
            "second_order",
            "2nd derivatives",
            _plainly("second_order"),
            "Diagonal leaves the mixed ones out, and is faster",
        ),
        menu(
            "gradient",
            "Gradient",
            _plainly("gradient"),
            "Balanced favours no diagonal, at four times the cost",
        ),
        menu("border", "Border", _plainly("border"), "Open suits a crop. Wrap is a faster open"),
        menu(
            "init", "Start", {"": "auto"} | {s: s.capitalize() for s in STARTS}, "The first iterate"
        ),
        menu("device", "Device", {"auto": "auto", "cpu": "CPU", "gpu": "GPU"}),
        Field(
            "huber",
            "Huber width",
            "0",
            "Slopes gentler than this, as a fraction of the range, are smoothed and not flattened",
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
            "noise_curve", "Noise curve", "measured", "[lowest, highest, factors on the variance]"
        ),
        Field("noise_spectrum", "Noise spectrum", "measured", "Variance by band of frequency"),
        Field("low_rank_strength", "Low-rank strength", "1", "Larger smooths more"),
        Field("low_rank_rounds", "Low-rank rounds", "by task", "More are better, and slower"),
        Field("background", "Background", "measured", "The level that no result falls below"),
        Field("gamma", "Gamma", "tested", "About 2.2 for a photograph, and 1 for linear values"),
        Field("clipped_at", "Clipped at", "measured", "The level of a photograph's white"),
        Field("shifts", "Frame shifts", "estimated", "[rows, columns] for each frame"),
        Field(
            "labels", "Grey levels", str(Request().labels), "How many the solver can choose among"
        ),
        Field("data_range", "Data range", "measured", "The span of values that counts as 1"),
        Field(
            "tol",
            "Tolerance",
            "by model",
            "The gap or change at which a run has converged",
        ),
        Field(
            "max_iter",
            "Most iterations",
            str(MAX_ITER),
            "A run ends here, even if it has not converged",
        ),
    ]


def _labels(table: Mapping[str, Any]) -> dict[str, str]:
    return {name: entry.label for name, entry in table.items()}


def _plainly(name: str) -> dict[str, str]:
    return {
        value: value if value == "auto" else value.capitalize() for value in ARGUMENTS[name].choices
    }
