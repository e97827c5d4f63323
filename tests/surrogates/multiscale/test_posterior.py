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


def lognormal(mean, rng):
    return mean * rng.lognormal(-0.5, 1, mean.shape)


def mostly_zero(mean, rng):
    return rng.gamma(rng.poisson(mean / 6), 3.0) * 2


def overdispersed(mean, rng):
    return rng.poisson(mean * rng.gamma(2, 0.5, mean.shape))


@pytest.mark.parametrize(
    ("draw", "target", "response", "is_of_its_kind"),
    [
        (lognormal, 3, "continuous", lambda y: y > 0),
        (lambda mean, rng: -lognormal(mean, rng), -3, "continuous", lambda y: y < 0),
        (lambda mean, rng: 50 + lognormal(mean, rng), 53, "continuous", lambda y: y > 49),
        (mostly_zero, 3, "positive", lambda y: y >= 0),
        (overdispersed, 3, "count", lambda y: (y >= 0) & (y % 1 == 0)),
        (
            lambda mean, rng: np.where(rng.random(mean.shape) < mean / (3 + mean), 7.0, -1.0),
            3,
            "continuous",
            lambda y: np.isin(y, [-1, 7]),
        ),
    ],
    ids=["positive", "mirrored", "floored", "mostly-zero", "counts", "two-valued"],
)
@pytest.mark.slow
def test_a_family_that_the_fit_found_for_itself(draw, target, response, is_of_its_kind):
    x = np.linspace(0, 4, 120)
    y = draw(3 * np.exp(x - 2), np.random.default_rng(0))
    result = br.fit(x, y, target=target, response=response)
    draws = result.posterior(seed=0)
    assert_agrees(result, draws)
    predicted = draws["posterior_predictive"]["y"].values.reshape(-1, len(x))
    assert is_of_its_kind(predicted).all()
    assert (predicted == 0).mean() == pytest.approx((y == 0).mean(), abs=0.12)
    ranks = (predicted < y).mean(axis=0) + np.random.default_rng(1).random(len(x)) * (
        predicted == y
    ).mean(axis=0)
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert np.isfinite(draws["log_likelihood"]["y"]).all()


def test_the_pymc_model_of_a_positive_response_gives_the_root():
    x = np.linspace(0, 4, 120)
    result = br.fit(x, lognormal(3 * np.exp(x - 2), np.random.default_rng(0)), target=3)
    model = result.pymc_model()
    point, (low, high) = model.initial_point(), result.interval(0.9999)
    assert np.isfinite(model.compile_logp()(point))
    (root,) = model.replace_rvs_by_values([model["root"]])
    assert low < model.compile_fn(root, inputs=model.value_vars)(point) < high


def test_without_bounds_draws_go_beyond_the_data():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (60, 2))
    y = x - [1.05, 0.5] + rng.normal(0, 0.05, x.shape)
    for result in (br.fit(x[:, 0], y[:, 0]), br.fit(x, y)):
        draws = result.posterior(seed=0)
        roots = draws["posterior"]["root"].values.reshape(2000, -1)[:, 0]
        low, high = np.reshape(result.interval(0.6), (2, -1))[:, 0]
        # The curves that have no root would have it above all of these.
        shares = np.array([0.2, 0.8]) / draws["posterior"].attrs["probability_of_a_root"]
        assert low > 1
        assert np.quantile(roots, shares) == pytest.approx([low, high], abs=0.15 * (high - low))


def test_a_system_of_mixed_families():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (150, 2))
    y = np.column_stack([lognormal(np.exp(x @ [1, 0.5]), rng), rng.normal(x @ [-0.5, 1], 0.5)])
    result = br.fit(x, y, target=[1, 0])
    draws = result.posterior(seed=0)
    assert_agrees(result, draws)
    lowest = draws["posterior_predictive"]["y"].min(["chain", "draw", "trial"]).values
    assert lowest[1] < 0 <= lowest[0]


def test_a_systems_draws_have_the_noise_near_the_root():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.uniform(-0.2, 0.2, (30, 2)), rng.uniform(-2, 2, (120, 2))])
    sd = np.where(np.abs(x).max(axis=1, keepdims=True) < 0.3, 0.1, 0.01)
    result = br.fit(x, np.sinh(x) + rng.normal(0, sd, x.shape))
    assert_agrees(result, result.posterior(seed=0), within=0.12)


@pytest.mark.filterwarnings("ignore:The data cannot place")
@pytest.mark.parametrize(
    ("mean", "sd", "text"),
    [
        (lambda x: x @ x - 1, 0.1, "roots form a set"),
        (lambda x: [x[0] ** 2, x[1]], 0.1, "singular"),
        (lambda x: [x @ x - 1, x[0] - x[1] ** 3], 1e-7, "almost no noise"),
    ],
)
def test_a_system_refuses_a_posterior_that_is_not_its_intervals(mean, sd, text):
    result = br.find_root(lambda x, rng: rng.normal(mean(x), sd), [(-2, 2)] * 2, budget=60, seed=0)
    with pytest.raises(ValueError, match=text):
        result.posterior()
