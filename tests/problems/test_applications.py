import pickle

import numpy as np
import pytest

import bayesroot as br


@pytest.mark.parametrize("name", ["spare-parts", "value-at-risk", "shortfall-risk", "road-tolls"])
def test_the_simulation_agrees_with_the_exact_mean_and_covariance(name):
    problem, rng, n = (
        pickle.loads(pickle.dumps(br.problems.get(name))),
        np.random.default_rng(0),
        30_000,
    )
    assert problem.mean(problem.root) == pytest.approx(np.asarray(problem.target))
    for x in (problem.root, 0.8 * problem.root):
        gaps = (problem.simulate_many(x, rng, n) - problem.mean(x)).reshape(n, -1)
        products = gaps[:, :, None] * gaps[:, None, :] - problem.variance(x)
        for errors in (gaps, products):
            assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(n)).all()


def test_the_queue_has_its_optimum_in_the_triangle():
    problem, rng = br.problems.get("mm1-10000"), np.random.default_rng(0)
    assert problem.root == pytest.approx([0.5, 1.5])
    draws = problem.simulate_many(problem.root, rng, 100)
    assert (np.abs(draws.mean(axis=0)) < 4 * draws.std(axis=0) / 10).all()
    history = br.find_root(problem.simulate, **problem.settings, budget=80, seed=0).history
    assert (history.x0 <= 0.9 * history.x1).all()
