"""How often the automatic result does harm, on instruments that are assembled at random.

A recording's truth is the mean of many like it. The baseline is the best Gaussian blur, chosen on
that truth. A result is harmful if it is over 1 dB behind that, or has moved the mean by a tenth of
the truth's standard deviation.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scenes
from detectors import FITTING, SET_ASIDE
from measuring import benchmark, table
from scipy import ndimage

import napari_vtv as vtv

REPEATS = 160
DRAWS = 96


class Recording(NamedTuple):
    name: str
    #: ``(channels, *spatial)``.
    image: np.ndarray
    #: The means of two independent sets of recordings.
    truths: np.ndarray

    def error(self, image):
        """Return the mean square error. The two truths' own errors cancel in the product."""
        first, second = self.truths - np.asarray(image, float)
        return max(np.mean(first * second), 0.02 * np.var(first - second))

    def baseline(self):
        axes = range(1, self.image.ndim)
        widths = np.geomspace(0.2, 8, 20)
        return min(self.error(ndimage.gaussian_filter(self.image, w, axes=axes)) for w in widths)

    def lead(self, image):
        """Return by how many dB an image is ahead of the best Gaussian blur."""
        return 10 * np.log10(self.baseline() / self.error(image))


def record(number, set_aside=False, seed=0):
    """Draw an instrument. One that is set aside has a new detector, new processing, or both."""
    rng = np.random.default_rng([seed, set_aside, number])
    detectors, steps = FITTING
    if set_aside:
        detectors = SET_ASIDE[0] if number % 3 != 0 else detectors
        steps = SET_ASIDE[1] if number % 3 != 1 else steps
    detector = detectors[number // (1 + 2 * set_aside) % len(detectors)]
    step, (scene, light) = rng.choice(steps), rng.choice(scenes.LAYOUTS)(rng)
    light = light + rng.uniform(0.01, 0.1) * (1 - light)
    expose = detector(rng, light.shape)
    process = step(rng, expose(light))
    image = process(expose(light)).astype(np.float32)
    truths = [np.mean([process(expose(light)) for _ in range(REPEATS // 2)], 0) for _ in range(2)]
    return Recording(f"{scene}, {detector.__name__}, {step.__name__}", image, np.array(truths))


class Verdict(NamedTuple):
    lead: float
    harmful: bool
    doubted: bool


def judge(recording):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = vtv.restore(recording.image, **vtv.suggest(recording.image, channel_axis=0))
    lead = recording.lead(result.image)
    moved = abs(result.image.mean() - recording.image.mean()) / recording.truths.mean(0).std()
    return Verdict(lead, lead < -1 or moved > 0.1, bool(caught) or "Doubt" in result.report)


def summary(name, verdicts):
    leads, harmful, doubted = (np.array(column) for column in zip(*verdicts, strict=True))
    counts = harmful.sum(), (harmful & ~doubted).sum(), (doubted & ~harmful).sum()
    return [name, len(leads), f"{np.median(leads):+.2f}", f"{leads.min():+.1f}", *counts]


@benchmark
def instruments(folder):
    """No draw of these seeds has been used to fit a constant or to design a rule."""
    groups = {"fitted kinds, new draws": (False, 1), "kinds set aside": (True, 2)}
    rows = [
        summary(name, [judge(record(number, *group)) for number in range(DRAWS)])
        for name, group in groups.items()
    ]
    headings = "draws", "median lead", "least", "harmful", "of those, silent", "sound but doubted"
    return table(("instruments", *headings), rows)
