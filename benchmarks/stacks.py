"""Deconvolve stacks with nothing tuned, beside Richardson–Lucy at its best iteration."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import microscopes
import numpy as np
import tifffile
from measuring import benchmark, in_turns, installed, once, scipy_alone, table, timed, watched
from microscopes import FIELD, GAIN, GROUND, OFFSET, cells, network, puncta, score
from optics import best_lucy
from scipy import ndimage

import napari_vtv as vtv

#: The lens, the voxel in µm, and the rest of the PSF's arguments. The formula for lam was fitted on
#: smaller stacks with the first and the last, from other seeds.
OPTICS = {
    "widefield, NA 1.2, water": ((1.2, 0.6, 1.333), (0.3, 0.11, 0.11), {}),
    "widefield, NA 0.75, air": ((0.75, 0.52, 1.0), (0.7, 0.2, 0.2), {}),
    "widefield, oil, 8 µm into water": (
        (1.3, 0.52, 1.515), (0.25, 0.1, 0.1), {"sample_index": 1.35, "depth": 8},
    ),
    "confocal, 1 Airy unit": (
        (1.2, 0.52, 1.333), (0.2, 0.08, 0.08), {"modality": "confocal", "pinhole": 1},
    ),
}  # fmt: skip


def psf_of(name, widened=1.0):
    lens, voxel, rest = OPTICS[name]
    return vtv.psf.microscope(*lens, np.divide(voxel, widened), planes=FIELD[0], **rest), voxel


def recording(specimen, psf, photons, seed):
    return microscopes.recording(specimen, [psf], photons, np.random.default_rng(seed))


def automatic(stack, psf, voxel=None):
    return vtv.restore(stack, psf=psf, **vtv.suggest(stack, psf=psf, spacing=voxel)).image


def lucy(stack, psf, counts):
    """Yield our own Richardson–Lucy, which models the camera and the margin, after each count."""
    for count in counts:
        arguments = {"solver": "richardson-lucy", "max_iter": count}
        yield vtv.restore(stack, psf=psf, **arguments).image


def red_lionfish(stack, psf, count):
    """It is told the offset and the background, and gets a mirrored border that holds the PSF."""
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    level, margins = OFFSET + GAIN * GROUND, [(11,), (16,), (16,)]
    padded = np.pad((stack - np.float32(level)).clip(0), margins, "symmetric")
    found = doRLDeconvolutionFromNpArrays(padded, psf, niter=count, method="cpu")
    return level + found[tuple(slice(k - 1, 1 - k) for (k,) in margins)]


def best_red_lionfish(stack, psf, truth):
    """Double its iterations until the score falls. Its result may lie a voxel off, so try those."""
    best, count = -np.inf, 3
    while count < 2000:
        found = red_lionfish(stack, psf, count)
        views = np.lib.stride_tricks.sliding_window_view(found, truth.shape)
        if (last := max(score(views[k], truth) for k in np.ndindex(3, 3, 3))) < best:
            break
        best, count = last, 2 * count
    return best


@benchmark
def stacks(folder):
    if not installed("RedLionfishDeconv"):
        return None
    rows = []
    for number, name in enumerate(OPTICS):
        (psf, voxel), scores = psf_of(name), []
        for k, specimen in enumerate((puncta, network, cells)):
            photons = (40, 400)[(number + k) % 2]
            stack, truth = recording(specimen, psf, photons, [number, k])
            peer = best_red_lionfish(stack, psf, truth)
            own = best_lucy(stack, partial(score, truth=truth), psf=psf)
            scores.append([score(automatic(stack, psf, voxel), truth), peer, own])
        measures = partial(automatic, stack, psf, voxel), partial(red_lionfish, stack, psf, 50)
        with scipy_alone():
            ours, theirs = in_turns([partial(once, measure) for measure in measures], 1)
        lead = np.min([ours - max(others) for ours, *others in scores])
        rows.append([name, *np.mean(scores, axis=0), f"{lead:+.2f}", ours / theirs])
    headings = "ours", "RedLionfish", "our Richardson–Lucy", "least lead over either"
    return table(("optics", *headings, "our time over 50 of RedLionfish"), rows)


@benchmark
def wrong_psf(folder):
    name, rows = next(iter(OPTICS)), []
    true, voxel = psf_of(name)
    pairs = [recording(specimen, true, 200, 7) for specimen in (puncta, network, cells)]

    def undershoot(image, truth):
        """A dark ring is light that is missing where there should be some."""
        return (
            100
            * np.percentile((truth - image).clip(0)[truth < 0.3 * truth.max()], 99.9)
            / truth.max()
        )

    for widened in (0.9, 1.0, 1.1):
        psf, found = psf_of(name, widened)[0], []
        for stack, truth in pairs:
            images = automatic(stack, psf, voxel), *lucy(stack, psf, [50])
            found.append([f(image, truth) for f in (score, undershoot) for image in images])
        rows.append([f"×{widened}", *np.mean(found, axis=0)])
    headings = "ours, dB", "Richardson–Lucy, dB", "our undershoot, %", "its undershoot, %"
    return table(("the PSF's width", *headings), rows)


@benchmark
def real_bead(folder):
    if folder is None:
        return None
    bead, kernel = (
        tifffile.imread(folder / f"psf/flowdec_bead_{n}.tif") for n in ("data", "kernel")
    )
    psf = vtv.psf.measured(kernel)
    centre = tuple(np.rint(ndimage.center_of_mass(bead > bead.max() / 2)).astype(int))
    runs = {
        "as recorded": lambda: bead,
        "50 iterations of Richardson–Lucy": lambda: next(lucy(bead, psf, [50])),
        "Poisson TV by `pdhg`, automatic λ": lambda: (
            vtv.restore(bead, psf=psf, data_term="poisson", tol=1e-3).image
        ),
        "`suggest` and its solve": lambda: automatic(bead, psf),
    }
    with scipy_alone():
        automatic(bead[:8], psf)
        found = {name: timed(run) for name, run in runs.items()}
    rim = np.pad(np.zeros(np.subtract(bead.shape, 6), bool), 3, constant_values=True)
    rows = [
        [name, f"{u[centre] / u.max():.0%}", f"{u[rim].max() / u.max():.0%}", f"{time:.1f}"]
        for name, (u, time) in found.items()
    ]
    headings = "its middle over its shell", "brightest voxel at the border", "seconds"
    return table(("a hollow bead, 64×64×64", *headings), rows)


_SCRIPT = """
import sys, time, numpy as np, napari_vtv as vtv
stack, psf = map(np.load, sys.argv[1:3])
vtv.restore(stack[:8, :32, :32], psf=psf, **vtv.suggest(stack[:8, :32, :32], psf=psf, max_iter=2))
start = time.perf_counter()
result = vtv.restore(stack, psf=psf, **vtv.suggest(stack, psf=psf, spacing=(0.3, 0.11, 0.11)))
print(result.iterations, time.perf_counter() - start)
"""


@benchmark
def large_stack(folder):
    psf, rows = psf_of(next(iter(OPTICS)))[0], []
    piece = recording(network, psf, 200, 0)[0]
    with tempfile.TemporaryDirectory() as place:
        files = [Path(place, name) for name in ("stack.npy", "psf.npy")]
        np.save(files[1], psf)
        for shape in ((32, 128, 128), (64, 1024, 1024)):
            margins = [(0, n - own) for n, own in zip(shape, FIELD, strict=True)]
            np.save(files[0], np.pad(piece, margins, "symmetric"))
            said, peak = watched([sys.executable, "-c", _SCRIPT, *files])
            iterations, seconds = said.split()
            per_voxel = 1e6 * float(seconds) / np.prod(shape)
            rows.append(["×".join(map(str, shape)), int(iterations), peak / 1e9, per_voxel])
    return table(("stack, in memory", "iterations", "peak resident GB", "µs a voxel"), rows)
