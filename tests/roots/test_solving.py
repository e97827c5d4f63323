"""Newton's method on a surface, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import optimize

from bayesroot.core._space import SearchSpace
from bayesroot.roots._solving import (
    _step,
    descend,
    descend_rough,
    linearise,
    newton_step,
    slide_towards,
)

SQUARE = SearchSpace([(0, 1)] * 2)


def circle(u):
    return (u**2).sum(axis=-1, keepdims=True) - 0.25


def circle_and_diagonal(u):
    return np.hstack([circle(u), u[:, :1] - u[:, 1:]])


def test_newton_steps_converge_from_every_start_at_once():
    u = np.random.default_rng(0).uniform(0.1, 1, (30, 2))
    for _ in range(12):
        steps = newton_step(*linearise(circle_and_diagonal, u, 1e-4), longest=0.2)
        assert np.abs(steps).max() <= 0.2 + 1e-15
        u = u + steps
    assert u == pytest.approx(np.full((30, 2), np.sqrt(1 / 8)))


def damped(f, space, start):
    return descend(f, 1e4 * np.eye(1), space, start, 1e-4)


@pytest.mark.parametrize("solve", [damped, descend_rough])
def test_a_singular_jacobian_gives_the_shortest_move(solve):
    start = np.array([0.6, 0.8])
    u = solve(circle, SQUARE, start)
    assert u == pytest.approx([0.3, 0.4], abs=1e-5)


@pytest.mark.parametrize("solve", [damped, descend_rough])
def test_descent_keeps_to_an_equality(solve):
    space = SearchSpace([(0, 1)] * 2, constraints=optimize.LinearConstraint([[1, 0]], 0.3, 0.3))
    u = solve(circle, space, np.array([0.3, 0.9]))
    assert u == pytest.approx([0.3, 0.4], abs=1e-5)


def test_ripples_do_not_stop_the_rough_descent():
    def rippled(u):
        return u - 0.3 + 0.004 * np.abs(np.sin(500 * (u - 0.3)))

    starts = np.random.default_rng(0).uniform(0.5, 1, (10, 2))
    ends = np.array([descend_rough(rippled, SQUARE, start) for start in starts])
    assert ends == pytest.approx(np.full((10, 2), 0.3), abs=0.01)


def test_sliding_ends_at_the_zero_nearest_to_the_goal():
    u = slide_towards(circle, SQUARE, np.array([0.5, 0]), np.array([0.6, 0.8]), width=1e-4, reach=1)
    assert u == pytest.approx([0.3, 0.4], abs=1e-4)


def test_a_bounded_step_equals_scipys():
    rng, space = np.random.default_rng(3), SearchSpace([(0, 1)] * 3)
    for _ in range(20):
        u, matrix, residual = rng.random(3), rng.normal(size=(5, 3)), 2 * rng.normal(size=5)
        theirs = optimize.lsq_linear(matrix, -residual, (-u, 1 - u), method="bvls").x
        assert _step(space, u, residual, matrix, 0.0) == pytest.approx(theirs, abs=1e-8)
