"""What the user has painted or drawn in a layer, on the image's grid. No Qt."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Shapes
from scipy import ndimage

from ...pipeline.masks import marked
from ...pipeline.picture import Picture
from .provenance import READER, finest, provenance_of, shape_of
from .selection import Selection


def box_from(layer: Any, selection: Selection) -> list[int] | None:
    """Return the rows and columns of the selection around the last shape, if any is drawn."""
    if not layer.nshapes:
        return None
    places = _on_image(layer, layer.data[-1], selection.layers[0])[:, list(selection.spatial)]
    parts = [selection.region[axis] for axis in selection.spatial]
    ends = np.rint([places.min(axis=0), places.max(axis=0) + 1]) - [part.start for part in parts]
    ends = np.clip(ends, 0, [part.stop - part.start for part in parts]).astype(int)
    if (ends[0] == ends[1]).any():
        raise ValueError("The shape lies outside the image. Draw it around some clear edges.")
    return list(ends.ravel().tolist())


def _on_image(layer: Any, corners: Any, image: Any) -> Any:
    """Shapes are drawn in the world, so they are moved onto the image's grid."""
    world = (np.pad(layer.data_to_world(c), (max(0, image.ndim - layer.ndim), 0)) for c in corners)
    return np.array([image.world_to_data(point) for point in world])


def is_blank(layer: Any) -> bool:
    if isinstance(layer, Shapes):
        return not layer.nshapes
    return isinstance(layer.data, np.ndarray) and not layer.data.any()


def mask_from(layer: Any, image: Any) -> Any:
    shape = shape_of(image)
    if isinstance(layer, Shapes):
        return _rasterised(layer, image)
    data, file = finest(layer), provenance_of(layer)
    if file and file.header.alpha and "S" in file.axes:  # grey and alpha
        data = np.moveaxis(np.asarray(data), file.axes.index("S"), -1)
    coloured = bool(getattr(layer, "rgb", False) or (file and file.header.alpha))
    own = tuple(data.shape[: data.ndim - coloured])
    if own != shape[-len(own) :]:
        raise ValueError(f"The mask must have the image's shape {shape}, not {own}.")
    if coloured:
        return Picture(np.asarray(data), "QIJKLYXS"[-data.ndim :], alpha=data.shape[-1] != 3)
    if file and layer.source.reader_plugin == READER:
        return marked(replace(file.header, data=data, axes=file.axes))
    # A copy, since the user may go on painting.
    return data != 0 if isinstance(data, np.ndarray) else data


def _rasterised(layer: Any, image: Any) -> Any:
    ndim = min(layer.ndim, image.ndim)
    mask = np.zeros(shape_of(image)[-ndim:], bool)
    zoom = abs(layer.scale[-1] / image.scale[-1])
    for corners, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        places = _on_image(layer, corners, image)[:, -ndim:]
        plane = tuple(np.rint(places[0, :-2]).astype(int))
        if not all(0 <= k < n for k, n in zip(plane, mask.shape, strict=False)):
            continue
        drawn = Shapes([places[:, -2:]], shape_type=kind).to_labels(mask.shape[-2:]) > 0
        if kind in ("line", "path") and drawn.any():
            drawn = ndimage.distance_transform_edt(~drawn) <= zoom * width / 2
        mask[plane] |= drawn
    return mask
