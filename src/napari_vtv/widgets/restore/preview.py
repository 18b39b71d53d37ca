"""Solve what is in view while the settings move."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtWidgets import QWidget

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


class Hooks(NamedTuple):
    """What a preview tells its widget, on the GUI thread."""

    say: Callable[..., None]
    #: A model that it has chosen, and a lam that it has matched.
    on_chosen: Callable[[dict[str, Any], str], None]
    on_matched: Callable[[float], None]
    #: Its first point, and every update, after the layers have been brought up to date.
    on_begin: Callable[[dict[str, Any], Any], Any]
    on_update: Callable[[Update], None]
    #: The share that is done, or None while that is not known.
    on_progress: Callable[[float | None], None]


class Preview:
    def __init__(self, viewer: Any, owner: QWidget, hooks: Hooks) -> None:
        self._viewer, self._hooks = viewer, hooks
        self._runner = Runner(owner)
        self._layers = ResultLayers(viewer, "preview", hides_additive=False)
        self._key: Any = None
        self._known: dict[str, Any] = {}
        self._hidden: list[Any] = []

    @property
    def layers(self) -> list[Any]:
        return self._layers.layers

    def update(self, order: Order) -> None:
        """Drop the work in hand, and start on this."""
        if "upscale" in order.arguments:
            raise ValueError("There is no preview of super-resolution. Press Run.")
        whole, hooks = order.selection, self._hooks
        side = _LARGEST_SIDES["psf" in order.arguments and len(whole.spatial) == 3]
        in_view = whole.within(self._viewer, plane=True)
        seen = in_view.middle(dict.fromkeys(whole.spatial, side))
        cropped = f" It covers only the middle {side} pixels." * (seen.shape != in_view.shape)
        if (key := _what_is_measured(order)) != self._key:
            self._key, self._known = key, {}
        known, begun = self._known, False

        def show(differs: str, update: Update) -> None:
            nonlocal begun
            if not begun:
                begun = True
                hooks.on_begin(update.recipe, (id(whole.arrays[0]), seen.region))
            finished, lam = update.result is not None, update.recipe["lam"]
            # On its way from a flat start, the image is a cartoon that Run would never give.
            if finished or update.recipe["init"] == "image":
                self._draw(order, seen, update)
            hooks.on_update(update)
            hooks.on_progress(1 if finished else update.progress)
            hooks.say(
                f"Preview at λ = {lam:g}. {differs}{cropped}"
                if finished
                else f"The preview is not finished yet. {update.doing}…"
            )

        def ended(error: str) -> None:
            self._layers.end("failed" if error else "stopped")
            if error:
                hooks.on_progress(0)
                hooks.say(error, error=True)

        self._runner.start(
            lambda job: _solve(job, order, seen, known, show, hooks),
            ended,
            on_activity=hooks.say,
            on_warning=hooks.say,
        )
        hooks.on_progress(None)
        hooks.say("The preview is not finished yet.")

    def close(self) -> None:
        self.abandon()
        self._layers.remove()
        self._key, self._known = None, {}
        while self._hidden:
            self._hidden.pop().visible = True

    def abandon(self) -> None:
        if self._runner.busy:
            self._runner.abandon()
            self._hooks.on_progress(0)

    def _draw(self, order: Order, seen: Selection, update: Update) -> None:
        metadata = {"vtv": {"recipe": update.recipe, "status": update.status}}
        self._layers.show(seen, update.arrays, metadata, "psf" in order.arguments)
        # Additive layers would add their light to the preview's.
        if any(source.blending == "additive" for source in seen.layers):
            for layer in (*seen.layers, *results_of(seen.layers, self._viewer.layers)):
                if layer.visible:
                    layer.visible = False
                    self._hidden.append(layer)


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


def _solve(
    job: Job,
    order: Order,
    seen: Selection,
    known: dict[str, Any],
    show: Callable[[str, Update], None],
    hooks: Hooks,
) -> None:
    """Use the full run's range, noise model and lam, and a margin, so that the two agree."""
    whole = order.open()
    survey = known.setdefault("survey", whole.survey)
    if whole.request.border == "auto" and "border" in known:
        whole = replace(whole, request=replace(whole.request, border=known["border"]))
    plan = whole.plan(survey, warn=False, like=order.like)
    if order.automatic:
        job.post(hooks.on_chosen, *work.chosen(plan))
    if order.like:
        job.post(hooks.on_matched, plan.lam)
    if order.arguments.get("border") == "auto":
        known["border"] = plan.instrument.border
    widest = _WIDEST_MARGIN[len(seen.spatial)]
    margins = [min(depth, widest) for depth in tiles.overlaps(survey, plan)]
    padded = seen.widened(margins, order.selection)
    asked = {n: order.arguments[n] for n in ("mask", "solver", "device") if n in order.arguments}
    part = Order(
        padded, plan.settings() | {"psf": plan.instrument.psf, "psf_region": None} | asked
    ).load()
    inner = tuple(
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(seen.region, padded.region, strict=True)
    )
    display, run = Display(padded, part), part.run(part.plan(warn=False))
    differs = partial(show, _difference(padded, order.selection, plan.deep))
    work.stream(job, run, lambda image: [array[inner] for array in display(image)], differs)


def _difference(solved: Selection, whole: Selection, deep: bool) -> str:
    """Say how a solve of one part compares with Run."""
    coupled = *whole.spatial, whole.time
    if all(solved.region[k] == whole.region[k] for k in coupled if k is not None):
        return "Run gives the same."
    if deep:
        return "It sees only the light near this part, so Run can differ in haze and brightness."
    return "It solves only this part, so Run can differ slightly, most of all near its rim."
