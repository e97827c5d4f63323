"""Points far from the root: how many are spent there, and how much they may say."""

import numpy as np
import pytest
from seeded import assert_covers, solve

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
PENALTY = 1e6


def penalised(edge, skewed):
    """The mean is x up to the edge, so the root for a target of 0.3 is the smaller of the two."""

    def f(x, rng):
        if x > edge:
            return PENALTY
        return x * rng.exponential() if skewed else rng.normal(x, 0.3)

    return f


@pytest.mark.slow
@pytest.mark.parametrize("skewed", [True, False])
@pytest.mark.parametrize("edge", [0.2, 0.35, 0.6])
def test_a_penalty_neither_misleads_nor_draws_the_search(edge, skewed):
    results = solve(penalised(edge, skewed), (0, 1), 30, target=0.3, budget=80)
    answers = [result for result in results if result.status == "estimated"]
    assert len(answers) >= 18
    assert_covers(answers, min(edge, 0.3))
    assert np.mean([result.history.y == PENALTY for result in results]) < 0.3


@pytest.mark.slow
def test_a_long_search_leaves_a_side_once_its_sign_is_shown():
    problem = br.problems.get("lognormal")
    results = solve(problem.simulate, problem.bounds, 5, target=problem.target, budget=1800)
    far = [np.abs(np.log(result.history.x / problem.root)) > 1 for result in results]
    assert np.mean(far) < 0.1


def test_a_bound_whose_one_value_lay_across_the_target_is_tried_again():
    """The first value at 0 is three sds too high, and noise makes a crossing at the other bound."""
    problem = br.problems.get("hump")
    x = [4.5, 1.08, 7.92, 9, 8.87, 8.935, 8.978, 9, 0, 8.933]
    y = [1.22, 0.95, 0.85, 0.51, 0.71, 0.62, 0.61, 0.59, 0.52, 0.49]
    roots = []
    for seed in range(8):
        study = br.Study(**problem.settings, seed=seed)
        study.add(x, y)
        for _ in range(15):
            trial = study.ask()
            study.tell(trial, problem.simulate(trial.x, trial.rng))
        roots.append(study.result().root)
    assert roots == pytest.approx([problem.root] * 8, abs=0.3)


@pytest.mark.parametrize("mirrored", [False, True])
def test_points_where_a_mean_vanishes_do_not_set_the_slope_at_the_root(mirrored):
    """On the log scale √x is three times steeper on the way to 0.2 than at the root, 4."""
    rng = np.random.default_rng(0)
    x = np.concatenate([np.full(200, 0.2), rng.normal(4, 0.7, 1600), np.full(200, 36.0)])
    sign, bounds = (-1, (-40, -0.1)) if mirrored else (1, (0.1, 40))
    results = [
        br.fit(sign * x, np.sqrt(x) * rng.gamma(0.4, 2.5, len(x)), target=2, bounds=bounds)
        for _ in range(30)
    ]
    oracle = 3.92 * 8 * np.sqrt(2.5 / len(x))
    assert np.quantile([np.ptp(result.interval()) for result in results], 0.25) > 0.85 * oracle
