"""The designs that are found, against answers from algebra or brute force."""

import numpy as np
import pytest
from _designs import anova, random_design_problem
from _hard_designs import HARD
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayesroot as br
from bayesroot.roots._verdicts import COPIES

BOX = [(1, 20), (1, 20)]


def price(x):
    return x[0] + 4 * x[1]


def output(x):
    """It reaches 6 at the least cost, 24, at (12, 3)."""
    return np.sqrt(x[0] * x[1])


def noisy(x, rng, size):
    return rng.normal(output(x), 0.2, size)


def cheapest(f=noisy, bounds=BOX, **options):
    return br.find_cheapest(
        f, bounds, **{"cost": price, "target": 6, "budget": 120, "seed": 0} | options
    )


def test_the_anova_problem_has_its_published_answer():
    problem = anova()
    assert (problem.cheapest.tolist(), problem.least_cost) == ([60, 10], 174)


@pytest.mark.parametrize(
    ("shape", "noise", "dim"),
    [("opposed", "count", 2), ("idle", "growing", 3), ("hump", "quiet", 4), ("queue", "gamma", 2)],
)
def test_a_design_meets_the_target_at_little_more_than_the_least_cost(shape, noise, dim):
    problem = random_design_problem(shape, noise, dim, seed=0)
    best = br.find_cheapest(problem.simulate, **problem.settings, level=0.999, seed=0)
    assert best.probability >= 0.999
    assert problem.meets(best.x)
    assert problem.allowed(best.x)
    assert best.cost == problem.cost(best.x) <= 1.25 * problem.least_cost


def test_an_exact_function_gets_the_exact_answer():
    best = cheapest(output)
    assert output(best.x) >= 6
    assert best.cost == pytest.approx(24, rel=0.005)


def test_the_cheaper_of_two_separate_regions_is_found():
    def hills(x, rng, size):
        heights = [np.exp(-np.sum((x - top) ** 2) / 40) for top in ([16, 15], [6, 5])]
        return rng.normal(10 * max(heights), 0.2, size)

    # The cheaper hill's contour is a circle of radius √(40·log(10/6)) about (6, 5).
    assert cheapest(hills, budget=300).cost == pytest.approx(26 - 17**0.5 * 4.52, abs=1.5)


@pytest.mark.parametrize(
    ("constraint", "least"),
    [
        (optimize.LinearConstraint([1, 0], ub=6), 30),
        (optimize.NonlinearConstraint(lambda x: x[0] / x[1], 0, 1), 30),
        (optimize.LinearConstraint([1, -1], 0, 0), 30),
    ],
    ids=["linear", "nonlinear", "equality"],
)
def test_a_constraint_moves_the_design_and_keeps_the_cost_from_being_called_beyond(
    constraint, least
):
    def guarded(x):
        assert x[0] <= max(x[1], 6) + 1e-6
        return price(x)

    best = cheapest(cost=guarded, constraints=constraint, budget=60)
    assert best.cost == pytest.approx(least + 0.6, abs=0.9)


@pytest.mark.parametrize(("q", "at_most"), [(0.9, True), (0.1, False)])
def test_a_quantile_is_held_on_the_right_side(q, at_most):
    sign, shift = (-1 if at_most else 1), stats.norm.ppf(0.9)

    def run(x, rng):
        return rng.normal(sign * (output(x) + shift), 1, 100)

    best = cheapest(run, target=6 * sign, response=br.Quantile(q), at_most=at_most, level=0.999)
    assert 24 <= best.cost < 25.5


def test_standard_errors_that_are_too_small_are_seen_through():
    def overconfident(x, rng):
        return br.Estimate(rng.normal(output(x), 0.5), se=0.05)

    best = cheapest(overconfident)
    assert "scatter more" in best.message
    assert best.surrogate.predict([best.x], return_std=True)[1] > 0.5 / np.sqrt(120)


def solve(name, seed=0, **options):
    problem = HARD[name]()
    best = br.find_cheapest(problem.simulate, **problem.settings | options, seed=seed)
    return problem, best


def test_the_huge_errors_of_an_unstable_queue_do_not_drown_the_rest():
    problem, best = solve("queue, as Estimates", level=0.99)
    assert problem.meets(best.x)
    assert best.cost < 1.15 * problem.least_cost


@pytest.mark.slow
def test_a_zigzag_over_the_lattice_is_learned():
    drops = []
    for seed in range(5):
        problem, best = solve("parity", seed, budget=30_000, level=0.99)
        assert problem.meets(best.x)
        assert best.x[0] % 2 == 1
        quality = best.x[1] + 0.01  # at which neither was tried
        odd, even = best.surrogate.predict([[best.x[0], quality], [best.x[0] + 1, quality]])
        drops.append(odd - even)
    assert np.mean(drops) > 0.03  # truly about 0.065, and a run's estimate has an sd of 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_the_gaps_are_searched_before_the_target_is_given_up():
    """The target is met in 1% of the box. A search that stops or leans early misses it often."""

    def hill(x, rng, size):
        return rng.normal(np.exp(-np.sum((x - [0.3, 0.65]) ** 2) / 0.01), 0.05, size)

    options = {"target": 0.7, "ftol": 0.5, "budget": 400, "batch_size": 10}
    found = [cheapest(hill, [(0, 1)] * 2, cost=sum, **options, seed=seed) for seed in range(16)]
    assert sum(best.status == "no_root" for best in found) <= 3


def test_designs_on_the_brink_of_a_jump_are_seldom_vouched_for():
    runs = [solve("jump", seed, budget=40) for seed in range(16)]
    assert sum(not problem.meets(best.x) for problem, best in runs) <= 3  # 99% sure at 5% each


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(-40, 40), st.integers(-40, 40), st.integers(-40, 40))
def test_the_design_does_not_depend_on_units(of_x, of_y, of_cost):
    """Powers of two, which leave the rounding as it is. A negative unit turns the target round."""

    def rescaled(x, rng, size):
        return -(2.0**of_y) * noisy(x / 2.0**of_x, rng, size)

    def in_cents(x):
        return 2.0**of_cost * price(x / 2.0**of_x)

    target, bounds = -6 * 2.0**of_y, 2.0**of_x * np.array(BOX)
    best = cheapest(rescaled, bounds, cost=in_cents, target=target, at_most=True, budget=40)
    assert best.x / 2.0**of_x == pytest.approx(cheapest(budget=40).x, rel=1e-6)


def test_no_design_is_chosen_where_f_fails():
    def fragile(x, rng, size):
        return noisy(x, rng, size) if x[0] < 8 else np.nan

    with pytest.warns(br.RootWarning, match="recorded as failed"):
        best = cheapest(fragile, budget=200)
    assert best.x[0] < 8
    assert best.cost == pytest.approx(26.7, abs=1.2)  # 26 at (8, 4.5)
    assert "cheaper one, perhaps close to a failed trial" in best.message


def test_it_says_so_when_no_design_meets_the_target():
    with pytest.warns(br.RootWarning, match="No design within the bounds meets the target"):
        best = cheapest(target=25)
    assert best.status == "no_root"
    assert np.isnan([*best.x, best.cost]).all()
    assert best.probability < 0.001
    assert "(20, 20)" in best.message


def test_it_says_so_when_the_cheapest_corner_meets_the_target():
    best = cheapest(target=0.2, budget=40)
    assert (best.x.tolist(), best.cost, best.status) == ([1, 1], 5, "estimated")
    assert "cheapest corner of the bounds already meets" in best.message


@pytest.mark.parametrize("budget", [1, 12])
def test_it_says_so_when_the_budget_is_too_small(budget):
    def coin(x, rng):
        return rng.random() < 0.5 + output(x) / 50

    with pytest.warns(br.RootWarning, match="Raise the budget"):
        best = cheapest(coin, response="binary", target=0.85, budget=budget)
    assert best.status == "undetermined"
    assert best.probability < 0.95


@pytest.mark.slow
def test_designs_fall_short_no_more_often_than_the_level_allows():
    """Every point of the contour costs the same, so the choice among them is all luck."""
    runs, level = 120, 0.8

    def trial(x, rng, size):
        return rng.random(size) < special.expit(4 * x.sum() - 6)

    found = [
        br.find_cheapest(
            trial, [(0, 1)] * 3, cost=sum, target=0.5, response="binary", level=level, budget=200,
            seed=seed,
        )
        for seed in range(runs)
    ]  # fmt: skip
    short = np.mean([best.cost < 1.5 for best in found])
    claimed = np.mean([1 - best.probability for best in found])
    assert claimed == pytest.approx(1 - level, abs=0.01)
    assert short == pytest.approx(claimed, abs=3 * np.sqrt(level * (1 - level) / runs))


def test_the_probability_is_below_that_of_a_design_fixed_in_advance():
    def tied(x, rng, size):
        return rng.normal(x.sum(), 1, size)

    best = cheapest(tied, [(0, 1)] * 3, cost=sum, target=1.5, budget=300, level=0.8)
    mean, sd = best.surrogate.predict([best.x], return_std=True)
    assert best.probability < stats.norm.cdf((mean[0] - 1.5) / sd[0]) - 0.03


def test_the_cheapest_design_of_all_may_be_at_no_corner():
    best = cheapest(cost=lambda x: 1 + np.sum((x - [13, 9]) ** 2), budget=40)
    assert best.cost < 1.05
    assert "cheapest design allowed already meets" in best.message


def test_a_simulator_that_ignores_its_seed_is_found_out():
    def frozen(x):
        return output(x) + np.random.default_rng(x.astype(float).view(np.uint64)).normal(0, 0.5)

    best = cheapest(frozen, budget=60)
    assert COPIES in best.message
    assert best.surrogate.predict([best.x], return_std=True)[1] > 0.5 / np.sqrt(60)


@pytest.mark.parametrize(
    ("options", "cost"), [({"target": 0.2}, 5), ({"target": 5.9, "step": 1}, 24)]
)
def test_a_design_that_cannot_be_bettered_meets_any_tolerance(options, cost):
    def precise(x, rng):
        return rng.normal(output(x), 0.01)

    best = cheapest(precise, **options, ftol=1e-6, budget=300, batch_size=8)
    assert (best.status, best.cost) == ("converged", cost)
    assert 24 <= best.n_evals < 200  # fewer values would not show the noise


def test_the_bounds_are_covered_before_a_run_stops_for_want_of_a_design():
    with pytest.warns(br.RootWarning, match="No design"):
        best = cheapest(target=100, ftol=0.1, budget=1000, batch_size=10)
    assert len(best.history.iloc[:, :2].drop_duplicates()) >= 50
    assert best.n_evals < 1000


def test_a_large_batch_is_spread_over_more_designs():
    best = cheapest(lambda x, rng: rng.normal(output(x), 1), budget=240, batch_size=120)
    assert len(best.history.iloc[120:, :2].drop_duplicates()) > 15


def test_half_of_a_round_retests_the_leading_design():
    last = cheapest(batch_size=30).history.iloc[-30:]
    assert last.value_counts(["x0", "x1"]).max() >= 12


def test_the_opening_shows_the_noise_without_replicates():
    best = cheapest(lambda x, rng: rng.normal(output(x), 0.2), budget=16)
    assert best.history.iloc[:, :2].value_counts().min() >= 2


def test_sizes_are_searched_by_their_logarithms_within_wide_bounds():
    problem, best = solve("wide bounds", budget=1500, batch_size=8)
    assert best.cost < 1.5 * problem.least_cost


@pytest.mark.slow
def test_the_trials_do_not_crowd_on_designs_that_fall_short():
    """The cheapest design of a draw tends to be one whose draw was lucky."""

    def plane(x, rng, size):
        return rng.normal(x.sum(), 2, size)

    options = {"cost": lambda x: x @ x, "target": 1, "budget": 2000, "batch_size": 8}
    margins = []
    for seed in range(12):
        best = cheapest(plane, [(0, 1)] * 2, **options, seed=seed)
        late = best.history.iloc[len(best.history) // 2 :, :2].to_numpy()
        margins.append(np.median(best.surrogate.predict(late)) - 1)
    assert np.mean(margins) > -2 * stats.sem(margins)
