"""What Restore does between two Runs: it previews, lets lam follow the edits, and compiles."""

from contextlib import suppress
from functools import partial
from typing import Any

from magicgui import widgets

from ..inputs.selection import Selection
from ..parts.controls import later
from ..parts.jobs import Runner
from ..runs import work
from ..runs.orders import Update
from ..runs.rehearsal import Rehearsal
from .preview import Hooks, Preview

#: How long the view and the controls have to be still before work begins.
_VIEW_MS, _EDITS_MS = 120, 360


class Exploring:
    """`panel` is the Restore widget."""

    def __init__(self, panel: Any) -> None:
        self._panel, viewer, owner = panel, panel._viewer, panel.native
        self.switch = widgets.CheckBox(
            name="preview", text="Preview", tooltip="Solve what is in view as settings move"
        )
        hooks = Hooks(
            lambda text, error=False: panel.status.say(panel._worded(text), error),
            panel._on_chosen,
            panel._form.match,
            partial(panel.plot.begin, passing=True),
            self._on_previewed,
            panel.progress.advance,
        )
        self.preview, self._matcher = Preview(viewer, owner, hooks), Runner(owner)
        self._rehearsal = Rehearsal(owner, self._to_rehearse)
        self._view_still = later(owner, self._update_preview, _VIEW_MS)
        self._edits_still = later(owner, self._match, _EDITS_MS)
        self.switch.changed.connect(self._on_switch)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order):
            panel._follow(event, self.view_moved)

    def edited(self) -> None:
        self._update_preview()
        self._matcher.abandon()
        self.idle()

    def view_moved(self, event: Any = None) -> None:
        if self.switch.value:
            self._view_still.start()

    def idle(self) -> None:
        """Use the time until the next Run."""
        if not self._occupied:
            self._edits_still.start()
            self._rehearsal.start()

    def give_way(self) -> None:
        self._edits_still.stop()
        self._rehearsal.give_way()
        self._matcher.abandon()

    @property
    def _occupied(self) -> bool:
        return bool(self.switch.value or self._panel._runner.busy)

    def _to_rehearse(self) -> tuple[Selection, bool]:
        tasks = self._panel._tasks
        return self._panel._picker.selection(tasks.enlargement()), "psf" in tasks.outline()

    def _match(self) -> None:
        """Show where lam moves to after an edit, which also compiles the model ahead of Run."""
        panel = self._panel
        with suppress(ValueError):  # Run will say what is wrong
            if panel._form.like() and not self._occupied:
                self.give_way()
                matched = partial(panel._on_matched, panel._controls())
                self._matcher.start(
                    partial(work.match, order=panel._order(), on_matched=matched),
                    lambda error: None,
                    on_warning=lambda text: None,
                )

    def _on_switch(self, on: bool) -> None:
        """The report is of the last Run, so it makes way for a preview."""
        panel = self._panel
        panel._tell(None if on else panel._session.shown)
        if on:
            self._update_preview()
            return
        self.preview.close()
        panel.plot.drop_passing()
        panel.status.say("")
        panel._seeing.result_changed()

    def _update_preview(self) -> None:
        panel = self._panel
        if self.switch.value and panel.native.parent() is not None:
            with panel._reporting():
                self.give_way()
                panel._seeing.result_changed()
                self.preview.update(panel._order(panel._form.undecided))

    def _on_previewed(self, update: Update) -> None:
        self._panel.plot.update(update.points)
        self._panel._show_lam(update.recipe["lam"])
        self._panel._seeing.refresh()
