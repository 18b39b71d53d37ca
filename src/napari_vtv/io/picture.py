"""An image from a file, with what has to be written back beside its pixels."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

#: Larger images are read and restored tile by tile.
LAZY_BYTES = 100e6


class Position(NamedTuple):
    """What one of a file's several images has of its own."""

    name: str
    channel_names: tuple[str, ...]
    #: Its steps over the picture's.
    ratios: dict[str, float]


@dataclass(frozen=True)
class Picture:
    #: A NumPy or dask array.
    data: Any
    #: A different letter for each axis: Z, Y, X, C, S for a pixel's colour samples, T, R for a
    #: position, or another.
    axes: str
    #: The step along those axes that are calibrated.
    steps: dict[str, float] = field(default_factory=dict)
    #: The unit of length and of time, as the file spells them.
    length_unit: str = ""
    time_unit: str = ""
    channel_names: tuple[str, ...] = ()
    #: Whether the last of the samples is opacity.
    alpha: bool = False
    #: "imagej", "ome" or "": the kind of TIFF to write, unless the name says.
    flavour: str = ""
    #: What only the same format can take back, such as colour profiles and look-up tables.
    extras: dict[str, Any] = field(default_factory=dict)

    def with_axes(self, axes: str) -> "Picture":
        """Name the axes anew. Calibration goes by name, so it is kept for the names that stay."""
        axes = axes.upper()
        if len(axes) != len(self.axes) or len(set(axes)) != len(axes) or set(axes) - set("TRZCSYX"):
            raise ValueError(
                f"axes must be {len(self.axes)} different letters of TRZCSYX for an image of shape "
                f"{self.data.shape}, not {axes!r}. The file says {self.axes}."
            )
        if "S" in self.axes:
            place = self.axes.index("S")
            axes = axes[:place] + "S" + axes[place + 1 :] if axes[place] == "C" else axes
        names = self.channel_names if axes.find("C") == self.axes.find("C") else ()
        steps = {axis: step for axis, step in self.steps.items() if axis in axes}
        alpha = self.alpha and "S" in axes
        return replace(self, axes=axes, steps=steps, channel_names=names, alpha=alpha)

    def arranged(self, order: str) -> Any:
        """Return the data with these axes, in this order. One that is absent has a length of 1."""
        present = self.data.transpose([self.axes.index(a) for a in order if a in self.axes])
        return present[tuple(slice(None) if a in self.axes else None for a in order)]

    def size(self, axis: str) -> int:
        return int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1


def check_claim(path: Path, shape: tuple[int, ...], bits: int, most_compression: float) -> None:
    """Refuse a header that claims more pixels than the file could hold."""
    claimed, size = math.prod(shape) * bits / 8, path.stat().st_size
    if claimed > most_compression * size:
        raise ValueError(
            f"its header claims an image of shape {shape} ({claimed / 1e9:,.2f} GB), which "
            f"{size:,} bytes cannot hold. The file is damaged or cut short."
        )


def converted(values: Any, dtype: Any) -> Any:
    """Return restored values in a file's type: rounded and clipped, never wrapped."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 32- and 64-bit integers round up as floats, and would then wrap.
    wide = np.float32 if dtype.itemsize <= 2 else np.float64
    top = limits.max if dtype.itemsize <= 4 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(values.astype(wide)), limits.min, top).astype(dtype)


_LENGTHS = {
    "µm": ("micrometer", "micron", "microns", "um", "μm", "\\u00B5m", "\\u00b5m"),
    "nm": ("nanometer",),
    "mm": ("millimeter",),
    "cm": ("centimeter",),
    "m": ("meter",),
    "in": ("inch",),
    "Å": ("angstrom",),
}
_METRES = {"µm": 1e-6, "nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "Å": 1e-10}
_TIMES = {"s": ("second", "sec"), "ms": ("millisecond",), "min": ("minute",), "h": ("hour", "hr")}


def unit_names(unit: str) -> tuple[str, str]:
    """Return a unit's symbol, as OME-XML wants it, and its name, as OME-Zarr does. Unknown: ""."""
    for symbol, names in (_LENGTHS | _TIMES).items():
        if unit == symbol or unit in names:
            return symbol, names[0]
    return "", ""


def in_unit(step: float, unit: str, wanted: str) -> float:
    """Convert a length. If either unit is unknown, it is left as it is."""
    given, other = (_METRES.get(unit_names(name)[0]) for name in (unit, wanted))
    return step * given / other if given and other and given != other else step
