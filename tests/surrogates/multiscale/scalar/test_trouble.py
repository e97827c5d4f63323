"""The default method where a wrong answer would be easy to give."""

import numpy as np
import pytest
from scipy import optimize, stats
from seeded import noisy, solve

import bayesroot as br

quiet = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def covered(results, truth):
    return sum(low <= truth <= high for low, high in (result.interval() for result in results))


@pytest.mark.parametrize(
    ("f", "settings", "advice"),
    [
        (noisy(lambda x: x - 5, 0.1), {}, "below the target. Look at larger x"),
        (lambda x: x - 5, {"budget": 12}, "Look at larger x"),
        (noisy(lambda x: -0.2 - x, 0.05), {}, "Look at smaller x"),
        (noisy(lambda x: 1 + np.exp(15 * x), 0.1), {}, "above the target. Look at smaller x"),
        (noisy(lambda x: 1 + 9 * (x - 0.4) ** 2, 0.1), {}, "do not show on which side"),
        (noisy(lambda x: 5, 0.1), {"increasing": False}, "Look at larger x"),
        (lambda x, rng: rng.random() < 0.03, {"response": "binary", "target": 0.8}, "stays below"),
        (lambda x, rng: rng.poisson(1 + 3 * x), {"response": "count", "target": 20}, "larger x"),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_no_root_is_said_with_the_side_to_look_on(f, settings, advice, seed):
    with pytest.warns(br.RootWarning, match=advice):
        result = br.find_root(f, (0, 1), seed=seed, **settings)
    assert result.status == "no_root"
    assert np.isnan([result.root, *result.interval()]).all()


@quiet
def test_a_run_with_a_tolerance_gives_up_soon_without_a_root():
    result = br.find_root(noisy(lambda x: x - 5, 0.1), (0, 1), xtol=0.01, seed=0)
    assert result.status == "no_root"
    assert result.n_evals < 100


@quiet
@pytest.mark.parametrize("root", [0, 1e-5, 1])
def test_a_root_at_a_bound_is_found_and_is_not_the_bound(root):
    results = solve(noisy(lambda x: x - root, 0.1), (0, 1), 10)
    found = [result for result in results if result.status == "estimated"]
    assert len(found) >= 8
    assert all(0 < result.root < 1 and abs(result.root - root) < 0.05 for result in found)
    assert covered(results, root) >= 8


def test_a_root_on_a_steep_wall_beside_a_bound():
    results = solve(noisy(lambda x: np.log(x / 1e-4), 0.1), (1e-6, 1), 5)
    assert [result.root for result in results] == pytest.approx([1e-4] * 5, rel=0.08)


@quiet
@pytest.mark.parametrize(
    ("f", "settings"),
    [
        (noisy(lambda x: 0, 1), {}),
        (lambda x, rng: rng.random() < 0.7, {"response": "binary", "target": 0.7}),
    ],
)
@pytest.mark.slow
def test_pure_noise_is_not_taken_for_a_root(f, settings):
    claims = sum(
        result.status == "estimated" for result in solve(f, (0, 1), 20, budget=80, **settings)
    )
    assert claims <= stats.binom.ppf(0.999, 20, 0.02)


@pytest.mark.parametrize(
    ("f", "root"),
    [
        (lambda x: x - 0.5, 0.5),
        (lambda x: x - 1, 1),
        (lambda x: 2 - np.exp(3 * x), np.log(2) / 3),
        (lambda x: (x - 0.3) ** 3, 0.3),
        (lambda x: np.cbrt(x - 0.77), 0.77),
        (lambda x: max(x - 0.41, 9 * (x - 0.41)), 0.41),
        (lambda x: np.sign(x - 0.3137), 0.3137),
        (lambda x: br.Estimate(np.tanh(50 * (x - 0.2)), se=0), 0.2),
    ],
)
@pytest.mark.parametrize("xtol", [1e-4, 1e-9])
def test_without_noise_it_takes_about_as_few_calls_as_bisection(f, root, xtol):
    bisection = optimize.bisect(lambda x: x - 0.3137, 0, 1, xtol=xtol, full_output=True)[1]
    result = br.find_root(f, (0, 1), xtol=xtol, seed=0)
    assert result.status == "converged"
    assert abs(result.root - root) <= xtol
    assert covered([result], root)
    assert result.n_evals <= bisection.function_calls + 7


def test_without_noise_or_tolerance_the_interval_is_a_tight_bracket():
    result = br.find_root(lambda x: x**2 - 2, (0.1, 4.3), seed=0)
    assert covered([result], np.sqrt(2))
    assert np.ptp(result.interval()) < 1e-8


def test_a_flat_root_gets_a_wide_interval():
    results = solve(noisy(lambda x: x**3, 0.1), (-1, 2), 16, budget=200)
    assert covered(results, 0) >= stats.binom.ppf(0.001, 16, 0.9)
    assert np.median([np.ptp(result.interval()) for result in results]) > 0.2


@pytest.mark.parametrize(("low", "high", "sd"), [(-1, 1, 0.1), (-1, 1, 0.5), (-0.2, 0.8, 0.1)])
def test_a_noisy_jump_is_pinned_down(low, high, sd):
    results = solve(noisy(lambda x: high if x > 0.3137 else low, sd), (0, 1), 10)
    assert covered(results, 0.3137) >= stats.binom.ppf(0.001, 10, 0.93)
    assert np.median([abs(result.root - 0.3137) for result in results]) < 1e-3


def test_a_binary_threshold_is_pinned_down():
    result = br.find_root(lambda x: x > 0.3137, (0, 1), target=0.5, response="binary", seed=0)
    assert covered([result], 0.3137)
    assert np.ptp(result.interval()) < 1e-3


@pytest.mark.parametrize(
    ("mean", "bounds", "roots"),
    [(np.sin, (0.5, 10), np.pi * np.arange(1, 4)), (lambda x: x**2 - 1, (-3, 3), [-1, 1])],
)
def test_of_several_roots_one_is_given(mean, bounds, roots):
    for result in solve(noisy(mean, 0.1), bounds, 6):
        assert np.abs(np.subtract(roots, result.root)).min() < 0.06


@pytest.mark.parametrize("wild", [1e6, -1e6, 40, -40])
@pytest.mark.parametrize("row", [0, 5, 52, 59])
def test_one_wild_value_far_from_the_root_hardly_moves_a_fit(wild, row):
    x = np.linspace(0, 1, 60)
    y = x - 0.5 + np.random.default_rng(0).normal(0, 0.05, 60)
    clean = br.fit(x, y)
    y[row] = wild
    assert br.fit(x, y).interval() == pytest.approx(
        clean.interval(), abs=np.ptp(clean.interval()) / 2
    )


@pytest.mark.parametrize("wild", [1e6, -1e6, -30])
@pytest.mark.parametrize("call", [2, 3])
def test_one_wild_value_does_not_derail_a_search(wild, call):
    calls = []

    def f(x, rng):
        calls.append(x)
        return wild if len(calls) == call else x - 0.62 + 0.1 * rng.normal()

    result = br.find_root(f, (0, 1), seed=0)
    assert result.root == pytest.approx(0.62, abs=0.05)
    assert "One outlier" in result.message


def test_rare_large_values_count_in_the_mean():
    results = solve(
        lambda x, rng: 50.0 * (rng.random() < 0.04 * x), (0, 2), 3, target=1, budget=3000
    )
    assert np.mean([result.root for result in results]) == pytest.approx(0.5, abs=0.18)


def test_a_direction_that_the_data_contradict_is_named():
    with pytest.warns(br.RootWarning, match="falls.*against increasing=True"):
        result = br.find_root(noisy(lambda x: 0.3 - x, 0.05), (0, 1), increasing=True, seed=0)
    assert result.status == "undetermined"


def test_a_rare_event_is_sought_at_both_ends():
    def f(x, rng, size):
        return rng.random(size) < (x / 0.7) ** 6 / 2

    result = br.find_root(
        f, (1e-3, 0.7), target=0.01, response="binary", scale="log", budget=3000, seed=0
    )
    assert result.root == pytest.approx(0.7 * 0.02 ** (1 / 6), rel=0.2)


@pytest.mark.parametrize(
    ("f", "bounds", "target", "root", "se"),
    [
        (noisy(np.exp, 1), (0, 600), 5, np.log(5), 0.02),
        (noisy(lambda x: 1 / x, 0.1), (1e-6, 10), 2, 0.5, 0.0025),
        (noisy(lambda x: 1e10 if x > 0.6 else x, 0.05), (0, 1), 0.3, 0.3, 0.005),
        (lambda x, rng: np.exp(x) * rng.lognormal(-0.02, 0.2), (-20, 20), 5, np.log(5), 0.02),
    ],
    ids=["exponential", "pole at a bound", "penalty", "proportional noise"],
)
def test_a_wall_of_many_orders_of_magnitude_does_not_matter(f, bounds, target, root, se):
    found = [result.root for result in solve(f, bounds, 5, target=target)]
    assert found == pytest.approx([root] * 5, abs=6 * se)


def test_a_fit_looks_past_a_wall():
    x = np.arange(21.0)
    result = br.fit(x, 2**x * np.random.default_rng(0).lognormal(0, 0.03, 21), target=10)
    assert covered([result], np.log2(10))
    assert np.ptp(result.interval()) < 1


@pytest.mark.parametrize(
    ("f", "settings", "ends"),
    [
        (lambda x: x * x - 200, {"step": 1, "xtol": 0.01}, (14, 15)),
        (lambda x: x * x - 200, {"xtol": 1e-20}, (200**0.5, 200**0.5)),
        (lambda x: np.sign(x - 31.37), {"ftol": 0.01}, (31.37, 31.37)),
    ],
)
def test_a_tolerance_that_no_evaluation_can_meet_ends_the_run(f, settings, ends):
    with pytest.warns(br.RootWarning, match="cannot be met"):
        result = br.find_root(f, (0, 100), seed=0, **settings)
    assert result.status == "exhausted"
    assert result.n_evals < 100
    assert result.interval() == pytest.approx(ends)


@quiet
def test_zeros_and_ones_passed_as_numbers_get_a_hint():
    result = br.find_root(lambda x, rng: x > rng.normal(5, 1), (0, 10), target=0.5, seed=0)
    assert "response='binary'" in result.message
