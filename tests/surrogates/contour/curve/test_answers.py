"""The curve against answers that are known otherwise."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import bayesroot as br
from bayesroot.problems._curves import CURVE_NOISES, DISCRIMINATION, random_curve

C = np.linspace(0, 1, 21)


def test_a_plane_gets_the_root_of_least_squares_near_it():
    rng = np.random.default_rng(0)
    x, c = rng.random((2, 400))
    y = 2 * (x - 0.3 - 0.4 * c) + rng.normal(0, 0.1, 400)
    near = np.abs(x - 0.3 - 0.4 * c) < 0.15  # the model does not trust f to be straight far away
    fitted, covariance = optimize.curve_fit(
        lambda x, b, r, t: b * (x - r - t * c[near]), x[near], y[near]
    )
    terms = np.column_stack([0 * C, 1 + 0 * C, C])
    sd = np.sqrt(np.diag(terms @ covariance @ terms.T))

    curve = br.fit_root_curve(x, y, along=c, bounds=(0, 1))
    low, high = curve.interval(C)
    assert (np.abs(curve.root(C) - terms @ fitted) < (high - low) / 2).all()
    assert 1 < np.median((high - low) / (3.92 * sd)) < 2.5  # nor does it know that r is straight
    assert curve.surrogate.noise_sd(np.array([[0.5, 0.5]])) == pytest.approx(0.1, rel=0.2)


def test_groups_with_many_trials_each_get_the_root_of_their_own_logistic_regression():
    x, c = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 15), [0, 0.5, 1]))
    chance = special.expit(6 * 2**c * (x - 0.35 - 0.3 * np.sin(3 * c)))
    y = np.random.default_rng(0).binomial(2000, chance)
    curve = br.fit_root_curve(x, y, along=c, trials=2000, target=0.5, response="binary")
    for context in 0, 0.5, 1:
        own = c == context
        (_, root), covariance = optimize.curve_fit(
            lambda x, b, r: special.expit(b * (x - r)),
            x[own], y[own] / 2000, (6, 0.5), np.sqrt(chance * (1 - chance) / 2000)[own], True,
        )  # fmt: skip
        low, high = curve.interval(context)
        assert low < root < high
        assert 0.9 < (high - low) / (3.92 * np.sqrt(covariance[1, 1])) < 2.5


sizes = st.floats(-8, 8).map(lambda power: 10**power)
shifts = st.floats(-100, 100)


@settings(max_examples=8, deadline=None)
@given(sizes, shifts, sizes, shifts, sizes, shifts)
def test_a_change_of_units_changes_nothing_else(a, x0, b, c0, k, y0):
    rng = np.random.default_rng(0)
    x, c = rng.random((2, 60))
    y = np.tanh(2 * (x - 0.3 - 0.4 * c**2)) + rng.normal(0, 0.1, 60)
    plain = br.fit_root_curve(x, y, along=c)
    other = br.fit_root_curve(a * (x + x0), k * (y + y0), along=b * (c + c0), target=k * y0)
    for answer in br.RootCurve.root, br.RootCurve.interval, br.RootCurve.band:
        converted = np.divide(answer(other, b * (C + c0)), a) - x0
        np.testing.assert_allclose(converted, answer(plain, C), atol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(("contexts", "rounds"), [(1, 9), (2, 4)])
def test_intervals_and_bands_cover_random_curves(contexts, rounds):
    shares, whole, widths = [], [], []
    for (first, noise), round_ in itertools.product(enumerate(CURVE_NOISES), range(rounds)):
        seed = first + round_  # it picks the kinds of curve in turn
        problem, budget = random_curve(noise, seed, contexts)
        study = br.Study(**problem.settings, seed=seed)
        problem.advance(study, min(budget, 300))
        curve = study.result()
        c = np.random.default_rng(seed).random((100, contexts))
        c = c[np.abs(problem.root(c) - 0.5) < 0.5]
        truth, asked = problem.root(c), c[:, 0] if contexts == 1 else c
        (low, high), band = curve.interval(asked), curve.band(asked)
        shares.append(np.mean((low <= truth) & (truth <= high)))
        whole.append(np.all((band[0] <= truth) & (truth <= band[1])))
        widths.append(
            np.nanmedian((high - low) / np.sqrt(problem.limit(c) / len(curve.history))) / 3.92
        )
    runs = len(shares)
    assert np.mean(shares) > 0.95 - 3.5 * np.std(shares) / np.sqrt(runs)
    assert np.mean(shares) > 0.9  # a few runs that miss everywhere would inflate that error
    assert np.mean(whole) > 0.9 - 3 * np.sqrt(0.9 * 0.1 / runs)
    assert np.median(widths) < 4**contexts  # of an oracle that has all trials at each context


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_the_band_holds_while_the_slope_is_still_in_doubt():
    problem, c, runs, whole = DISCRIMINATION, 2 * C - 1, 150, []
    for seed in range(runs):
        curve = br.find_root_curve(problem.simulate, **problem.settings, budget=100, seed=seed)
        (low, high), truth = curve.band(c), problem.root(c[:, None])
        whole.append(np.all((low <= truth) & (truth <= high)))
    # With so few trials it holds in about 9 runs of 10, and with unlimited skew in under 8.
    assert np.mean(whole) > 0.9 - 2.5 * np.sqrt(0.9 * 0.1 / runs)
