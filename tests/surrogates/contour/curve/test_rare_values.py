"""Values that are mostly 0 whatever their mean, which spans many orders of magnitude."""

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
