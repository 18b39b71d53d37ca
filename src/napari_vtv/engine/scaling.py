"""Convert between the image's units and the solver's.

In the *solver's units*, an offset has been subtracted from each channel and the values have been
divided by the data range. The plan's colour space, variance-stabilising transform and channel
weights have then been applied. Arrays are ``(..., channels, *spatial)``.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.arrays import beside
from ..checks import is_on_gpu, on_host
from ..model import colour
from ..model.anscombe import NoiseCurve
from .plan import Plan

#: The limit on a value, as a multiple of the data range. It keeps squared differences, and products
#: of two of them, within the range of float32.
_LARGEST = 1e9
_ENOUGH = 50_000  # values, for a percentile


def thinned(values: NDArray[Any], count: int = _ENOUGH) -> NDArray[Any]:
    """Return the finite values among at most `count` that are spread evenly over an array.

    They are on the host.
    """
    if values.size > count:
        # An irrational stride does not fall into step with rows or channels.
        turns = np.arange(count) * 0.6180339887498949
        places = ((turns - np.floor(turns)) * values.size).astype(np.intp)
        direct = values.flags.c_contiguous or is_on_gpu(values)
        values = values.take(beside(values, places)) if direct else values.flat[places]
    values = on_host(values)
    return np.asarray(values[np.isfinite(values)])


class Scaling:
    """The conversion to and from the solver's units, for one image of the batch.

    `values` is that image, ``(frames, channels, *spatial)``. Where the energy does not depend on a
    constant offset, each channel's median is subtracted. That leaves the minimiser unchanged, and
    keeps a large pedestal from using up the precision of float32.
    """

    def __init__(self, plan: Plan, values: NDArray[Any]) -> None:
        channels = values.shape[1]
        self._ndim = values.ndim - 2
        self._range = plan.data_range
        self._lab = plan.energy.color_space == "lab"
        self._counts = plan.energy.term.counts
        # Read noise may take a camera's value below its zero, and clipping that would bias it.
        self._clipped = plan.energy.term.from_zero
        self._weights = plan.energy.channel_weights or (1.0,) * channels
        self._curves = None
        self._offsets = [0.0] * channels
        if plan.energy.term.stabilised:
            assert plan.instrument.noise_model is not None
            # The noise model is put in units of the range, so that float32 holds it at any scale.
            units = self._range ** np.array([-1.0, -2.0, -1.0])
            rows = np.broadcast_to(plan.instrument.noise_model, (channels, 3)) * units
            self._offsets = (rows[:, 0] * self._range).tolist()
            self._curves = [NoiseCurve(0.0, *row[1:]) for row in rows.tolist()]
            # The stabilised noise is scaled to the size that the original noise has at a quarter of
            # the range, so that lam means much the same as it does without the transform.
            self._level = math.sqrt(np.mean([curve.variance(0.25) for curve in self._curves]))
        elif plan.energy.term.calibrated:
            self._offsets = plan.camera.zeros.tolist()
            self._weights = (
                plan.camera.factors * self._range
            ).tolist()  # the solver itself applies `channel_weights`
        elif not (self._lab or self._counts or plan.energy.xi or plan.instrument.encodes):
            samples = (thinned(values[:, channel], 1000) for channel in range(channels))
            self._offsets = [float(np.median(s)) if s.size else 0.0 for s in samples]

    def forward(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """Return the values in the solver's units, as a new array with NaN for non-finite values.

        Raise ValueError if a finite value is too large for the data range.
        """
        scaled = np.empty(values.shape, np.float32, like=values)
        narrow = values.dtype.itemsize <= 2 or values.dtype == np.float32
        kind = np.float32 if narrow and 1e-30 < self._range < 1e30 else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            for c, offset in enumerate(self._offsets):
                shifted = np.subtract(values[self._channel(c)], offset, dtype=kind)
                np.divide(shifted, self._range, out=scaled[self._channel(c)], casting="same_kind")
        if not -_LARGEST < scaled.min() <= scaled.max() < _LARGEST:
            scaled[~np.isfinite(values)] = np.nan
            if (np.abs(scaled) >= _LARGEST).any():
                raise ValueError(
                    f"image has values over {_LARGEST:g} times its data_range of {self._range:g}. "
                    "Set them to NaN if they mark missing pixels, or pass a larger data_range."
                )
        if self._clipped:
            np.maximum(scaled, 0.0, out=scaled)
        if self._lab:
            scaled[...] = self._by_colour(colour.to_lab, scaled)
        for c, weight in enumerate(self._weights):
            channel = scaled[self._channel(c)]
            if self._curves:
                channel[...] = self._level * self._curves[c].forward(channel)
            if weight != 1.0:
                channel *= weight
        return scaled

    def inverse(self, scaled: NDArray[np.float32], out: Any = None) -> NDArray[np.float32]:
        """Return scaled values in the image's units, written to `out` if that is given."""
        values: NDArray[np.float32] = (
            np.empty(scaled.shape, np.float32, like=scaled) if out is None else out
        )
        if self._lab:
            scaled = self._by_colour(colour.from_lab, scaled / self._weights_for(scaled))
        for c, (weight, offset) in enumerate(zip(self._weights, self._offsets, strict=True)):
            channel = scaled[self._channel(c)]
            if weight != 1.0 and not self._lab:
                channel = channel / weight
            if self._curves:
                channel = self._curves[c].inverse(channel / self._level)
            np.add(channel * self._range, offset, out=values[self._channel(c)])
        return values

    def derivative(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the derivative of `forward` at each value, multiplied by the data range.

        `values` are in the image's units. A conversion to Lab is not taken into account.
        """
        if not self._counts:
            return self.slope(values)
        return np.broadcast_to(self._weights_for(values), values.shape)

    def slope(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the factor by which the data term weights a small residual at each value.

        `values` are in the image's units, and the residual is in units of the data range. The
        factor is the channel's weight, times the slope of the variance-stabilising transform or,
        for photon counts, the inverse square root of the level. So it is smaller where the data
        term expects more noise.
        """
        slopes = np.ones_like(values, np.float32, order="C")
        for c, (weight, offset) in enumerate(zip(self._weights, self._offsets, strict=True)):
            level = (values[self._channel(c)] - offset) / self._range
            if self._curves:
                slopes[self._channel(c)] = self._level * self._curves[c].slope(level)
            elif self._counts:
                slopes[self._channel(c)] = np.maximum(level * np.sign(weight), 1e-6) ** -0.5
            slopes[self._channel(c)] *= weight
        return slopes

    def _weights_for(self, values: Any) -> Any:
        return beside(values, np.array(self._weights, np.float32).reshape(-1, *[1] * self._ndim))

    def _channel(self, channel: int) -> tuple[Any, ...]:
        return (..., channel, *[slice(None)] * self._ndim)

    def _by_colour(self, convert: Any, values: NDArray[np.float32]) -> NDArray[np.float32]:
        axis = -1 - self._ndim
        converted: NDArray[np.float32] = convert(np.moveaxis(values, axis, 0))
        return np.moveaxis(converted, 0, axis)
