"""Cut a sample into small blocks, and take their discrete cosine transform (DCT).

A block is a square of 16×16 pixels within a plane, with all of its channels. It is smaller if the
plane is, and in a one-dimensional signal it is a run of up to 128 values.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

#: The side of a block in pixels. Frequencies are counted in DCT coefficients of a block of this
#: side, so the Nyquist frequency is 16.
SIDE = 16
#: The length of a block in a one-dimensional signal.
_SIGNAL_LENGTH = 128
#: The blocks that are drawn hold at most `_MOST_VALUES` values, unless that would leave fewer than
#: `_FEWEST` blocks.
_FEWEST, _MOST_VALUES = 200, 1_500_000


def radii(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the radial frequency of each DCT coefficient of an array of this shape.

    The unit is described at `SIDE`. In one dimension the frequencies are multiplied by √2, so that
    the last coefficient counts like the corner of a two-dimensional spectrum.
    """
    grids = np.meshgrid(*(SIDE * np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    lines = sum(n > 1 for n in shape) == 1
    return np.asarray(np.sqrt(sum(grid**2 for grid in grids) * (2 if lines else 1)))


def planes(sample: NDArray[Any]) -> NDArray[Any]:
    """Turn ``(patches, frames, channels, *patch)`` into ``(planes, channels, rows, columns)``."""
    values = np.moveaxis(sample, 2, 0)
    plane = ([1, 1] + [n for n in sample.shape[3:] if n > 1])[-2:]
    return np.moveaxis(values.reshape(len(values), -1, *plane), 0, 1)


@dataclass(frozen=True)
class Blocks:
    """A selection of an image's blocks, on which the noise is measured."""

    #: The pixels, as ``(blocks, channels, rows, columns)``, with no missing value.
    values: NDArray[np.float32]
    #: The effective number of independent blocks, as a share of all. Overlap makes it less than 1.
    independent: float = 1.0

    @classmethod
    def of(cls, images: NDArray[np.float32]) -> "Blocks":
        """Draw a seeded random selection of blocks from ``(planes, channels, rows, columns)``.

        Blocks that hold a NaN are left out.
        """
        rows, columns = images.shape[2:]
        shape = (min(SIDE, rows), min(SIDE if rows > 1 else _SIGNAL_LENGTH, columns))
        windows = np.moveaxis(sliding_window_view(images, shape, axis=(2, 3)), 1, 3)
        # A small image gives too few blocks unless they overlap.
        known = np.count_nonzero(~np.isnan(images[:, 0])) / math.prod(shape)
        overlap = 1 if known >= 6 * _FEWEST else 2 if known >= _FEWEST / 2 else 4
        windows = windows[:, :: -(-shape[0] // overlap), :: -(-shape[1] // overlap)]
        count = math.prod(windows.shape[:3])
        wanted = min(count, max(_FEWEST, _MOST_VALUES // math.prod(windows.shape[3:])))
        chosen = np.sort(np.random.default_rng(0).permutation(count)[:wanted])
        values = windows[np.unravel_index(chosen, windows.shape[:3])]
        values = values[~np.isnan(values).any(axis=(1, 2, 3))]
        return cls(values, min(1.0, known / max(len(values), 1)))

    def spectra(self) -> NDArray[np.float32]:
        """Return the DCT coefficients, as ``(blocks, channels, coefficients)``.

        The transform is orthonormal, so white noise has the same variance in each coefficient as in
        each pixel.
        """
        spectra = fft.dctn(self.values, axes=(2, 3), norm="ortho")
        return np.asarray(spectra.reshape(*self.values.shape[:2], -1))

    @property
    def radii(self) -> NDArray[np.float64]:
        """The radial frequency of each DCT coefficient, in the order of `spectra`."""
        return radii(self.values.shape[2:]).ravel()

    @property
    def odd(self) -> NDArray[np.bool_]:
        """A mask of half of the DCT coefficients, spread over all frequencies like a chessboard."""
        return np.asarray(np.indices(self.values.shape[2:]).sum(axis=0).ravel() % 2 == 1)
