"""The controls of a microscope's PSF."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from magicgui import widgets

from ..io import files
from ..io.picture import in_unit, unit_names
from ..tuning import psfs
from .controls import Field
from .selection import Selection


class Microscope:
    def __init__(self) -> None:
        self.na = widgets.FloatSpinBox(name="na", label="NA", value=1.4, min=0.01, max=2, step=0.05)
        self.index = widgets.FloatSpinBox(
            name="index",
            label="Medium n",
            value=1.515,
            min=1,
            max=2,
            step=0.001,
            tooltip="The refractive index",
        )
        self.wavelengths = Field(
            "wavelengths", "Light (nm)", "520", "The emission wavelength, or one for each channel"
        )
        self.voxel = Field(
            "voxel",
            "Voxel (µm)",
            "z, y, x, or as the image says",
            "Depth first, such as 0.3, 0.1, 0.1. Empty: the layer's scale, or else its file's",
        )
        self.members = [self.na, self.index, self.wavelengths, self.voxel]

    def psfs(self, selection: Selection, confocal: bool) -> list[Any]:
        """Return a PSF for each wavelength."""
        voxel, ndim = self.voxel.read(many=True) or _voxel_of(selection), len(selection.spatial)
        if len(voxel) != ndim or min(voxel) <= 0:
            order = ", ".join("zyx"[-ndim:])
            raise ValueError(f"Voxel must be {ndim} positive numbers, in µm: {order}.")
        lens: dict[str, Any] = {
            "na": self.na.value,
            "index": self.index.value,
            "confocal": confocal,
        }
        wavelengths = self.wavelengths.read(many=True) or [520]
        return [psfs.microscope(wavelength=nm / 1000, voxel=voxel, **lens) for nm in wavelengths]


def _voxel_of(selection: Selection) -> list[float]:
    layer = selection.layers[0]
    sizes = [selection.scale[axis] * layer.units[axis] for axis in selection.spatial]
    if all(size.check("[length]") and str(size.units) != "pixel" for size in sizes):
        return [float(size.to("micrometer").magnitude) for size in sizes]
    if any(size.magnitude != 1 for size in sizes):
        return [float(size.magnitude) for size in sizes]
    # napari's own reader drops the calibration.
    path = Path(layer.source.path or "")
    steps = _micrometres(path, path.stat().st_mtime) if path.is_file() else {}
    if not set(axes := "ZYX"[-len(sizes) :]) <= set(steps):
        raise ValueError("The layer has no scale, so type in its voxel size.")
    return [steps[axis] for axis in axes]


@lru_cache(maxsize=8)
def _micrometres(path: Path, modified: float) -> dict[str, float]:
    try:
        picture = files.read(path)
    except (ValueError, OSError):
        return {}
    if not (picture.flavour and unit_names(picture.length_unit)[0]):
        return {}
    return {axis: in_unit(step, picture.length_unit, "µm") for axis, step in picture.steps.items()}
