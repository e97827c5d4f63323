"""The default method on ordinary problems, against closed forms and the oracle's limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from seeded import assert_covers
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import bayesroot as br


@pytest.mark.parametrize(
    ("problems", "budget", "runs", "excess", "width"),
    [(br.problems.CONTINUOUS, 100, 30, 1.15, 1.35), (br.problems.BINARY, 200, 60, 1.3, 1.5)],
    ids=["continuous", "binary"],
)
@pytest.mark.slow
def test_it_is_near_the_oracle(problems, budget, runs, excess, width):
    table = br.compare(None, problems, budget, runs, seed=0)
    total = runs * len(problems)
    assert table.excess.mean() < excess * (1 + 3 * np.sqrt(2 / total))
    assert table.coverage.mean() * total >= stats.binom.ppf(0.001, total, 0.93)
    relative_error = np.linalg.norm(table.width_se / table.width) / len(table)
    assert 0.9 < stats.gmean(table.width) < width * (1 + 3 * relative_error)


@pytest.mark.parametrize(
    ("draw", "response", "target", "root"),
    [
        (lambda x, rng: rng.poisson(np.exp(x)), "count", 5, np.log(5)),
        (lambda x, rng: rng.geometric(1 / (1 + np.exp(x))) - 1, "count", 5, np.log(5)),
        (
            lambda x, rng: rng.random() < 0.5 + 0.48 * special.ndtr(2 * (1 - x)),
            br.Binary("probit", guess=0.5, lapse=0.02),
            0.74,
            1,
        ),
        (
            lambda x, rng: rng.random() < -np.expm1(-np.exp(x)),
            br.Binary("cloglog"),
            0.3,
            np.log(-np.log(0.7)),
        ),
        (lambda x, rng: float(rng.random() < special.expit(2 * x)), "continuous", 0.5, 0),
        (lambda x, rng: br.Estimate(x + 0.5 * rng.normal(), 0.5), "continuous", 2, 2),
    ],
    ids=["poisson", "overdispersed", "guess-and-lapse", "cloglog", "0/1 as numbers", "known se"],
)
@pytest.mark.slow
def test_every_kind_of_response(draw, response, target, root):
    results = [
        br.find_root(draw, (-4, 5), target=target, response=response, budget=150, seed=seed)
        for seed in range(8)
    ]
    assert_covers(results, root)
    assert np.median([np.ptp(result.interval()) for result in results]) < 1.2


def test_on_a_line_the_interval_is_about_fiellers():
    x = np.linspace(-1, 1, 200)
    y = 2 * x - 0.2 + np.random.default_rng(0).normal(0, 0.3, 200)
    (slope, level), covariance = np.polyfit(x, y, 1, cov=True)
    spread = stats.t.ppf(0.975, 198) ** 2 * covariance
    fieller = np.roots(
        [slope**2 - spread[0, 0], 2 * (slope * level - spread[0, 1]), level**2 - spread[1, 1]]
    )
    interval = br.fit(x, y).interval()
    assert np.mean(interval) == pytest.approx(fieller.mean(), abs=np.ptp(fieller) / 3)
    assert 0.95 < np.ptp(interval) / np.ptp(fieller) < 1.7


def test_the_width_follows_the_noise_at_the_root():
    x = np.linspace(0, 1, 2000)
    noises = 0.01 * np.exp(4 * x) * np.random.default_rng(0).normal(size=(20, 2000))
    widths = []
    for root in (0.2, 0.7):
        results = [br.fit(x, x - root + noise) for noise in noises]
        assert_covers(results, root)
        widths.append(np.median([np.ptp(result.interval()) for result in results]))
    assert np.log(widths[1] / widths[0]) == pytest.approx(2, abs=0.7)


def test_stated_errors_weigh_the_points():
    x = np.linspace(0, 1, 60)
    se = np.where(np.arange(60) % 2, 1.0, 0.01)
    y = x - 0.4 + se * np.random.default_rng(0).normal(size=60)
    weighted = br.fit(x, y, se=se)
    assert weighted.root == pytest.approx(
        br.fit(x[::2], y[::2], se=0.01, bounds=(0, 1)).root, abs=0.003
    )
    assert np.ptp(weighted.interval()) < 0.02


def test_errors_that_rise_with_their_values_do_not_bias_the_root():
    def f(x, rng):
        sample = x * rng.exponential(size=4)
        return br.Estimate(sample.mean(), stats.sem(sample))

    result = br.find_root(f, (0.1, 5), target=1, budget=600, seed=0)
    assert result.root == pytest.approx(1, abs=4.5 * 0.5 / np.sqrt(600))


@pytest.mark.parametrize(("response", "width"), [("continuous", 0.01), ("binary", 0.1)])
def test_many_rows_of_a_wiggly_function_are_not_smoothed_over(response, width):
    def mean(x):
        return special.expit(6 * (x - 0.37) + 0.3 * np.sin(17 * (x - 0.37)) ** 2)

    rng = np.random.default_rng(0)
    results = []
    for x in rng.uniform(-2, 2, (6, 200_000)):
        y = rng.random(len(x)) < mean(x) if response == "binary" else rng.normal(mean(x), 0.05)
        results.append(br.fit(x, y, target=0.5, response=response))
    assert_covers(results, 0.37)
    assert max(np.ptp(result.interval()) for result in results) < width


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@given(
    x_scale=st.sampled_from([1e-9, 1.0, 1e9]),
    y_scale=st.sampled_from([1e-9, 1.0, 1e9, -1.0]),
    x_shift=st.sampled_from([0.0, 1e-9, 1e9]),
    y_shift=st.sampled_from([0.0, 1e-9, 1e9]),
    seed=st.integers(0, 100),
)
def test_units_change_nothing(x_scale, y_scale, x_shift, y_shift, seed):
    def f(x, rng):
        return np.exp(x) - 3 + 0.5 * rng.normal()

    def in_other_units(x, rng):
        return y_scale * (f(x / x_scale - x_shift, rng) + y_shift)

    plain = br.find_root(f, (-2, 4), budget=40, seed=seed)
    bounds = x_scale * (np.array([-2, 4]) + x_shift)
    other = br.find_root(in_other_units, bounds, target=y_scale * y_shift, budget=40, seed=seed)
    # A shift of 1e9 rounds x or y to 1e-7, and the search carries that along.
    tolerance = 1e-3 if 1e9 in (x_shift, y_shift) else 1e-6
    assert other.status == plain.status
    back = np.array([other.root, *other.interval()]) / x_scale - x_shift
    np.testing.assert_allclose(back, [plain.root, *plain.interval()], atol=tolerance)


def test_the_surrogate_predicts_in_the_users_units():
    def f(x, rng):
        return rng.random() < special.expit(np.log(x / 50))

    result = br.find_root(
        f, (1, 1e4), target=0.7, response="binary", scale="log", budget=400, seed=0
    )
    mean, sd = result.surrogate.predict([[result.root]], return_std=True)
    assert mean[0] == pytest.approx(0.7, abs=0.01)
    assert sd[0] == pytest.approx(np.sqrt(0.21 / 400), rel=0.5)


def test_alone_it_is_a_scikit_learn_regressor():
    x = np.linspace(0, 4, 100)[:, None]
    y = x[:, 0] ** 2 - 2 + np.random.default_rng(0).normal(0, 0.1, 100)
    model = br.MultiscaleModel().fit(x, y)
    assert model.score(x, y) > 0.99
    with pytest.raises(NotFittedError):
        clone(model).predict(x)
    with pytest.raises(ValueError, match="2 features"):
        model.predict(np.ones((3, 2)))


def test_an_early_stop_beats_its_tolerance_with_a_margin():
    results = [
        br.find_root(lambda x, rng: rng.normal(x), (-9, 9), xtol=0.4, seed=seed)
        for seed in range(10)
    ]
    early = [np.ptp(result.interval()) / 2 for result in results if result.n_evals < 50]
    assert 0 < max(early) < 0.4 / 1.08
