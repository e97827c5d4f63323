import math

import numpy as np
import pytest
from scipy import special, stats

import bayesroot as br

SAA, RA = br.SampleAverageApproximation, br.RetrospectiveApproximation


class Recorder:
    """x³ + x − 3 + noise, which remembers each sample that it drew."""

    def __init__(self):
        self.calls = []

    def __call__(self, x, rng, size):
        noise = rng.normal(0, 2, size)
        self.calls.append((x, noise))
        return x**3 + x - 3 + noise


def exact_root(shift):
    roots = np.roots([1, 0, 1, shift - 3])
    return roots[np.abs(roots.imag).argmin()].real


def test_sample_average_solves_its_own_sample_and_has_the_delta_method_interval():
    f = Recorder()
    result = br.find_root(f, (-3, 4), method=SAA(2000, 1e-9), budget=10**5, seed=0)
    noise = f.calls[-1][1]
    assert all((sample == noise).all() for _, sample in f.calls[2:])
    assert result.root == pytest.approx(exact_root(noise.mean()), abs=1e-8)
    half = stats.t.ppf(0.975, 1999) * stats.sem(noise) / (3 * result.root**2 + 1)
    assert np.diff(result.interval())[0] == pytest.approx(2 * half, rel=1e-3)
    assert result.n_evals < 40_000


@pytest.mark.parametrize("weights", ["size", "last"])
def test_retrospective_approximation_follows_figure_2(weights):
    f, method = Recorder(), RA(tolerance=1e-8, weights=weights)
    study = br.Study((-3, 4), method=method, seed=0)
    while (trial := study.ask()).size < 30:
        values = f(trial.x, trial.rng, trial.size)
        study.tell(trial, values if trial.size > 1 else values[0])
    samples = {len(noise): noise for _, noise in f.calls[2:]}
    assert list(samples) == [*range(1, 12), 13, 15, 17, 19, 21, 24, 27]
    roots = [exact_root(noise.mean()) for noise in samples.values()]
    expected = np.average(roots, weights=list(samples)) if weights == "size" else roots[-1]
    assert study.result().root == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", ["probit-90", "circle"])
@pytest.mark.parametrize("method", [SAA(400), RA(10, 1.5, 0.05)], ids=["average", "retrospective"])
def test_regions_cover(method, name):
    row = br.compare(method, name, 10_000, 40, seed=0).iloc[0]
    assert row.no_interval == row.no_root == 0
    assert row.undetermined <= 2
    assert row.coverage > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 40)


def test_sample_size_is_that_of_theorem_5_10():
    rho = [[1, 0.25], [0.25, 1]]
    method = SAA.for_accuracy(
        [0.3, 0.5], [1, 2], 400, delta=[0.1, 0.2], alpha=0.01, correlation=rho
    )
    assert method.size == math.ceil(2 * 4 * 1.5 / 0.13 * math.log(40_000))
    assert method.tolerance == [0.1, 0.2]
    with pytest.raises(ValueError, match="delta must be below epsilon"):
        SAA.for_accuracy(0.1, 1, 100, delta=0.1)


def test_that_sample_size_keeps_its_promise():
    def f(x, rng, size):
        return rng.random(size) < special.expit(x / 10 - 4)

    method = SAA.for_accuracy(0.1, 0.5, 101)
    options = {"target": 0.7, "response": "binary", "step": 1, "method": method, "budget": 10**5}
    roots = np.array([br.find_root(f, (0, 100), seed=seed, **options).root for seed in range(20)])
    assert (np.abs(special.expit(roots / 10 - 4) - 0.7) <= 0.1).all()


@pytest.mark.parametrize("method", [SAA(10, 1e-3), RA(10, 1.3, 1e-2, weights="last")])
def test_ftol_stops_by_the_box_of_equations_12_and_13(method):
    f = Recorder()
    result = br.find_root(f, (-3, 4), method=method, ftol=0.2, seed=0)
    assert result.status == "converged"
    reaches = {}
    for x, noise in f.calls[2:]:
        reach = abs(x**3 + x - 3 + noise.mean()) + stats.t.ppf(0.975, len(noise) - 1) * stats.sem(
            noise
        )
        reaches[len(noise)] = min(reach, reaches.get(len(noise), np.inf))
    first_met = min(size for size, reach in reaches.items() if reach <= 0.2)
    assert sum(size > first_met for size in reaches) <= 1  # the next may have been begun
    assert first_met > 200


def test_the_norm_rule_is_the_chi_square_probability():
    def f(x, rng, size):
        return x - 1 + rng.standard_normal((size, 2))

    method = SAA(10_000, 1e-9, stopping="norm")
    result = br.find_root(f, [(0, 3)] * 2, method=method, budget=10**6, seed=0)
    chance = result._belief.probability_residual_within(np.array([0.02]))
    assert chance == pytest.approx(stats.chi2.cdf(4, 2), abs=0.02)


def test_a_simulator_that_ignores_rng_gets_a_clear_error():
    own = np.random.default_rng(0)
    with pytest.raises(ValueError, match="same x and the same rng"):
        br.find_root(lambda x, rng, size: x + own.normal(size=size), (-1, 2), method=RA())


def test_a_simulator_may_return_its_mean_and_standard_error():
    def f(x, rng, size):
        values = x - 1 + rng.standard_normal(size)
        return br.Estimate(values.mean(), stats.sem(values))

    result = br.find_root(f, (-3, 4), method=SAA(2500), budget=10**5, seed=0)
    assert np.diff(result.interval())[0] == pytest.approx(3.92 / 50, rel=0.06)
