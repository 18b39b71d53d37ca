"""Add seeded noise to a clean image, so that a restoration can be compared with the truth."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from .metrics import white_of

#: For each kind of noise, the meaning of its level and a typical level.
NOISES = {
    "gaussian": ("Standard deviation, as a share of white", 0.1),
    "poisson": ("Photons at white", 30.0),
    "impulse": ("Share of the pixels that get a random colour", 0.15),
}


def add_noise(
    clean: NDArray[Any], kind: str, level: float, seed: int, channel_axis: int | None
) -> NDArray[np.float32]:
    """Return a noisy float32 copy of `clean`, in the same units and not clipped.

    `kind` is a key of `NOISES`, which says what `level` means; white is `metrics.white_of` the
    image. An impulse replaces all channels of a pixel together, along `channel_axis`.
    """
    checks.choice("kind", kind, NOISES)
    level, rng, white = (
        checks.positive("level", level),
        np.random.default_rng(seed),
        white_of(clean),
    )
    values: NDArray[Any] = clean.astype(np.float64)
    if kind == "gaussian":
        values += level * white * rng.standard_normal(clean.shape)
    elif kind == "poisson":
        values = rng.poisson(np.maximum(values, 0) * (level / white)) * (white / level)
    else:
        shape = [1 if axis == channel_axis else n for axis, n in enumerate(clean.shape)]
        low = 0.0 if white in (1.0, 255.0) else values.min()
        values = np.where(rng.random(shape) < level, low + white * rng.random(clean.shape), values)
    return values.astype(np.float32)
