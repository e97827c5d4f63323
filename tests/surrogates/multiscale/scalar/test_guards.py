"""The default's rules for special cases: each test fails without one of them."""

import numpy as np
import pytest
from seeded import assert_covers, noisy, solve

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
X = np.linspace(-2, 2, 40)


def test_a_root_before_a_sheer_wall_may_be_anywhere_in_the_gap():
    x = np.linspace(0, 1, 11)
    y = np.where(x > 0.55, 1e10, np.random.default_rng(0).normal(x - 2, 0.05))
    assert br.fit(x, y).interval() == pytest.approx((0.5, 0.6), abs=0.005)


def test_a_steep_rise_that_the_data_resolve_is_no_jump():
    assert "jump" not in br.fit(X, np.random.default_rng(0).normal(np.tanh(4 * X), 0.02)).message


def test_seeded_noise_on_a_lattice_is_not_an_exact_staircase():
    def search(seed):
        def f(x):
            return np.random.default_rng([seed, x]).normal(x - 50.3)

        return br.find_root(f, (0, 100), step=1, budget=40, seed=seed)

    assert_covers([search(seed) for seed in range(20)], 50.3)


def test_coin_flips_have_no_root():
    flips = np.random.default_rng(0).random((300, 40)) < 0.5
    fits = [br.fit(X, y, target=0.5, response="binary", bounds=(-2, 2)) for y in flips]
    assert sum(fit.status == "estimated" for fit in fits) <= 8  # 1% is expected


def test_values_that_are_all_far_above_the_target_deny_a_root_that_the_model_leaves_open():
    results = solve(noisy(lambda x: np.exp(20 * x), 0.01), (0, 1), 12, budget=40)
    assert not any("below the target" in result.message for result in results)
    assert sum(result.status == "no_root" for result in results) >= 6


def test_a_dip_is_sought_where_the_other_sign_has_no_hint():
    f = noisy(lambda x: np.exp(-x / 2) - 2 * np.exp(-2 * (x - 2.8) ** 2), 0.02)
    results = solve(f, (0, 15), 20, budget=60)
    assert sum(result.status == "estimated" and result.root < 5 for result in results) >= 9


@pytest.mark.parametrize(
    "shape",
    [np.cbrt, lambda v: max(v, 9 * v), lambda v: np.sign(v) + v / 10],
    ids=["cusp", "kink", "step"],
)
def test_a_bracket_that_is_cut_short_still_holds_the_root(shape):
    for budget in range(14, 28):
        low, high = br.find_root(
            lambda x: shape(x - 0.3137), (0, 1), budget=budget, seed=0
        ).interval()
        assert low <= 0.3137 <= high


def test_noise_that_grows_away_from_the_root_does_not_widen_the_interval():
    x = np.linspace(0, 1, 200)
    sd = 0.02 * np.exp(8 * np.abs(x - 0.3))
    fits = [br.fit(x, np.random.default_rng(seed).normal(x - 0.3, sd)) for seed in range(20)]
    assert np.median([np.ptp(fit.interval()) for fit in fits]) < 0.04


def test_the_ends_of_a_slow_bracket_are_tested_before_the_budget_runs_out():
    low, high = br.find_root(lambda x: np.sign(x - 0.3137), (0, 1), budget=20, seed=0).interval()
    assert 0.31 < low < 0.3137 < high < 0.32


def test_a_short_tail_beside_a_bound_is_not_a_root_near_that_bound():
    f = noisy(lambda x: np.exp(-(((x - 0.6) / 0.1) ** 2)) + (x < 0.6) / 2, 0.02)
    assert sum(result.status == "estimated" for result in solve(f, (0, 1), 20, budget=60)) <= 2


def test_a_floor_at_the_target_is_named_although_noise_frays_its_edge():
    x, y = np.arange(14), [0, 0, 0, 0, 0, 0, 0, 0.01, 0, 0.02, 1, 2, 3, 4]
    assert "flat at the target from x = 0 to 6" in br.fit(x, y, bounds=(0, 13)).message
