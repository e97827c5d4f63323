"""The default on responses that are skewed, bounded or two-valued, declared or not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from seeded import solve

import bayesroot as br

ROOT = np.log(5)


def lifetime(x, rng):
    return np.exp(x) * rng.exponential()


@pytest.mark.parametrize(
    ("shift", "sign", "response", "note"),
    [
        (0, 1, "positive", ""),
        (0, 1, "continuous", "at or above 0"),
        (0, -1, "continuous", "at or below 0"),
        (100, 1, "continuous", "at or above 9"),
    ],
    ids=["declared", "found", "mirrored", "above a floor"],
)
def test_noise_in_proportion_to_the_mean_is_fitted_near_the_oracle(shift, sign, response, note):
    results = solve(
        lambda x, rng: shift + sign * lifetime(x, rng),
        (-3, 8),
        12,
        target=shift + sign * 5,
        response=response,
    )
    # The oracle's variance is 1/100. An excess of 1.5 passes with probability 0.999.
    squares = sum(100 * (result.root - ROOT) ** 2 for result in results)
    assert squares < 1.5 * stats.chi2.ppf(0.999, 12)
    assert np.median([np.ptp(result.interval()) for result in results]) < 2 * 3.92 / 10
    assert sum(note in result.message for result in results) >= 10


@given(unit=st.sampled_from([1e-12, 1e12, -1.0, -1e-6]), seed=st.integers(0, 50))
def test_the_unit_of_a_positive_response_changes_nothing(unit, seed):
    rng, x = np.random.default_rng(seed), np.linspace(-2, 5, 80)
    y = np.exp(x) * rng.exponential(size=80)
    plain, scaled = br.fit(x, y, target=5), br.fit(x, unit * y, target=5 * unit)
    assert scaled.interval() == pytest.approx(plain.interval(), rel=1e-6)


def test_the_fitted_curve_is_the_mean_and_not_the_median():
    rng, x = np.random.default_rng(0), np.linspace(0, 3, 4000)
    result = br.fit(x, np.exp(x) * rng.lognormal(-0.5, 1, 4000), target=5)
    mean, sd = result.surrogate.predict([[ROOT]], return_std=True)
    assert mean[0] == pytest.approx(5, abs=3.3 * sd[0])  # the median there is 3.03
    assert sd[0] < 0.4


def test_symmetric_noise_on_a_plateau_is_not_taken_for_a_floor():
    problem = br.problems.get("cliff")
    results = solve(problem.simulate, problem.bounds, 20, budget=40)
    assert not any("skewed" in result.message for result in results)


@pytest.mark.parametrize("levels", [(0, 1), (-1, 1), (0, 100)])
def test_two_values_give_what_a_binary_response_gives(levels):
    rng, x = np.random.default_rng(1), np.linspace(-4, 4, 200)
    hits = rng.random(200) < special.expit(2 * x)
    declared = br.fit(x, hits, target=0.75, response="binary")
    found = br.fit(x, np.take(levels, hits.astype(int)), target=np.average(levels, weights=[1, 3]))
    assert found.interval() == pytest.approx(declared.interval())
    assert "response='binary'" in found.message


def test_a_huge_penalty_does_not_round_the_other_values_to_one_level():
    result = br.find_root(
        lambda x, rng: -1e20 if x < 2 else rng.normal(x - 3, 0.1), (0, 10), seed=0
    )
    assert result.root == pytest.approx(3, abs=0.06)


def test_a_constant_has_no_root():
    with pytest.warns(br.RootWarning, match="stays above"):
        assert br.find_root(lambda x: 2.0, (1, 10), target=1, seed=0).status == "no_root"


@pytest.mark.slow
def test_a_run_of_zeros_does_not_meet_a_tolerance():
    def claim(x, rng, size):
        return 40 * rng.exponential(size=size) * (rng.random(size) < x / 50)

    results = solve(claim, (0.01, 10), 4, target=1, xtol=0.25)
    assert all(result.status == "converged" for result in results)
    assert [result.root for result in results] == pytest.approx([1.25] * 4, abs=0.45)
    assert min((result.history["y"] > 0).sum() for result in results) >= 12


def test_nothing_but_zeros_does_not_deny_a_root():
    with pytest.warns(br.RootWarning, match="rare large"):
        result = br.find_root(
            lambda x, rng: 1e6 * (rng.random() < 1e-6 * x), (0, 9), target=4, seed=0
        )
    assert result.status == "undetermined"


def test_a_root_is_not_denied_against_values_seen_beyond_the_target():
    with pytest.warns(br.RootWarning, match="lay on the other side"):
        result = br.find_root(lambda x, rng: rng.normal(x - 3), (0, 1), budget=600, seed=0)
    assert result.status == "undetermined"


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_a_penalty_beside_skewed_noise_is_a_wall():
    def f(x, rng):
        return 1e10 if x > 0.6 else x * rng.exponential()

    results = solve(f, (0, 1), 10, target=0.3, budget=80)
    assert min(np.ptp(result.interval()) for result in results) > 0.13 / 2  # the oracle's is 0.13


def test_a_large_value_at_the_root_is_never_dropped():
    rng = np.random.default_rng(0)
    x = np.concatenate([[-9, 9], rng.normal(0, 0.3, 98)])
    y = x + rng.normal(0, 0.1, 100)
    y[np.abs(x).argmin()] = 500
    with pytest.warns(br.RootWarning):
        result = br.fit(x, y)
    assert "outlier" not in result.message


def test_a_positive_response_is_checked_and_stored(tmp_path):
    with pytest.raises(ValueError, match="target must be above 0"):
        br.Study((0, 1), response="positive")
    study = br.Study((0, 1), response="positive", target=2, storage=tmp_path / "study.db")
    trial = study.ask()
    with pytest.raises(ValueError, match="at least 0"):
        br.Study.load(tmp_path / "study.db").tell(trial.number, -0.5)
    assert study.pending == [trial]
