import numpy as np
import pytest

from napari_vtv.backends import schedule
from napari_vtv.backends.grid import aligned
from napari_vtv.backends.reach import Reach


def play(bands, stages, pixels, order):
    """Run one thread for as long as it can, which is the worst case for those beside it."""
    queues = [np.concatenate(band).tolist() for band in bands]
    done, taken = np.zeros(aligned(pixels), int), [0] * len(bands)  # stages that a pixel has had

    def ready(k):
        at_seam = taken[k] >= len(bands[k].head) + len(bands[k].rest)
        return taken[k] < len(queues[k]) and not (at_seam and taken[k + 1] < len(bands[k + 1].head))

    while (k := next(filter(ready, order), None)) is not None:
        stage, first, end = queues[k][taken[k]]
        behind, ahead = stages[stage]
        read = done[max(first - behind, 0) : end + ahead]
        assert (done[first:end] == stage).all()
        assert stage <= read.min() <= read.max() <= stage + 1
        done[first:end] += 1
        taken[k] += 1
    assert (done == len(stages)).all()


@pytest.mark.parametrize("seed", range(40))
def test_every_task_finds_what_it_reads_one_stage_behind_in_any_interleaving(seed):
    rng = np.random.default_rng(seed)
    pixels, threads = int(rng.integers(20_000, 90_000)), int(rng.integers(1, 6))
    layout = pixels, int(rng.choice([20, 600])), threads
    distances = rng.choice([0, 0, 16, 208, 1600, 16_000], (rng.integers(1, 4), 2))
    stages = tuple(Reach(*pair) for pair in distances.tolist()) * int(rng.integers(1, 9))
    passes = schedule.passes(*layout, stages)
    assert [stage for taken in passes for stage in taken] == list(range(len(stages)))
    for taken in passes:
        some = stages[taken.start : taken.stop]
        for order in (range(threads), range(threads)[::-1], rng.permutation(threads)):
            play(schedule.wavefront(*layout, some), some, pixels, order)


def test_a_stage_that_looks_behind_costs_no_cache_after_one_that_looks_ahead():
    row = 6000
    layout = 4000 * row, 100, 2
    one_way, both_ways = (Reach(0, row), Reach(row, 0)) * 6, (Reach(row, row),) * 12
    assert len(schedule.passes(*layout, one_way)) == 1
    assert len(schedule.passes(*layout, both_ways)) == 2
