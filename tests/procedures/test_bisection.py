import numpy as np
import pytest

import bayesroot as br
from bayesroot.procedures._sign_tests import SignTest


def step_function(root, p):
    return lambda x, rng: (1 if x > root else -1) * (1 if rng.random() < p else -1)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("increasing", [True, False])
def test_posterior_and_points_match_a_brute_force_grid(scale, increasing):
    grid = (np.geomspace if scale == "log" else np.linspace)(1, 9, 100_001)
    density, sign, f = np.ones(len(grid)), 1 if increasing else -1, step_function(3.3, 0.7)

    def p(x):
        return 0.65 + x / 100

    def quantile(q):
        return np.interp(q, density.cumsum() / density.sum(), grid)

    method = br.ProbabilisticBisection(p)
    study = br.Study((1, 9), method=method, scale=scale, increasing=increasing, seed=0)
    for _ in range(25):
        trial = study.ask()
        assert trial.x == pytest.approx(quantile(0.5), abs=2e-3)
        study.tell(trial, sign * (y := f(trial.x, trial.rng)))
        density *= np.where((trial.x > grid) == (y > 0), p(trial.x), 1 - p(trial.x))
    assert study.result().interval(0.9) == pytest.approx(quantile([0.05, 0.95]), abs=2e-3)


def test_thousands_of_updates_neither_underflow_nor_lose_the_root():
    method = br.ProbabilisticBisection(0.9)
    result = br.find_root(step_function(1 / 3, 0.9), (0, 1), method=method, budget=2000, seed=0)
    assert result.interval() == pytest.approx((1 / 3, 1 / 3), abs=1e-15)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_intervals_are_calibrated_when_p_is_right():
    method, covered = br.ProbabilisticBisection(0.75), []
    for seed, root in enumerate(np.random.default_rng(0).random(100)):
        f = step_function(root, 0.75)
        result = br.find_root(f, (0, 1), method=method, increasing=True, budget=30, seed=seed)
        low, high = result.interval(0.7)
        covered += [low < root < high] if result.status == "estimated" else []
    assert np.mean(covered) == pytest.approx(0.7, abs=3 * np.sqrt(0.21 / len(covered)))


def test_a_batch_spreads_over_the_quantiles():
    study = br.Study((0, 8), method=br.ProbabilisticBisection(0.7), increasing=True)
    assert [trial.x for trial in study.ask(3)] == [4, 2, 6]


@pytest.mark.parametrize("kind", ["sign", "mean", "binary"])
def test_a_sequential_test_is_seldom_wrong_however_weak_the_signal(kind):
    rng, runs = np.random.default_rng(0), 300
    noise = (
        (rng.random((runs, 150)) < 0.8) - 0.8 if kind == "binary" else rng.normal(size=(runs, 150))
    )
    wrong = 0
    for residuals in noise.tolist():
        test = SignTest(kind, 0.9, 0.8)
        wrong += next(filter(None, map(test.add, residuals)), 0) == 1
    assert 0 < wrong / runs < 0.1 + 2 * np.sqrt(0.09 / runs)


def test_a_root_exactly_at_the_median_does_not_stall_the_run():
    method = br.ProbabilisticBisection()
    result = br.find_root(
        lambda x, rng: x + rng.normal(0, 0.1), (-1, 1), method=method, budget=500, seed=0
    )
    low, high = result.interval()
    assert -0.6 < low < 0 < high < 0.6


def test_skewed_noise_is_noticed_and_the_mean_test_copes():
    def f(x, rng):
        return x - 2 + rng.exponential(1)

    with pytest.warns(br.RootWarning, match="skewed"):
        br.find_root(f, (-5, 6), method=br.ProbabilisticBisection(), budget=1000, seed=0)
    method = br.ProbabilisticBisection(test="mean")
    assert br.find_root(f, (-5, 6), method=method, budget=2000, seed=0).root == pytest.approx(
        1, abs=0.2
    )
