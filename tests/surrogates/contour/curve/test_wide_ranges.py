"""Responses whose mean spans many orders of magnitude: counts, and values that are mostly 0."""

import numpy as np
import pytest

import bayesroot as br

C = np.linspace(0, 1, 21)
RUNS, TRIALS = 60, 150


def root(c):
    return 0.5 + 0.25 * np.sin(6 * c)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(("slope", "chance"), [(30, 0.2), (60, 0.3)])
def test_the_intervals_allow_for_the_zeros(slope, chance):
    covered = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        c, x = rng.random((2, TRIALS))
        factor = rng.exponential(1 / chance, TRIALS) * (rng.random(TRIALS) < chance)
        curve = br.fit_root_curve(x, np.exp(slope * (x - root(c))) * factor, along=c, target=1)
        low, high = curve.interval(C)
        covered.append(np.mean((low <= root(C)) & (root(C) <= high)))
    # A few dozen values that are not 0 give about 85%, as the manual says.
    assert np.mean(covered) > 0.85 - 2.5 * np.std(covered) / np.sqrt(RUNS)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_huge_counts_far_from_the_root_do_not_throw_the_fit():
    def wave(c):
        return 0.5 + 0.35 * np.sin(10 * c)

    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, c = rng.random((2, TRIALS))
        counts = rng.poisson(30 * np.exp(np.minimum(50 * (x - wave(c)), 12)))
        curve = br.fit_root_curve(x, counts, along=c, target=30, response="count")
        # The signs alone place the root to within the spacing of the trials.
        assert curve.root(C[1:-1]) == pytest.approx(wave(C[1:-1]), abs=TRIALS**-0.5)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_the_shape_of_a_wall_of_precise_counts_does_not_place_the_root():
    def line(c):
        return 0.6 + 0.1 * c

    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, c = rng.random(300) ** 2, rng.random(300)
        counts = rng.poisson(np.exp(np.minimum(0.6 * np.expm1((line(c) - x) / 0.08), 12)))
        curve = br.fit_root_curve(x, counts, along=c, target=1, response="count", bounds=(0, 1))
        low, high = curve.interval(C)
        covered.append(np.mean((low <= line(C)) & (line(C) <= high)))
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 20)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_zeros_on_a_wall_of_huge_values_do_not_throw_the_fit():
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, c = rng.random(300), rng.random((300, 2))
        truth = 0.5 + 0.3 * np.tanh(8 * (c[:, 0] - c[:, 1] / 2 - 0.2))
        mean = np.exp(np.clip(100 * (x - truth), -12, 12))
        y = mean * rng.exponential(2.5, 300) * (rng.random(300) < 0.4)
        low, high = br.fit_root_curve(x, y, along=c, target=1, bounds=(0, 1)).interval(c)
        covered.append(1 - np.mean((truth < low) | (high < truth)))
    assert np.mean(covered) > 0.85 - 2.5 * 0.1 / np.sqrt(20)  # one fit's sd is 0.1


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_the_scatter_of_replicates_on_a_wall_does_not_widen_the_intervals():
    widths = []
    for ceiling in (2, 12):

        def f(x, c, rng, size, ceiling=ceiling):
            return rng.exponential(np.exp(min(25 * (x - root(c)), ceiling)), size)

        curve = br.find_root_curve(f, (0, 1), along=(0, 1), target=1, budget=1000, seed=0)
        low, high = curve.interval(C)
        widths.append(np.median(high - low))
    assert widths[1] < 2 * widths[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_many_trials_find_the_mean_of_long_tailed_values():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, c = rng.random((2, 20_000))
        y = np.exp(2 * (x - 0.5)) * rng.lognormal(-2, 2, len(x))
        errors.append(br.fit_root_curve(x, y, along=c, target=1).root(C).mean() - 0.5)
    assert abs(np.mean(errors)) < 2 * np.std(errors)  # the bias is within what an interval allows
