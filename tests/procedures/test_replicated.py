import tracemalloc

import numpy as np
import pytest
from scipy import stats

import bayesroot as br

# On x − root + noise, this is the running mean of root − noise: exactly normal.
RUNNING_MEAN = br.RobbinsMonro(a=1, n0=0, alpha=1)


def test_region_is_hotellings_on_normal_data():
    m, n, rng = 6, 10, np.random.default_rng(0)
    noise = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], (n, m))
    study = br.Study([(-20, 20)] * 2, method=br.Replicated(RUNNING_MEAN, m, check=False), seed=0)
    for errors in noise:
        for trial, error in zip(study.ask(m), errors, strict=True):
            study.tell(trial, trial.x + error)
    result, estimates = study.result(), -noise.mean(axis=0)
    mean, precision = estimates.mean(axis=0), np.linalg.inv(np.cov(estimates.T))
    limit = 2 * (m - 1) / (m - 2) * stats.f.ppf(0.9, 2, m - 2)
    points = mean + rng.normal(0, 0.3, (200, 2))
    inside = [m * (mean - x) @ precision @ (mean - x) <= limit for x in points]
    assert 20 < sum(inside) < 180
    assert [result.region(0.9).contains(x) for x in points] == inside
    expected = stats.ttest_1samp(estimates, 0).confidence_interval(0.9)
    assert np.array(result.interval(0.9)) == pytest.approx(np.array(expected))


def test_coverage_is_nominal_and_one_root_raises_no_alarm():
    row = br.compare(br.Replicated(RUNNING_MEAN, 3), "line", 45, 100, level=0.8, seed=0).iloc[0]
    assert row.coverage == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 100))
    assert row.undetermined <= 3


@pytest.mark.parametrize("inner", [RUNNING_MEAN, br.SecondOrderSA(center=True)])
def test_warns_when_the_runs_find_different_roots(inner):
    def f(x, rng):
        return np.sin(x) + rng.normal(0, 0.1)

    method = br.Replicated(inner, 8)
    with pytest.warns(br.RootWarning, match="different roots"):
        result = br.find_root(f, (-2.5, 9), method=method, increasing=True, budget=800, seed=0)
    assert result.status == "undetermined"
    assert np.sin(result.root) == pytest.approx(0, abs=0.1)


def test_the_fixed_width_form_stops_with_the_error_within_xtol():
    def f(x, rng):
        return x - 1 + rng.normal()

    method = br.Replicated(RUNNING_MEAN, 5)
    options = {"method": method, "xtol": 0.3, "increasing": True}
    results = [br.find_root(f, (-9, 9), seed=seed, **options) for seed in range(20)]
    assert {result.status for result in results} == {"converged"}
    assert all(np.diff(result.interval())[0] <= 0.6 for result in results)
    assert sum(abs(result.root - 1) > 0.3 for result in results) <= 4


def test_any_method_can_be_replicated():
    def f(x, rng):
        return x - 1 + rng.normal(0, 0.1)

    result = br.find_root(f, (0, 4), method=br.Replicated(replications=4), budget=80, seed=0)
    assert result.interval() == pytest.approx((1, 1), abs=0.15)
    method = br.Replicated(br.KieferWolfowitz(a=0.5))
    result = br.find_root(lambda x, rng: f(x, rng) ** 2, (-2, 4), method=method, budget=400, seed=0)
    assert result.interval() == pytest.approx((1, 1), abs=0.15)


def test_replicated_samples_have_their_own_random_numbers():
    method = br.Replicated(br.SampleAverageApproximation(100), 10)
    f = br.problems.get("line").simulate_many
    result = br.find_root(f, (-7, 13), method=method, budget=10**5, seed=0)
    assert result.n_evals < 20_000
    assert np.diff(result.interval())[0] == pytest.approx(2 * 2.26 / np.sqrt(1000), rel=0.6)


def test_a_bias_that_replication_cannot_see_gives_no_interval():
    square = br.problems.get("square")
    method = br.Replicated(br.SecondOrderSA())
    result = br.find_root(square.simulate, (0, 4), method=method, x0=1.4, budget=300, seed=0)
    with pytest.raises(ValueError, match="center=True"):
        result.interval()


@pytest.mark.parametrize(("sd", "message"), [(0, "agree exactly"), (1e-4, "lag on one side")])
def test_runs_that_share_their_start_and_their_lag_give_no_interval(sd, message):
    method = br.Replicated(br.RobbinsMonro(0.7, 0, 1))
    result = br.find_root(
        lambda x, rng: x - 1 + rng.normal(0, sd), (0, 4), method=method, x0=2, budget=200, seed=0
    )
    with pytest.raises(ValueError, match=message):
        result.interval()


def test_runs_crowded_against_a_bound_are_not_a_root():
    method = br.Replicated(RUNNING_MEAN, 10)
    with pytest.warns(br.RootWarning):
        result = br.find_root(
            lambda x, rng: x + 0.005 + rng.normal(0, 0.2), (0, 4), method=method, budget=300, seed=0
        )
    assert result.status == "undetermined"


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_runs_of_single_values_keep_no_matrices_of_scatter():
    tracemalloc.start()
    br.find_root(lambda x: x, [(-1, 2)] * 50, method=br.Replicated(br.RobbinsMonro()), budget=60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # with them, 70 MB
