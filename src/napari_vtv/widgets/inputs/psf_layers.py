"""Tell a layer that holds a PSF from one that holds data. No Qt."""

import re
from typing import Any

import numpy as np

_LARGEST = 8_000_000


def psf_likeness(layer: Any) -> int:
    """Return 2 if it is named as a PSF, 1 if it is one bright spot in the middle, and else 0."""
    if re.search(r"(?i)psf|kernel", layer.name):
        return 2
    data = layer.data
    if layer.rgb or not isinstance(data, np.ndarray) or data.size > _LARGEST:
        return 0
    peak = np.unravel_index(data.argmax(), data.shape)
    if any(abs(k - n // 2) > 0.15 * n + 1 for k, n in zip(peak[-2:], data.shape[-2:], strict=True)):
        return 0
    bright = np.nonzero(data > (float(data.max()) + float(data.min())) / 2)[-2:]
    pairs = zip(bright, data.shape[-2:], strict=True)
    return int(all(len(places) and np.ptp(places) < 0.3 * n for places, n in pairs))
