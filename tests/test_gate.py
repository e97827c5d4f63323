"""The slow gate: the default's accuracy and coverage, with enough runs to fail when they slip.

Each check fails by chance about once in a thousand, if the figure that it names is true.
"""

import costly_calls
import hard_jobs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesroot as br
from bayesroot.problems._random import NOISES
from bayesroot.surrogates.multiscale.scalar import _plan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")]
FIRST_SEED = 2000


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def solve(problem, budget, runs):
    scores = [hard_jobs.solve(problem, [budget], seed)[0] for seed in seeds(runs)]
    return pd.DataFrame(scores, dtype=float)


def assert_at_least(events, rate):
    events = events.dropna()
    assert events.sum() >= stats.binom.ppf(0.001, len(events), rate)


def assert_at_most(events, rate):
    assert events.sum() <= stats.binom.ppf(0.999, len(events), rate)


@pytest.mark.parametrize("noises", [NOISES[:4], NOISES[4:]], ids=["additive", "skewed and binary"])
def test_random_problems(noises):
    kinds = [hard_jobs.solve_random(noise, seeds(100)) for noise in noises]
    for runs in kinds:
        assert runs.excess.mean() < 2 + 3 * runs.excess.sem()
        assert runs.excess.median() < 1.2  # the oracle's is 0.45
        assert_at_least(runs.covered, 0.94)
    runs = pd.concat(kinds)
    assert_at_least(runs.covered, 0.95)
    assert_at_most(runs.covered.dropna(), 0.98)
    assert_at_most(runs.gross, 0.003)
    assert_at_most(runs.unanswered, 0.04)
    assert runs.width.median() < 1.7


@pytest.mark.parametrize(
    ("name", "budget", "runs"),
    [("kink-at-root", 100, 300), ("lognormal", 60, 300), ("cube", 100, 150)],
)
def test_intervals_cover_where_the_model_is_wrong(name, budget, runs):
    assert_at_least(solve(br.problems.get(name), budget, runs).covered, 0.93)


def test_skewed_noise_without_a_floor_is_covered_on_its_long_side():
    def f(x, rng):
        return x - 1 + 0.05 * (rng.lognormal(0, 1.2) - np.exp(0.72))

    lows = [br.find_root(f, (-3, 3), budget=40, seed=seed).interval()[0] for seed in seeds(500)]
    assert_at_most(np.array(lows) > 1, 0.06)


def test_a_heavy_tail_is_covered_on_its_long_side():
    x, lows = np.linspace(-3, 3, 60), []
    for seed in seeds(1500):
        y = np.exp(x) * np.random.default_rng(seed).lognormal(-1.125, 1.5, 60)
        lows.append(br.fit(x, y, target=1, bounds=(-3, 3)).interval()[0])
    assert_at_most(np.array(lows) > 0, 0.05)


def test_a_shoulder_beside_the_root_does_not_draw_the_estimate_along_it():
    runs = solve(br.problems.get("shoulder"), 150, 150)
    assert runs.excess.median() < 1.6
    assert_at_least(runs.covered, 0.95)


def test_a_long_search_does_not_talk_itself_into_a_root_on_a_fading_tail():
    def f(x, rng):
        return np.exp(-x) + rng.normal(0, 0.02)

    statuses = [br.find_root(f, (0, 15), budget=400, seed=seed).status for seed in seeds(400)]
    assert_at_most(np.array(statuses) != "undetermined", 0.006)


@pytest.mark.parametrize(("name", "oracle"), [("line", 50), ("overdispersed", 60)])
def test_a_run_that_stops_early_is_within_its_tolerance(name, oracle):
    problem = br.problems.get(name)
    xtol = 1.96 * problem.limit(oracle) ** 0.5
    roots = [
        br.find_root(problem.simulate, **problem.settings, xtol=xtol, seed=seed).root
        for seed in seeds(100)
    ]
    assert_at_least(pd.Series(np.abs(np.subtract(roots, problem.root)) <= xtol), 0.95)


def test_heavy_tails_do_not_end_a_run_before_the_oracle_would():
    problem = br.problems.get("lognormal")
    xtol = 1.96 * problem.limit(300) ** 0.5
    results = [
        br.find_root(problem.simulate, **problem.settings, xtol=xtol, seed=seed)
        for seed in seeds(60)
    ]
    assert np.median([result.n_evals for result in results]) > 1.1 * 300


def test_a_side_is_sampled_past_the_threshold_so_that_luck_does_not_undo_it(monkeypatch):
    unanswered = solve(br.problems.get("shoulder"), 100, 500).unanswered
    assert_at_most(unanswered, 0.065)
    monkeypatch.setattr(_plan, "_SAFE", 1.0)
    assert unanswered.sum() < solve(br.problems.get("shoulder"), 100, 500).unanswered.sum()


def test_a_power_curve_in_a_few_large_calls_is_not_taken_for_a_logistic_one():
    mock, options = costly_calls.OTHERS["binary"]
    runs = pd.DataFrame([costly_calls.solve(mock, seed, options) for seed in seeds(300)])
    assert_at_least(runs.finished & (abs(runs.root - mock.root) <= options["xtol"]), 0.92)
    assert_at_least(runs.covered, 0.94)
