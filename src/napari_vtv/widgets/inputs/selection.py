"""Which part of which layers is restored. No Qt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from ...engine.arrays import as_array, is_lazy
from ...engine.layout import FRAME_OVERLAP
from ...pipeline.picture import Picture
from .axes import STACKED
from .description import Description, describe, in_channel_order
from .provenance import finest, shape_of

SCOPES = {"slice": "Current slice", "slices": "Slice by slice", "volume": "Volume"}


def companions(viewer: Any, layer: Any) -> list[Any]:
    """Return the layers to restore jointly: those selected with it that lie on the same grid."""
    selected = viewer.layers.selection

    def alike(other: Any) -> bool:
        return (
            type(other) is type(layer)
            and not other.rgb
            and all(
                (key in other.metadata) == (key in layer.metadata) for key in ("vtv", "vtv_aid")
            )
            and shape_of(other) == shape_of(layer)
        )

    if layer not in selected or layer.rgb:
        return [layer]
    return in_channel_order([x for x in viewer.layers if x in selected and alike(x)])


@dataclass(frozen=True, eq=False)
class Selection:
    """Axes are numbered as in the layers."""

    layers: tuple[Any, ...]
    #: Taken from the layers on the GUI thread, so that a worker need not touch them.
    arrays: tuple[Any, ...]
    rgb: bool
    description: Description
    region: tuple[slice, ...]
    spatial: tuple[int, ...]
    channel: int | None
    #: The axis of a burst's frames, and the factor by which the result is enlarged.
    frames: int | None = None
    upscale: int = 1
    #: The axis along which frames help each other.
    time: int | None = None

    @classmethod
    def of(
        cls,
        viewer: Any,
        layers: Sequence[Any],
        roles: Sequence[str],
        scope: str,
        upscale: int | None = None,
        timed: bool = False,
    ) -> "Selection":
        first = layers[0]
        planes, others = roles.count("plane"), max(roles.count("depth"), roles.count("channel"))
        if not 1 <= planes <= 2 or others > 1:
            raise ValueError(
                "Give two axes to the image plane, and at most one to depth and to channel."
            )
        stacked = [k for k, role in enumerate(roles) if role in STACKED]
        frames = stacked[0] if upscale and stacked and shape_of(first)[stacked[0]] > 1 else None
        shown = displayed(viewer, first)
        spatial = [
            k
            for k, role in enumerate(roles)
            if role in ("plane", "depth") and k != frames
            and {"slice": k in shown, "slices": role == "plane", "volume": True}[scope]
        ]  # fmt: skip
        if len(spatial) > 2:  # one plane is no volume
            spatial = [k for k in spatial if roles[k] == "plane" or shape_of(first)[k] > 1]
        single = len(layers) == 1 and not first.rgb
        channel = roles.index("channel") if "channel" in roles and single else None
        description = describe(layers, roles)
        whole = cls(
            tuple(layers),
            tuple(finest(layer) for layer in layers),
            bool(first.rgb),
            description,
            tuple(slice(0, n) for n in shape_of(first)),
            tuple(spatial),
            channel,
            frames,
            upscale or 1,
            description.letters.index("T") if timed and "T" in description.letters else None,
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

    def middle(self, sides: Mapping[int, int], others: int | None = None) -> "Selection":
        """Narrow some axes to at most so many values about their centre, and perhaps the others."""
        region = []
        for axis, (part, length) in enumerate(zip(self.region, self.shape, strict=True)):
            side = min(sides.get(axis, others or length), length)
            region.append(slice(start := part.start + (length - side) // 2, start + side))
        return replace(self, region=tuple(region))

    def as_input(self) -> "Selection":
        """Return the same for an array that lies on the input's grid, and not on the result's."""
        return replace(self, frames=None, upscale=1)

    def on(self, layers: Sequence[Any]) -> "Selection":
        """Return the same part of other layers."""
        return replace(self, layers=tuple(layers), arrays=tuple(map(finest, layers)))

    def widened(self, margins: Sequence[int], limits: "Selection") -> "Selection":
        region = list(self.region)
        frames = [] if self.time is None else [(self.time, 2 * FRAME_OVERLAP)]
        for axis, margin in [*zip(self.spatial, margins, strict=True), *frames]:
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
        alpha = self.description.picture.alpha
        return 1 if self.channel is None else self.shape[self.channel] - alpha

    @property
    def channel_names(self) -> list[str]:
        """What the user calls each channel. None are given if they only have numbers."""
        if self.rgb:
            return ["Red", "Green", "Blue"]
        if self.channel is None:
            return [layer.name for layer in self.layers]
        names = self.description.picture.channel_names
        return list(names) if all(names) else []

    @property
    def spatial_letters(self) -> list[str]:
        return [self.description.letters[axis] for axis in self.spatial]

    @property
    def spacing(self) -> list[float]:
        steps = [self.description.picture.steps.get(axis, 0.0) for axis in self.spatial_letters]
        return steps if all(steps) else [1.0] * len(steps)

    def lengths(self) -> tuple[list[float], str]:
        """Return the step along each spatial axis, and its unit, which is "px" if none is known."""
        sides, unit = self.description.picture.voxel()
        steps = [sides.get(axis, 0.0) for axis in self.spatial_letters]
        return (steps, unit or "units") if all(steps) else ([1.0] * len(steps), "px")

    @property
    def channel_place(self) -> int:
        """Where the channel axis lies among the spatial axes of `picture`."""
        axes, channel = self.description.picture.axes, self.arguments()["channel_axis"]
        return sum(axes.index(axis) < (channel or 0) for axis in self.spatial_letters)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `restore` that say how `picture`'s axes are to be restored."""
        axes, letters = self.description.picture.axes, self.description.letters
        channel = "S" if self.rgb else "C" if self.joint else None
        channel = channel if self.channel is None else letters[self.channel]
        apart = (*self.spatial, self.channel, self.frames)
        return {
            "channel_axis": channel and axes.index(channel),
            "batch_axes": [axes.index(a) for k, a in enumerate(letters) if k not in apart],
            "time_axis": None if self.time is None else axes.index(letters[self.time]),
            "spacing": self.spacing,
        }

    def picture(self) -> Picture:
        """Return the selected part. Its data are a dask array unless all are in memory."""
        whole, origin = self.description.picture, dict(self.description.picture.origin)
        for axis, part in zip(self.description.letters, self.region, strict=True):
            if part.start and axis in "TZYX":
                origin[axis] = origin.get(axis, 0.0) + part.start * whole.steps.get(axis, 1.0)
        parts = [sliceable(array)[self.region] for array in self.arrays]
        data = np.stack(parts, whole.axes.index("C")) if self.joint else parts[0]
        return replace(whole, data=data, origin=origin)

    def separate(self, array: Any) -> list[Any]:
        """Return each layer's part of an array like the result, or like `picture`'s data."""
        if not self.joint:
            return [array]
        axes = self.description.picture.axes
        if array.ndim < len(axes) and self.frames is not None:
            axes = axes.replace(self.description.letters[self.frames], "")
        return list(np.moveaxis(array, axes.index("C"), 0))

    def spread(self, mask: Any) -> Any:
        """Return a mask of the layers' last axes in the shape of `picture`'s colours."""
        whole, full = self.description.picture, tuple(self.arrays[0].shape)
        mask = np.broadcast_to(sliceable(mask), full[: len(self.region)])[self.region].astype(bool)
        own = dict(zip(self.description.letters, self.shape, strict=True))
        shape = [own.get(a, len(self.layers) if a == "C" else full[-1]) for a in whole.axes]
        mask = mask[tuple(slice(None) if axis in own else None for axis in whole.axes)]
        return replace(whole, data=np.broadcast_to(mask, shape)).colours


def displayed(viewer: Any, layer: Any) -> list[int]:
    hidden = viewer.dims.ndim - layer.ndim
    return [axis - hidden for axis in viewer.dims.displayed if axis >= hidden]


def sliceable(array: Any) -> Any:
    array = as_array(array)
    if isinstance(array, np.ndarray) or is_lazy(array):
        return array
    return da.from_array(array, getattr(array, "chunks", None) or "auto", name=False)
