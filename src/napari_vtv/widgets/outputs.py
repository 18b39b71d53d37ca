"""What can be had from a finished run: its image as a file, its components and its recipe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..api.result import Result
from ..io import batch, files, recipes
from ..io.picture import Picture, converted
from . import layers
from .selection import Selection
from .work import Request


@dataclass(frozen=True)
class Finished:
    request: Request
    result: Result
    #: The result as its layers show it.
    arrays: list[Any]

    def settings(self) -> dict[str, Any]:
        """Return the recipe with its PSF. The solver and device are as they were asked for."""
        asked: Mapping[str, Any] = {"solver": "auto"} | self.request.arguments
        return self.result.recipe | {n: asked[n] for n in ("psf", "solver", "device") if n in asked}

    def add_component(self, viewer: Any, name: str) -> None:
        layers.add_component(viewer, self.request.selection, self.result, name)

    def file_name(self) -> str:
        selection = self.request.selection
        photograph = selection.rgb and self.arrays[0].ndim == 3 and self.arrays[0].dtype == np.uint8
        stem = "".join(c if c.isalnum() or c in "-_ " else "_" for c in selection.layers[0].name)
        return f"{stem[:80]} restored.{'png' if photograph else 'tif'}"

    def saver(self, path: Path) -> Callable[[], None]:
        """Check that the image can be written there, and return what writes it and its recipe."""
        selection, kind = self.request.selection, files.ENDINGS.get(files.ending_of(path))
        if kind is None:
            raise ValueError(f"The name must end in one of {', '.join(files.ENDINGS)}.")
        sources = (layer.source.path for layer in selection.layers)
        if path.exists() and any(s and Path(s).exists() and path.samefile(s) for s in sources):
            raise ValueError("That would overwrite the input. Choose another name.")
        data = np.stack(self.arrays) if selection.joint else self.arrays[0]
        if kind in ("png", "jpg"):
            data = converted(data, selection.arrays[0].dtype)
        picture = _picture(selection, data, self.result.recipe["upscale"] or 1)
        files.check_writable(path, picture, data.dtype)
        settings = self.settings()
        return lambda: files.write(
            path, picture, before=lambda: recipes.save(batch.sidecar(path), settings)
        )


def _picture(selection: Selection, data: Any, upscale: int) -> Picture:
    layer = selection.layers[0]
    kept = [axis for axis in range(layer.ndim) if axis != selection.frames]
    named = dict(zip(selection.spatial[::-1], "XYZ", strict=False))
    if selection.channel is not None:
        named[selection.channel] = "C"
    spare = (letter for letter in "YZTRQIJKLMN" if letter not in named.values())
    letters = {axis: named.get(axis) or next(spare) for axis in reversed(kept)}
    unit = layer.units[selection.spatial[-1]]
    steps = {
        letter: (selection.scale[axis] * layer.units[axis]).to(unit).magnitude
        / (upscale if axis in selection.spatial else 1)
        for axis, letter in letters.items()
        if letter in "ZYX" and layer.units[axis].dimensionality == unit.dimensionality
    }
    calibrated = str(unit) != "pixel" or set(steps.values()) != {1 / upscale}
    return Picture(
        data,
        "C" * selection.joint + "".join(map(letters.__getitem__, kept)) + "S" * selection.rgb,
        steps if calibrated else {},
        length_unit="" if str(unit) == "pixel" else str(unit),
        channel_names=tuple(layer.name for layer in selection.layers) if selection.joint else (),
        alpha=selection.rgb and data.shape[-1] == 4,
        flavour="ome" if layer.ndim > 2 or str(unit) != "pixel" else "",
    )
