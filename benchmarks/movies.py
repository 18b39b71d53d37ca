"""Movies made by warping clean micrographs, restored with `time_axis` and frame by frame."""

import datasets
import numpy as np
from datasets import psnr
from measuring import benchmark, table, timed
from scipy import ndimage
from skimage import data

import napari_vtv as vtv

PHOTONS, FRAMES, SIDE = 30, 24, 160


def scenes(folder):
    if folder:
        pairs = datasets.pairs(folder / "fmd", "_raw", "_gt")
        return {name: clean for name, (_, clean) in pairs.items()}
    return {"cell": data.cell() / 255, "tissue": 1 - data.immunohistochemistry()[..., 2] / 255}


def movie(scene, speed, rng):
    """Return photons. The scene drifts and shears, at a mean `speed` in pixels a frame."""
    flow = ndimage.gaussian_filter(rng.standard_normal((2, SIDE, SIDE)), (0, 40, 40), mode="wrap")
    flow = 0.6 * flow / np.sqrt(np.mean(flow**2) * 2) + np.reshape([0.48, 0.64], (2, 1, 1))
    flow *= speed / np.hypot(*flow).mean()
    places = np.indices((SIDE, SIDE)) + (len(scene) - SIDE) // 2
    times = np.arange(FRAMES) - FRAMES / 2
    frames = np.array([ndimage.map_coordinates(scene, places + t * flow) for t in times]).clip(0)
    return PHOTONS * frames / frames.max()


def automatic(counts, **axes):
    return vtv.restore(counts, **vtv.suggest(counts, **axes)).image


def scores(scene, speed, seed):
    rng, middle = np.random.default_rng(seed), FRAMES // 2
    clean, rise = movie(scene, speed, rng), PHOTONS / 3
    cell = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE // 2)) < 7
    clean[middle] += rise * cell
    counts = rng.poisson(clean)
    together, seconds = timed(lambda: automatic(counts, time_axis=0))
    apart = automatic(counts, batch_axes=[0])
    error = (together - clean)[:, cell].mean(axis=1) / rise
    gain = psnr(together, clean, PHOTONS) - psnr(apart, clean, PHOTONS)
    return gain, 1 + error[middle], error[[middle - 1, middle + 1]].mean(), seconds


@benchmark
def movies(folder):
    rows = []
    for speed in (0.3, 2.0):
        found = {n: scores(s, speed, k) for k, (n, s) in enumerate(scenes(folder).items())}
        for name, each in (("all", found), ("held out", datasets.held_out(found))):
            gain, kept, beside, seconds = np.transpose(list(each.values()))
            gains = f"{gain.mean():+.2f} ({gain.min():+.2f})"
            flash = f"{kept.mean():.0%} ({kept.min():.0%})"
            leak = f"{beside.mean():.0%} ({beside.max():.0%})"
            rows.append([f"{speed:g}", f"{len(each)} {name}", gains, flash, leak, seconds.mean()])
    headings = "pixels a frame", "scenes", "dB over frame by frame (least)"
    return table((*headings, "flash kept (least)", "beside it (most)", "seconds"), rows)


def cells(rng, photons, activity):
    """Return nine round cells' counts, and a function from a movie to their traces.

    `activity` is ``(9, frames)``, in standard deviations of a cell's raw trace, as the traces are.
    """
    y, x = np.indices((64, 64))
    places = 11 + 21 * np.indices((3, 3)).reshape(2, -1).T + rng.uniform(-3, 3, (9, 2))
    discs = [np.hypot(y - a, x - b) < rng.uniform(3.5, 6) for a, b in places]
    shapes = ndimage.gaussian_filter(np.array(discs, float), (0, 0.8, 0.8))
    rest, regions = photons * (0.3 + shapes.sum(axis=0)), shapes > 0.5
    deviations = np.sqrt((regions * rest).sum(axis=(1, 2)))
    sizes = activity * (deviations / (regions * shapes).sum(axis=(1, 2)))[:, None]
    counts = rng.poisson(rest + np.einsum("kt,kyx->tyx", sizes, shapes))
    return counts, lambda a: np.einsum("kyx,tyx->kt", regions, a - rest) / deviations[:, None]


def traces(seed, photons, activity):
    counts, of = cells(np.random.default_rng(seed), photons, activity)
    return of(counts), of(automatic(counts, time_axis=0))


def spikes(seed, height, apart):
    """Return the share of the spikes that fall under half their height: raw, and restored."""
    fires = (np.arange(96) - np.random.default_rng(seed).integers(0, apart, (9, 1))) % apart == 0
    return [np.mean(each[fires] < height / 2) for each in traces(seed, 20, height * fires)]


def onsets(seed, height):
    """Return the share of a lasting step that lies between the two frames beside it."""
    starts = np.random.default_rng(seed).integers(8, 40, (9, 1))
    found = traces(seed, 20, height * (np.arange(48) >= starts))
    return [np.take_along_axis(np.diff(each), starts - 1, 1).mean() / height for each in found]


def correlation(seed, photons):
    """Return the largest correlation between two cells that do nothing."""
    found = traces(seed, photons, np.zeros((9, 96)))
    return [np.abs(np.corrcoef(each) - np.eye(9)).max() for each in found]


@benchmark
def movie_events(folder):
    rows = [
        [name, *np.mean([measure(seed, *values) for seed in range(100, 106)], axis=0)]
        for name, measure, *values in (
            ("share of 5σ spikes under half height, one in 16 frames", spikes, 5, 16),
            ("the same, one in 96 frames", spikes, 5, 96),
            ("the same for 8σ, one in 96 frames", spikes, 8, 96),
            ("share of a 3σ onset that stays in its frame", onsets, 3),
            ("the same for 5σ", onsets, 5),
            ("the same for 10σ", onsets, 10),
            ("largest correlation of two idle cells, 96 frames, 1 photon", correlation, 1),
            ("the same at 20 photons", correlation, 20),
        )
    ]
    return table(("", "raw", "`time_axis`"), rows)
