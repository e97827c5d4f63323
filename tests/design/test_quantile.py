"""The response `Quantile`. Its coverage is measured in case_studies/benchmarks/quantiles.py."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesroot as br
from bayesroot.core.reading._runs import condense, count_above

P90 = {"response": br.Quantile(0.9), "target": 10}
ROOT = 10 / np.log(10)  # of exponential values with mean x
X = np.linspace(2, 8, 60)


def near(result, root):
    """Within twice the 95% interval's reach, which is itself a small share of the root."""
    low, high = result.interval()
    return abs(result.root - root) < high - low < 0.25 * root


@pytest.mark.parametrize(
    ("f", "budget"),
    [
        (lambda x, rng: rng.exponential(x, 200), 40),
        (lambda x, rng: pd.Series(rng.exponential(x, rng.poisson(50 * x))), 40),
        (lambda x, rng, size: rng.exponential(x, size), 5000),
        (lambda x, rng, size: rng.exponential(x, (size, 20)), 300),
        (lambda x, rng, size: [rng.exponential(x, n) for n in rng.integers(0, 40, size)], 300),
    ],
)
def test_values_may_come_singly_or_in_runs_of_any_length(f, budget):
    assert near(br.find_root(f, (1, 20), budget=budget, seed=0, **P90), ROOT)


@pytest.mark.parametrize("method", [br.LinearModel(), br.ZeroMeanKriging(), br.MidpointSA()])
def test_other_methods_take_it(method):
    def f(x, rng):
        return rng.exponential(x, 200)

    result = br.find_root(f, (3, 6), method=method, budget=60, increasing=True, seed=0, **P90)
    assert result.root == pytest.approx(ROOT, rel=0.1)


def test_a_low_quantile_keeps_its_direction():
    def f(x, rng):
        return rng.normal(x, 1, 300)

    options = {"response": br.Quantile(0.05), "target": 10, "increasing": True, "budget": 40}
    assert near(br.find_root(f, (5, 20), seed=0, **options), 10 - stats.norm.ppf(0.05))


def test_single_values_are_binary_outcomes():
    x = np.repeat(X, 5)
    y = np.random.default_rng(0).exponential(x)
    binary = br.fit(x, y > 10, response="binary", target=0.1)
    assert br.fit(x, y, **P90).interval() == binary.interval()


def test_copies_within_a_run_do_not_narrow_the_interval():
    y = np.random.default_rng(0).exponential(X[:, None], (60, 30))
    copied = br.fit(X, np.repeat(y, 50, axis=1), **P90)
    assert copied.interval() == pytest.approx(br.fit(X, y, **P90).interval())


def test_every_value_counts_alike_when_long_runs_are_the_slow_ones():
    def f(x, rng):
        return rng.uniform(0, x, 90) if rng.random() < 0.5 else np.zeros(10)

    # 90% of the values are uniform, though only half of the runs are.
    assert near(br.find_root(f, (10, 13), budget=150, seed=0, **P90), 10 / (1 - 0.1 / 0.9))


def test_short_runs_far_from_the_root_are_not_taken_for_the_target():
    x = np.linspace(1, 6, 60)
    runs = [np.random.default_rng(k).exponential(x[k], int(4 * x[k] ** 4)) for k in range(60)]
    assert br.fit(x, runs, **P90).surrogate.predict([1.5]) < 0.05


def test_runs_may_be_padded_and_the_history_is_in_the_users_units():
    rng = np.random.default_rng(0)
    runs = [rng.exponential(x, rng.integers(20, 90)) for x in X]
    ragged, padded = br.fit(X, runs, **P90), br.fit(X, pd.DataFrame(map(pd.Series, runs)), **P90)
    assert ragged.interval() == padded.interval() == br.fit(X, pd.Series(runs), **P90).interval()
    row = ragged.history.loc[7]
    expected = np.quantile(runs[7], 0.9), len(runs[7]), (runs[7] > 10).sum()
    assert (row.y, row.n_values, row.n_above) == expected


def test_other_targets_come_from_the_values_that_are_kept():
    y = np.random.default_rng(0).exponential(X[:, None], (60, 1000))
    row = br.fit(X, y, **P90).summary(targets=[14]).loc[14]
    direct = br.fit(X, y, response=br.Quantile(0.9), target=14)
    width = np.ptp(direct.interval())
    assert (row.low, row.high) == pytest.approx(direct.interval(), abs=0.15 * width)


def test_counts_above_any_level_are_exact_for_few_distinct_values():
    values = np.random.default_rng(0).poisson(9, 5000).astype(float)
    aux = condense(values, np.array([5000.0]), 0)
    levels = np.arange(-1, 30, 0.5)
    assert [count_above(aux, t) for t in levels] == [(values > t).sum() for t in levels]


def test_a_run_given_as_a_row_per_value_is_noticed():
    x = np.repeat(X[::6], 100)
    noise = np.convolve(np.random.default_rng(0).normal(size=1009), np.ones(10), "valid")
    with pytest.warns(br.RootWarning, match="one x for each run"):
        br.fit(x, x + noise, **P90)


def test_a_size_that_is_the_length_of_a_run_is_noticed():
    def walk(x, rng, size):
        return x + np.convolve(rng.normal(size=size + 19), np.ones(20) / 4, "valid")

    with pytest.warns(br.RootWarning, match="size counts independent runs"):
        br.find_root(walk, (1, 20), budget=3000, seed=0, **P90)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: br.Quantile(99), r"pass 0\.99"),
        (lambda: br.find_root(lambda x: x, (1, 20), ftol=1, **P90), "ftol is not.*Use xtol"),
        (lambda: br.find_root(lambda x: br.Estimate(x, 1), (1, 20), **P90), "values themselves"),
        (lambda: br.find_root(lambda x: np.ones((9, 2)), (1, 20), **P90), "one run, as a flat"),
        (lambda: br.find_root(lambda x, size: np.ones(99), (1, 20), **P90), "independent runs"),
        (lambda: br.fit(X, X, response=br.Quantile(0.5), target=[1, 2]), r"summary\(targets="),
        (lambda: br.fit(X, np.ones((5, 60)), **P90), "unequal lengths, 60 and 5"),
    ],
)
def test_what_does_not_suit_a_quantile_is_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_method_for_binary_outcomes_refuses_runs_before_they_are_recorded():
    study = br.Study((1, 20), method=br.BinaryRobbinsMonro(), **P90)
    study.tell(study.ask(), 3.0)
    with pytest.raises(ValueError, match="binary"):
        study.tell(trial := study.ask(), [3.0, 12.0])
    assert study.pending == [trial]


@pytest.mark.parametrize(
    "method",
    [br.CurveModel(lambda x, a: a * x, {"a": stats.lognorm(1)}), br.SigmoidModel(upper=30)],
    ids=["curve", "plateau"],
)
def test_a_model_in_the_units_of_y_is_refused(method):
    with pytest.raises(ValueError, match="in the units of y"):
        br.Study((1, 9), method=method, **P90).ask()
