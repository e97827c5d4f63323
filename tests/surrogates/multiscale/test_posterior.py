"""The default model's sampled posterior, against the interval that it gives without sampling."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayesroot as br

X = np.linspace(0, 4, 40)
Y = X**2 - 2 + np.random.default_rng(0).normal(0, 0.3, 40)


def assert_agrees(result, draws, within=0.15):
    low, high = result.interval(0.8)
    ends = np.quantile(draws["posterior"]["root"], [0.1, 0.9], axis=(0, 1))
    np.testing.assert_allclose((ends[0] - low) / (high - low), 0, atol=within)
    np.testing.assert_allclose((ends[1] - low) / (high - low), 1, atol=within)


def test_continuous_in_the_users_units():
    result = br.fit(1e3 * X, 7 - 1e-4 * Y, target=7)
    draws = result.posterior(seed=0)
    assert_agrees(result, draws)
    assert float(draws["posterior"]["noise_sd"].median()) == pytest.approx(0.3e-4, rel=0.4)
    slopes = draws["posterior"]["slope"].values / (-1e-7 * 8**0.5)  # over the true one
    assert 0.005 < (slopes < 1).mean() < 0.995
    assert 0.5 < np.median(slopes) < 2
    below = (draws["posterior_predictive"]["y"] < draws["observed_data"]["y"]).mean(
        ["chain", "draw"]
    )
    assert stats.kstest(below, "uniform").pvalue > 1e-3


def test_a_prior_on_the_root_reweights_the_draws():
    result = br.fit(X, Y)
    plain = result.posterior(seed=0)["posterior"]["root"].values.ravel()
    center, sd = plain.mean() + plain.std(), plain.std()
    moved = result.posterior(seed=1, priors={"root": pm.Normal.dist(center, sd)})["posterior"]
    expected = np.average(plain, weights=stats.norm.pdf(plain, center, sd))
    assert float(moved["root"].mean()) == pytest.approx(expected, abs=0.15 * sd)
    with pytest.raises(ValueError, match="where your priors allow it"):
        result.posterior(priors={"root": pm.Uniform.dist(3, 4)}, draws=20)


@pytest.mark.parametrize("response", ["binary", "count"])
def test_on_a_link_scale(response):
    rng, x = np.random.default_rng(0), np.linspace(0, 4, 9)
    if response == "binary":
        y, settings = rng.binomial(20, special.ndtr(x - 2)), {"target": 0.7, "trials": 20}
    else:
        y, settings = rng.poisson(3 * np.exp(x)), {"target": 25}
    result = br.fit(x, y, response=response, **settings)
    draws = result.posterior(seed=0)
    assert_agrees(result, draws)
    predicted = draws["posterior_predictive"]["y"]
    assert (abs(predicted.mean(["chain", "draw"]) - y) < 3 * predicted.std(["chain", "draw"])).all()


@pytest.mark.filterwarnings("ignore:The data cannot place")
def test_curves_without_a_root_are_reported():
    with pytest.warns(br.RootWarning):
        absent = br.fit(X, Y, target=-20)
    edge = br.fit(X, Y).root
    doubtful = br.fit(X, Y, bounds=(0, edge))
    with pytest.raises(ValueError, match="has a root within the bounds"):
        absent.posterior(draws=20)
    with pytest.warns(br.RootWarning, match="of the posterior's curves have a root"):
        draws = doubtful.posterior(seed=0)["posterior"]
    assert draws.attrs["probability_of_a_root"] == pytest.approx(0.5, abs=0.15)
    assert draws["root"].max() < edge


@pytest.mark.parametrize("se", [None, [2.0, 0.002]])
def test_a_system(se):
    rng, scale = np.random.default_rng(0), np.array([10, 0.01])
    x = rng.uniform(0, 3, (60, 2))
    y = scale * (br.problems.get("circle").mean(x.T).T + rng.normal(0, 0.2, (60, 2)))
    result = br.fit(x, y, se=se and np.tile(se, (60, 1)))
    draws = result.posterior(seed=0)
    assert_agrees(result, draws, within=0.25)
    assert draws["posterior_predictive"]["y"].dims == ("chain", "draw", "trial", "output")
    assert draws["log_likelihood"]["y"].shape == (4, 500, 60)
    if se is None:
        np.testing.assert_allclose(
            draws["posterior"]["noise_sd"].mean(axis=(0, 1)), 0.2 * scale, 0.4
        )


def test_a_system_of_binary_outputs():
    x = np.array([(a, b) for a in (-2, 0, 2) for b in (-2, 0, 2)], dtype=float)
    y = np.random.default_rng(0).binomial(60, special.expit(x @ [[1, 0.5], [-0.5, 1]] - 0.3))
    result = br.fit(x, y, trials=60, target=0.5, response="binary")
    assert_agrees(result, result.posterior(seed=0), within=0.3)
