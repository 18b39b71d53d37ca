import numpy as np
import pytest

from napari_vtv.backends import schedule
from napari_vtv.backends.grid import aligned


@pytest.mark.parametrize("seed", range(12))
def test_every_task_finds_its_neighbours_one_stage_behind_in_any_interleaving(seed):
    """`done` counts the stages that each pixel has been through."""
    rng = np.random.default_rng(seed)
    pixels, reach = int(rng.integers(20_000, 90_000)), aligned(int(rng.integers(1, 200)))
    layout = pixels, reach, int(rng.choice([20, 600])), int(rng.integers(1, 6))
    stages = int(rng.integers(1, min(schedule.stages_per_pass(*layout), 24) + 1))
    bands = schedule.wavefront(*layout, stages)
    queues = [np.concatenate(band).tolist() for band in bands]
    done, taken = np.zeros(aligned(pixels), int), [0] * len(bands)

    def ready(k):
        at_seam = taken[k] >= len(bands[k].head) + len(bands[k].rest)
        return taken[k] < len(queues[k]) and not (at_seam and taken[k + 1] < len(bands[k + 1].head))

    # One thread runs for as long as it can, which is the worst case for those beside it.
    order = rng.permutation(len(bands)) if seed % 2 else range(len(bands))
    while (k := next(filter(ready, order), None)) is not None:
        stage, first, end = queues[k][taken[k]]
        around = done[max(first - reach, 0) : end + reach]
        assert (done[first:end] == stage).all()
        assert stage <= around.min() <= around.max() <= stage + 1
        done[first:end] += 1
        taken[k] += 1
    assert (done == stages).all()
