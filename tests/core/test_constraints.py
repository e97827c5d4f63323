import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayesroot as br
from bayesroot.core._space import SearchSpace

SQUARE = [(-2, 2)] * 2
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
HALF_PLANE = LinearConstraint([[1, 1]], -np.inf, 1)


def test_admit_is_the_closed_form_projection():
    disc, plane = SearchSpace(SQUARE, constraints=DISC), SearchSpace(SQUARE, constraints=HALF_PLANE)
    for x in np.random.default_rng(0).uniform(-2, 2, (30, 2)):
        assert disc.admit(x) == pytest.approx(x / max(np.hypot(*x), 1), abs=1e-5)
        assert plane.admit(x) == pytest.approx(x - max(x.sum() - 1, 0) / 2, abs=1e-7)
        assert disc.admit(x) @ disc.admit(x) <= 1
        assert plane.admit(x).sum() <= 1


@given(st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([1e-9, 1.0, 1e9]))
def test_projection_does_not_depend_on_units(unit, weight):
    constraint = LinearConstraint([[weight / unit, weight]], -np.inf, weight)
    space = SearchSpace([(-2 * unit, 2 * unit), (-2, 2)], constraints=constraint)
    assert space.admit(np.array([2 * unit, 1.0])) / [unit, 1] == pytest.approx([1, 0], abs=1e-7)


def test_admit_on_a_lattice_matches_brute_force():
    space = SearchSpace(SQUARE, step=0.25, constraints=DISC)
    grid = np.mgrid[-8:9, -8:9].reshape(2, -1).T / 4
    grid = grid[(grid**2).sum(axis=1) <= 1]
    for x in np.random.default_rng(1).uniform(-1.2, 1.2, (30, 2)):
        point = space.admit(x)
        assert (point == grid).all(axis=1).any()
        assert np.hypot(*(point - x)) == pytest.approx(np.hypot(*(grid - x).T).min())


AWKWARD = {
    "log": (
        {"bounds": [(1e-3, 10)] * 2, "scale": "log", "constraints": HALF_PLANE},
        lambda x: x.sum() <= 1,
    ),
    "thin": (
        {"bounds": [(0, 1)] * 8, "constraints": LinearConstraint(np.ones(8), 0, 1)},
        lambda x: x.sum() <= 1,
    ),
    "equality": (
        {
            "bounds": [(0, 1)] * 3,
            "constraints": LinearConstraint(sparse.csr_array([[1, 1, 1]]), 1, 1),
        },
        lambda x: abs(x.sum() - 1) < 1e-9,
    ),
    "whole numbers with a sum": (
        {"bounds": [(0, 20)] * 3, "step": 1, "constraints": LinearConstraint([1, 1, 1], 20, 20)},
        lambda x: x.sum() == 20 and (x == x.round()).all(),
    ),
    "half on a lattice": (
        {"bounds": SQUARE, "step": [0.5, None], "constraints": LinearConstraint([1, 1], 0.3, 0.3)},
        lambda x: abs(x.sum() - 0.3) < 1e-9 and x[0] % 0.5 == 0,
    ),
    "ring": (
        {"bounds": SQUARE, "constraints": NonlinearConstraint(lambda x: x @ x, 1, 1.2)},
        lambda x: 1 <= x @ x <= 1.2,
    ),
    "yes or no": (
        {"bounds": SQUARE, "constraints": NonlinearConstraint(lambda x: x[0] > x[1], 0.5, 2)},
        lambda x: x[0] > x[1],
    ),
    "nan": (
        {"bounds": SQUARE, "constraints": NonlinearConstraint(lambda x: np.sqrt(x[0]), 0, 1)},
        lambda x: 0 <= x[0] <= 1,
    ),
    "gap": (
        {"bounds": (-2, 2), "constraints": NonlinearConstraint(lambda x: x**2, 1, np.inf)},
        lambda x: abs(x[0]) >= 1,
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_admitted_and_sampled_points_are_feasible(name):
    settings, holds = AWKWARD[name]
    space, rng = SearchSpace(**settings), np.random.default_rng(2)
    samples = space.sample(rng, 10)
    assert space.feasible(samples).all()
    assert (np.ptp(space.to_unit(samples), axis=0) > 0.05).all()
    for x in space.from_unit(rng.uniform(-0.2, 1.2, (10, space.dim))):
        assert holds(space.admit(x))
        assert space.feasible(space.admit(x)[None])[0]


def test_samples_are_uniform():
    points = SearchSpace(SQUARE, constraints=DISC).sample(np.random.default_rng(3), 1000)
    assert stats.kstest((points**2).sum(axis=1), "uniform").pvalue > 1e-3


def test_with_one_unknown_the_bounds_shrink_to_the_constraints():
    space = SearchSpace((0, 10), step=1, constraints=LinearConstraint([[2]], 3, 10))
    assert (space.low[0], space.high[0]) == (1.5, 5)
    assert [space.present(space.admit(np.array([x]))) for x in (0.0, 9.0)] == [2, 5]


@pytest.mark.parametrize(
    ("settings", "error", "text"),
    [
        ({"constraints": LinearConstraint([1, 1], 5, 6)}, ValueError, "empty"),
        ({"constraints": [DISC, LinearConstraint([1, 0], 1.5, 2)]}, ValueError, "empty"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, ValueError, "empty"),
        ({"constraints": LinearConstraint([1, 1], 0.2, 0.8), "step": 1}, ValueError, "step"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, ValueError, "column"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, ValueError, "one per value"),
        ({"constraints": {"type": "ineq", "fun": np.sum}}, TypeError, "NonlinearConstraint"),
        ({"constraints": DISC, "x0": [1, 1]}, ValueError, "x0"),
    ],
)
def test_bad_constraints_are_refused(settings, error, text):
    with pytest.raises(error, match=text):
        br.Study(SQUARE, **settings)
