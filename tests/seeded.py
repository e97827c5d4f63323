"""Seeded runs, and a check of their intervals."""

from scipy import stats

import bayesroot as br


def noisy(mean, sd):
    return lambda x, rng: mean(x) + sd * rng.normal()


def solve(f, bounds, runs, **settings):
    return [br.find_root(f, bounds, seed=seed, **settings) for seed in range(runs)]


def assert_covers(results, truth):
    """Fails with probability under 0.1% if the intervals cover 93%."""
    hits = sum(low <= truth <= high for low, high in (result.interval() for result in results))
    assert hits >= stats.binom.ppf(0.001, len(results), 0.93)
