"""Solve what is in view while the settings move."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from ...measure.survey import Survey
from ...pipeline import tiles
from ...pipeline.picture import Picture
from ..display.layers import Display
from ..display.result_layers import ResultLayers
from ..inputs.selection import Selection
from ..parts.jobs import Job, Runner
from ..runs import work
from ..runs.orders import Order, Update
from ..runs.session import results_of

#: The second is for deconvolving a volume, where each plane in view needs dozens of others.
_LARGEST_SIDES = 1024, 128
#: A wider margin would match the full run more closely at small λ, but would no longer feel live.
_WIDEST_MARGIN = {1: 512, 2: 96, 3: 16}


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

    @property
    def layers(self) -> list[Any]:
        return self._layers.layers

    def update(self, order: Order, on_chosen: Callable[[dict[str, Any], str], None]) -> None:
        """Drop the work in hand, and start on this. `on_chosen` gets a model that it chooses."""
        if "upscale" in order.arguments:
            raise ValueError("There is no preview of super-resolution. Press Run.")
        whole = order.selection
        side = _LARGEST_SIDES["psf" in order.arguments and len(whole.spatial) == 3]
        seen = _limited(whole.within(self._viewer, plane=True), side)
        if (key := _what_is_measured(order)) != self._key:
            self._key, self._known = key, {}
        known = self._known

        def show(update: Update) -> None:
            metadata = {"vtv": {"recipe": update.recipe, "status": update.status}}
            self._layers.show(seen, update.arrays, metadata, "psf" in order.arguments)
            # Additive layers would add their light to the preview's.
            if any(source.blending == "additive" for source in whole.layers):
                for layer in (*whole.layers, *results_of(whole.layers, self._viewer.layers)):
                    if layer.visible:
                        layer.visible = False
                        self._hidden.append(layer)
            self._on_lam(update.recipe["lam"])
            self._say(f"Preview at λ = {update.recipe['lam']:g}.")

        def ended(error: str) -> None:
            self._layers.end("failed" if error else "stopped")
            if error:
                self._say(error, error=True)

        self._runner.start(
            lambda job: _solve(job, order, seen, known, show, on_chosen),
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


def _what_is_measured(order: Order) -> tuple[Any, ...]:
    """Return all that the measurements of the whole image depend on."""
    whole, arguments = order.selection, order.arguments
    mask = arguments.get("mask")
    mask = mask.data if isinstance(mask, Picture) else mask
    return (
        [id(array) for array in whole.arrays],
        (whole.region, whole.spatial, whole.channel, whole.time),
        "psf" in arguments,
        zlib.crc32(np.packbits(mask != 0).data) if isinstance(mask, np.ndarray) else id(mask),
    )


def _limited(selection: Selection, side: int) -> Selection:
    def middle(part: slice) -> slice:
        spare = max(0, part.stop - part.start - side) // 2
        return slice(part.start + spare, part.stop - spare)

    return replace(selection, region=tuple(map(middle, selection.region)))


def _solve(
    job: Job,
    order: Order,
    seen: Selection,
    known: dict[str, Any],
    show: Callable[[Update], None],
    on_chosen: Callable[[dict[str, Any], str], None],
) -> None:
    """Use the full run's range, noise model and lam, and a margin, so that the two agree."""
    whole = order.open()
    survey = known.setdefault("survey", Survey(whole.source))
    if whole.request.border == "auto" and "border" in known:
        whole = replace(whole, request=replace(whole.request, border=known["border"]))
    plan = whole.plan(survey, warn=False)
    if order.automatic:
        job.post(on_chosen, *work.chosen(survey, plan))
    if order.arguments.get("border") == "auto":
        known["border"] = plan.instrument.border
    widest = _WIDEST_MARGIN[len(seen.spatial)]
    margins = [min(depth, widest) for depth in tiles.overlaps(survey, plan)]
    padded = seen.widened(margins, order.selection)
    asked = {n: order.arguments[n] for n in ("mask", "solver", "device") if n in order.arguments}
    part = Order(
        padded, plan.recipe() | {"psf": plan.instrument.psf, "psf_region": None} | asked
    ).load()
    inner = tuple(
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(seen.region, padded.region, strict=True)
    )
    display, run = Display(padded, part), part.run(part.plan(warn=False))
    work.stream(job, run, lambda image: [array[inner] for array in display(image)], show)
