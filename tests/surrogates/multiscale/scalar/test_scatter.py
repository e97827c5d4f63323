"""The default where scatter could pass for the shape of the curve, or go unseen."""

import numpy as np
import pytest
from scipy import special, stats
from seeded import assert_covers, noisy, solve

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def generators(count):
    return map(np.random.default_rng, range(count))


def test_a_few_overdispersed_groups_are_not_fitted_as_bends():
    dose = np.linspace(-2, 2, 6)
    chance = special.expit(dose)
    deaths = [rng.binomial(40, rng.beta(10 * chance, 10 - 10 * chance)) for rng in generators(60)]
    assert_covers([br.fit(dose, y, trials=40, response="binary", target=0.5) for y in deaths], 0)


def test_a_few_overdispersed_counts_are_not_fitted_as_bends():
    x = np.linspace(1, 5, 8)
    counts = [rng.poisson(np.exp(x) * rng.gamma(3, 1 / 3, 8)) for rng in generators(60)]
    assert_covers([br.fit(x, y, response="count", target=np.exp(3)) for y in counts], 3)


def test_a_spike_away_from_the_root_widens_the_interval_on_its_side_and_moves_no_estimate():
    x = np.linspace(0, 1, 60)
    y = x - 0.3 + np.random.default_rng(0).normal(0, 0.01, 60)
    clean, spiked = br.fit(x, y), br.fit(x, y + 0.6 * (np.arange(60) == 35))
    assert spiked.root == pytest.approx(clean.root, abs=0.01)
    # At the rate that was seen, spikes raise the mean by 0.01, and so lower the root by that.
    assert spiked.interval()[0] < 0.29 < clean.interval()[0]


def test_the_top_of_a_hump_is_no_spike():
    x = np.append(np.linspace(0.9, 1.1, 20), [4, 8])
    y = (x - 1) * np.exp(-x / 2) + np.random.default_rng(0).normal(0, 1e-4, 22)
    assert np.ptp(br.fit(x, y).interval()) < 1e-3


def test_a_large_value_where_the_noise_is_large_is_no_spike():
    x = np.linspace(0, 1, 80)
    noises = [rng.normal(0, np.where(x > 0.85, 3, 0.01)) for rng in generators(10)]
    assert np.median([np.ptp(br.fit(x, x - 0.3 + noise).interval()) for noise in noises]) < 0.03


def test_near_repeats_that_disagree_are_not_called_free_of_noise():
    x = [0, 0.3, 0.49998, 0.49999, 0.499995, 0.5, 0.51, 0.510005, 0.51001, 0.51002, 0.6, 1]
    y = [9, 6, 4.5, 3.4, 1.5, 0.4, 0, 0, 0, 0, 0, 0]
    assert "no noise" not in br.fit(x, y, target=0.1).message


def test_noise_on_a_line_is_not_a_jump():
    x = np.linspace(0, 4, 40)
    messages = [br.fit(x, rng.normal(x - 2, 0.5)).message for rng in generators(100)]
    assert not any("jump" in message for message in messages)


def test_skewed_values_below_their_mean_are_not_the_level_before_a_jump():
    x = np.linspace(1, 2, 16)
    y = [1, 1.5, 0.7, 1.6, 0.4, 0.9, 0.3, 1.2, 7.4, 5.4, 7.9, 4.3, 6.4, 8.1, 4.9, 6.6]
    assert "jump" in br.fit(x, np.subtract(y, 2)).message
    assert "jump" not in br.fit(x, y, target=2, response="positive").message


def test_a_noisy_jump_meets_no_tolerance_on_a_handful_of_values(tmp_path):
    f, rng = noisy(lambda x: np.sign(x - 0.45), 0.4), np.random.default_rng(0)
    study, x = br.Study((0, 1), storage=tmp_path / "study.db", seed=0), np.linspace(0, 1, 16)
    study.add(x, [f(each, rng) for each in x])
    assert "jump" in study.result().message
    assert br.find_root(f, (0, 1), xtol=0.3, storage=tmp_path / "study.db").n_evals >= 24


def test_a_search_names_a_noisy_dead_zone_and_spans_it():
    f = noisy(lambda x: min(x - 4, 0) + max(x - 6, 0), 0.05)
    results = solve(f, (0, 10), 12, budget=150)
    assert sum("flat at the target" in result.message for result in results) >= 11
    assert_covers(results, 5)


def test_a_curve_that_steepens_away_from_the_root_is_no_dead_zone():
    results = solve(noisy(lambda x: np.sinh(14 * (x - 0.45)), 1), (0, 1), 10, budget=200)
    assert sum("flat at the target" in result.message for result in results) <= 4


def test_a_mean_of_many_values_is_no_evidence_that_they_agree():
    x, sizes = np.linspace(0, 4, 10), np.array([1, 10_000, 3, 100, 1, 3000, 10, 1, 500, 2])
    fits = [br.fit(x, rng.normal(x - 2, sizes**-0.5), trials=sizes) for rng in generators(10)]
    assert not any("no noise" in fit.message for fit in fits)


def test_heavy_tails_that_grow_along_x_do_not_count_as_spikes_at_the_root():
    x = np.linspace(0, 1, 120)
    noises = [0.02 * np.exp(4 * (x - 0.3)) * rng.standard_t(2.5, 120) for rng in generators(16)]
    assert np.median([np.ptp(br.fit(x, x - 0.3 + noise).interval()) for noise in noises]) < 0.08


def test_a_side_that_stays_within_the_noise_does_not_draw_the_root_along_it():
    x = np.linspace(0, 1, 60)
    shoulder = np.minimum(30 * (x - 0.3), 1)
    roots = [br.fit(x, rng.normal(shoulder, 1)).root for rng in generators(60)]
    assert np.mean(roots) < 0.303  # its standard error is 0.002


@pytest.mark.slow
def test_a_short_search_on_0s_and_1s_spends_little_on_a_floor_by_the_bound():
    problem = br.problems.get("weibull-2afc")
    results = solve(problem.simulate, runs=150, budget=40, **problem.settings)
    shares = np.mean([result.history.x < 0.03 for result in results], axis=1)
    assert shares.mean() < 0.07 + 3 * stats.sem(shares)


def test_a_rare_outcome_rules_out_no_point_that_the_exact_binomial_test_allows():
    assert stats.binom.sf(6, 300, 0.01) > 0.025
    settings = {"response": "binary", "target": 0.01, "bounds": (-8, 8)}
    low, high = br.fit([-6, 0, 6, 8], [0, 7, 2, 3], trials=[3, 300, 3, 3], **settings).interval()
    assert low < 0 < high


def test_a_logarithm_far_from_the_root_is_no_corner_at_it():
    problem = br.problems.get("lognormal")
    results = solve(problem.simulate_many, runs=5, budget=2000, **problem.settings)
    oracle_width = 3.92 * problem.limit(2000) ** 0.5
    assert np.median([np.ptp(result.interval()) for result in results]) < 1.7 * oracle_width
