"""Ready comparisons: what each one ticks and types in the Compare widget. No Qt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Experiment:
    label: str
    #: What to look for.
    hint: str = ""
    norms: tuple[str, ...] = ()
    regularizers: tuple[str, ...] = ()
    solvers: tuple[str, ...] = ()
    q: str = ""
    #: Whether the model is TV, in RGB as well as in the colour space that is chosen for the image.
    as_published: bool = False


OWN = "own"
EXPERIMENTS = {
    "norms": Experiment(
        "Norms",
        "Look for false colours along edges. “lum.” is luminance and chroma.",
        norms=("nuclear", "frobenius", "channelwise"),
        as_published=True,
    ),
    "q": Experiment(
        "Edges q",
        "A smaller q keeps the contrast of edges, and makes gentle shading flat.",
        regularizers=("tv",),
        q="1, 0.75, 0.5",
    ),
    "orders": Experiment(
        "TV against TGV",
        "TV turns gentle shading into steps. TGV keeps it a ramp, and Hessian softens edges too.",
        regularizers=("tv", "tgv", "hessian"),
    ),
    "solvers": Experiment(
        "Solvers",
        "All reach the same image. Compare their curves and their seconds.",
        solvers=("pdhg-accelerated", "pdhg", "pdhg-adaptive", "admm", "fgp"),
    ),
    OWN: Experiment("My own"),
}
