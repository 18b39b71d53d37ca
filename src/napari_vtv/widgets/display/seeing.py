"""The tools for seeing what a run has changed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from magicgui import widgets
from napari.layers import Image

from ..inputs.selection import Selection
from ..parts import docks
from ..parts.controls import later, row
from ..runs.outputs import Finished
from . import layers
from .divider import Divider
from .measuring import Measuring
from .profile import Profile

KEY = "B"
_TOOLS = {
    "before": ("Before", f"Hold this, or {KEY} over the canvas, to see the source"),
    "split": ("Split", "A line to drag, with the source to its left and the result to its right"),
    "removed": ("Removed", "What was taken out, about mid-grey. It should look like noise"),
    "profile": ("Profile", "Source and result along a line, whose ends you can drag"),
    "measure": ("Measure", "Intensity and width (FWHM) before and after, for points or labels"),
    "xz": ("XZ", "Look at the stack from the side, and back"),
}


class Seeing:
    """`source` gives the image, and `results` the layers that are restored from it."""

    def __init__(
        self,
        panel: Any,
        source: Callable[[], Selection],
        results: Callable[[], list[Any]],
        finished: Callable[[], Finished],
    ) -> None:
        self._panel, self._viewer = panel, panel._viewer
        self._source, self._results, self._finished = source, results, finished
        self._held: list[tuple[Any, bool]] = []
        self._removed: list[Any] = []
        self.divider: Divider | None = None
        self.profile = Profile(panel)
        self.measuring = Measuring(panel, finished)
        self.buttons = {
            name: widgets.PushButton(name=name, text=text, tooltip=tip)
            for name, (text, tip) in _TOOLS.items()
        }
        self.box = row(*self.buttons.values())
        for pushed in self.buttons.values():
            pushed.native.setStyleSheet("min-width: 0; padding-left: 2px; padding-right: 2px")
        self.buttons["before"].native.pressed.connect(self.press)
        self.buttons["before"].native.released.connect(self.release)
        for name in list(_TOOLS)[1:]:
            self.buttons[name].native.setCheckable(True)
            self.buttons[name].native.toggled.connect(lambda on, name=name: self._toggled(name, on))
        # Many changes of the view come at once, and some in the midst of napari's own handling.
        self._due = later(panel.native, self._refresh)
        viewer, camera = self._viewer, self._viewer.scene.camera.events
        dims, listed = viewer.dims.events, viewer.layers.events
        for event in (
            camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay, listed.inserted,
            listed.removed, viewer.canvas.grid.events.enabled,
        ):  # fmt: skip
            panel._follow(event, self.refresh)
        viewer.bind_key(KEY, self._key(), overwrite=True)

    def press(self) -> None:
        """Show the sources in the place of all other images."""
        with suppress(ValueError):
            if not self._held:
                sources = self._source().layers
                self._held = [(x, x.visible) for x in self._viewer.layers if isinstance(x, Image)]
                for layer, _ in self._held:
                    layer.visible = layer in sources

    def release(self) -> None:
        while self._held:
            layer, visible = self._held.pop()
            layer.visible = visible

    def refresh(self, event: Any = None) -> None:
        if any(button.native.isChecked() for button in self.buttons.values()):
            self._due.start(0)

    def result_changed(self) -> None:
        """Another result is on show, or none."""
        self.buttons["removed"].native.setChecked(False)
        self.measuring.refresh()
        self.refresh()

    def close(self) -> None:
        self.release()
        self._viewer.bind_key(KEY, None, overwrite=True)
        for name in ("split", "removed", "profile", "measure"):
            self.buttons[name].native.setChecked(False)

    def _key(self) -> Callable[[Any], Iterator[None]]:
        def hold(viewer: Any) -> Iterator[None]:
            self.press()
            yield
            self.release()

        return hold

    def _toggled(self, name: str, on: bool) -> None:
        done = False
        with self._panel._reporting():
            getattr(self, f"_set_{name}")(on)
            done = True
        if on and not done:
            self.buttons[name].native.setChecked(False)

    def _set_split(self, on: bool) -> None:
        divider, self.divider = self.divider, None
        if divider:
            divider.close()
        if on:
            if (canvas := docks.canvas_of(self._panel)) is None:
                raise ValueError("Dock this widget in the viewer first.")
            self.divider = Divider(self._viewer, canvas, self._source())

    def _set_removed(self, on: bool) -> None:
        shown, self._removed = self._removed, []
        layers.remove(self._viewer, shown)
        if shown and self._panel.status.value.startswith("Removed"):
            self._panel.status.say("")
        if on:
            self.buttons["split"].native.setChecked(False)
            done = self._finished()
            residual = done.result.components["residual"]
            selection = done.order.selection.as_input()
            with layers.keeping_view(self._viewer):
                name = f"{selection.layers[0].name} removed"
                self._removed = [layers.add_difference(self._viewer, selection, residual, name)]
                self._removed += layers.add_rings(self._viewer, selection, residual)
            limit = self._removed[0].metadata["limit"]
            rings = " Rings mark where more than noise was taken." * (len(self._removed) > 1)
            scale = f"black is −{limit:.3g}, and white +{limit:.3g}"
            self._panel.status.say(f"Removed: {scale}.{rings}")

    def _set_profile(self, on: bool) -> None:
        if not on:
            self.profile.close()
            return
        self._source()
        self.profile.open()
        self.profile.line.bind_key(KEY, self._key(), overwrite=True)  # it is the active layer
        self.profile.line.events.set_data.connect(self.refresh)
        self.refresh()

    def _set_measure(self, on: bool) -> None:
        self.measuring.open() if on else self.measuring.close()

    def _set_xz(self, on: bool) -> None:
        dims, order = self._viewer.dims, list(range(self._viewer.dims.ndim))
        if on:
            source = self._source()
            letters = source.description.letters
            stacked = [k for k, axis in enumerate(letters) if axis not in "YXCS"]
            if not stacked or "Y" not in letters:
                raise ValueError("This image is no stack.")
            depth = letters.index("Z") if "Z" in letters else stacked[-1]
            z, y = (dims.ndim - len(letters) + k for k in (depth, letters.index("Y")))
            order[z], order[y] = y, z
        if dims.order != tuple(order):
            dims.order = tuple(order)
            self._viewer.reset_view(reset_camera_angle=False)

    def _refresh(self) -> None:
        listed = self._viewer.layers
        source: Selection | None = None
        with suppress(ValueError):
            source = self._source()
        sources = source.layers if source else ()
        if list(order := self._viewer.dims.order) == sorted(order):
            self.buttons["xz"].native.setChecked(False)
        if divider := self.divider:
            if divider.sources != sources or any(x not in listed for x in divider.layers):
                self.buttons["split"].native.setChecked(False)
            elif not self._held:
                divider.stay_on_top()
                divider.refresh()
        for above in (*self._results(), *self._removed, *(divider.layers if divider else ())):
            for drawn in (self.profile.line, self.measuring.drawn):
                layers.lift(self._viewer, drawn, above)
        if any(layer not in listed for layer in self._removed):
            self.buttons["removed"].native.setChecked(False)
        if self.profile.line is not None and self.profile.line not in listed:
            self.buttons["profile"].native.setChecked(False)
        elif self.profile.line is not None and self.profile.axes != self._viewer.dims.displayed:
            self.buttons["profile"].native.setChecked(False)  # the line lay in another plane
            self.buttons["profile"].native.setChecked(True)
        self.profile.draw(source, self._results()[-len(sources) :])
