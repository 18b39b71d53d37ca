"""The layers that a run writes to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.scaling import thinned
from ..inputs.selection import Selection
from ..runs.session import outcome_of
from .layer_list import described, keeping_typed_name
from .layers import add_like, keeping_view, placement, remove


@dataclass
class _Entry:
    layer: Any
    name: str
    place: str
    #: The contrast limits that we set last. Any others are the user's.
    limits: Any


class ResultLayers:
    """One layer for each source, which is updated in place until it is kept or renamed."""

    def __init__(self, viewer: Any, suffix: str, hides_additive: bool = True) -> None:
        self._viewer, self._suffix, self._hides_additive = viewer, suffix, hides_additive
        self._entries: dict[Any, _Entry] = {}
        #: The layers that the latest call of `show` wrote to.
        self.current: list[Any] = []
        viewer.layers.events.removed.connect(self._forget)

    def show(
        self,
        selection: Selection,
        arrays: Sequence[Any],
        metadata: dict[str, Any],
        sharpened: bool = False,
    ) -> None:
        """A `sharpened` image can have far higher peaks than its source's contrast limits."""
        if not self.current:
            with keeping_view(self._viewer):
                pairs = zip(selection.layers, arrays, strict=True)
                self.current = [self._layer_for(selection, *pair) for pair in pairs]
        with keeping_typed_name():
            for source, layer, data in zip(selection.layers, self.current, arrays, strict=True):
                layer.metadata.update(metadata | {"vtv": dict(metadata["vtv"])})
                if layer.data is not data:
                    layer.data = data
                if sharpened and not selection.rgb:
                    self._fit_limits(source, layer)

    def mark(self, status: str) -> None:
        for layer in self.current:
            if layer.metadata["vtv"]["status"] == "running":
                layer.metadata["vtv"]["status"] = status

    def end(self, status: str) -> None:
        self.mark(status)
        self.current = []

    @property
    def layers(self) -> list[Any]:
        return [entry.layer for entry in self._entries.values()]

    def keep(self) -> None:
        """Leave the layers alone from now on. Those that still have our name get their settings."""
        for entry in self._entries.values():
            if entry.layer.name == entry.name:
                entry.layer.name = f"{entry.name} ({described(entry.layer)})"
        self._entries.clear()

    def remove(self) -> None:
        remove(self._viewer, self.layers)

    def _fit_limits(self, source: Any, layer: Any) -> None:
        entry = self._entries.get(source)
        if entry and entry.layer is layer and entry.limits == list(layer.contrast_limits):
            (low, high), top = source.contrast_limits, float(layer.data.max())
            high = max(high, float(np.percentile(thinned(layer.data, 1_000_000), 99.97)))
            layer.contrast_limits_range = source.contrast_limits_range[0], max(top, high)
            layer.contrast_limits = low, high
            entry.limits = list(layer.contrast_limits)

    def _layer_for(self, selection: Selection, source: Any, data: Any) -> Any:
        entry, where = self._entries.get(source), placement(selection, source)
        place = repr({key: value for key, value in where.items() if key != "translate"})
        place += repr(
            list(map(id, selection.layers))
        )  # one channel of a joint result stays as it is
        if entry and entry.layer.name == entry.name and entry.place == place:
            layer = entry.layer
            # Setting either redraws the layer, even to the same value.
            if not np.array_equal(layer.translate, where["translate"]):
                layer.translate = where["translate"]
            if not layer.visible:
                layer.visible = True
        else:
            name, metadata = f"{source.name} {self._suffix}", {"vtv": {"status": "running"}}
            layer = add_like(self._viewer, selection, source, data, name, metadata=metadata)
            self._entries[source] = _Entry(layer, layer.name, place, list(layer.contrast_limits))
        # Light that is added to the source's would show the noise again, at twice the brightness.
        if self._hides_additive and source.blending == "additive":
            for other in self._viewer.layers:
                earlier = (outcome := outcome_of(other)) and outcome.order.selection.layers
                mine = earlier and source in earlier and other.colormap.name == layer.colormap.name
                if (other is source or (mine and other is not layer)) and other.visible:
                    other.visible = False
        return layer

    def _forget(self, event: Any) -> None:
        entries = self._entries.items()
        self._entries = {
            s: e for s, e in entries if event.value is not s and event.value is not e.layer
        }
