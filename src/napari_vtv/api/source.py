"""The caller's image and mask, checked, and read a piece at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks
from .layout import Layout
from .settings import Settings

#: What is measured on an image is measured on at most about this many of its values.
_SAMPLE_VALUES = 4_000_000
_PATCH_SIDES = {1: (65536,), 2: (256, 256), 3: (16, 96, 96)}


def is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def as_array(image: Any, name: str = "image") -> Any:
    """Return a NumPy or dask array, or a store such as zarr that has not been read yet."""
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    image = checks.on_host(image)
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "biuf":
        image = np.where(np.ma.getmaskarray(image), np.nan, image.data)
    if isinstance(image, np.ndarray) or not isinstance(getattr(image, "dtype", None), np.dtype):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise ValueError(f"{name} must be an array with rows of one length.") from error
    if image.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex. Pass its magnitude, or its real and imaginary parts as channels."
        )
    if image.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {image.dtype}.")
    return image


class Source:
    def __init__(self, image: Any, settings: Settings) -> None:
        self.image = as_array(image)
        self.lazy = is_lazy(self.image)
        self.layout = Layout.of(tuple(self.image.shape), settings)
        self.dtype = self.image.dtype
        self.mask = None if settings.mask is None else self._arranged_mask(settings.mask)

    @cached_property
    def values(self) -> Any:
        """The image, in the engine's order."""
        return self.layout.arranged(self.image if self.lazy else np.asarray(self.image))

    @cached_property
    def invalid(self) -> int:
        """The number of NaN and infinite values that the mask does not cover. Lazy: unknown, 0."""
        if self.lazy or self.dtype.kind != "f":
            return 0
        count = 0
        for index in np.ndindex(self.layout.batch):
            fine = np.isfinite(self.values[index])
            if self.mask is not None:
                fine |= np.asarray(self.mask[index])
            count += fine.size - np.count_nonzero(fine)
        return count

    @property
    def has_missing(self) -> bool:
        return self.mask is not None or self.invalid > 0

    def read(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """Return a piece of `values`, with NaN for what is missing."""
        return blanked(self.values[index], None if self.mask is None else self.mask[index])

    @cached_property
    def sample(self) -> NDArray[Any]:
        """Patches from all over the image, as ``(patches, frames, channels, *patch)``.

        They depend on the shape alone, so an image gives the same sample however it is stored.
        """
        layout = self.layout
        depth = layout.frames * layout.channels
        patch, count = layout.spatial, math.prod(layout.batch)
        if count * depth * math.prod(patch) <= _SAMPLE_VALUES:
            indices = list(np.ndindex(layout.batch))
        else:
            patch = tuple(map(min, patch, _PATCH_SIDES[len(patch)]))
            indices = self._spread(patch, max(1, _SAMPLE_VALUES // (depth * math.prod(patch))))
        pieces = [(self.values[i], None if self.mask is None else self.mask[i]) for i in indices]
        if self.lazy:
            from dask.base import compute

            # A few at a time, since each may load a whole chunk.
            batches = (pieces[k : k + 4] for k in range(0, len(pieces), 4))
            pieces = [piece for batch in batches for piece in _detached(compute(*batch))]
        kind = np.float32 if np.can_cast(self.dtype, np.float32) else np.float64
        sample = np.array([blanked(*piece) for piece in pieces], kind)
        sample[np.isinf(sample)] = np.nan
        return sample

    @contextmanager
    def sampling(self) -> Iterator[None]:
        """Free the sample afterwards, unless someone else had already asked for it."""
        wanted = "sample" in vars(self)
        yield
        if not wanted:
            vars(self).pop("sample", None)

    def _spread(self, patch: tuple[int, ...], count: int) -> list[tuple[Any, ...]]:
        """Place patches by an additive recurrence, which covers the image evenly at any count."""
        batch = self.layout.batch
        room = [*batch, *(n - p + 1 for n, p in zip(self.layout.spatial, patch, strict=True))]
        steps = np.resize(np.sqrt([2, 3, 5, 7, 11, 13]), len(room))
        corners = ((0.5 + np.arange(count)[:, None] * steps) % 1 * room).astype(int).tolist()
        return [
            (
                *corner[: len(batch)],
                ...,
                *(slice(a, a + p) for a, p in zip(corner[len(batch) :], patch, strict=True)),
            )
            for corner in corners
        ]

    def _arranged_mask(self, mask: Any) -> Any:
        layout, mask = self.layout, as_array(mask, "mask")
        mask = mask if is_lazy(mask) else np.asarray(mask)
        every = range(len(layout.shape))
        plain = [axis for axis in every if axis != layout.channel_axis]
        coloured = [a for a in every if a in layout.spatial_axes or a == layout.channel_axis]
        fitting = {
            tuple(layout.shape[axis] for axis in axes): axes
            for axes in (coloured, plain, every, layout.spatial_axes)
        }
        if (axes := fitting.get(mask.shape)) is None:
            shapes = " or ".join(map(str, fitting))
            raise ValueError(f"mask must have the shape {shapes}, not {mask.shape}.")
        spread = mask.astype(bool)[tuple(slice(None) if a in axes else None for a in every)]
        return layout.arranged(np.broadcast_to(spread, layout.shape))


def blanked(values: Any, mask: Any) -> NDArray[Any]:
    values = np.asarray(values)
    return values if mask is None else np.where(np.asarray(mask), np.float32("nan"), values)


def _detached(pieces: Any) -> list[tuple[Any, Any]]:
    """Copy patches, which as views would keep their chunks in memory."""
    return [(np.array(values), None if mask is None else np.array(mask)) for values, mask in pieces]
