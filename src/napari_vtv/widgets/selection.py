"""Which part of which layers is restored, and what each axis means. No Qt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from .. import watch
from ..api.source import as_array, is_lazy

ROLES = {"plane": "Image plane", "depth": "Depth", "channel": "Channel", "time": "Time"}
SCOPES = {"slice": "Current slice", "slices": "Slice by slice", "volume": "Volume"}

_NAMES = {
    "plane": ("x", "y", "row", "col", "column"),
    "depth": ("z", "depth", "slice", "plane", "pln"),
    "channel": ("c", "ch", "channel", "channels", "s"),
    "time": ("t", "time", "frame", "frames", "p", "position"),
}


def finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def shape_of(layer: Any) -> tuple[int, ...]:
    """Return the shape at full resolution, without an RGB axis."""
    return tuple(finest(layer).shape[: layer.ndim])


def axis_names(layer: Any) -> list[str]:
    return [str(name) for name in getattr(finest(layer), "dims", layer.axis_labels)][: layer.ndim]


def guess_roles(layer: Any) -> tuple[str, ...]:
    """Go by the axes' names, and otherwise by their lengths and the order TZCYX."""
    shape = shape_of(layer)
    roles = [
        next((r for r, names in _NAMES.items() if name.lower() in names), "")
        for name in axis_names(layer)
    ]
    if not layer.rgb and len(shape) > 2 and not any(roles) and shape[-1] <= 8 < min(shape[-3:-1]):
        roles[-1] = "channel"
    for axis in reversed(range(len(shape))):
        if roles[axis]:
            continue
        few = 1 < shape[axis] <= 4 and not layer.rgb and layer.scale[axis] == 1
        if roles.count("plane") < 2:
            roles[axis] = "plane"
        elif few and "channel" not in roles:
            roles[axis] = "channel"
        else:
            roles[axis] = "time" if "depth" in roles or layer.rgb or shape[axis] == 1 else "depth"
    return tuple(roles)


def companions(viewer: Any, layer: Any) -> list[Any]:
    """Return the layers to restore jointly: those selected with it that lie on the same grid."""
    selected = viewer.layers.selection

    def alike(other: Any) -> bool:
        return (
            type(other) is type(layer)
            and not other.rgb
            and ("vtv" in other.metadata) == ("vtv" in layer.metadata)
            and shape_of(other) == shape_of(layer)
        )

    if layer not in selected or layer.rgb:
        return [layer]
    return [other for other in viewer.layers if other in selected and alike(other)]


@dataclass(frozen=True, eq=False)
class Selection:
    """Axes are numbered as in the layers. Joint layers add a channel axis in front of those."""

    layers: tuple[Any, ...]
    #: Taken from the layers on the GUI thread, so that a worker need not touch them.
    arrays: tuple[Any, ...]
    rgb: bool
    scale: tuple[float, ...]
    region: tuple[slice, ...]
    spatial: tuple[int, ...]
    channel: int | None
    #: The axis of a burst's frames.
    frames: int | None = None

    @classmethod
    def of(
        cls,
        viewer: Any,
        layers: Sequence[Any],
        roles: Sequence[str],
        scope: str,
        burst: bool = False,
    ) -> "Selection":
        first = layers[0]
        planes, others = roles.count("plane"), max(roles.count("depth"), roles.count("channel"))
        if not 1 <= planes <= 2 or others > 1:
            raise ValueError(
                "Give two axes to the image plane, and at most one to depth and to channel."
            )
        stacked = [k for k, role in enumerate(roles) if role in ("time", "depth")]
        frames = stacked[0] if burst and stacked and shape_of(first)[stacked[0]] > 1 else None
        shown = displayed(viewer, first)
        spatial = [
            k
            for k, role in enumerate(roles)
            if role in ("plane", "depth") and k != frames
            and {"slice": k in shown, "slices": role == "plane", "volume": True}[scope]
        ]  # fmt: skip
        single = len(layers) == 1 and not first.rgb
        channel = roles.index("channel") if "channel" in roles and single else None
        whole = cls(
            tuple(layers),
            tuple(finest(layer) for layer in layers),
            bool(first.rgb),
            tuple(abs(float(size)) for size in first.scale),
            tuple(slice(0, n) for n in shape_of(first)),
            tuple(spatial),
            channel,
            frames,
        )
        return whole.within(viewer, plane=False) if scope == "slice" else whole

    def within(self, viewer: Any, *, plane: bool, step: bool = True) -> "Selection":
        """Narrow the displayed axes to what is in view, and the others to the current step."""
        layer, region = self.layers[0], list(self.region)
        shape, shown = shape_of(layer), displayed(viewer, layer)
        here = np.rint(layer.world_to_data(viewer.dims.point)).astype(int)
        factors = (
            layer.downsample_factors[layer.data_level] if layer.multiscale else np.ones(len(shape))
        )
        for axis, length in enumerate(shape):
            low, high = layer.corner_pixels[:, axis] + [0, 1]
            if axis in (self.channel, self.frames):
                continue
            if axis not in shown and step:
                index = int(np.clip(here[axis], 0, length - 1))
                region[axis] = slice(index, index + 1)
            elif axis in shown and plane and high - low > 1 and len(shown) == 2:
                region[axis] = slice(
                    int(low * factors[axis]), min(math.ceil(high * factors[axis]), length)
                )
        return replace(self, region=tuple(region))

    def everything(self) -> "Selection":
        return replace(self, region=tuple(slice(0, n) for n in shape_of(self.layers[0])))

    def on(self, layers: Sequence[Any]) -> "Selection":
        """Return the same part of other layers."""
        return replace(self, layers=tuple(layers), arrays=tuple(map(finest, layers)))

    def widened(self, margins: Sequence[int], limits: "Selection") -> "Selection":
        region = list(self.region)
        for axis, margin in zip(self.spatial, margins, strict=True):
            ours, theirs = region[axis], limits.region[axis]
            region[axis] = slice(
                max(ours.start - margin, theirs.start), min(ours.stop + margin, theirs.stop)
            )
        return replace(self, region=tuple(region))

    @property
    def joint(self) -> bool:
        return len(self.layers) > 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region)

    @property
    def channels(self) -> int:
        if self.rgb or self.joint:
            return 3 if self.rgb else len(self.layers)
        return 1 if self.channel is None else self.shape[self.channel]

    @property
    def channel_place(self) -> int:
        """Where the channel axis lies among the spatial axes of `array`."""
        return sum(self.rgb or k < (self.channel or 0) for k in self.spatial if not self.joint)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `restore` that describe the axes of `array`."""
        front, count = int(self.joint), len(self.region)
        channel = count if self.rgb else 0 if self.joint else self.channel
        batch = [k for k in range(count) if k not in (*self.spatial, self.channel, self.frames)]
        return {
            "channel_axis": channel,
            "batch_axes": [front + k for k in batch],
            "spacing": [self.scale[k] for k in self.spatial],
        }

    def array(self) -> Any:
        """Return the selected values without alpha: a dask array unless all are in memory."""
        index = (*self.region, slice(3)) if self.rgb else self.region
        parts = [_sliceable(array)[index] for array in self.arrays]
        return np.stack(parts) if self.joint else parts[0]

    def alpha(self) -> Any:
        if not self.rgb or self.arrays[0].shape[-1] == 3:
            return None
        return loaded(_sliceable(self.arrays[0])[(*self.region, slice(3, 4))])

    def spread(self, mask: Any) -> Any:
        """Return a mask of the layers' last axes in the shape of `array`."""
        full = tuple(self.arrays[0].shape[: len(self.region)])
        mask = np.broadcast_to(_sliceable(mask), full)[self.region].astype(bool)
        if self.rgb:
            return np.broadcast_to(mask[..., None], (*self.shape, 3))
        return np.broadcast_to(mask, (len(self.layers),) * self.joint + self.shape)


def displayed(viewer: Any, layer: Any) -> list[int]:
    hidden = viewer.dims.ndim - layer.ndim
    return [axis - hidden for axis in viewer.dims.displayed if axis >= hidden]


def _sliceable(array: Any) -> Any:
    array = as_array(array)
    if isinstance(array, np.ndarray) or is_lazy(array):
        return array
    return da.from_array(array, getattr(array, "chunks", None) or "auto", name=False)


def loaded(array: Any) -> Any:
    if not is_lazy(array):
        return array
    stoppable = [(None, None, lambda *_: watch.check(), None, None)]
    return array.compute(scheduler="synchronous", callbacks=stoppable)
