"""How much of their light objects keep, and the search for the closing step's constants.

    python benchmarks/objects.py

scales each of those constants down and up, on seeds that the table does not use. An object's
strength is its signal-to-noise ratio under a matched filter, and its light is its sum over the
pixels where it has a tenth of its height.
"""

import warnings
from itertools import product
from multiprocessing import Pool
from typing import NamedTuple
from unittest import mock

import numpy as np
from measuring import benchmark, table
from scipy import ndimage

import napari_vtv as vtv
from napari_vtv.measure.fitted import FITTED

STRENGTHS = 6, 8, 16, 50
CONSTANTS = (
    "object_ratio", "object_skew", "skew_from", "object_outline", "object_from_data",
    "object_freedom", "object_tails", "object_width", "object_alike",
    "spot_skew", "spot_size", "crowd_ratio", "most_false", "lost_power",
    "object_flank", "crowd_tails", "lost_around", "local_noise",
)  # fmt: skip


def _punctum(rng, places, size):
    return np.exp(-0.5 * np.sum(places**2, axis=0) / (1.1 + 0.9 * size) ** 2)


def _filament(rng, places, size):
    angle = rng.uniform(0, np.pi)
    along, across = np.tensordot(
        [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]], places, 1
    )
    bent = across - rng.uniform(-0.03, 0.03) * along**2
    return np.exp(-0.5 * (bent / (1 + 0.5 * size)) ** 2) / (1 + (along / 8) ** 10)


def _disc(rng, places, size):
    return 0.5 - 0.5 * np.tanh(np.hypot(*places) - rng.uniform(3.5, 5 + 2 * size))


#: For each scene: its shape, the box of one object, the object, and whether it lies on a cell.
SCENES = {
    "puncta": ((220, 220), (22, 22), _punctum, False),
    "puncta on a cell": ((216, 216), (18, 18), _punctum, True),
    "puncta in a stack": ((24, 108, 108), (12, 18, 18), _punctum, False),
    "filaments": ((260, 260), (26, 26), _filament, False),
    "discs": ((260, 260), (26, 26), _disc, False),
}
#: Each returns a recording of some photons, and its variance.
DETECTORS = (
    lambda rng, light: (rng.normal(rng.poisson(light), 2), light + 4),
    lambda rng, light: (rng.gamma(rng.poisson(light) + 1e-6), 2 * light),
    lambda rng, light: (rng.normal(light, 3), 9 + 0 * light),
)


class Field(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    ground: np.ndarray
    #: Each object's pixels have its number, from 1.
    labels: np.ndarray
    strengths: np.ndarray

    def kept(self, image):
        """Return each object's light over its true light."""
        numbers = np.arange(len(self.strengths)) + 1
        found, true = (
            ndimage.sum(x - self.ground, self.labels, numbers) for x in (image, self.truth)
        )
        return found / true

    def by_strength(self, image, summary=np.mean):
        return [summary(self.kept(image)[self.strengths == each]) for each in STRENGTHS]

    def decibels(self, image):
        return -10 * np.log10(np.mean((image - self.truth) ** 2))


def field(scene, detector, seed):
    (shape, box, form_of, on_cell), expose = SCENES[scene], DETECTORS[detector]
    rng = np.random.default_rng([seed, list(SCENES).index(scene), detector])
    waves = ndimage.gaussian_filter(rng.normal(size=shape), 30, mode="wrap")
    ground = rng.uniform(3, 15) * (1 + 0.15 * (waves - waves.mean()) / waves.std())
    if on_cell:
        ground *= 1 + 3 * ndimage.gaussian_filter(1.0 * (waves > np.percentile(waves, 25)), 3)
    corners = list(np.ndindex(*np.floor_divide(shape, box)))
    truth, labels, size = ground.copy(), np.zeros(shape, int), rng.random()
    strengths = rng.choice(STRENGTHS, len(corners))
    for number, corner in enumerate(corners):
        part = tuple(slice(k * n, (k + 1) * n) for k, n in zip(corner, box, strict=True))
        middle = np.divide(box, 2) + rng.uniform(-1.5, 0.5, len(box))
        form = form_of(rng, (np.indices(box).T - middle).T, size)
        truth[part] += (
            strengths[number] * form / np.sum(form**2 / expose(rng, ground[part])[1]) ** 0.5
        )
        labels[part][form > 0.1] = number + 1
    return Field(expose(rng, truth)[0], truth, ground, labels, strengths)


def restored(made, **pinned):
    with warnings.catch_warnings(action="ignore"):
        return vtv.restore(made.image, **pinned).image


@benchmark
def objects(folder):
    rows = []
    for scene in SCENES:
        found = []
        for made in (field(scene, *each) for each in product(range(3), (1, 2))):
            ours, without = restored(made), restored(made, keep_light=False)
            scatter = [made.by_strength(image, np.std)[1] for image in (ours, made.image)]
            gain = made.decibels(ours) - made.decibels(without)
            found.append([*made.by_strength(ours), made.by_strength(without)[1], *scatter, gain])
        *shares, gain = np.mean(found, axis=0)
        rows.append([scene, *(f"{share:.0%}" for share in shares), f"{gain:+.2f}"])
    headings = "8, without the step", "scatter at 8", "in the raw data", "dB by the step"
    return table(("objects", *(f"strength {each}" for each in STRENGTHS), *headings), rows)


def changes(scene, detector):
    """Return what each change of a constant adds to the bias, and gains in dB."""
    made = field(scene, detector, 0)
    settings = vtv.suggest(made.image)

    def scores(name, factor):
        with mock.patch.object(FITTED, name, np.multiply(factor, getattr(FITTED, name)).tolist()):
            image = restored(made, **settings)
        return np.abs(np.subtract(made.by_strength(image)[:3], 1)).mean(), made.decibels(image)

    tried = [scores(*each) for each in product(CONSTANTS, (0.75, 1.3))]
    return np.subtract(tried, scores(CONSTANTS[0], 1.0))


if __name__ == "__main__":
    with Pool() as pool:
        found = np.mean(pool.starmap(changes, product(SCENES, range(3))), axis=0)
    for (name, factor), (bias, gain) in zip(product(CONSTANTS, (0.75, 1.3)), found, strict=True):
        print(f"{name} × {factor}: bias {bias:+.1%}, {gain:+.2f} dB")
    print("Hold a change against the real images too, with subjects.py.")
