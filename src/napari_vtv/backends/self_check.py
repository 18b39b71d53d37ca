"""Small pieces of each kind of work, whose results a GPU has to share with the CPU."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import on_host
from ..model.pixel import Pixel
from ..model.problem import Model, Problem
from ..model.regularizers import REGULARIZERS, Derivatives
from .grid import Grid
from .matching import BLOCK, Patches, find_groups
from .patch_groups import Shrinkage, filter_groups


def results_on(device: Any) -> list[Any]:
    """Return arrays of the host, with values of about 1."""
    return [*_of_solver(device), *map(on_host, _of_patches(device))]


@dataclass(frozen=True)
class _Probe:
    model: Model

    def __call__(self, pixel: Pixel) -> None:
        rows = self.model.derivatives(pixel, "primal", 0)
        pixel.add("energy", self.model.penalty(pixel, 0, rows))
        for index, row in enumerate(self.model.dual_prox(pixel, 0, rows, pixel.parameter("lam"))):
            pixel.write("dual", index, row)


def _of_solver(device: Any) -> list[Any]:
    """Run a difference, a prox, a sum and the transforms on a small image."""
    model = Model("tv", REGULARIZERS["tv"].stencil(Derivatives(2)), "nuclear")
    workspace = device.workspace(Grid((9, 13), 3))
    try:
        workspace.allocate("primal")
        workspace.allocate("dual", 2)
        workspace["primal"][0] = device.put(np.random.default_rng(0).random((3, 9, 13), np.float32))
        parameters = Problem(model, 1.0, 1.0, (0.3,), (1.0, 1.0)).parameters
        energy = workspace.measure(_Probe(model), parameters, ["energy"])["energy"]
        cosines = workspace.transform("dctn", workspace["dual"], axes=(-2, -1))
        spectrum = workspace.transform("rfftn", cosines / np.float32(40), axes=(-2, -1))
        return [workspace.to_host(spectrum), energy]
    finally:
        workspace.close()


def _of_patches(device: Any) -> list[Any]:
    """Group and filter some patches of 6 by 8. Whole numbers make the distances exact."""
    side, size = 32, 48
    values = np.random.default_rng(0).integers(4, size=side**2 + BLOCK).astype(np.float32)
    image, places = device.put(values), np.outer(range(0, 24, 6), [0, 0, 1, 1])
    patches = Patches(
        np.array([side**2, side**2, side]), np.array([1, 1, side - 5, side - 7]),
        side * np.arange(6), 8, device.put(places), device.put(np.zeros((4, 1, 3), np.int64)),
    )  # fmt: skip
    groups = find_groups(image, 1, side**2, patches, np.array([0, 0, 7, 8]), 24)
    shrinkage = Shrinkage(np.eye(size)[None], True, 0.0, False)
    return list(filter_groups(image, image, np.ones_like(image), patches, groups, shrinkage))
