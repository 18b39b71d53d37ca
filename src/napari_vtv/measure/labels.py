"""Tell a label image, whose numbers name regions, from a recording, whose numbers measure light."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.source import Source
from .sample import sample_of

#: Of the neighbours that are not both background, at least this share are equal in a label image.
_EQUAL = 0.6
#: At most this share of its regions are single pixels. Specks and sparse photons make far more.
_SINGLE = 0.25
#: Regions of any size count if one number has at most so many of them in a plane, on average.
_PIECES = 1.5
#: In a mask of zeros and ones, a smaller share will do, which even thin lines reach.
_TOUCHING = 0.1
#: If over this share of all neighbours differ, two levels are a one-bit recording and no mask.
_FLIPPING = 0.2
#: A picture of so many even blocks a side is a recording that has been enlarged.
_BLOCKS = 16
_GLANCE = 128  # pixels a side
_MOST_PLANES = 32


def is_label_image(source: Source) -> bool:
    """Return whether the image consists of regions of one whole number each, with no noise."""
    layout = source.layout
    if len(layout.spatial) < 2:
        return False
    middle = [slice(max((n - _GLANCE) // 2, 0), (n + _GLANCE) // 2) for n in layout.spatial[-2:]]
    lengths = *layout.batch, layout.frames, layout.channels, *layout.spatial[:-2]
    glance = np.asarray(source.values[(*(n // 2 for n in lengths), *middle)])
    if 2 * np.count_nonzero(glance[:, 1:] != glance[:, :-1]) > glance.size:
        return False  # most recordings show their noise at once
    sample = np.nan_to_num(sample_of(source))
    planes = sample.reshape(-1, *sample.shape[-2:])
    planes = planes[np.ptp(planes, axis=(1, 2)) > 0]
    if not len(planes) or (planes != np.rint(planes)).any():
        return False
    return _are_regions(planes[:: -(-len(planes) // _MOST_PLANES)])


def _are_regions(planes: NDArray[Any]) -> bool:
    from skimage.measure import label

    levels, ranks, counts = np.unique(planes, return_inverse=True, return_counts=True)
    marked = np.where(ranks == counts.argmax(), 0, ranks + 1)
    sizes = np.concatenate([np.bincount(label(plane).ravel())[1:] for plane in marked])
    own_numbers = sum(np.count_nonzero(np.unique(plane)) for plane in marked)
    unique = len(sizes) == len(levels) - 1 > 2
    if unique and counts.max() > 0.9 * planes.size:
        return True  # each has a number of its own, so they may be as small as points
    turned = marked, marked.swapaxes(1, 2)
    equal = sum(np.count_nonzero((x[:, 1:] == x[:, :-1]) & (x[:, 1:] > 0)) for x in turned)
    pairs = sum(np.count_nonzero(x[:, 1:] | x[:, :-1]) for x in turned)
    if len(levels) == 2:  # a mask, unless it is a count of single photons
        orderly = pairs - equal < _FLIPPING * 2 * planes.size
        return bool(orderly and (np.ptp(levels) > 1 or equal >= _TOUCHING * pairs))
    if not unique and all(_is_in_even_blocks(each) for each in turned):
        return False
    numbered = len(sizes) <= _PIECES * own_numbers
    return bool(equal >= _EQUAL * pairs and (numbered or np.mean(sizes == 1) <= _SINGLE))


def _is_in_even_blocks(planes: NDArray[Any]) -> bool:
    """Whether the rows change only at even intervals, and then almost everywhere."""
    changes = np.mean(planes[0, 1:] != planes[0, :-1], axis=1)
    gaps = np.diff(np.flatnonzero(changes))
    even = len(gaps) >= _BLOCKS and gaps.min() > 1 and np.ptp(gaps) <= 1
    return bool(even and changes[changes > 0].mean() > 0.5)
