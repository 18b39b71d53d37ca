"""The models that the automatic choice tries, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from . import linear

#: Some arguments of `restore`.
Options = dict[str, Any]


@dataclass(frozen=True)
class Facts:
    """What decides whether a candidate is worth a trial."""

    channels: int
    #: The correlation of the channels' edges: a photograph's colours share them, stains often not.
    likeness: float
    blurred: bool
    #: Whether the blur is that of a volume, and whether that has many photons.
    deep: bool
    bright: bool
    #: Whether trials can judge its deconvolution, whether the objects are darker than their ground,
    #: and how many times as deep as wide a voxel is.
    tried: bool
    dark_objects: bool
    stretch: float
    enlarged: bool
    masked: bool
    #: Whether a blur or a mask hides what models differ in, so that no trial can rank them.
    hidden: bool
    specks: bool
    #: Of the noise: whether it grows with brightness, has a grain, and has been through a camera's
    #: processing.
    grows: bool
    grainy: bool
    processed: bool
    nonnegative: bool
    #: Whether its tails are no longer than a Gaussian's.
    gaussian: bool
    #: The best options so far.
    best: Options

    @property
    def open(self) -> bool:
        """Whether Stein's estimate can rank models."""
        return not (self.hidden or self.specks or self.processed)

    @property
    def plain(self) -> bool:
        """Whether it can also judge models that keep sharp peaks, and so would keep outliers."""
        return self.open and self.gaussian and not self.grainy

    @property
    def spectral(self) -> bool:
        """Whether there are many channels, which mix fewer substances.

        Most of the gain then comes from their principal components, in the low-rank stage.
        """
        return self.channels > 8 and self.likeness > 0.08

    @property
    def unlike(self) -> bool:
        """Whether the channels have edges of their own."""
        return self.channels > 1 and self.likeness < 0.6

    @property
    def coupling(self) -> Options:
        """The options that suit the channels without a trial."""
        if self.unlike:
            return {"norm": "channelwise"}
        return {"color_space": "opponent"} if self.channels == 3 else {}

    @property
    def apart(self) -> Options:
        return {"norm": "channelwise"} if self.channels > 1 else {}

    @property
    def stack(self) -> Options:
        return _STACK | self.apart | ({"dark_objects": True} if self.dark_objects else {})

    @property
    def refereed(self) -> bool:
        """Whether trials can rank the models of a stack."""
        return self.tried and not self.specks

    @property
    def by_voxel(self) -> Options:
        """Smooth along z as much as across it, however deep the voxel is."""
        return {"depth_weight": round(self.stretch, 2)} if self.stretch > 1.2 else {}

    @property
    def soft(self) -> Options:
        term = "anscombe" if self.grows else "l2"
        return {"regularizer": "hessian", "alpha": 0.3 if self.grows else 0.5, "data_term": term}

    @property
    def colour(self) -> bool:
        return self.best.get("color_space") == "opponent"


class Turn(Enum):
    FIRST = auto()
    #: Variations of the best so far, which gain too little to matter in a stage's pilot.
    POLISH = auto()
    #: Models of another kind, which the best so far has to beat.
    RIVAL = auto()
    #: What is left to fall back on. A stage that has settled the model needs none.
    FALLBACK = auto()


@dataclass(frozen=True)
class Candidate:
    name: str
    applies: Callable[[Facts], bool]
    options: Callable[[Facts], Options]
    #: It has to win by this share of the noise's variance.
    margin: float = 0.0
    #: The options without which the others make no sense, should they be pinned otherwise.
    needs: tuple[str, ...] = ()
    turn: Turn = Turn.FIRST


def rough(options: Options) -> Options:
    """Return a cheaper model that serves as well as a stage's pilot, or else the same one.

    In luminance and chroma, the Frobenius norm takes a quarter of the nuclear norm's time.
    """
    return options | {"norm": "frobenius"} if options.get("color_space") == "opponent" else options


def _hidden(f: Facts) -> Options:
    # Where there are no data, the iterate oscillates by part of a grey level for a long time.
    return {"regularizer": "hessian", "alpha": 0.6 if f.blurred else 0.3, "tol": 1e-3} | f.coupling


_SPECKS = {"data_term": "l1", "regularizer": "hessian", "alpha": 0.3, "norm": "frobenius"}
#: About how uncertain a difference of estimates is. A slower model has to win by that.
_UNSURE = 0.002

_CAMERA: Options = {"data_term": "camera", "regularizer": "hessian"}
#: Mixed derivatives gain next to nothing in a stack, for twice the memory.
_STACK = _CAMERA | {"alpha": 0, "second_order": "diagonal"}

#: The trials stop where the run does, so stopping early costs nothing that they cannot see.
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
    # In a tie this keeps the intensities better. In a photograph, q < 1 does that better still.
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
