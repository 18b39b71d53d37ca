"""What was asked for: the arguments of `restore`, checked as far as possible without the image."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, watch
from ..backends.devices import DEVICES
from ..engine.layout import Layout
from ..engine.settings import Energy, Instrument
from ..model.colour import COLOR_SPACES
from ..model.data_terms import DATA_TERMS
from ..model.norms import NORMS
from ..model.regularizers import GRADIENTS, REGULARIZERS, SECOND_ORDERS
from ..operators.protocol import BORDERS
from ..solvers.table import SOLVERS
from . import values


class Purpose(Enum):
    #: The energy and its solver. Naming one of these turns the choice of model off.
    MODEL = auto()
    #: How the instrument formed the image. The variants of a comparison may differ in these.
    IMAGING = auto()
    #: Which values are data, where they lie, and on what scale. All variants share these.
    GEOMETRY = auto()
    #: Where a run starts, stops and is computed.
    RUN = auto()
    #: What is done about flawed data and lost intensity. Each is off unless the model is chosen.
    CORRECTION = auto()


MODEL, IMAGING, GEOMETRY, RUN, CORRECTION = Purpose
_NOT_POINTWISE = "cannot go with a psf or an upscale"


@dataclass(frozen=True)
class Argument:
    """All that the front ends need to know of one field."""

    purpose: Purpose
    check: Callable[[str, Any], Any]
    choices: tuple[str, ...] = ()
    #: Whether it can be several numbers in a row, and whether rows of them.
    sequence: bool = False
    table: bool = False
    #: Whether it is an image, which a recipe leaves out and the command line reads from a file.
    image: bool = False
    #: Whether a plan fills it in for one image and model, so that it may not suit another.
    fitted: bool = False


def _field(
    default: Any, purpose: Purpose, allowed: Collection[str] | Callable[..., Any], **traits: bool
) -> Any:
    """`allowed` holds the names that it can take, or checks its value."""
    choices = () if callable(allowed) else tuple(allowed)
    check = allowed if callable(allowed) else partial(checks.choice, allowed=choices)
    return field(default=default, metadata={Argument: Argument(purpose, check, choices, **traits)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The keywords of `napari_vtv.restore`, which describes each.

    `planning.make_plan` fills in None and "auto", and sorts them into the records of a `Plan`.
    """

    # The image's axes
    channel_axis: int | str | None = _field("auto", GEOMETRY, values.channel_axis)
    batch_axes: Sequence[int] = _field((), GEOMETRY, values.axes, sequence=True)
    time_axis: int | None = _field(None, GEOMETRY, checks.integer)
    spacing: Sequence[float] | None = _field(None, IMAGING, values.positives, sequence=True)

    # What is to be undone, besides noise
    psf: ArrayLike | str | None = _field(None, IMAGING, values.psf, image=True)
    optics: Mapping[str, Any] | None = _field(None, IMAGING, values.optics)
    mask: ArrayLike | None = _field(None, GEOMETRY, lambda name, value: value, image=True)
    keep_known: bool = _field(False, IMAGING, values.switch)
    upscale: int | None = _field(None, GEOMETRY, values.count)

    # The strength and the model
    lam: float | str = _field("auto", MODEL, values.lam)
    regularizer: str = _field("tv", MODEL, REGULARIZERS)
    norm: str = _field("nuclear", MODEL, NORMS)
    q: float = _field(1.0, MODEL, values.share)
    alpha: float | Sequence[float] = _field(1 / 3, MODEL, values.alpha, sequence=True)
    data_term: str = _field("l2", MODEL, DATA_TERMS)
    low_rank: float = _field(0.0, CORRECTION, values.share_or_switch)

    # Defects and intensities
    padding: bool | str = _field(False, CORRECTION, values.rule(values.switch))
    saturation: float | str | None = _field(None, CORRECTION, values.rule(values.level))
    hot_pixels: Sequence[float] | float | str | None = _field(
        None, CORRECTION, values.rule(values.sizes), sequence=True
    )
    bad_lines: bool | str = _field(False, CORRECTION, values.rule(values.switch))
    stripes: Sequence[float] | str | None = _field(
        None, CORRECTION, values.rule(values.stripes), sequence=True
    )
    line_shift: float | str | None = _field(None, CORRECTION, values.rule(values.distance))
    mosaic: Sequence[int] | str | None = _field(
        None, CORRECTION, values.rule(values.periods), sequence=True
    )
    warps: ArrayLike | str | None = _field(None, CORRECTION, values.rule(values.warps), table=True)
    ghosts: bool = _field(False, CORRECTION, values.switch)
    fixed_pattern: Sequence[float] | float | str | None = _field(
        None, CORRECTION, values.rule(values.sizes), sequence=True
    )
    contrast: float = _field(0.0, CORRECTION, values.share)
    keep_mean: bool = _field(False, CORRECTION, values.switch)

    # More about the model
    data_range: float | None = _field(None, GEOMETRY, checks.positive, fitted=True)
    color_space: str = _field("native", MODEL, COLOR_SPACES)
    channel_weights: Sequence[float] | None = _field(
        None, IMAGING, values.positives, sequence=True, fitted=True
    )
    depth_weight: float = _field(1.0, MODEL, checks.positive)
    second_order: str = _field("full", MODEL, SECOND_ORDERS)
    huber: float = _field(0.0, MODEL, values.not_negative)
    gradient: str = _field("forward", MODEL, GRADIENTS)
    stiffness: float = _field(1000.0, MODEL, checks.positive)
    xi: Sequence[float] | None = _field(None, MODEL, values.xi, sequence=True)

    # More about the blur and the motion
    border: str = _field("auto", IMAGING, ("auto", *BORDERS), fitted=True)
    psf_region: Sequence[int] | None = _field(None, IMAGING, values.box, sequence=True)
    gamma: float | str | None = _field(None, IMAGING, values.gamma, fitted=True)
    clipped_at: float | None = _field(None, IMAGING, checks.positive, fitted=True)
    background: Sequence[float] | float | None = _field(None, IMAGING, values.levels, sequence=True)
    dark_objects: bool = _field(False, MODEL, values.switch)
    deepening: float | None = _field(None, IMAGING, values.deepening)
    shifts: ArrayLike | None = _field(None, GEOMETRY, checks.finite_array, table=True, fitted=True)
    found_psf: ArrayLike | None = _field(None, IMAGING, values.found_psf, table=True)
    made_for: Mapping[str, Any] | None = _field(None, IMAGING, values.made_for)
    optics_from: Mapping[str, str] | None = _field(None, IMAGING, values.origins)

    # More about the noise and the similar patches
    noise_model: Sequence[Sequence[float]] | None = _field(
        None, IMAGING, values.noise_model, table=True, fitted=True
    )
    noise_curve: Sequence[Sequence[float]] | None = _field(
        None, IMAGING, values.noise_curve, table=True, fitted=True
    )
    noise_spectrum: Sequence[Sequence[float]] | None = _field(
        None, IMAGING, values.noise_spectrum, table=True, fitted=True
    )
    low_rank_strength: float | None = _field(None, IMAGING, values.strength, fitted=True)
    low_rank_rounds: int | None = _field(None, IMAGING, values.count, fitted=True)

    # The solver
    solver: str = _field("auto", MODEL, ("auto", *SOLVERS))
    tol: float | None = _field(None, RUN, values.not_negative, fitted=True)
    max_iter: int | None = _field(None, RUN, values.count)
    init: str | ArrayLike | None = _field(None, RUN, values.init, fitted=True)
    labels: int = _field(32, RUN, partial(values.count, least=2))
    device: str = _field("auto", RUN, DEVICES)

    def __post_init__(self) -> None:
        for each in fields(self):
            if (value := getattr(self, each.name)) is not each.default:
                object.__setattr__(self, each.name, ARGUMENTS[each.name].check(each.name, value))
        for fault, message in self._conflicts():
            if fault:
                raise ValueError(message)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        for name in arguments:
            if name not in ARGUMENTS:
                close = difflib.get_close_matches(str(name), ARGUMENTS, 1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(ARGUMENTS)}."
                raise TypeError(f"There is no argument {name!r}. {hint}")
        stored = values.made_for("made_for", arguments.get("made_for") or {})
        psf = arguments.get("psf")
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

    @cached_property
    def energy(self) -> Energy:
        return Energy.of(self)

    @cached_property
    def instrument(self) -> Instrument:
        """Its border may still be "auto", and its noise and shifts are not measured yet."""
        psf, found, given = self.psf, None, isinstance(self.psf, np.ndarray)
        scope = {"optics": self.optics, "optics_from": self.optics_from}
        if given or self.optics is None:
            scope = dict.fromkeys(scope)
        if self.found_psf is not None and not given and self.optics is None:
            found = np.asarray(self.found_psf)
            psf = found if found.size > 1 else None
        gamma = 1.0 if self.gamma in (None, "auto") else self.gamma
        deepening = (self.deepening or 0.0) * (scope["optics"] is not None)
        warps = None if isinstance(self.warps, str) else self.warps
        return Instrument.of(
            self, psf=psf, found_psf=found, gamma=gamma, deepening=deepening, warps=warps, **scope
        )

    def effective(self) -> "Request":
        """Return the request with the values that its other arguments force."""
        forced = {name: value for name, (value, _) in self._forced().items()}
        return replace(self, **forced) if forced else self

    def warn_if_overridden(self, pinned: Collection[str]) -> None:
        """Say which of the arguments that the caller has named cannot be kept."""
        for name, (value, reason) in self._forced().items():
            if name in pinned and getattr(self, name) != value:
                watch.warn(f"{reason}, so {name} is {value!r} and not {getattr(self, name)!r}.")

    def _forced(self) -> dict[str, tuple[Any, str]]:
        """Return the value that an argument has to take, and why."""
        forced: dict[str, tuple[Any, str]] = {}
        if self.time_axis is not None:
            forced["low_rank"] = 1.0, "time_axis works through all of the low-rank stage"
        if (entry := SOLVERS.get(self.solver)) and entry.for_camera:
            if self.instrument.pointwise:
                raise ValueError(f"solver={self.solver!r} needs a psf.")
            if not entry.solver.regularized:
                reason, plain = f"{self.solver!r} has no regularizer", ("tv", 1.0, 0.0)
                names = "regularizer", "q", "contrast"
                forced |= {name: (v, reason) for name, v in zip(names, plain, strict=True)}
            if self.data_term == "l2":
                forced["data_term"] = "camera", f"{self.solver!r} needs photon counts"
        return forced

    def _conflicts(self) -> list[tuple[bool, str]]:
        energy, instrument = self.energy, self.instrument
        only_pointwise = {
            "keep_known is for filling in pixels, and {}.": self.keep_known,
            "time_axis is for denoising and filling in, and {}. Put that axis in batch_axes.": (
                self.time_axis is not None
            ),
            "mosaic restores each part alone, and {}.": self.mosaic not in (None, "auto"),
        }
        return [
            *energy.conflicts(),
            *instrument.conflicts(energy.term),
            (
                instrument.encodes and energy.color_space == "lab",
                "gamma and clipped_at cannot go with color_space='lab'. Use 'opponent'.",
            ),
            (
                bool(self.deepening) and self.optics is None and not instrument.blind,
                "deepening changes a computed PSF with depth, so it needs optics as well.",
            ),
            (
                self.contrast > 0 and not energy.term.quadratic,
                f"contrast cannot be given back under data_term={self.data_term!r}. Leave it at 0.",
            ),
            *(
                (asked and not instrument.pointwise, text.format(_NOT_POINTWISE))
                for text, asked in only_pointwise.items()
            ),
        ]


ARGUMENTS: dict[str, Argument] = {each.name: each.metadata[Argument] for each in fields(Request)}


def leaves_the_model_open(given: Collection[str]) -> bool:
    """Return whether everything is to be chosen, as it is unless a model option or lam is given."""
    return not set(given) & set(names(MODEL))


def names(purpose: Purpose) -> list[str]:
    return [name for name, argument in ARGUMENTS.items() if argument.purpose is purpose]
