import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesroot as br

X = np.linspace(0, 4, 12)
Y = 2 * X - 3 + np.random.default_rng(0).normal(0, 0.5, 12)
DOSE, HITS = np.arange(1.0, 6), np.array([1, 2, 5, 8, 9])


def test_a_continuous_line_is_least_squares():
    coefficients, covariance = np.polyfit(X, Y, 1, cov=True)
    rows = np.vander([-1.0, 2, 7], 2)
    expected = rows @ coefficients, np.sqrt(np.diag(rows @ covariance @ rows.T))
    model = br.LinearModel().fit(X[:, None], Y)
    assert_allclose(model.predict(rows[:, :1], return_std=True), expected)
    assert model.root_ == pytest.approx(np.roots(coefficients)[0])


@pytest.mark.parametrize("se", [None, np.linspace(0.4, 0.9, 12)])
def test_a_continuous_interval_is_fiellers(se):
    weights, quantile = (None, stats.t.ppf(0.975, 10)) if se is None else (1 / se, 1.959964)
    line, covariance = np.polyfit(X, Y - 1, 1, w=weights, cov=se is None or "unscaled")
    form = np.outer(line, line) - quantile**2 * covariance
    expected = np.sort(np.roots([form[0, 0], 2 * form[0, 1], form[1, 1]]))
    result = br.fit(X, Y, target=1, se=se, method=br.LinearModel())
    assert_allclose(result.interval(), expected, atol=1e-4)


def brute_force(response, target, x, y, trials):
    """Roots, slopes and posterior weights on a plain grid, for the bounds (0, 8)."""
    roots, sizes = np.linspace(-24, 32, 1121)[:, None], np.linspace(-6, 3, 61)
    slopes = np.outer([1, -1], np.exp(sizes)).ravel()
    typical = np.log((3 if response == "count" else 12) / 8)
    log_weight = -(((roots - 4) / 8) ** 2 + ((np.log(abs(slopes)) - typical) / 1.5) ** 2) / 2
    for at, count in zip(x, y, strict=True):
        mean = mean_response(response, target, slopes * (at - roots))
        rest = -mean if response == "count" else special.xlog1py(trials - count, -mean)
        log_weight = log_weight + special.xlogy(count, mean) + rest
    return roots, slopes, special.softmax(log_weight)


def mean_response(response, target, eta):
    if response == "count":
        return target * np.exp(np.minimum(eta, 50))
    curve = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}[
        response.link
    ]
    span = 1 - response.guess - response.lapse
    level = curve.ppf((target - response.guess) / span)
    return response.guess + span * curve.cdf(np.minimum(level + eta, 100))


@pytest.mark.parametrize(
    ("response", "target"),
    [
        (br.Binary("logit"), 0.5),
        (br.Binary("probit"), 0.95),
        (br.Binary("cloglog", guess=0.1, lapse=0.02), 0.6),
        ("count", 4.0),
    ],
)
def test_a_discrete_posterior_matches_a_plain_grid(response, target):
    roots, _, weights = brute_force(response, target, DOSE, HITS, 10)
    mass = weights.sum(axis=1)
    expected = np.interp([0.05, 0.95], np.cumsum(mass) - mass / 2, roots[:, 0])
    settings = {"target": target, "response": response, "method": br.LinearModel()}
    result = br.fit(
        DOSE, HITS, bounds=(0, 8), trials=None if response == "count" else 10, **settings
    )
    assert_allclose(result.interval(0.9), expected, atol=0.02)


def test_the_next_point_shrinks_the_variance_about_as_much_as_any():
    probit = br.Binary("probit")
    study = br.Study((0, 8), target=0.95, response=probit, method=br.LinearModel())
    study.add(DOSE, HITS, trials=10)
    roots, slopes, weights = brute_force(probit, 0.95, DOSE, HITS, 10)
    clipped = np.clip(roots, -0.8, 8.8)

    def variance_removed(x):
        rate = mean_response(probit, 0.95, slopes * (x - roots))
        outcomes = weights * rate, weights * (1 - rate)
        after = sum((each * clipped).sum() ** 2 / each.sum() for each in outcomes)
        return after - (weights * clipped).sum() ** 2

    best = max(variance_removed(x) for x in np.linspace(0, 8, 25))
    assert variance_removed(study.ask().x) > 0.97 * best


def test_a_continuous_design_balances_the_points_about_the_root():
    study = br.Study((0, 4), method=br.LinearModel())
    study.add(X[6:], Y[6:])
    assert study.ask().x == 0


def test_an_extreme_quantile_is_found_without_testing_there():
    def fires(x, rng):
        return x > rng.normal(10, 1)

    settings = {"target": 0.999, "response": br.Binary("probit"), "method": br.LinearModel()}
    result = br.find_root(fires, (-6, 26), budget=400, seed=0, **settings)
    assert result.root == pytest.approx(13.09, abs=0.8)  # 3.5 standard errors
    assert (result.history.x < 10).mean() > 0.15
