"""The role of each axis of an array, and the order in which the engine holds the axes.

The engine's order is ``(*batch, frames, channels, *spatial)``. The *batch* axes index images that
are solved one by one. The *frames* are the exposures of a burst, which together make one result.
The frame axis and the channel axis have a length of 1 if the array lacks them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..operators.psfs import focal_plane

MAX_CHANNELS = 512
#: A movie is refined in overlapping windows of time points. Each window produces `FRAMES` time
#: points of the result, and reads `FRAME_OVERLAP` more on each side.
FRAMES, FRAME_OVERLAP = 24, 6


def frame_cuts(length: int) -> tuple[int, ...]:
    """Return how many time points each window produces, for a movie of this length."""
    if length <= FRAMES + 2 * FRAME_OVERLAP:
        return (length,)
    whole, rest = divmod(length, FRAMES)
    return (FRAMES,) * (whole - 1) + ((FRAMES, rest) if rest >= FRAME_OVERLAP else (FRAMES + rest,))


@dataclass(frozen=True)
class Layout:
    """The shape of the caller's array, and the role of each of its axes."""

    shape: tuple[int, ...]
    batch_axes: tuple[int, ...]
    frame_axis: int | None
    channel_axis: int | None
    spatial_axes: tuple[int, ...]
    #: The number of result pixels for each input pixel along a spatial axis.
    upscale: int
    #: The axis along which neighbouring images are refined together, if any. It is also the last of
    #: `batch_axes`.
    time_axis: int | None = None

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        channel_axis: int | str | None = "auto",
        batch_axes: Sequence[int] = (),
        upscale: int | None = None,
        shifts: Any = None,
        time_axis: int | None = None,
    ) -> "Layout":
        """Return the layout that these arguments of `restore` describe, or raise ValueError.

        With ``channel_axis="auto"``, the last of three or more axes holds the channels if its
        length is 3 or 4 and it is not a batch axis.
        """
        if not shape or 0 in shape:
            raise ValueError(f"image is empty: its shape is {shape}. Pass an array with pixels.")
        batch = tuple(checks.axis("batch_axes", axis, shape) for axis in batch_axes)
        if time_axis is not None:
            time_axis = checks.axis("time_axis", time_axis, shape)
            batch = (*(axis for axis in batch if axis != time_axis), time_axis)
        channel: int | None
        if isinstance(channel_axis, int):
            channel = checks.axis("channel_axis", channel_axis, shape)
        else:
            colour = len(shape) >= 3 and shape[-1] in (3, 4) and len(shape) - 1 not in batch
            channel = len(shape) - 1 if channel_axis and colour else None
        if time_axis is not None and time_axis == channel:
            raise ValueError("time_axis and channel_axis must be different axes.")
        if len({*batch, channel}) <= len(batch):
            raise ValueError("batch_axes must not repeat an axis, or hold the channel_axis.")
        spatial = [axis for axis in range(len(shape)) if axis not in (*batch, channel)]
        # A 2D array is one frame, unless one shift for each row marks it as a burst of 1D signals.
        signals = shifts is not None and np.shape(shifts)[1:] == (1,)
        stacked = upscale is not None and len(spatial) > (1 if signals else 2)
        frame = spatial.pop(0) if stacked else None
        if not 1 <= len(spatial) <= 3:
            raise ValueError(
                f"image of shape {shape} has {len(spatial)} spatial axes, and needs 1 to 3. "
                "Say which axes are not spatial with channel_axis and batch_axes."
            )
        layout = cls(shape, batch, frame, channel, tuple(spatial), upscale or 1, time_axis)
        if layout.channels > MAX_CHANNELS:
            raise ValueError(
                f"channel_axis={channel} has {layout.channels} channels, and the limit is "
                f"{MAX_CHANNELS}. Check that it is the right axis, or put it in batch_axes."
            )
        return layout

    @property
    def batch(self) -> tuple[int, ...]:
        """The lengths of the batch axes."""
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def frames(self) -> int:
        return 1 if self.frame_axis is None else self.shape[self.frame_axis]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def spatial(self) -> tuple[int, ...]:
        """The lengths of the input's spatial axes."""
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    def arranged(self, array: Any) -> Any:
        """Return a view in the engine's order of an array that has the input's axes."""
        present = array.transpose([axis for axis in self._order if axis is not None])
        return present[tuple(None if axis is None else slice(None) for axis in self._order)]

    def restored(self, array: Any) -> Any:
        """Return a view of a result in the caller's order: the inverse of `arranged_result`."""
        order = [None if axis == self.frame_axis else axis for axis in self._order]
        present = array[tuple(0 if axis is None else slice(None) for axis in order)]
        return present.transpose(np.argsort([axis for axis in order if axis is not None]).tolist())

    @property
    def result_shape(self) -> tuple[int, ...]:
        """The shape of the result in the caller's order: enlarged, and without a frame axis."""
        return tuple(
            size * self.upscale if axis in self.spatial_axes else size
            for axis, size in enumerate(self.shape)
            if axis != self.frame_axis
        )

    def of_result(self) -> "Layout":
        """Return the layout of the result, taken as an image in its own right."""

        def moved(axis: int) -> int:
            return axis - (self.frame_axis is not None and axis > self.frame_axis)

        batch, spatial = (tuple(map(moved, axes)) for axes in (self.batch_axes, self.spatial_axes))
        channel = None if self.channel_axis is None else moved(self.channel_axis)
        return Layout(self.result_shape, batch, None, channel, spatial, 1)

    def arranged_result(self, array: Any) -> Any:
        """Return a view in the engine's order of an array that has the result's axes."""
        if self.frame_axis is not None:
            array = array[(slice(None),) * self.frame_axis + (None,)]
        return self.arranged(array)

    def arranged_psfs(self, psf: NDArray[np.float64] | None) -> NDArray[np.float64]:
        """Return the argument `psf` as ``(1 or channels, *support)``, each PSF summing to 1.

        None gives a single point. If the image is a plane and the PSF a volume, the PSF's focal
        plane is taken. Raise ValueError if the PSF does not suit the image's axes or has no
        positive sum.
        """
        ndim, channels = len(self.spatial), self.channels
        psf = np.ones((1,) * ndim) if psf is None else psf
        flat = ndim == 2 and min(psf.shape[-2:], default=0) > 4  # so the last axis is not colour
        if psf.ndim == ndim:
            psf = psf[None]
        elif psf.ndim == ndim + 1 and channels > 1 and psf.shape[self.channel_place] == channels:
            psf = np.moveaxis(psf, self.channel_place, 0)
        elif flat and psf.ndim == 3 and (channels == 1 or len(psf) > max(channels, 4)):
            psf = focal_plane(psf)[None]
        elif flat and psf.ndim == 4 and len(psf) == channels:
            psf = np.array([focal_plane(each) for each in psf])
        elif not (psf.ndim == ndim + 1 and len(psf) == channels > 1):
            each = f", or those and {channels} channels" if channels > 1 else ""
            raise ValueError(
                f"psf must have the image's {ndim} spatial axes{each}, "
                f"but its shape is {psf.shape}."
            )
        axes = tuple(range(1, psf.ndim))
        sums = psf.sum(axis=axes, keepdims=True)
        if (sums <= 1e-6 * np.abs(psf).sum(axis=axes, keepdims=True)).any():
            raise ValueError("psf sums to zero or less. Pass the image of a point of light.")
        return np.asarray(psf / sums)

    @property
    def channel_place(self) -> int:
        """The number of spatial axes that come before the channel axis in the caller's order."""
        return sum(axis < (self.channel_axis or 0) for axis in self.spatial_axes)

    @property
    def _order(self) -> tuple[int | None, ...]:
        return (*self.batch_axes, self.frame_axis, self.channel_axis, *self.spatial_axes)
