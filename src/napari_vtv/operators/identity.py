"""The operator of denoising and inpainting."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocol import Transform, into


class Identity:
    pointwise, open = True, False

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.domain = shape
        self.inside = tuple(slice(0, n) for n in shape)
        self.support = (1,) * len(shape)

    def on(self, xp: ModuleType, transform: Transform) -> "Identity":
        return self

    def apply(self, image: Any, out: Any = None) -> Any:
        return into(out, image[None])

    def adjoint(self, data: Any, out: Any = None) -> Any:
        return into(out, data[0])

    def norm(self) -> float:
        return 1.0

    def noise_gain(self) -> float:
        return 1.0

    def power(self) -> NDArray[np.float32]:
        return np.ones((1, *self.domain), np.float32)

    def working_values(self, channels: int, copies: int) -> int:
        return copies * channels * math.prod(self.domain)
