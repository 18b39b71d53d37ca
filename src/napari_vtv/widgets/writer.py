"""napari's own Save: a result keeps its calibration, and gets its recipe beside it. No Qt."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.names import format_of
from .display.layers import Display
from .runs.outputs import Finished
from .runs.session import RUN, numbered

LayerData = tuple[Any, dict[str, Any], str]


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """One layer of a joint result writes all its channels. Any other image is left to napari."""
    if written := write_images(path, [(data, attributes, "image")], strict=False):
        return written
    from napari_builtins.io import napari_write_image

    return [name for name in [napari_write_image(path, data, attributes)] if name]


def write_images(path: str, layers: list[LayerData], strict: bool = True) -> list[str]:
    """Write the channels of one result as one file."""
    numbers = {attributes["metadata"].get(RUN) for _, attributes, _ in layers}
    outcome = numbered(numbers.pop()) if len(numbers) == 1 else None
    if outcome is not None and outcome.status == "running":
        raise ValueError("It is still running. Press Stop to take the image as it stands.")
    if outcome is not None and outcome.finished and _holds(outcome.finished, layers):
        # The layer's type is kept, as napari's Save does.
        integers = outcome.order.selection.rgb or format_of(Path(path)).photograph
        outcome.finished.saver(Path(path), not integers)()
        return [path]
    if strict:
        raise ValueError("Only the channels of one result can be saved as one file.")
    return []


def _holds(done: Finished, layers: list[LayerData]) -> bool:
    """A copy of a result has its metadata, although its pixels may have been changed."""
    own = Display(done.order.selection, done.work)(done.result.image)
    return all(any(np.array_equal(data, each) for each in own) for data, _, _ in layers)
