import numpy as np
import pytest
from scipy import stats

import bayesroot as br


@pytest.mark.parametrize(
    ("name", "root", "limit"),
    [
        ("square", np.sqrt(2), 0.05**2 / 8),
        ("queue", 2 / 3, 0.27 / 81),
        ("heavy-tails", np.e, 0.04 * np.e**2),
        ("logit-50", 3, 0.25 / 0.375**2),
        ("swirl", [0.6, 1], [[0.0416, 0.008], [0.008, 0.04]]),
    ],
)
def test_roots_and_limits_match_closed_forms(name, root, limit):
    problem = br.problems.get(name)
    np.testing.assert_allclose(problem.root, root)
    np.testing.assert_allclose(problem.limit(10), np.divide(limit, 10), rtol=1e-6)


def test_power_matches_the_noncentral_t():
    critical, shift = stats.t.ppf(0.975, 98), 0.4 * np.sqrt(25)
    power = stats.nct.sf(critical, 98, shift) + stats.nct.cdf(-critical, 98, shift)
    assert br.problems.get("power-80").mean(50) == pytest.approx(power)


@pytest.mark.parametrize(
    "problem", br.problems.CONTINUOUS + br.problems.BINARY, ids=lambda p: p.name
)
def test_simulations_have_the_stated_mean_and_variance(problem):
    y = problem.simulate_many(problem.root, np.random.default_rng(0), 200_000)
    squares = (y - problem.target) ** 2
    assert y.mean() == pytest.approx(problem.target, abs=4 * stats.sem(y))
    assert squares.mean() == pytest.approx(
        problem.variance(problem.root), abs=5 * stats.sem(squares) + 1e-9
    )


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="exp-linear"):
        br.problems.get("exp_linear")
