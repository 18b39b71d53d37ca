"""Choose layers, and say what their axes mean."""

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from napari.layers import Image, Layer

from .controls import Note, column, menu, show
from .selection import (
    ROLES,
    SCOPES,
    Selection,
    axis_names,
    companions,
    finest,
    guess_roles,
    shape_of,
)

_MOST_AXES = 6
#: A larger layer opens on its current slice.
_LARGE_VALUES = 60_000_000


def layer_menu(
    viewer: Any,
    follow: Callable[..., None],
    name: str,
    label: str,
    kinds: tuple[type[Layer], ...],
    empty: str = "",
    beside: Any = None,
) -> Any:
    """Return a menu that keeps up with the layer list. With `empty`, it can hold None.

    With another menu that it stands `beside`, it offers neither that one's layer nor any result.
    """

    def offered(layer: Any) -> bool:
        taken = beside is not None and (layer is beside.value or "vtv" in layer.metadata)
        return isinstance(layer, kinds) and not taken

    def choices(_: Any = None) -> list[tuple[str, Any]]:
        listed = [(layer.name, layer) for layer in viewer.layers if offered(layer)]
        return [(empty, None), *listed] if empty else listed

    box = menu(name, label, choices)

    def refresh(event: Any) -> None:
        before = box.value
        with box.changed.blocked():
            box.reset_choices()
            if before is not None and before in box.choices:
                box.value = before
        if box.value is not before:
            box.changed.emit(box.value)

    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.moved, events.renamed):
        follow(event, refresh)
    if beside is not None:
        beside.changed.connect(refresh)
    return box


class Picker:
    """The image, the layers selected with it, their axes, and how much of them to take."""

    def __init__(
        self, viewer: Any, follow: Callable[..., None], on_change: Callable[[], None]
    ) -> None:
        self._viewer, self._on_change = viewer, on_change
        self.image = layer_menu(viewer, follow, "image", "Image", (Image,))
        self.image.tooltip = "To restore channels jointly, select all of them in the layer list"
        self.roles = [menu(f"role{k}", "Axis", ROLES) for k in range(_MOST_AXES)]
        self.scope = menu(
            "scope", "Restore", SCOPES, "A volume uses the layer's scale as its voxel size"
        )
        self.region = widgets.CheckBox(name="region", text="Only what is in view")
        self.summary = Note()
        self.box = column(*self.roles, label_width=118)
        self._guessed: Any = None
        self.image.changed.connect(self.refresh)
        for control in (*self.roles, self.scope, self.region):
            control.changed.connect(self._describe)
        follow(viewer.layers.selection.events.changed, self._on_selected)

    def selection(self, burst: bool = False) -> Selection:
        layer = self.image.value
        if layer is None:
            raise ValueError("There is no image. Open one, or try File ▸ Open Sample ▸ napari-vtv.")
        self.refresh()
        extra = max(0, layer.ndim - _MOST_AXES)
        roles = ["time"] * extra + [box.value for box in self.roles[: layer.ndim]]
        layers = companions(self._viewer, layer)
        whole = Selection.of(self._viewer, layers, roles, self.scope.value, burst)
        return whole.within(self._viewer, plane=True, step=False) if self.region.value else whole

    def take_active(self) -> None:
        self._on_selected(None)
        self.refresh()

    def refresh(self) -> None:
        """Guess the axes again if the image is another, or has changed its shape."""
        layer = self.image.value
        if (key := layer is not None and (id(layer), shape_of(layer))) == self._guessed:
            return
        self._guessed = key
        roles = guess_roles(layer)[-_MOST_AXES:] if layer is not None else ()
        for k, box in enumerate(self.roles):
            show(box, k < len(roles))
            if k < len(roles):
                axis = layer.ndim - len(roles) + k
                name = "".join(c for c in axis_names(layer)[axis] if c.isalnum() or c in "-_ ")[:12]
                box.label = f"Axis {name} ({shape_of(layer)[axis]})"
                with box.changed.blocked():
                    box.value = roles[k]
        if layer is not None:
            with self.scope.changed.blocked():
                usual = "volume" if "depth" in roles else "slices"
                self.scope.value = "slice" if finest(layer).size > _LARGE_VALUES else usual
        self._describe()

    def _on_selected(self, event: Any) -> None:
        selected = self._viewer.layers.selection
        usable = [
            x
            for x in self.image.choices
            if x in selected and "vtv" not in x.metadata and "vtv_aid" not in x.metadata
        ]
        if usable and self.image.value not in usable:
            self.image.value = usable[0]
        else:
            self._describe()

    def _describe(self) -> None:
        layer = self.image.value
        layers = companions(self._viewer, layer) if layer is not None else []
        names = ", ".join(other.name[:40] for other in layers)
        roles = [box.value for box in self.roles[: layer.ndim]] if layer is not None else []
        lengths = shape_of(layer)[-len(roles) :] if roles else ()
        axes = ", ".join(
            f"{role} ({n})" for role, n in zip(roles, lengths, strict=True) if role != "plane"
        )
        self.summary.say(
            " ".join(
                filter(
                    None, [f"Jointly: {names}." * (len(layers) > 1), f"Axes: {axes}." * bool(axes)]
                )
            )
        )
        show(self.scope, bool({"time", "depth"} & set(roles)))
        self._on_change()
