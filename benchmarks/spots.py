"""What an analyst measures on spots: between conditions, between spots, and in a movie."""

import numpy as np
from measuring import benchmark, table
from scipy import ndimage

import napari_vtv as vtv

GROUND, SIDE, WIDTH = 20, 180, 1.5
DISTANCES = np.hypot(*np.mgrid[-7:8, -7:8])
GRID = 10 + 20 * np.array(list(np.ndindex(9, 9)))


def scene(rng, places, strength, texture=0.0, widths=WIDTH):
    """Return the photons of spots with about this strength, on a ground with this contrast."""
    waves = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 3)
    light, (y, x) = GROUND * np.exp(texture * waves / waves.std()), np.indices(waves.shape)
    for a, b, own, width in np.broadcast(*places.T, strength, widths):
        height = own * np.sqrt(GROUND / np.pi) * WIDTH / width**2
        light += height * np.exp(-0.5 * ((y - a) ** 2 + (x - b) ** 2) / width**2)
    return light


def measured(images, places):
    """Return each spot's light and its height, above its surroundings."""
    pairs = zip(images, places, strict=True)
    boxes = np.array([u[a - 7 : a + 8, b - 7 : b + 8] for u, own in pairs for a, b in own], float)
    boxes -= boxes[:, DISTANCES >= 5.5].mean(axis=1)[:, None, None]
    return np.array([boxes[:, DISTANCES < 3.3].sum(axis=1), boxes[:, 7, 7]])


def kept(images, truths, places):
    return measured(images, places).mean(axis=1) / measured(truths, places).mean(axis=1)


#: For the control and the treated cells: the spots' number and strength, and the ground's contrast.
CONDITIONS = {
    "twice as bright, from strength 6": ((50, 6, 0), (50, 12, 0)),
    "five times as bright, from strength 10": ((50, 10, 0), (50, 50, 0)),
    "five times as many, at strength 8": ((10, 8, 0), (50, 8, 0)),
    "the same at strength 8, on a texture of 10%": ((50, 8, 0), (50, 8, 0.1)),
    "the same at strength 8, on a texture of 20%": ((50, 8, 0), (50, 8, 0.2)),
}


@benchmark
def compared_spots(folder):
    rows, rng = [], np.random.default_rng(2)
    for name, conditions in CONDITIONS.items():
        places = [[rng.permutation(GRID)[:count] for _ in range(6)] for count, *_ in conditions]
        truths = [
            [scene(rng, p, strength * rng.lognormal(0, 0.2, len(p)), texture) for p in own]
            for own, (_, strength, texture) in zip(places, conditions, strict=True)
        ]
        images = rng.poisson(truths)
        one = vtv.suggest(images.reshape(-1, SIDE, SIDE), batch_axes=(0,)) | {"batch_axes": ()}
        row = [name]
        for settings in ({"lam": 1e9}, {}, one):
            results = [[vtv.restore(u, **settings).image for u in own] for own in images]
            control, treated = map(kept, results, truths, places)
            row.append("{:.2f}, {:.2f}".format(*treated / control))
        rows.append(row)
    return table(("the treated spots are", "raw", "automatic", "one recipe for all"), rows)


@benchmark
def unlike_spots(folder):
    rows, rng = [], np.random.default_rng(2)
    for strength in (8, 16, 50):
        sizes = rng.lognormal(0, 0.15, (6, 2, len(GRID)))
        truths = [scene(rng, GRID, strength * a, widths=WIDTH * b) for a, b in sizes]
        images = rng.poisson(truths)
        (light, height), row = measured(truths, [GRID] * 6), [strength]
        for settings in ({}, {"low_rank": False}):
            found = measured([vtv.restore(u, **settings).image for u in images], [GRID] * 6)
            pairs = (light, found[0]), (height / light, found[1] / light)
            row += [f"{np.polyfit(*pair, 1)[0]:.0%}" for pair in pairs]
        rows.append(row)
    headings = "differences in light", "in sharpness", "in light, without Low rank", "in sharpness"
    return table(("strength", *headings), rows)


@benchmark
def spots_in_movies(folder):
    rows, rng = [], np.random.default_rng(2)
    for strength in (4, 8, 16):
        row = [strength]
        for step, axes in ((0, "time_axis"), (1, "time_axis"), (0, "batch_axes")):
            places = GRID + np.rint(rng.normal(0, step, (24, *GRID.shape)).clip(-2, 2)).astype(int)
            truths = [scene(rng, own, strength) for own in places]
            given = {axes: 0 if axes == "time_axis" else (0,)}
            result = vtv.restore(rng.poisson(truths), **given).image
            row.append("{:.0%}, {:.0%}".format(*kept(result, truths, places)))
        rows.append(row)
    return table(("strength in one frame", "still", "jittering by a pixel", "frame by frame"), rows)
