"""min_size and max_calls. The benchmark of costly calls has the larger statistical runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from costly_calls import REACTOR, TARGET, measure

import bayesroot as br
from bayesroot.design.running._sizes import sparing_far_calls
from bayesroot.storage._log import Ask

LIMITS = {"min_size": 20, "max_calls": 12}


def solve(f=REACTOR, **options):
    return br.find_root(f, **REACTOR.settings, seed=0, **options)


def test_a_tolerance_is_met_within_the_calls_at_little_more_than_the_oracles_cost():
    runs = measure(REACTOR, TARGET, range(40))
    assert runs["met, %"].mean() >= 80  # four standard errors below 94
    assert runs["calls"].max() <= 12
    assert np.median(runs["replicates / oracle's"]) < 1.4


@pytest.mark.parametrize("batch_size", [1, 5])
@pytest.mark.parametrize("budget", [240, 1001, 10**9])
def test_a_budget_is_spent_exactly_in_calls_that_are_worth_making(budget, batch_size):
    result = solve(budget=budget, batch_size=batch_size, **LIMITS)
    sizes = result.history.trials
    assert (len(sizes), sizes.sum()) == (12, budget)
    assert sizes.min() >= 20
    assert result.root == pytest.approx(1900, abs=6 * (REACTOR.covariance[0, 0] / budget) ** 0.5)


def test_workers_that_run_freely_keep_to_the_limits():
    with ThreadPoolExecutor(3) as pool:
        sizes = solve(budget=3000, executor=pool, asynchronous=True, **LIMITS).history.trials
    assert (len(sizes), sizes.sum()) == (12, 3000)
    assert sizes.min() >= 20


def test_min_size_alone_leaves_no_small_remainder():
    assert solve(budget=215, min_size=20).history.trials.tolist() == [20] * 9 + [35]
    assert solve(min_size=500).history.trials.min() == 500


def test_a_run_that_crashed_goes_on_as_an_unbroken_one(tmp_path):
    calls, path = [], tmp_path / "study.db"

    def crashing(x, rng, size):
        calls.append(x)
        if len(calls) == 7:
            raise MemoryError
        return REACTOR(x, rng, size)

    with pytest.raises(MemoryError):
        solve(crashing, storage=path, **TARGET)
    assert solve(crashing, storage=path, **TARGET).history.equals(solve(**TARGET).history)
    assert br.Study.load(path).ask().size >= 20


def test_stored_calls_count_and_more_calls_extend_a_run(tmp_path):
    options = TARGET | {"storage": tmp_path / "study.db"}
    for _ in range(2):
        with pytest.warns(br.RootWarning):
            assert len(solve(**options | {"max_calls": 2}).history) == 2
    result = solve(**options)
    assert result.status == "converged"
    assert len(result.history) <= 12


def test_without_size_max_calls_is_a_limit_on_the_evaluations():
    def f(x, rng):
        return REACTOR(x, rng, 20)

    assert solve(f, max_calls=130).n_evals == 130
    with pytest.warns(br.RootWarning, match="max_calls"):
        assert solve(f, ftol=1e-6, max_calls=12).n_evals == 12


def test_a_look_far_from_the_root_gets_a_small_call():
    study = br.Study(**REACTOR.settings, seed=0)
    for x in 1200, 2300, 1880, 1920, 1895, 1905:
        study.add([x] * 50, REACTOR.mean(x) + np.random.default_rng(x).normal(0, 0.005, 50))
    asks = [Ask(np.array([x]), 1000, 0, 0, True) for x in (1903.0, 2100.0)]
    assert [ask.size for ask in sparing_far_calls(study._engine, asks)] == [1000, 300 // 20]


def test_a_timeout_does_not_make_the_plan_spend_without_limit():
    assert solve(timeout=1e4, **LIMITS).n_evals == 240


def test_a_rare_event_gets_calls_that_can_show_it():
    def fails(x, rng, size):
        return rng.random(size) < (x / 0.7) ** 6 / 2

    options = {"target": 1e-3, "response": "binary", "xtol": 0.005, "max_calls": 20, "seed": 0}
    result = br.find_root(fails, (0.05, 0.7), **options)
    assert result.history.trials.min() >= 2000
    assert result.root == pytest.approx(0.7 * 0.002 ** (1 / 6), abs=0.01)


def test_little_is_spent_where_there_is_no_root():
    with pytest.warns(br.RootWarning, match="no root"):
        result = br.find_root(REACTOR, (1000, 2500), target=2, seed=0, **TARGET)
    assert result.n_evals < 2401


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    "method",
    [
        br.RobbinsMonro(),
        br.Replicated(br.MultiscaleModel(), 5),
        br.ProbabilisticBisection(),
        br.RetrospectiveApproximation(),
        br.SampleAverageApproximation(size=5),
    ],
    ids=lambda method: type(method).__name__,
)
def test_procedures_keep_to_the_limits(method):
    def f(x, rng, size):
        return rng.normal(x - 1, 1, size)

    result = br.find_root(f, (0, 4), method=method, xtol=1e-3, min_size=50, max_calls=9, seed=0)
    assert len(result.history) == 9
    assert result.history.trials.min() >= 50


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"min_size": 0}, "min_size must be a whole number"),
        ({"max_calls": 2.5}, "max_calls must be a whole number"),
        ({"min_size": 20, "budget": 12}, "does not pay for one call"),
        ({"min_size": 20, "kwargs": {"size": 20}}, "min_size is for an f"),
    ],
)
def test_bad_limits(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        solve(**options)
