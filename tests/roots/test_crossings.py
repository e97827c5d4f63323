import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.isotonic import isotonic_regression

from bayesroot.roots._crossings import (
    best_crossing,
    fieller_envelope,
    grid_around,
    nearest_crossing,
    refine_crossing,
)


@pytest.mark.parametrize(("increasing", "root"), [(None, 0.5), (False, 0.5), (True, 0.75)])
def test_nearest_crossing_in_the_stated_direction(increasing, root):
    u = np.linspace(0.01, 0.99, 400)
    curves = np.array([-np.sin(4 * np.pi * u), 1 + u])
    roots, slopes, _ = nearest_crossing(u, curves, 0.55, increasing)
    assert_allclose(roots, [root, np.nan], atol=1e-5)
    assert_allclose(slopes, [-4 * np.pi * np.cos(4 * np.pi * root), np.nan], rtol=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_best_crossing_of_signs_is_that_of_an_isotonic_regression(direction):
    rng = np.random.default_rng(0)
    for _ in range(20):
        signs = np.sign(np.linspace(-1, 1, 60) + rng.normal(0, 0.4, 60))
        weight = rng.uniform(1, 2, 60)
        index = (isotonic_regression(signs, sample_weight=weight) < 0).sum()
        assert best_crossing(direction * signs, weight, None) == (index, direction)
    assert best_crossing(np.ones(60), weight, None) is None


def test_refine_crossing_trusts_the_values_at_the_ends():
    ends = np.array([0.0, 1.0])
    assert refine_crossing(lambda u: u * u - 0.5, ends, ends - 0.5) == pytest.approx(0.5**0.5)
    assert refine_crossing(lambda u: u + 1e-17, ends, np.array([-1e-17, 1])) < 1e-12


def test_envelope_ignores_other_roots():
    grid, center = grid_around(0.5)
    score = np.sin(4 * np.pi * (grid - 0.5))
    assert grid[center] == 0.5
    near = np.abs(grid - 0.5) <= 0.125
    assert_array_equal(fieller_envelope(score, center), np.where(near, score, np.sign(grid - 0.5)))
