"""The default on curves that invite a confident wrong answer."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats
from seeded import assert_covers, noisy, solve

import bayesroot as br
from bayesroot.roots._crossings import Crossing
from bayesroot.surrogates.multiscale.scalar._discontinuities import find_jump
from bayesroot.surrogates.multiscale.scalar.model._groups import Groups

quiet = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def with_own_seed(mean, sd, seed):
    return lambda x: mean(x) + sd * np.random.default_rng([seed, *np.float64(x).tobytes()]).normal()


@quiet
def test_a_tail_that_fades_to_the_target_is_not_a_root():
    results = solve(noisy(lambda x: 2 ** (-x), 0.03), (0, 25), 30, budget=60)
    assert sum(r.status != "undetermined" for r in results) <= stats.binom.ppf(0.999, 30, 0.05)
    assert sum("fade to it" in result.message for result in results) > 20


def test_the_clear_crossing_wins_over_noise_on_a_tail():
    results = solve(noisy(lambda x: (2 - x) * np.exp(-x), 0.01), (0, 20), 20, budget=60)
    assert [result.root for result in results] == pytest.approx([2] * 20, abs=0.1)


def test_plain_values_on_both_sides_outrank_many_faint_ones():
    rng = np.random.default_rng(0)
    x = np.concatenate([[0, 1, 1.1, 1.2], np.linspace(4, 9, 60)])
    y = np.concatenate([[-30, 8, 9, 8], 0.8 * np.sign(6.5 - x[4:])]) + rng.normal(size=64)
    assert br.fit(x, y, bounds=(0, 9)).root < 1


def test_one_lucky_value_on_a_tail_does_not_hide_the_root():
    def search(seed):
        calls = []

        def f(x, rng):
            calls.append(x)
            return -0.045 if len(calls) == 4 else rng.normal((2 - x) * -np.exp(-x), 0.01)

        return br.find_root(f, (0, 20), budget=40, seed=seed)

    assert sum(abs(search(seed).root - 2) < 0.2 for seed in range(20)) >= 17


def test_a_root_behind_a_hump_is_found_with_few_evaluations():
    results = solve(noisy(lambda x: x * np.exp(-x), 0.02), (0, 3), 20, target=0.12, budget=20)
    assert [result.root for result in results] == pytest.approx([0.1377] * 20, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_edge_of_a_stretch_that_equals_the_target_is_given(seed):
    with pytest.warns(br.RootWarning, match="flat at the target from x = 0 to"):
        result = br.find_root(lambda x, rng: max(x - rng.normal(7, 0.01), 0), (0, 9), seed=seed)
    assert result.status == "undetermined"
    assert result.root == pytest.approx(7, abs=0.05)


def test_a_dead_zone_without_noise_is_the_interval():
    result = br.find_root(lambda x: max(x - 7, 0) + min(x - 3, 0), (0, 9), seed=0)
    low, high = result.interval()
    assert low <= 3 < 7 <= high
    assert "flat at the target" in result.message


@pytest.mark.parametrize(
    "f", [noisy(lambda x: 2 / (0.6137 - x), 0.3), lambda x: (x - 0.2137) ** -3]
)
def test_a_pole_is_named(f):
    with pytest.warns(br.RootWarning, match=r"x = 0\.[26]137.*pole"):
        result = br.find_root(f, (0, 1), xtol=1e-3, seed=0)
    assert result.status == "undetermined"
    assert result.n_evals < 100
    with pytest.raises(ValueError, match="pole"):
        result.posterior()


def test_closing_in_on_a_pole_without_noise_drops_no_value():
    assert br.find_root(np.tan, (1, 4), budget=200, seed=0).root == pytest.approx(np.pi)


@quiet
def test_values_that_all_stay_far_from_the_target_meet_no_tolerance():
    result = br.find_root(
        lambda x: br.Estimate(1 / (x - 3.1234), 0.2), (1, 10), xtol=0.05, budget=40
    )
    assert result.status != "converged"


@quiet
@pytest.mark.parametrize("y", [[-2, -1, 0, 0, 1, 2], [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5]])
def test_a_change_of_sign_outside_the_bounds_is_not_the_root(y):
    assert br.fit(np.arange(1, 7), y, se=0, bounds=(5, 9)).status != "estimated"


def test_a_root_beside_a_pole_is_found():
    assert_covers(results := solve(noisy(np.tan, 0.05), (1, 4), 6), np.pi)
    assert np.median([np.ptp(result.interval()) for result in results]) < 0.07


@pytest.mark.parametrize("budget", [15, 40])
def test_intervals_cover_with_almost_no_noise(budget):
    results = solve(noisy(np.sinh, 1e-8), (-2, 5), 30, target=3, budget=budget)
    assert_covers(results, np.arcsinh(3))
    assert np.median([np.ptp(result.interval()) for result in results]) < 2e-8


@pytest.mark.parametrize(("budget", "excess"), [(20, 4), (30, 2)])
def test_bounds_that_are_far_too_wide_cost_few_evaluations(budget, excess):
    problem = br.problems.get("wide-bounds")
    results = solve(problem.simulate, problem.bounds, 30, target=problem.target, budget=budget)
    squares = sum((result.root - problem.root) ** 2 for result in results) / problem.limit(budget)
    assert squares < excess * stats.chi2.ppf(0.999, 30)


@pytest.mark.parametrize(
    ("f", "settings", "root"),
    [
        (lambda x: x**3 - 5, {}, 5 ** (1 / 3)),
        (lambda x: np.cos(x) - x, {}, 0.7390851332151607),
        (lambda x: x * x - 50, {"step": 1}, 50**0.5),
    ],
)
def test_a_run_without_noise_stops_once_its_bracket_cannot_shrink(f, settings, root):
    result = br.find_root(f, (0, 40), **settings)
    low, high = result.interval()
    assert result.n_evals < 30
    assert low <= root <= high <= low + settings.get("step", 1e-7)
    assert "More evaluations" not in result.message


def test_precise_data_on_a_grid_place_the_root_between_their_points():
    x = np.linspace(0, 4, 41)
    result = br.fit(x, x - 1.234 + np.random.default_rng(0).normal(0, 1e-5, 41))
    assert np.ptp(result.interval()) < 1e-3


def test_a_simulator_with_its_own_seed_is_not_asked_the_same_again():
    results = [
        br.find_root(with_own_seed(lambda x: x - 3.3, 0.05, seed), (0, 10), xtol=0.02, seed=seed)
        for seed in range(20)
    ]
    assert_covers(results, 3.3)
    assert all("identical" in result.message for result in results)
    assert max(result.history["x"].duplicated().sum() for result in results) <= 6


def test_its_noise_on_a_lattice_is_not_taken_for_an_exact_function():
    results = [
        br.find_root(with_own_seed(lambda x: x - 33.3, 2, seed), (0, 100), step=1, budget=40)
        for seed in range(20)
    ]
    assert_covers(results, 33.3)


@pytest.mark.parametrize("increasing", [True, None])
def test_from_x0_the_search_goes_little_past_the_root(increasing):
    settings = {"target": 50, "x0": 1, "increasing": increasing, "budget": 200}
    results = solve(lambda x, rng: rng.exponential(np.exp(x)), (0, 30), 8, **settings)
    assert_covers(results, np.log(50))
    assert max(result.history["x"].max() for result in results) < 12


def test_from_x0_a_far_root_is_still_reached():
    assert_covers(solve(noisy(lambda x: 90 - x, 1), (0, 100), 8, x0=3, budget=30), 90)


def test_without_bounds_a_root_beyond_the_data_is_extrapolated():
    dose = 2.0 ** np.arange(6)
    killed = np.rint(30 * special.expit(1.2 * np.log(dose / 12)))
    result = br.fit(dose, killed, trials=30, target=0.9, response="binary", scale="log")
    assert "extrapolated" in result.message
    assert result.interval()[0] < 12 * 9 ** (1 / 1.2) < result.quantile(0.95)
    assert result.quantile(0.999) == np.inf
    plt.close(result.plot())


def test_without_bounds_an_undetermined_root_could_be_anywhere():
    with pytest.warns(br.RootWarning):
        result = br.fit(np.arange(20), np.random.default_rng(0).normal(5, 1, 20))
    assert (result.status, result.interval()) == ("undetermined", (-np.inf, np.inf))


@pytest.mark.parametrize("f", [lambda x: x**3 - 2, noisy(lambda x: np.sign(x - 1.3137), 0.1)])
def test_a_bracket_or_a_jump_has_no_posterior(f):
    with pytest.raises(ValueError, match=r"result\.interval"):
        br.find_root(f, (0, 4), seed=0).posterior()


@pytest.mark.parametrize(("level", "is_jump"), [(0.15, False), (1.0, True)])
def test_a_level_within_the_noise_of_the_target_is_no_jump(level, is_jump):
    y = np.repeat([-1.0, level], 10) + 0.2 * (-1) ** np.arange(20)
    groups = Groups(np.linspace(0, 1, 20), y, np.ones(20), *np.zeros((2, 20)))
    assert (find_jump(groups, Crossing(10, 1)) is not None) == is_jump


@quiet
@pytest.mark.slow
def test_runs_of_equal_rounded_values_do_not_pass_for_the_absence_of_noise():
    settings = {"target": 5.1, "xtol": 0.05, "budget": 300}
    results = solve(lambda x, rng: round(rng.normal(x, 0.25)), (0, 10), 15, **settings)
    assert_covers(results, 5.184)  # where the chances of 6 and of 4 differ by 0.1


@quiet
def test_a_noisy_stretch_that_the_data_show_to_be_flat_is_named():
    x = np.linspace(-1.5, 1.5, 150)
    noises = np.random.default_rng(0).normal(0, 0.05, (10, 150))
    flat, steep = ([br.fit(x, y + noise).message for noise in noises] for y in (x**5, x / 3))
    assert sum("flat at the target" in message for message in flat) >= 9
    assert not any("flat at the target" in message for message in steep)
    assert 0.6 < np.ptp(br.fit(x, x**5 + noises[0]).interval()) < 1.6


@pytest.mark.parametrize("wild", [-4, -8])
def test_a_value_that_stands_out_is_repeated_and_makes_no_root(wild):
    def search(seed):
        calls = []

        def f(x, rng):
            calls.append(x)
            return wild if len(calls) == 3 else rng.normal(x - 0.62, 0.1)

        return br.find_root(f, (0, 1), seed=seed)

    assert [search(seed).root for seed in range(8)] == pytest.approx([0.62] * 8, abs=0.1)
