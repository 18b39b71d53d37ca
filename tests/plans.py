"""Plans and runs for the tests that go below the public functions."""

import numpy as np

from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.planning import make_plan
from napari_vtv.pipeline.restoration import Restoration


def problem_for(channels, shape, **arguments):
    data = np.zeros((channels, *shape), np.float32)
    work = Restoration.of(Picture(data), {"channel_axis": 0, "data_range": 1, **arguments})
    return work.plan().problem(data[None])


def on_threads(threads, image, **arguments):
    work = Restoration.of(Picture(image), arguments)
    return work.run(make_plan(work.survey, work.request, threads=threads)).finish()
