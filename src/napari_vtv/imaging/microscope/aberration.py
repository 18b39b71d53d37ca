"""Find a stack's spherical aberration, and how it changes with depth."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ... import watch
from ...measure.fitted import FITTED
from ...operators.microscope import MODALITIES, Microscope
from ...operators.psfs import Psf
from .skewness import Skewness

#: A stack with fewer planes does not show an aberration.
FEWEST_PLANES = 8
#: The aberrations that are tried, of either sign: how far the focus is smeared, in its own depths.
_SMEARS = np.array([0, 0.5, 1.1, 1.8, 2.6, 3.5, 4.5, 5.7, 7.2, 9, 11.5])
#: In wavelengths. A lens of low NA would need absurd depths for the larger ones.
_DEEPEST = 600
#: The true deepening is 1, or less if the specimen's index is nearer the medium's than assumed.
_DEEPENINGS = np.r_[0, np.linspace(0.4, 1, 5), -np.linspace(0.4, 1, 5)]
_FINER = 8
#: An aberration of the first smear is ruled out if it lowers the skewness by the second share.
_MARKED, _RULED_OUT = 3.0, 0.05
#: Detail whose planes have a smaller standard deviation is one layer, and shows no deepening.
_LAYER = 4.5


class Aberration(NamedTuple):
    depth: float = 0.0
    deepening: float = 0.0
    #: Whether the stack tells. A confocal one often does not, since its PSF stays nearly symmetric.
    shown: bool = False


class Scan:
    """The skewness of some channels of a stack, under each aberration of their microscopes."""

    def __init__(
        self, volumes: NDArray[Any], scopes: Sequence[Microscope], rivals: Sequence[Psf] = ()
    ) -> None:
        """`rivals` are other PSFs for those channels, which are judged alongside."""
        lens, light = replace(scopes[0].lens, depth=1.0), scopes[0].wavelength
        unit = lens.axial(light) / max(lens.smear, 1e-12)
        half, self._marked = unit * _SMEARS, unit * _MARKED
        half = half[half <= _DEEPEST * light]

        def psfs(c: int) -> Iterator[Psf]:
            for depth in half.tolist():
                watch.check()
                yield (psf := replace(scopes[c], depth=depth).psf)
                yield from [psf[::-1]] * bool(depth)
            yield from rivals[c : c + 1]

        def judged(c: int) -> NDArray[np.float64]:
            ideal, hazy = replace(scopes[c], depth=0.0).psf, MODALITIES[scopes[c].modality].hazy
            return Skewness(volumes[c], ideal, hazy).by_plane(psfs(c))

        shares = np.mean([judged(c) for c in range(len(scopes))], axis=0)
        #: The skewness under the rivals.
        self.rival = float(shares[-1].sum())
        tried = np.r_[0, np.ravel([half[1:], -half[1:]], "F")]
        order, count = np.argsort(tried), len(tried)
        tried, shares = tried[order], shares[order]
        self.depths = np.interp(np.arange(_FINER * (count - 1) + 1) / _FINER, range(count), tried)
        spline = scipy.interpolate.make_interp_spline(tried, shares, k=min(3, count - 1))
        self._shares, self._step = spline(self.depths), scopes[0].voxel[0]
        weights = np.maximum(shares.max(axis=0), 1e-30)
        self._spread = float(np.cov(np.arange(len(weights)), aweights=weights, ddof=0)) ** 0.5

    def skewness(self, depth: Any, deepening: float) -> Any:
        """Return it for one or several depths of the middle plane."""
        planes = np.arange(self._shares.shape[1])
        wanted = np.add.outer(depth, deepening * self._step * (planes - planes.mean()))
        rows = np.rint(np.interp(wanted, self.depths, range(len(self.depths)))).astype(int)
        return self._shares[rows, planes].sum(axis=-1)

    def best(self, depth: float | None = None, deepening: float | None = None) -> Aberration:
        """Return the best of what is not given. Each has to gain a share over its absence."""
        depths = self.depths if depth is None else np.array([depth])
        slopes = _DEEPENINGS if deepening is None else np.array([deepening])
        slopes = slopes if self._spread > _LAYER else slopes[:1]
        table = np.array([self.skewness(depths, slope) for slope in slopes])
        plain = depth or 0.0, deepening or 0.0
        if not table.max() > FITTED.least_skewness:
            return Aberration(*plain)
        if table.max() < table[0].max() * (1 + FITTED.deepening_gain):
            table = table[:1]
        row, column = np.unravel_index(table.argmax(), table.shape)
        sure = table.max() >= self.skewness(*plain) * (1 + FITTED.aberration_gain)
        found = (depths[column].item(), slopes[row].item()) if sure else plain
        # No aberration is found only if a marked one would have been worse.
        marked = self.skewness(self.depths[np.abs(self.depths) >= self._marked], 0.0)
        ruled_out = marked.size and table.max() >= marked.max() * (1 + _RULED_OUT)
        return Aberration(found[0], found[1], shown=bool(sure or ruled_out))
