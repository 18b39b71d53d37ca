"""The one description of an image: its values, what its axes are, and its calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .units import in_unit, is_length, ratio

#: The axes that have a meaning: time, position, depth, channel, a pixel's colour samples, rows
#: and columns. Any other letter stands for an axis that has no name.
AXES = "TRZCSYX"


@dataclass(frozen=True)
class Optics:
    """How an image was recorded. 0, or no wavelength, stands for what is not known."""

    na: float = 0.0
    #: The refractive index of the immersion medium.
    index: float = 0.0
    #: Of the emitted light in nm: one, or one for each channel.
    wavelengths: tuple[float, ...] = ()
    sample_index: float = 0.0
    #: Like the wavelengths: the exciting light in nm, the kind of microscope as `psf.microscope`
    #: names it, and the pinhole in Airy units.
    excitations: tuple[float, ...] = ()
    modalities: tuple[str, ...] = ()
    pinholes: tuple[float, ...] = ()

    def of_channels(self, numbers: Sequence[int] | None) -> "Optics":
        """Return those of some channels. If it is not known which, only what all share is kept."""
        found: dict[str, Any] = {
            name: tuple(each[k] for k in numbers or ())
            for name, each in vars(self).items()
            if isinstance(each, tuple) and len(each) > 1 and (numbers or len(set(each)) > 1)
        }
        return replace(self, **found)


@dataclass(frozen=True)
class Picture:
    #: A NumPy or dask array.
    data: Any
    #: A different letter for each axis. A bare array has none: the request says what its axes are.
    axes: str = ""
    #: The step along those axes that are calibrated.
    steps: dict[str, float] = field(default_factory=dict)
    #: The unit of length and of time, as the file spells them.
    length_unit: str = ""
    time_unit: str = ""
    channel_names: tuple[str, ...] = ()
    #: The centre of the first pixel, along those axes where it is known, in the steps' units.
    origin: dict[str, float] = field(default_factory=dict)
    #: Whether the steps are a resolution for printing, and say nothing of the specimen.
    printed: bool = False
    #: Whether the values differ from the file's, which are inks, indices or turned.
    as_shown: bool = False
    #: Whether the last of the samples is opacity.
    alpha: bool = False
    #: Whether low values are shown bright.
    white_is_zero: bool = False
    #: The value that the file declares to mean that nothing was measured.
    no_data: float | None = None
    #: "imagej", "ome" or "": the kind of TIFF to write, unless the name says.
    flavour: str = ""
    #: What only the same format can take back, such as colour profiles and look-up tables.
    extras: dict[str, Any] = field(default_factory=dict)
    optics: Optics = field(default_factory=Optics)
    #: Steps that cannot be put in the units above, each with its own unit. They are only carried.
    other_steps: dict[str, tuple[float, str]] = field(default_factory=dict)
    #: The axes in the file's order, if its samples were planes and have been moved to the end.
    stored_axes: str = ""

    @property
    def colours(self) -> Any:
        """The data without alpha."""
        return self._along("S", slice(-1)) if self.alpha else self.data

    @property
    def opacity(self) -> Any:
        """The alpha, with its axis of samples kept, or None."""
        return self._along("S", slice(-1, None)) if self.alpha else None

    @property
    def blank(self) -> Any:
        """True where `colours` hold the value for no data, or None if that is not declared."""
        if (mark := self.no_data) is None:
            return None
        if math.isnan(mark):
            return np.isnan(self.colours)
        if self.data.dtype.kind != "f" or not 0 < abs(mark) < math.inf:
            return self.colours == mark
        # A file may give it to six digits only.
        low, high = np.sort([mark * (1 - 2e-6), mark * (1 + 2e-6)])
        return (self.colours >= low) & (self.colours <= high)

    @property
    def unnamed(self) -> str:
        return "".join(axis for axis in self.axes if axis not in AXES)

    def voxel(self) -> tuple[dict[str, float], str]:
        """Return the known sides of a voxel, and their unit: "µm", or else the file's own."""
        unit = self.length_unit
        sides = {a: in_unit(s, unit, "µm") for a, s in self.steps.items() if a in "ZYX"}
        return ({}, "") if self.printed else (sides, "µm" if is_length(unit) else unit)

    def with_axes(self, axes: str) -> "Picture":
        """Name the axes anew. Calibration goes by name, so it is kept for the names that stay."""
        axes = axes.upper()
        if len(axes) != len(self.axes) or len(set(axes)) != len(axes) or set(axes) - set(AXES):
            raise ValueError(
                f"axes must be {len(self.axes)} different letters of {AXES} for an image of shape "
                f"{self.data.shape}, not {axes!r}. The file says {self.axes}."
            )
        stored = self.stored_axes
        if sorted(stored) == sorted(self.axes) and stored != self.axes and axes.endswith("YX"):
            planes = replace(self.transposed(stored), stored_axes="")
            planes = planes.with_axes(axes)
            order = planes.axes.replace("S", "") + "S" * ("S" in planes.axes)
            return replace(planes.transposed(order), stored_axes=planes.axes)
        if "S" in self.axes:
            place = self.axes.index("S")
            axes = axes[:place] + "S" + axes[place + 1 :] if axes[place] == "C" else axes
        names = self.channel_names if axes.find("C") == self.axes.find("C") else ()
        steps = {axis: step for axis, step in self.steps.items() if axis in axes}
        alpha = self.alpha and "S" in axes
        apart = {axis: pair for axis, pair in self.other_steps.items() if axis in axes}
        if "Z" in apart and (factor := ratio(apart["Z"][1], self.length_unit)):
            steps["Z"] = apart.pop("Z")[0] * factor
        renamed = replace(self, axes=axes, steps=steps, channel_names=names, alpha=alpha)
        return replace(renamed, other_steps=apart)

    def arranged(self, order: str) -> Any:
        """Return the data with these axes, in this order. One that is absent has a length of 1."""
        present = self.data.transpose([self.axes.index(a) for a in order if a in self.axes])
        return present[tuple(slice(None) if a in self.axes else None for a in order)]

    def size(self, axis: str) -> int:
        return int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1

    def transposed(self, order: str) -> "Picture":
        return replace(self, data=self.arranged(order), axes=order)

    def without(self, axis: str) -> "Picture":
        """Return the first image along an axis."""
        steps = {a: step for a, step in self.steps.items() if a != axis}
        return replace(
            self, data=self._along(axis, 0), axes=self.axes.replace(axis, ""), steps=steps
        )

    def _along(self, axis: str, index: int | slice) -> Any:
        return self.data[(slice(None),) * self.axes.index(axis) + (index,)]


def converted(values: Any, dtype: Any) -> Any:
    """Return restored values in a file's type: rounded and clipped, never wrapped."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if values.dtype == dtype and dtype.kind != "f":
        return values
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 32- and 64-bit integers round up as floats, and would then wrap.
    wide = np.float32 if dtype.itemsize <= 2 else np.float64
    top = limits.max if dtype.itemsize <= 4 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(values.astype(wide)), limits.min, top).astype(dtype)
