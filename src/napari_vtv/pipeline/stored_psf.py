"""A PSF from a file or a layer, which is prepared for each image in the same way."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, watch
from ..engine.optics import microscope_of
from ..imaging.microscope.lengths import listed, sizes
from ..operators import measured
from ..operators.psfs import Psf, focal_plane, stacked
from .picture import Picture
from .stated_optics import of_file

_LARGEST = 150_000_000


@dataclass(frozen=True, eq=False)
class StoredPsf:
    picture: Picture
    #: Whether to take its background off, centre it, and resample it.
    prepare: bool = True

    def __post_init__(self) -> None:
        if self.picture.data.size > _LARGEST:
            raise ValueError("The PSF is too large to be one. Crop it around a few beads.")

    def dimensions(self, channels: int) -> int | None:
        """Return its number of spatial axes, or None if its first could be depth or channels."""
        axes = self._spatial
        doubtful = len(axes) == 3 and axes[0] != "Z" and self.picture.size(axes[0]) == channels
        return None if doubtful else min(len(axes), 3)

    def kernels(
        self, image: Picture, spatial: Sequence[str], channels: int, arguments: Mapping[str, Any]
    ) -> Psf:
        """Return one PSF, or one a channel, along a first axis, for these axes of an image."""
        each, ndim = self._values, len(spatial)
        if len(each) == 1 and each.ndim == ndim + 2 and each.shape[1] in (1, channels):
            each = each[0]
        if ndim == 2 and each.ndim == 4:  # a volume's is prepared first, to find its focus
            each = stacked([focal_plane(self._centred(psf)) for psf in each])
            watch.note("The image is a plane, so the PSF's focal plane is used.")
        if each.ndim != ndim + 1:
            raise ValueError(
                f"psf must have the image's {ndim} spatial axes, but its shape is "
                f"{each.shape[1:]}. The image's axes are taken to be {image.axes}."
            )
        if "S" in self.picture.axes and len(each) != channels:
            each = each.mean(axis=0, keepdims=True)
        if len(each) not in (1, channels):
            raise ValueError(f"Give one PSF, or one for each of the {channels} channels.")
        if not self.prepare:
            return each
        if each.min() == each.max() > 0:
            watch.note("The PSF is uniform, so it is used as it is: a box blur.")
            return each
        upscale = arguments.get("upscale") or 1
        zooms = [upscale * zoom if zoom else 1.0 for zoom in self._zooms(image, spatial, arguments)]
        shape = [upscale * image.size(axis) for axis in spatial]
        done = [measured.prepared(psf, zooms, shape) for psf in each]
        for number, (_, changes) in enumerate(done, 1):
            if changes:
                subject = f"Channel {number}'s PSF" if len(done) > 1 else "The PSF"
                watch.note(f"{subject} was {', and '.join(changes)}.")
        if any(changes for _, changes in done) and ndim > 1:
            self._tell_widths([psf for psf, _ in done], image, spatial, upscale)
        return stacked([psf for psf, _ in done])

    def _centred(self, psf: Psf) -> Psf:
        return measured.prepared(psf, [1.0] * 3).psf if self.prepare else psf

    def _tell_widths(
        self, psfs: list[Psf], image: Picture, spatial: Sequence[str], upscale: int
    ) -> None:
        """Give a bead's widths, and the theory's if its own file or the image's has the optics."""
        optics = of_file(image, spatial) | of_file(self.picture, "")
        voxel = tuple(np.divide(optics["voxel"], upscale)) if optics.get("voxel") else None
        text = f"At half its height the PSF measures {sizes(psfs[0], voxel, 'µm' * bool(voxel))}."
        first = {name: listed(value)[0] for name, value in optics.items()} | {"voxel": voxel}
        with suppress(TypeError, ValueError):  # the optics are incomplete
            ideal = sizes(microscope_of({"pinhole": 1.0} | first).psf, voxel, "µm")
            text += f" In theory it would measure {ideal}, and a bead's own size adds to that."
        watch.note(text)

    @cached_property
    def _spatial(self) -> str:
        picture = self.picture
        return "".join(
            a for a in picture.axes if a in "YX" or (a not in "CS" and picture.size(a) > 1)
        )

    @cached_property
    def _values(self) -> Psf:
        """``(channels, *spatial)``."""
        picture = replace(self.picture, data=self.picture.colours)
        others = "".join(axis for axis in picture.axes if axis not in self._spatial)
        values = checks.finite_array("psf", picture.arranged(others + self._spatial))
        return values.reshape(-1, *values.shape[len(others) :])

    def _zooms(
        self, image: Picture, spatial: Sequence[str], arguments: Mapping[str, Any]
    ) -> list[float | None]:
        """Return its voxel's sides over the image's, or None for those that are not known."""
        (own, own_unit), (sides, unit) = self.picture.voxel(), image.voxel()
        given = zip(spatial, arguments["spacing"], strict=False)
        # A spacing that contradicts the file has no unit, and leaves the file's in doubt.
        if not all(np.isclose(image.steps.get(axis, step), step) for axis, step in given):
            sides = {}
        pairs = zip(self._spatial[-len(spatial) :], spatial, strict=True)
        zooms = [
            own[a] / sides[b] if a in own and b in sides and own_unit == unit else None
            for a, b in pairs
        ]
        if None in zooms and (own or sides):
            axes = ", ".join(a for a, z in zip("zyx"[-len(zooms) :], zooms, strict=True) if not z)
            watch.note(f"The PSF is taken to have the image's voxel size in {axes}.")
        return zooms
