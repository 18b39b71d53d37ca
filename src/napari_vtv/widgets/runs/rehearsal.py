"""Compile what a first Run will need while the user is still looking at the image."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from ... import watch
from ...operators import psfs
from ...pipeline.picture import Picture
from ...pipeline.restoration import Restoration
from ..inputs.selection import Selection
from ..parts.controls import later
from ..parts.jobs import Job, Runner
from .orders import Order
from .work import glimpse

_DELAY_MS = 300
#: By the number of spatial axes, the size of the piece that is restored.
_PIECES = {1: (512,), 2: (96, 96), 3: (12, 48, 48)}

#: The kinds of work that this process has been through. Kernels do not depend on an image's size.
_rehearsed: set[tuple[Any, ...]] = set()


class Rehearsal:
    """Restores a small piece of the image in the background, and throws the result away."""

    def __init__(self, owner: QWidget, wanted: Callable[[], tuple[Selection, bool]]) -> None:
        """`wanted` returns the image and whether it is blurred, or raises ValueError."""
        self._wanted, self._runner = wanted, Runner(owner)
        self._due = later(owner, self._begin, _DELAY_MS)
        self._kind: tuple[Any, ...] = ()

    def start(self) -> None:
        self._due.start()

    def give_way(self) -> None:
        self._due.stop()
        self._runner.abandon()

    def _begin(self) -> None:
        selection, blurred, kind = None, False, (2, 3, False)
        with suppress(ValueError):
            selection, blurred = self._wanted()
            kind = len(selection.spatial), selection.channels, blurred
        if kind in _rehearsed or (self._runner.busy and kind == self._kind):
            return

        def rehearse(job: Job) -> None:
            with watch.watching(on_warning=lambda text: None):
                work = _of_piece(selection, blurred) if selection else _of_photograph()
                glimpse(work)
                _ = work.run().finish().report
            _rehearsed.add(kind)

        # A failure costs nothing: Run meets it again, and reports it.
        self._kind = kind
        self._runner.start(rehearse, lambda error: None)


def _of_piece(selection: Selection, blurred: bool) -> Restoration:
    sides = dict(zip(selection.spatial, _PIECES[len(selection.spatial)], strict=True))
    if selection.channel is not None:
        sides[selection.channel] = selection.shape[selection.channel]
    piece = replace(selection.as_input(), time=None).middle(sides, others=1)
    arguments = {"psf": psfs.gaussian(1.0, (1.0,) * len(piece.spatial))} if blurred else {}
    return Order(piece, arguments, automatic=True).load()


def _of_photograph() -> Restoration:
    ramps = np.add.outer(np.arange(96) // 12 % 2, np.linspace(0, 1, 96))[..., None] * (1, 0.8, 0.6)
    return Restoration.of(
        Picture(np.random.default_rng(0).normal(ramps, 0.15)), {}, choose_model=True
    )
