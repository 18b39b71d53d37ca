"""The blurs that have a formula, each at the size that fits an image's spectrum best."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import optimize

from ... import watch
from ...operators import psfs
from ...operators.psfs import Psf
from .blur_spectrum import BlurSpectrum

#: The sizes that are tried first, in the pixels of a spectrum. A disc's dips need finer steps.
_SIGMAS, _RADII = np.geomspace(0.5, 5, 7), np.geomspace(1.2, 9, 22)
_STREAKS, _LONGEST = 2, 40


def fitted_shapes(spectrum: BlurSpectrum, step: int) -> Iterator[tuple[str, Psf]]:
    """Yield a Gaussian, a disc and a straight motion, each with a description."""
    sigma = _best_size(spectrum, psfs.gaussian, step * _SIGMAS)
    yield f"a Gaussian blur of σ = {sigma:.1f} pixels", (soft := psfs.gaussian(sigma))
    radius = _best_size(spectrum, psfs.disc, step * _RADII)
    yield f"a defocus of radius {radius:.1f} pixels", psfs.disc(radius)

    def streak(numbers: Sequence[float]) -> Psf:
        watch.check()
        return psfs.motion(float(np.clip(numbers[0], 2, step * _LONGEST)), numbers[1])

    if starts := spectrum.streaks(soft, _STREAKS):
        start = np.array(min(starts, key=lambda each: spectrum.misfit(streak(each))))
        simplex = start + np.array([[0, 0], [0.7 * step, 0], [0, 4]])
        best = optimize.minimize(
            lambda numbers: spectrum.misfit(streak(numbers)),
            start,
            method="Nelder-Mead",
            options={"maxfev": 30, "initial_simplex": simplex},
        ).x
        yield f"a straight motion of {max(best[0], 2):.0f} pixels at {best[1]:.0f}°", streak(best)


def _best_size(spectrum: BlurSpectrum, shape: Callable[[float], Psf], sizes: Psf) -> float:
    def misfit(size: float) -> float:
        watch.check()
        return spectrum.misfit(shape(size))

    best = int(np.argmin([misfit(size) for size in sizes]))
    bounds = sizes[max(best - 1, 0)], sizes[min(best + 1, len(sizes) - 1)]
    return float(optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.03}).x)
