"""The sampler against brute-force integration of the papers' formulas."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore:There were . divergences")
LEVELS = np.linspace(0.05, 0.95, 10)
X = np.array([0.2, 0.9, 1.4, 1.4, 2.3, 3.1])
Y = np.array([-2.1, -0.2, -0.5, 0.3, 0.9, 2.9])


def assert_follows(draws, values, weights, ess=800):
    """The draws' quantiles have the right mass below them, within four standard errors."""
    values, weights = (each.ravel() for each in np.broadcast_arrays(values, weights))
    below = [weights[values < q].sum() / weights.sum() for q in np.quantile(draws, LEVELS)]
    np.testing.assert_array_less(np.abs(below - LEVELS), 4 * np.sqrt(LEVELS * (1 - LEVELS) / ess))


def joseph_covariance(error, x, root, decay):
    def r(a, b):
        return np.exp(-decay * (a - b) ** 2)

    a, b = x[:, None], x
    if error == "slope":
        return (a - root) * r(a, b) * (b - root)
    return (1 - r(a, root) - r(b, root) + r(a, b)) / 2


def log_evidence(error, x, y, root, tau, decay, noise_sd, slope_prior):
    """With the slope integrated out. The parameters broadcast, and end in two axes of length 1."""
    u = x[:, None] - root
    covariance = tau**2 * joseph_covariance(error, x, root, decay) + noise_sd**2 * np.eye(len(x))
    covariance = covariance + slope_prior[1] ** 2 * u * u.swapaxes(-1, -2)
    residual = y[:, None] - slope_prior[0] * u
    misfit = (residual * np.linalg.solve(covariance, residual)).sum(axis=(-1, -2))
    return -(np.linalg.slogdet(covariance)[1] + misfit) / 2


@pytest.mark.parametrize(
    ("error", "model"), [("additive", br.AdditiveErrorModel), ("slope", br.SlopeErrorModel)]
)
def test_all_four_parameters(error, model):
    method = model(noise_sd=0.4, root_prior=(2, 1), slope_prior=(1, 1), tau=(0, 2), decay=(0, 3))
    draws = br.fit(X, Y, method=method).posterior(seed=0)["posterior"]
    root, tau = np.linspace(-2, 6, 700)[:, None, None], (np.arange(40)[:, None] + 0.5) / 20
    decay = (np.arange(8) + 0.5) * 3 / 8
    grids = (each[..., None, None] for each in (root, tau, decay))
    weights = np.exp(log_evidence(error, X, Y, *grids, 0.4, (1, 1))) * stats.norm.pdf(root, 2, 1)
    assert_follows(draws["root"], root, weights)
    assert_follows(draws["tau"], tau, weights, ess=500)


def test_two_modes_get_their_weights():
    x = np.linspace(0, 4, 13)
    y = (x - 1) * (x - 3.2) + np.random.default_rng(0).normal(0, 0.1, 13)
    settings = {"noise_sd": 0.1, "tau": (3, 3), "decay": (0.3, 0.3)}
    method = br.AdditiveErrorModel(root_prior=(1.8, 1), slope_prior=(0, 1), **settings)
    draws = br.fit(x, y, method=method).posterior(seed=0)["posterior"]["root"].values
    root = np.linspace(-1, 5, 6000)
    weights = np.exp(log_evidence("additive", x, y, root[:, None, None], 3, 0.3, 0.1, (0, 1)))
    weights *= stats.norm.pdf(root, 1.8, 1) / (weights @ stats.norm.pdf(root, 1.8, 1))
    assert 0.15 < weights[root > 2].sum() < 0.45
    assert weights[np.abs(root - 2.1) < 0.5].sum() < 1e-20
    assert_follows(draws, root, weights)
    np.testing.assert_allclose((draws > 2).mean(axis=1), weights[root > 2].sum(), atol=0.1)


def test_own_priors_and_learned_noise_on_a_log_scale():
    priors = {"root": pm.Gamma.dist(9, 2), "noise_sd": pm.HalfNormal.dist(0.5)}
    result = br.fit(np.exp(X), Y, scale="log", method=br.WuMAP(slope_prior=(1, 1)))
    draws = result.posterior(seed=0, priors=priors)["posterior"]
    root, noise_sd = np.linspace(0.5, 14, 600)[:, None], np.linspace(0.01, 3, 150)
    log_root, noise = np.log(root)[..., None, None], noise_sd[:, None, None]
    weights = np.exp(log_evidence("slope", X, Y, log_root, 0, 0, noise, (1, 1)))
    weights *= stats.gamma.pdf(root, 9, scale=0.5) * stats.halfnorm.pdf(noise_sd, scale=0.5)
    assert_follows(draws["root"], root, weights)
    assert_follows(draws["noise_sd"], noise_sd, weights)


@pytest.mark.filterwarnings("ignore:The data cannot place")
def test_a_binary_line_of_either_sign():
    x, successes = np.array([0.0, 0.5, 1.0]), np.array([2, 3, 3])
    result = br.fit(x, successes, trials=5, target=0.5, response="binary", method=br.LinearModel())
    prior = result.surrogate._posterior_spec(result._task, result._data, ()).spec
    draws = result.posterior(seed=0)["posterior"]
    root, log_size = np.linspace(-4, 5, 900)[:, None], np.linspace(-5, 8, 300)
    slope = np.append(np.exp(log_size), -np.exp(log_size))
    chance = special.expit(slope[:, None] * (x - root[..., None]))
    weights = (chance**successes * (1 - chance) ** (5 - successes)).prod(axis=2)
    weights *= stats.norm.pdf(root, prior.root.mean, prior.root.sd)
    weights *= np.tile(stats.norm.pdf(log_size, prior.slope.mean, prior.slope.sd), 2)
    assert 0.1 < (draws["slope"] < 0).mean() < 0.5
    assert_follows(draws["root"], root, weights)
    assert_follows(draws["slope"], slope, weights)


@pytest.mark.filterwarnings("ignore:The data cannot place")
@pytest.mark.slow
def test_counts_with_a_latent_process():
    x, y = np.array([0.0, 1.0, 2.5]), np.array([1, 7, 9])
    method = br.AdditiveErrorModel(
        root_prior=(1, 1), slope_prior=(1, 0.5), tau=(0, 2), decay=(1, 1)
    )
    draws = br.fit(x, y, target=4, response="count", method=method).posterior(seed=0)["posterior"]
    rng, size = np.random.default_rng(0), 200_000
    root, slope, tau = rng.normal(1, 1, size), rng.normal(1, 0.5, size), rng.uniform(0, 2, size)
    shape = joseph_covariance("additive", x, root[:, None, None], 1.0) + 1e-12 * np.eye(3)
    error = (np.linalg.cholesky(shape) @ rng.standard_normal((size, 3, 1)))[..., 0]
    eta = slope[:, None] * (x - root[:, None]) + tau[:, None] * error
    weights = stats.poisson.pmf(y, 4 * np.exp(eta)).prod(axis=1)
    for name, values in {"root": root, "slope": slope, "tau": tau}.items():
        assert_follows(draws[name], values, weights, ess=600)


def test_kriging_with_a_learned_length():
    kernel = ConstantKernel(4.0, "fixed") * RBF(2.0, (1.0, 10.0))
    draws = br.fit(X, Y, method=br.ZeroMeanKriging(kernel, 0.4)).posterior(seed=0)["posterior"]
    grid, lengths = np.linspace(X[0], X[-1], 30), np.geomspace(1, 10, 301)[1::2]
    roots, weights = [], []
    for seed, length in enumerate(lengths):
        fixed = kernel.clone_with_theta(np.log([length]))
        fit = GaussianProcessRegressor(fixed, alpha=0.16, optimizer=None).fit(X[:, None], Y)
        mean, covariance = fit.predict(grid[:, None], return_cov=True)
        curves = np.random.default_rng(seed).multivariate_normal(mean, covariance, 100)
        roots.append([np.interp(0, np.maximum.accumulate(each), grid) for each in curves])
        weights.append(np.exp(fit.log_marginal_likelihood_value_))
    assert_follows(draws["length_scale"], lengths, weights, ess=400)
    assert_follows(draws["root"], np.array(roots), np.array(weights)[:, None], ess=600)
