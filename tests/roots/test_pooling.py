import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from bayesroot.roots._pooling import pool_replicates, row_weights


def single_rows(keys, y, weight):
    n, m = y.shape
    return pool_replicates(keys, y, weight, np.zeros((n, m, m)), np.zeros(n))


def test_matches_the_means_and_covariances_of_pandas():
    rng = np.random.default_rng(0)
    x, y = rng.integers(3, size=(80, 2)), rng.normal(size=(80, 2))
    pooled = single_rows(x, y, np.ones((80, 1)))
    groups = pd.DataFrame(y).groupby([x[:, 0], x[:, 1]])
    assert_array_equal(x[pooled.grouping.first], list(groups.groups))
    assert_allclose(pooled.y, groups.mean())
    assert_allclose((pooled.scatter / pooled.dof[:, None, None]).reshape(-1, 2), groups.cov())


def test_pooling_in_two_steps_keeps_the_weighted_sum_of_squares_about_any_curve():
    rng = np.random.default_rng(1)
    x, y, weight = rng.integers(5, size=60), rng.normal(size=(60, 2)), rng.uniform(1, 9, (60, 2))
    halves = single_rows(np.column_stack([x, np.arange(60) % 2]), y, weight)
    pooled = pool_replicates(x[halves.grouping.first], *halves[1:])
    curve = rng.normal(size=(5, 2))
    squares = pooled.weight * (pooled.y - curve) ** 2 + np.einsum("kjj->kj", pooled.scatter)
    assert_allclose(squares.sum(axis=0), (weight * (y - curve[x]) ** 2).sum(axis=0))
    assert pooled.dof.sum() == 60 - 5


def test_equal_values_show_exactly_no_noise():
    pooled = single_rows(np.zeros(7), np.full((7, 1), 0.1), np.linspace(1, 2, 7)[:, None])
    assert (pooled.y.item(), pooled.scatter.item()) == (0.1, 0)


def test_a_stated_error_overrides_the_count_and_an_exact_value_has_a_finite_weight():
    weights = row_weights(np.array([0.5, np.nan, 0]), np.full(3, 7.0), 0.01, unit_sd=2)
    assert_allclose(weights, [16, 7, 40_000])
