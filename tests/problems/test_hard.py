import pickle

import numpy as np
import pytest

import bayesroot as br
from bayesroot.problems._random import NOISES

PROBLEMS = [
    *br.problems.SKEWED,
    *br.problems.AWKWARD,
    *(br.problems.random_problem(noise, seed)[0] for noise in NOISES for seed in range(2)),
]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_simulation_agrees_with_the_exact_mean_and_variance(problem):
    n, variance = 200_000, problem.variance(problem.root)
    values = problem.simulate_many(problem.root, np.random.default_rng(0), n)
    assert values.mean() == pytest.approx(problem.target, abs=4.5 * np.sqrt(variance / n))
    if problem.name != "pareto":  # whose sample variance has no standard error
        squares = (values - problem.target) ** 2
        assert squares.mean() == pytest.approx(variance, abs=4.5 * squares.std() / np.sqrt(n))


def test_a_random_problem_follows_from_its_seed():
    (first, budget), (again, same) = (br.problems.random_problem("gamma", 3) for _ in range(2))
    assert (first.root, budget) == (again.root, same)
    assert first.root != br.problems.random_problem("gamma", 4)[0].root
    assert pickle.loads(pickle.dumps(first)).root == first.root
    with pytest.raises(ValueError, match="Choose from"):
        br.problems.random_problem("cauchy", 0)
