"""The table of models that the automatic choice tries, in order.

A *candidate* is a set of arguments of `restore`, with the condition under which it is worth trying.
The condition depends on the *facts*: what has been measured of the image, and which candidate is
the best so far. A *turn* is a group of candidates that the search tries together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from . import linear

#: Some of the arguments of `restore`, by name.
Options = dict[str, Any]


@dataclass(frozen=True)
class Facts:
    """The properties of an image and its noise that decide which candidates are tried."""

    channels: int
    #: The correlation of the channels' edges. A photograph's colours share their edges, and stains
    #: often do not.
    likeness: float
    #: Whether the operator is not the identity, because of a blur or an enlargement.
    blurred: bool
    #: Whether the blur is three-dimensional.
    deep: bool
    #: Whether the blur is three-dimensional and the image has many photons.
    bright: bool
    #: Whether trials can estimate the error of the deconvolved stack: see `camera.is_refereed`.
    tried: bool
    #: Whether a stack's objects are darker than their background.
    dark_objects: bool
    #: The voxel's size along the first spatial axis, divided by its smallest size.
    stretch: float
    enlarged: bool
    #: Whether any data are missing.
    masked: bool
    #: Whether a blur or a mask hides the detail in which models differ, so that the error of the
    #: predicted data cannot rank them.
    hidden: bool
    #: Whether impulses outweigh the rest of the noise.
    specks: bool
    #: Whether the noise grows with brightness.
    grows: bool
    #: Whether the noise is correlated between neighbouring pixels.
    grainy: bool
    #: Whether the noise has been through a camera's processing or JPEG.
    processed: bool
    #: Whether no sampled value is below zero.
    nonnegative: bool
    #: Whether the noise's tails are no longer than a Gaussian's.
    gaussian: bool
    #: The options of the best candidate so far. They are empty until one has been tried.
    best: Options

    @property
    def open(self) -> bool:
        """Whether Stein's unbiased risk estimate can rank models on this image."""
        return not (self.hidden or self.specks or self.processed)

    @property
    def plain(self) -> bool:
        """Whether Stein's estimate can also judge models that keep sharp peaks.

        Such models keep outliers too, so the noise has to be Gaussian and uncorrelated.
        """
        return self.open and self.gaussian and not self.grainy

    @property
    def spectral(self) -> bool:
        """Whether there are many correlated channels, as when they mix a few substances.

        Most of the gain then comes from their principal components, in the low-rank stage.
        """
        return self.channels > 8 and self.likeness > 0.08

    @property
    def unlike(self) -> bool:
        """Whether the channels have edges of their own."""
        return self.channels > 1 and self.likeness < 0.6

    @property
    def coupling(self) -> Options:
        """The options for coupling the channels, where no trial can choose them."""
        if self.unlike:
            return {"norm": "channelwise"}
        return {"color_space": "opponent"} if self.channels == 3 else {}

    @property
    def apart(self) -> Options:
        """The options that restore each channel independently."""
        return {"norm": "channelwise"} if self.channels > 1 else {}

    @property
    def stack(self) -> Options:
        """The options from which every model for deconvolving a stack starts."""
        return _STACK | self.apart | ({"dark_objects": True} if self.dark_objects else {})

    @property
    def refereed(self) -> bool:
        """Whether trials can rank the models of a stack."""
        return self.tried and not self.specks

    @property
    def by_voxel(self) -> Options:
        """The options that smooth as much per voxel along z as within a plane.

        They are empty unless the voxel is clearly deeper than it is wide.
        """
        return {"depth_weight": round(self.stretch, 2)} if self.stretch > 1.2 else {}

    @property
    def soft(self) -> Options:
        """The options of the basic denoising model: Hessian, with a data term for this noise."""
        term = "anscombe" if self.grows else "l2"
        return {"regularizer": "hessian", "alpha": 0.3 if self.grows else 0.5, "data_term": term}

    @property
    def colour(self) -> bool:
        """Whether the best candidate so far works in luminance and chroma."""
        return self.best.get("color_space") == "opponent"


class Turn(Enum):
    """The groups of candidates, in the order in which the search tries them."""

    #: The basic models for each kind of image.
    FIRST = auto()
    #: Variations of the best model so far. They gain too little to matter in a stage's pilot.
    POLISH = auto()
    #: Models of another kind, which compete with the best so far.
    RIVAL = auto()
    #: The safe models to fall back on. They are skipped if a stage has settled the model.
    FALLBACK = auto()


@dataclass(frozen=True)
class Candidate:
    """A model to try: `applies` says when it is tried, and `options` returns its arguments."""

    name: str
    applies: Callable[[Facts], bool]
    options: Callable[[Facts], Options]
    #: The fraction of the noise's variance by which its error has to beat the best so far.
    margin: float = 0.0
    #: The names of the options that are essential. The candidate is skipped if the caller has fixed
    #: any of them at another value.
    needs: tuple[str, ...] = ()
    turn: Turn = Turn.FIRST


def rough(options: Options) -> Options:
    """Return the options of a cheaper model that is just as good a pilot for a stage.

    In luminance and chroma this is the Frobenius norm, which takes a quarter of the nuclear norm's
    time. Other options are returned unchanged.
    """
    return options | {"norm": "frobenius"} if options.get("color_space") == "opponent" else options


def _hidden(f: Facts) -> Options:
    # Where there are no data, the iterate oscillates by part of a grey level for a long time.
    return {"regularizer": "hessian", "alpha": 0.6 if f.blurred else 0.3, "tol": 1e-3} | f.coupling


_SPECKS = {"data_term": "l1", "regularizer": "hessian", "alpha": 0.3, "norm": "frobenius"}
#: The approximate uncertainty of a difference between two error estimates, as a fraction of the
#: noise's variance. A slower model has to win by this margin.
_UNSURE = 0.002

_CAMERA: Options = {"data_term": "camera", "regularizer": "hessian"}
#: The model for a stack. It has no mixed derivatives, which gain next to nothing there and need
#: twice the memory.
_STACK = _CAMERA | {"alpha": 0, "second_order": "diagonal"}

#: A loose tolerance for the stacks that trials can judge. The trials stop where the run does, so
#: their error estimate includes any cost of stopping early.
_BRIEF: Options = {"tol": 0.04}

CANDIDATES = (
    Candidate(
        "threads and spots without haze",
        lambda f: f.refereed,
        lambda f: f.stack | _BRIEF | f.by_voxel,
        needs=("data_term",),
    ),
    Candidate(
        "thin structures without haze",
        lambda f: f.refereed,
        lambda f: f.stack | _BRIEF,
        needs=("data_term",),
    ),
    Candidate(
        "smooth structures without haze",
        lambda f: f.refereed,
        lambda f: f.stack | _BRIEF | f.by_voxel | {"huber": 10.0},
        needs=("data_term",),
    ),
    # A linear penalty draws bright spots together into points. This one is quadratic throughout.
    Candidate(
        "a bright stack",
        lambda f: f.bright and not (f.specks or f.enlarged or f.best),
        lambda f: f.stack | {"huber": 10.0},
        needs=("data_term",),
    ),
    Candidate(
        "a dim stack",
        lambda f: f.deep and not (f.specks or f.enlarged or f.best),
        lambda f: f.stack,
        needs=("data_term",),
    ),
    Candidate(
        "a camera behind a blur",
        lambda f: f.blurred and f.grows and not (f.specks or f.enlarged or f.best),
        lambda f: _CAMERA | {"alpha": 0.7} | f.coupling,
        needs=("data_term",),
    ),
    Candidate(
        "photon counts behind a blur",
        lambda f: f.blurred and f.grows and f.nonnegative and not (f.specks or f.best),
        lambda f: _hidden(f) | {"data_term": "poisson"},
        needs=("data_term",),
    ),
    Candidate(
        "even noise behind a blur",
        lambda f: f.blurred and not (f.specks or f.enlarged or f.masked or f.best),
        lambda f: _hidden(f) | {"solver": "admm-fourier", "tol": None},
        needs=("solver",),
    ),
    Candidate(
        "soft structures behind a blur or a mask",
        lambda f: f.hidden and not f.best,
        lambda f: _hidden(f) | {"data_term": "l1" if f.specks else "l2"},
    ),
    Candidate("specks on soft structures", lambda f: f.specks and not f.hidden, lambda f: _SPECKS),
    Candidate(
        "specks on flat regions",
        lambda f: f.specks and not f.hidden,
        lambda f: {"data_term": "l1", "norm": "frobenius"},
    ),
    # A camera's colour noise comes in blotches that no estimate can tell from colour.
    Candidate(
        "luminance and chroma",
        lambda f: (
            not f.best and (f.processed or (f.open and f.channels == 3 and f.likeness > 0.15))
        ),
        lambda f: f.soft | ({"color_space": "opponent"} if f.channels == 3 else {}),
    ),
    Candidate(
        "each channel by itself",
        lambda f: f.open and f.unlike and not (f.spectral or (f.colour and f.grainy)),
        lambda f: f.soft | {"norm": "channelwise"},
    ),
    Candidate(
        "shared edges",
        lambda f: f.open and not f.colour,
        lambda f: f.soft,
    ),
    Candidate(
        "softer",
        lambda f: f.open and not f.colour and "alpha" in f.best,
        lambda f: f.best | {"alpha": round(f.best["alpha"] / 3, 2)},
        turn=Turn.POLISH,
    ),
    Candidate(
        "flatter",
        lambda f: f.plain and not f.colour and f.best.get("alpha") == f.soft["alpha"],
        lambda f: f.best | {"alpha": round(f.best["alpha"] + 0.25, 2)},
        _UNSURE,
        turn=Turn.POLISH,
    ),
    # At equal error, a Bregman step keeps intensities better. In a photograph, q < 1 beats it.
    Candidate(
        "contrast given back",
        lambda f: f.open and (f.grainy or not f.colour),
        lambda f: f.best | {"contrast": 1.0},
        turn=Turn.POLISH,
    ),
    # Run to the end, this model flattens gentle shading, so it is stopped early.
    Candidate(
        "sharper edges",
        lambda f: f.plain and (f.colour or not f.grows),
        lambda f: f.best | {"contrast": 0.0, "q": 0.7, "tol": 1.5e-3},
        _UNSURE,
        turn=Turn.POLISH,
    ),
    Candidate(
        "flat colours",
        lambda f: f.plain and not f.grows,
        lambda f: {"data_term": "l2", "q": 0.5},
        _UNSURE,
        turn=Turn.RIVAL,
    ),
    Candidate(
        "a linear filter",
        lambda f: not (f.hidden or f.specks or f.processed),
        lambda f: linear.OPTIONS,
        needs=tuple(linear.OPTIONS),
        turn=Turn.FALLBACK,
    ),
    Candidate(
        "soft structures, where nothing else fits",
        lambda f: not f.best,
        lambda f: f.soft,
        turn=Turn.FALLBACK,
    ),
)
