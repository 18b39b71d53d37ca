"""Fit ``scene * |transfer|² + noise`` to a power spectrum, in logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class SpectrumModel:
    """A measured power spectrum, and a model of it for any transfer function.

    The log power of the scene and the log power of the noise are each linear in their own
    parameters, of which the first is the level. A vector of parameters holds the scene's, and then
    the noise's.
    """

    #: `logs` is the measured log power at each frequency, and `weights` is its weight in the fit.
    logs: Values
    weights: Values
    #: The design matrices `scene` and `noise` have a row for each frequency, and a column for each
    #: of their parameters.
    scene: Values
    noise: Values
    #: `usual` is the prior value of each parameter, and `pulls` is the weight of its squared
    #: distance from that value.
    usual: Values
    pulls: Values
    #: The indices of the parameters that cannot be positive.
    falls: Sequence[int]
    #: The scale of the robust loss: a larger error in log power counts less than its square.
    outlying: float

    def fitted(self, transfer: Values, start: Values, steps: int) -> tuple[Values, Values, Values]:
        """Return the fitted parameters, the errors in log power, and the scene's share of power.

        `transfer` is the logarithm of the transfer function's squared magnitude. Like the errors
        and the shares, it has a value for each frequency. The fit takes `steps` reweighted
        Gauss-Newton steps from the parameters `start`.
        """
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
