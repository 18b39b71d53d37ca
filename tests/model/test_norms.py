import cvxpy as cp
import numpy as np
import oracles
import pytest

from napari_vtv.model.norms import NORMS
from napari_vtv.model.shrinkage import Exponent, Power, TruncatedSquare

SHAPES = [(1, 3), (2, 1), (2, 3), (3, 2), (4, 5)]


def matrices(shape, count=6):
    """Return (rows, channels, count): small and large, of rank one, with ties, and zero."""
    rng = np.random.default_rng(1)
    stack = rng.standard_normal((*shape, count)) * np.geomspace(0.05, 30, count)
    stack[..., 2] = np.outer(rng.standard_normal(shape[0]), rng.standard_normal(shape[1]))
    return np.dstack([stack, np.ones(shape), np.zeros(shape)]).astype(np.float32)


def power(q, weight=0.7):
    return Power(Exponent.of(q), np.float32(q), np.float32(weight))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("norm", NORMS)
def test_value_and_prox_agree_with_cvxpy(norm, shape):
    stack, penalty = matrices(shape), NORMS[norm].penalty
    values = penalty.value(list(stack), power(1))[0]
    proxes = stack - np.array(penalty.dual_prox(list(stack), power(1), 1.0))
    x, given = cp.Variable(shape), cp.Parameter(shape)
    prox = cp.Problem(
        cp.Minimize(0.7 * oracles.matrix_norm(x, norm) + cp.sum_squares(x - given) / 2)
    )
    for k, value in enumerate(values):
        given.value = stack[..., k].astype(float)
        prox.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        assert value == pytest.approx(
            0.7 * oracles.matrix_norm(given.value, norm).value, rel=1e-5, abs=1e-6
        )
        np.testing.assert_allclose(proxes[..., k], x.value, atol=1e-3)


def best_on_grid(x, cost):
    grid = np.linspace(0, x, 40_001)
    return grid[np.argmin(cost(grid) + (grid - x) ** 2 / 2)]


@pytest.mark.parametrize("sigma", [0.5, 40.0])
@pytest.mark.parametrize("q", [0, 0.1, 0.5, 0.75, 0.95, 1])
def test_scalar_prox_is_the_best_point_on_a_grid(q, sigma):
    x = np.geomspace(1e-3, 8, 57, dtype=np.float32)
    ours = x * (1 - power(q).dual_factor((sigma * x) ** 2, np.float32(sigma)))
    best = [best_on_grid(v, lambda g: 0.7 / sigma * np.where(g > 0, g**q, 0)) for v in x.tolist()]
    np.testing.assert_allclose(ours, best, rtol=2e-4, atol=2e-5)


def test_mumford_shah_prox_is_the_best_point_on_a_grid():
    x, sigma = np.geomspace(1e-2, 5, 41), 3.0
    ours = x * (1 - TruncatedSquare(20.0, 1.0).dual_factor((sigma * x) ** 2, sigma))
    best = [best_on_grid(v, lambda g: np.minimum(1, 20 * g**2) / sigma) for v in x]
    np.testing.assert_allclose(ours, best, atol=2e-4)


@pytest.mark.parametrize("shape", [*SHAPES, (9, 3), (6, 7)])
@pytest.mark.parametrize("q", [0, 0.5, 0.75])
def test_schatten_prox_shrinks_the_singular_values_one_by_one(q, shape):
    stack = matrices(shape)
    ours = stack - np.array(
        NORMS["nuclear"].penalty.dual_prox(list(stack), power(q), np.float32(1))
    )
    for k in range(stack.shape[2]):
        left, sizes, right = np.linalg.svd(stack[..., k].astype(float), full_matrices=False)
        shrunk = [best_on_grid(s, lambda g: 0.7 * np.where(g > 0, g**q, 0)) for s in sizes]
        np.testing.assert_allclose(ours[..., k], left * shrunk @ right, atol=1e-4 * (1 + sizes[0]))
