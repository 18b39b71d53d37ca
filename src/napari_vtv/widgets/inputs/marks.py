"""The points or labels that are to be measured, on the grid of what was restored. No Qt."""

from typing import Any

import numpy as np
from napari.layers import Labels
from scipy import ndimage

from ...engine.layout import Layout
from ...pipeline.measurements import Mark
from .provenance import finest, shape_of
from .selection import Selection


def marks_in(layer: Any, selection: Selection, layout: Layout, here: Any) -> list[Mark]:
    """`here` is the viewer's point in the world, which counts for the axes that a layer lacks.

    Labels are taken in the frame that is on show. What lies outside the selection is left out.
    """
    found = (_labels if isinstance(layer, Labels) else _points)(layer, selection, layout, here)
    return [mark for mark in found if mark and mark.inside.any()]


def lies_on(layer: Any, source: Any) -> bool:
    """Whether a layer's coordinates are the source's pixels, along the axes that both have."""
    ndim = min(layer.ndim, source.ndim)
    corners = np.vstack([np.zeros(ndim), np.eye(ndim)])
    ours, theirs = (
        [each.data_to_world(np.pad(corner, (each.ndim - ndim, 0)))[-ndim:] for corner in corners]
        for each in (layer, source)
    )
    return bool(np.allclose(ours, theirs, rtol=1e-6, atol=0))


def _image_at(place: Any, selection: Selection, layout: Layout) -> tuple[int, ...] | None:
    """Return the index in the batch of a place in the source, if it was restored."""
    description = selection.description
    axes = [description.letters.index(description.picture.axes[k]) for k in layout.batch_axes]
    index = tuple(round(place[k]) - selection.region[k].start for k in axes)
    return index if all(0 <= k < n for k, n in zip(index, layout.batch, strict=True)) else None


def _points(layer: Any, selection: Selection, layout: Layout, here: Any) -> list[Mark | None]:
    """A point covers the disc, or in a volume the ball, that napari draws for it."""
    source, spatial, found = selection.layers[0], list(selection.spatial), list[Mark | None]()
    corner, steps = [selection.region[k].start for k in spatial], np.array(selection.spacing)
    for number, (point, size) in enumerate(zip(layer.data, layer.size, strict=True), 1):
        place = source.world_to_data([*here[: -layer.ndim], *layer.data_to_world(point)])
        centre = np.array(place)[spatial] - corner
        radius = size / 2 * abs(layer.scale[-1] / source.scale[spatial[-1]])
        radii = np.maximum(radius * steps[-1] / steps, 0.9)
        low = np.clip(np.ceil(centre - radii), 0, layout.spatial).astype(int)
        high = np.clip(np.floor(centre + radii) + 1, low, layout.spatial).astype(int)
        box = tuple(map(slice, low.tolist(), high.tolist()))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) - centre
        inside = np.square(offsets / radii).sum(axis=-1) <= 1
        image = _image_at(place, selection, layout)
        found.append(None if image is None else Mark(str(number), image, box, inside))
    return found


def _labels(layer: Any, selection: Selection, layout: Layout, here: Any) -> list[Mark | None]:
    source, data = selection.layers[0], finest(layer)
    shape, lacking = shape_of(source), source.ndim - data.ndim
    if tuple(data.shape) != shape[-data.ndim :]:
        raise ValueError(f"The labels must have the image's shape {shape}, not {data.shape}.")
    place = np.clip(np.rint(source.world_to_data(here)), 0, np.subtract(shape, 1)).astype(int)
    if (image := _image_at(place, selection, layout)) is None:
        return []
    index = [
        part if k in selection.spatial else place[k] for k, part in enumerate(selection.region)
    ]
    planes = [place[k] - selection.region[k].start for k in selection.spatial if k < lacking]
    if not all(0 <= k < n for k, n in zip(planes, layout.spatial, strict=False)):
        return []
    labels = np.asarray(data[tuple(index[lacking:])])
    numbers = np.unique(np.append(labels[labels > 0], labels.dtype.type(0)))
    ranks = np.searchsorted(numbers, labels)[(None,) * len(planes)]  # a label can be any number
    outer = [slice(k, k + 1) for k in planes]
    return [
        Mark(str(numbers[rank]), image, (*outer, *box[len(outer) :]), ranks[box] == rank)
        for rank, box in enumerate(ndimage.find_objects(ranks), 1)
    ]
