"""Systems with skewed noise, and those whose data cannot support an answer."""

import numpy as np
import pytest
from scipy import special, stats

import bayesroot as br
from bayesroot.surrogates.multiscale.system._families import plane_contrasts
from case_studies.benchmarks.systems import SKEWED

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
SQUARE, LONG = [(-2, 2)] * 2, [(0, 12), (-2, 2)]
MATRIX = np.array([[1.0, 0.5], [-0.5, 1.0]])


def kinds(result):
    return [family.response.kind for family in result.surrogate.curve_.model.families]


def scattered(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (n, 2))
    return rng, x, x @ MATRIX.T


def test_contrasts_cancel_a_plane_and_keep_the_noise():
    rng = np.random.default_rng(0)
    u, count = rng.random((100, 3)).repeat([1, 4] * 50, axis=0), rng.integers(1, 9, 250)
    contrasts = plane_contrasts(u, count)
    assert contrasts(u @ [3, -2, 1] + 5) == pytest.approx(0, abs=1e-8)
    noise = rng.normal(0, 2 / np.sqrt(count), (2000, 250))
    assert contrasts(noise).std(axis=0) == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize(
    ("case", "expected"),
    [(0, ["positive"] * 2), (1, ["positive", "continuous"]), (2, ["positive", "binary"])],
    ids=["gamma", "lognormal", "mostly-zero"],
)
def test_each_output_gets_its_own_family(case, expected):
    problem, budget = SKEWED[case]
    result = br.find_root(problem.simulate, **problem.settings, budget=budget, seed=0)
    assert kinds(result) == expected
    error = result.root - problem.root
    assert error @ np.linalg.solve(problem.limit(budget), error) < 1.5 * stats.chi2.ppf(0.999, 2)
    oracle = 3.92 * np.sqrt(np.diag(problem.limit(budget)))
    assert (np.diff(result.interval(), axis=0) < 2 * oracle).all()


def test_rare_large_values_stay_a_part_of_the_mean():
    """Half of the mean comes from one value in twenty: without those, the root is off by log 2."""
    runs, errors, covered = 30, [], 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, (40, 2)).repeat(10, axis=0)
        noise = rng.gamma(4, 1 / 8, x.shape) + 10 * (rng.random(x.shape) < 0.05)
        result = br.fit(x, np.exp(x @ MATRIX.T) * noise, target=1, response="positive")
        errors.append(MATRIX @ result.root)
        covered += result.status == "estimated" and result.region().contains([0, 0])
    assert np.abs(np.mean(errors, axis=0)).max() < 0.15
    assert covered >= stats.binom.ppf(0.001, runs, 0.95)


def test_mirrored_and_floored_outputs():
    rng, x, eta = scattered(150, 0)
    y = np.exp(eta) * rng.exponential(size=x.shape) * [-1, 1] + [0, 100]
    result = br.fit(x, y, target=[-1, 101])
    assert kinds(result) == ["positive"] * 2
    assert result.region(0.999).contains([0, 0])
    assert result.surrogate.predict([result.root])[0] == pytest.approx([-1, 101], abs=0.02)


def test_overdispersed_groups_widen_the_region():
    rng, x, eta = scattered(60, 0)

    def width(chance):
        result = br.fit(x, rng.binomial(100, chance), trials=100, target=0.5, response="binary")
        return np.diff(result.interval(), axis=0).mean()

    chance = special.expit(eta)
    # The variance is 1 + 99/11 = 10 times the binomial one.
    assert 2 < width(rng.beta(10 * chance, 10 * (1 - chance))) / width(chance) < 4.5


def test_no_tolerance_is_met_before_the_noise_has_shown_itself():
    def simulate(x, rng):
        return x - 0.5 + rng.normal(0, 1e-3, 2)

    result = br.find_root(simulate, SQUARE, xtol=0.1, seed=0)
    assert result.status == "converged"
    assert 24 <= result.n_evals < 30


def test_zeros_do_not_count_as_showing_the_noise():
    def simulate(x, rng):
        return rng.gamma(rng.poisson(np.exp(2 * MATRIX @ x) / 5), 5.0)

    result = br.find_root(simulate, SQUARE, target=1, xtol=1.5, budget=600, seed=0)
    assert result.status == "converged"
    assert (result.history[["y0", "y1"]] > 0).sum().min() >= 20


def test_an_output_that_was_always_zero_does_not_rule_out_a_root():
    rng, x, eta = scattered(100, 0)
    y = np.column_stack([np.zeros(100), rng.normal(eta[:, 1], 0.1)])
    result = br.fit(x, y, target=[5, 0], bounds=SQUARE)
    assert result.status == "undetermined"
    assert "rare large" in result.message


def test_no_root_is_not_said_against_values_across_the_target():
    rng, x, eta = scattered(150, 0)
    result = br.fit(x, rng.normal(eta * [0, 1] + [1, 0], 0.6), bounds=SQUARE)
    assert result.status == "undetermined"
    assert "on the other side" in result.message


def test_identical_repeats_count_once():
    rng, x, eta = scattered(30, 0)
    y = rng.normal(eta, 0.3)
    once, often = br.fit(x, y), br.fit(x.repeat(5, axis=0), y.repeat(5, axis=0))
    np.testing.assert_allclose(often.interval(), once.interval())
    assert "count once" in often.message


def test_a_simulator_with_its_own_seed_is_not_asked_the_same_again():
    def simulate(x):
        return x + np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal(0, 0.1, 2)

    result = br.find_root(simulate, SQUARE, budget=150, seed=0)
    assert result.history.duplicated(["x0", "x1"]).sum() < 10
    assert result.region(0.999).contains([0, 0])


@pytest.mark.parametrize(
    "first", [lambda x: np.exp(-x), lambda x: max(x - 7, 0) / 5], ids=["fading", "flat"]
)
def test_a_tail_or_a_flat_stretch_is_not_a_root(first):
    def simulate(x, rng):
        return rng.normal([first(x[0]), 0.3 * x[1]], 0.02)

    results = [br.find_root(simulate, LONG, budget=50, seed=seed) for seed in range(6)]
    assert {result.status for result in results} == {"undetermined"}
    assert sum("flat at the target" in result.message for result in results) >= 4


def test_the_search_leaves_a_fading_tail_for_the_root():
    def simulate(x, rng):
        return rng.normal([(x[0] - 1) * np.exp(-x[0]), 0.3 * x[1]], 0.02)

    for seed in range(3):
        result = br.find_root(simulate, LONG, budget=200, seed=seed)
        assert result.status == "estimated"
        assert result.root == pytest.approx([1, 0], abs=0.05)


def test_without_bounds_the_data_do_not_fence_the_root_in():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0, 1, (60, 2)), rng.normal(0, 0.05, (60, 2))
    for root in ([x[:, 0].max() - 0.005, 0.5], [1.2, 0.5]):
        result = br.fit(x, x - root + noise)
        assert result.region(0.999).contains(root)
        assert result.interval()[1][0] > x[:, 0].max()
        assert "extrapolated" in result.message
    for y in (x - [9, 0.5], x * [0, 1] + [1, -0.5]):
        assert br.fit(x, y + noise, bounds=[(0, 1)] * 2).status == "no_root"
        result = br.fit(x, y + noise)
        assert result.status == "undetermined"
        assert np.isinf(result.interval()).all()
