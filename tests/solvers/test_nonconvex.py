import numpy as np
import pytest
from oracles import noisy, psnr

import napari_vtv as vtv
from napari_vtv import samples


def best_labelling(signal, lam, q, labels):
    """Return the least energy over the labels, by dynamic programming."""
    levels = np.linspace(signal.min(), signal.max(), labels)
    steps = np.abs(levels[:, None] - levels)
    jumps, costs = np.where(steps > 0, steps**q, 0), lam / 2 * (levels - signal[:, None]) ** 2
    best = costs[0]
    for cost in costs[1:]:
        best = cost + (best + jumps).min(axis=1)
    return best.min()


SIGNAL = noisy(np.repeat([0.2, 0.9, 0.5, 0.1], 10), 0.08)


@pytest.mark.parametrize("q", [0, 0.5])
def test_lifting_agrees_with_dynamic_programming(q):
    result = vtv.restore(SIGNAL, q=q, lam=30, data_range=1, solver="lifting", labels=12, tol=1e-6)
    best = best_labelling(SIGNAL, 30, q, 12)
    assert result.energy == pytest.approx(best, rel=1e-5)
    bounds = result.history.energy * (1 - result.history.gap)
    assert 0.995 * best <= bounds[-1]
    assert (bounds <= best * (1 + 1e-5)).all()


@pytest.mark.parametrize("norm", ["frobenius", "l111"])
def test_lifting_bounds_every_labelling_of_a_plane(norm):
    image = np.random.default_rng(0).random((2, 3))
    levels = np.linspace(image.min(), image.max(), 4)
    every = levels[np.indices((4,) * 6).reshape(6, -1).T].reshape(-1, 2, 3)
    down, right = (np.abs(np.diff(every, axis=k, append=every.take([-1], k))) for k in (1, 2))
    penalty = np.hypot(down, right) ** 0.5 if norm == "frobenius" else down**0.5 + right**0.5
    best = (10 * (every - image) ** 2 + penalty).sum(axis=(1, 2)).min()
    result = vtv.restore(
        image, norm=norm, q=0.5, lam=20, data_range=1, solver="lifting", labels=4, channel_axis=None
    )
    assert 0.6 * best < result.energy * (1 - result.history.gap[-1]) <= best * (1 + 1e-5)
    assert best * (1 - 1e-5) <= result.energy < 1.15 * best


@pytest.mark.parametrize("solver", ["pdhg-accelerated", "irl1", "quadratic-splitting"])
def test_local_solvers_come_close_to_the_global_minimum_of_a_signal(solver):
    result = vtv.restore(SIGNAL, q=0.5, lam=30, data_range=1, solver=solver)
    assert result.converged
    assert result.energy < 1.12 * best_labelling(SIGNAL, 30, 0.5, 300)


def test_a_low_rank_prior_beats_convex_frobenius_on_flat_colours():
    clean = samples.ellipses(160, seed=3)

    def best(lams, **model):
        return max(
            psnr(vtv.restore(noisy(clean), lam=lam, data_range=1, **model).image, clean)
            for lam in lams
        )

    assert best([10, 14, 20], q=0.5) > best([3, 4, 5, 6.5, 8], norm="frobenius") + 3


def test_mumford_shah_smooths_pieces_and_keeps_their_edge():
    clean = np.tile(np.r_[np.linspace(0.1, 0.3, 24), np.linspace(0.9, 0.7, 24)], (32, 1))
    result = vtv.restore(
        noisy(clean, 0.04), regularizer="mumford-shah", stiffness=200, lam=60, data_range=1
    )
    assert np.abs(result.image - clean).max() < 0.05
    slopes = sum(
        np.diff(result.image, axis=k, append=result.image.take([-1], k)) ** 2 for k in (0, 1)
    )
    assert result.history.regularizer[-1] == pytest.approx(
        np.minimum(1, 200 * slopes).sum(), rel=1e-4
    )


@pytest.mark.parametrize("model", [{}, {"q": 0.75}, {"regularizer": "tgv", "lam": 4}], ids=str)
def test_more_iterations_than_the_default_make_no_visible_difference(model):
    image, arguments = noisy(samples.ellipses(64)), {"lam": 10, "data_range": 1, **model}
    result = vtv.restore(image, **arguments)
    longer = vtv.restore(image, **arguments, tol=0, max_iter=4 * result.iterations)
    assert result.converged
    assert np.sqrt(np.mean((result.image - longer.image) ** 2)) < 0.5 / 255


def test_a_huge_lam_ends_no_higher_than_the_data_themselves():
    image = np.random.default_rng(0).random((20, 24))
    steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in (0, 1)]
    result = vtv.restore(image, q=0.5, lam=1e8, data_range=1)
    assert result.energy <= 1.001 * np.sqrt(np.hypot(*steps)).sum()
