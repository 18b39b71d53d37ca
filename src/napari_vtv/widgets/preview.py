"""Solve what is in view while the settings move."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from .. import tiling
from ..api import automatic
from ..api.run import Run
from ..api.source import Source
from . import work
from .jobs import Job, Runner
from .layers import Display, ResultLayers
from .selection import Selection
from .work import Request, Update

_LARGEST_SIDE = 1024
#: A wider margin would match the full run more closely at small λ, but would no longer feel live.
_WIDEST_MARGIN = {1: 512, 2: 96, 3: 16}
#: What is measured on the whole image, and does not depend on the model.
_MEASURED = ("data_range", "noise_model", "border")


class Preview:
    def __init__(
        self, viewer: Any, owner: QWidget, say: Callable[..., None], on_lam: Callable[[float], None]
    ) -> None:
        self._viewer, self._say, self._on_lam = viewer, say, on_lam
        self._runner = Runner(owner)
        self._layers = ResultLayers(viewer, "preview", hides_additive=False)
        self._key: Any = None
        self._known: dict[str, Any] = {}
        self._hidden: list[Any] = []

    def update(self, request: Request) -> None:
        """Drop the work in hand, and start on this."""
        if "upscale" in request.arguments:
            raise ValueError("There is no preview of super-resolution. Press Run.")
        whole = request.selection
        seen = _limited(whole.within(self._viewer, plane=True))
        if (key := _what_is_measured(request)) != self._key:
            self._key, self._known = key, {}
        known = self._known

        def show(update: Update) -> None:
            self._layers.show(
                seen, update.arrays, 1, {"recipe": update.recipe, "status": update.status}
            )
            for source in whole.layers:
                if source.blending == "additive" and source.visible:
                    source.visible = False
                    self._hidden.append(source)
            self._on_lam(update.recipe["lam"])
            self._say(f"Preview at λ = {update.recipe['lam']:g}.")

        def ended(error: str) -> None:
            self._layers.end("failed" if error else "stopped")
            if error:
                self._say(error, error=True)

        self._runner.start(
            lambda job: _solve(job, request, seen, known, show),
            ended,
            on_activity=self._say,
            on_warning=self._say,
        )

    def close(self) -> None:
        self._runner.abandon()
        self._layers.remove()
        self._key, self._known = None, {}
        while self._hidden:
            self._hidden.pop().visible = True

    def abandon(self) -> None:
        self._runner.abandon()


def _what_is_measured(request: Request) -> tuple[Any, ...]:
    """Return all that the measurements of the whole image depend on."""
    whole, arguments = request.selection, request.arguments
    mask = arguments.get("mask")
    return (
        [id(array) for array in whole.arrays],
        (whole.region, whole.spatial, whole.channel),
        (arguments.get("color_space") == "lab", arguments.get("data_range"), "psf" in arguments),
        zlib.crc32(np.packbits(mask).data) if isinstance(mask, np.ndarray) else id(mask),
    )


def _limited(selection: Selection) -> Selection:
    def middle(part: slice) -> slice:
        spare = max(0, part.stop - part.start - _LARGEST_SIDE) // 2
        return slice(part.start + spare, part.stop - spare)

    return replace(selection, region=tuple(map(middle, selection.region)))


def _solve(
    job: Job,
    request: Request,
    seen: Selection,
    known: dict[str, Any],
    show: Callable[[Update], None],
) -> None:
    """Use the full run's range, noise model and lam, and a margin, so that the two agree."""
    whole, settings = request.open()
    # The sample is the slow part of every measurement, and the same for each.
    whole = known.setdefault("source", whole)
    remembered = {
        n: known[n] for n in _MEASURED if n in known and getattr(settings, n) in (None, "auto")
    }
    settings = automatic.resolve(whole, replace(settings, **remembered), warn=False)
    known |= {
        name: getattr(settings, name)
        for name in _MEASURED
        if name not in request.arguments or request.arguments[name] == "auto"
    }
    widest = _WIDEST_MARGIN[len(seen.spatial)]
    margins = [min(depth, widest) for depth in tiling.overlaps(whole, settings)]
    padded = seen.widened(margins, request.selection)
    arguments = settings.recipe() | {
        n: request.arguments[n] for n in ("psf", "mask", "solver") if n in request.arguments
    }
    values, local = Request(padded, arguments).load()
    inner = [
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(seen.region, padded.region, strict=True)
    ]
    inside = (slice(None),) * seen.joint + tuple(inner)
    display = Display(seen, values[inside])
    work.stream(job, Run(Source(values, local), local), lambda image: display(image[inside]), show)
