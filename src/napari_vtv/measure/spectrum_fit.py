"""Fit ``scene * |transfer|² + noise`` to a power spectrum, in logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class SpectrumModel:
    """The logarithms of the scene and of the noise are linear in some numbers, a level first."""

    #: The measured logarithm at each frequency, and its weight.
    logs: Values
    weights: Values
    #: A row for each frequency, and a column for each number.
    scene: Values
    noise: Values
    #: The usual value of each number, and the cost of its square distance from that.
    usual: Values
    pulls: Values
    #: The numbers that cannot be positive.
    falls: Sequence[int]
    #: A logarithm that is off by more than this counts less than its square.
    outlying: float

    def fitted(self, transfer: Values, start: Values, steps: int) -> tuple[Values, Values, Values]:
        """Return the numbers, the errors, and the scene's share of the power at each frequency."""
        numbers, count, falls = start.copy(), self.scene.shape[1], list(self.falls)
        for step in range(steps + 1):  # Gauss and Newton's method
            scene = self.scene @ numbers[:count] + transfer
            total = np.logaddexp(scene, self.noise @ numbers[count:])
            errors, shares = self.logs - total, np.exp(scene - total)
            if step == steps:
                break
            slopes = np.hstack([self.scene * shares[:, None], self.noise * (1 - shares[:, None])])
            weighted = slopes.T * (self.weights / np.hypot(1, errors / self.outlying))
            pull = weighted @ errors - self.pulls * (numbers - self.usual)
            move = np.linalg.solve(weighted @ slopes + np.diag(self.pulls), pull)
            numbers += move / max(1.0, np.abs(move[[0, count]]).max() / 2)
            numbers[falls] = np.minimum(numbers[falls], 0.0)
        return numbers, errors, shares
