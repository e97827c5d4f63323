"""The MAP search and the root's marginal, against eq. 8 written out on a brute-force grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayesroot as br

KINDS = ("additive", "slope", "pinned")


def make(kind, *arguments, **settings):
    if kind == "additive":
        return br.AdditiveErrorModel(*arguments, **settings)
    return br.SlopeErrorModel(*arguments, **settings, pinned=kind == "pinned")


def correlation(kind, x, root, decay, power=2):
    u = (x - np.atleast_1d(root)[:, None])[:, :, None]
    free, near = np.exp(-decay * np.abs(x[:, None] - x) ** power), np.exp(-decay * abs(u) ** power)
    pinned = (1 - near - near.swapaxes(1, 2) + free) / 2
    if kind == "additive":
        return pinned
    return u * u.swapaxes(1, 2) * (free if kind == "slope" else pinned)


def equation_8(kind, x, y, variance, priors, root, tau, decay, power=2):
    """At the best slope, for each root; and that slope's precision."""
    (root_mean, root_sd), (slope_mean, slope_sd) = priors
    root = np.atleast_1d(root)
    matrix = variance * np.eye(len(x)) + tau**2 * correlation(kind, x, root, decay, power)
    inverse, u = np.linalg.inv(matrix), x - root[:, None]
    precision = np.einsum("gi,gij,gj->g", u, inverse, u) + slope_sd**-2
    slope = (np.einsum("gi,gij,j->g", u, inverse, y) + slope_mean * slope_sd**-2) / precision
    residual = y - slope[:, None] * u
    value = np.linalg.slogdet(matrix)[1] + np.einsum("gi,gij,gj->g", residual, inverse, residual)
    value += ((root - root_mean) / root_sd) ** 2 + ((slope - slope_mean) / slope_sd) ** 2
    return value, precision


def wiggle(seed, n, noise_sd):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(-1, 2, n))
    return x, br.problems.get("wiggle").mean(x) + noise_sd * rng.standard_normal(n)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "noise_sd", "power"), [(4, 0.05, 2), (8, 0.003, 2), (7, 0.02, 1)])
def test_no_grid_point_beats_the_map(kind, n, noise_sd, power):
    x, y = wiggle(n, n, noise_sd)
    priors, roots = ((-1, 1), (0.5, 0.1)), np.linspace(-2, 3, 300)
    model = make(kind, noise_sd, *priors, (0, 2), (0, 100), power=power).fit(x, y)
    given = kind, x, y, noise_sd**2, priors
    found = equation_8(*given, model.root_, model.tau_, model.decay_, power)[0][0]
    grid = [
        equation_8(*given, roots, tau, decay, power)[0]
        for tau in np.geomspace(0.05, 2, 9)
        for decay in np.geomspace(0.03, 100, 9)
    ]
    assert found <= np.min(grid) + 1e-4


@pytest.mark.parametrize("kind", KINDS[:2])
def test_flat_priors_give_the_global_mle_among_the_minima_of_proposition_1(kind):
    x, y = wiggle(3, 6, 0)
    flat, roots = ((0, np.inf), (0, np.inf)), np.linspace(-1, 2, 12_001)
    model = make(kind, 1e-3, *flat, (1, 1), (30, 30)).fit(x, y)
    values = equation_8(kind, x, y, 1e-6, flat, roots, 1, 30)[0]
    assert np.sum((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])) >= len(x) - 1
    assert model.root_ == pytest.approx(roots[values.argmin()], abs=3e-4)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_learned_noise_with_replicates_and_stated_errors_is_a_minimum(kind):
    x, y = wiggle(5, 18, 0.05)
    x[1], x[7], priors = x[0], x[6], ((0, 1), (1, 1))
    se = np.where(np.arange(18) % 3 == 2, 0.03, np.nan)
    study = br.Study((-1, 2), method=make(kind, None, *priors, (0, 2), (0, 20)))
    study.add(x[np.isnan(se)], y[np.isnan(se)])
    study.add(x[2::3], y[2::3], se=0.03)
    model = study.result().surrogate

    def value(point):
        variance = np.nan_to_num(se, nan=point[3]) ** 2
        return equation_8(kind, x, y, variance, priors, *point[:3])[0][0]

    found = model.root_, model.tau_, model.decay_, model.noise_sd_
    box = [(-1, 2), (0, 2), (0, 20), (0.001, 1)]
    assert value(found) <= optimize.minimize(value, (0.3, 0.3, 3, 0.05), bounds=box).fun + 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_interval_matches_quadrature(kind):
    x, y = wiggle(1, 14, 0.15)
    priors, roots = ((0, 1), (1, 0.3)), np.linspace(-0.6, 1.2, 181)
    density = 0
    for tau in (np.arange(16) + 0.5) / 16 * 0.4:
        for decay in (np.arange(10) + 0.5) / 10 * 5:
            value, precision = equation_8(kind, x, y, 0.15**2, priors, roots, tau, decay)
            density += np.exp(-value / 2) / np.sqrt(precision)
    expected = np.interp([0.05, 0.95], (np.cumsum(density) - density / 2) / density.sum(), roots)
    result = br.fit(x, y, method=make(kind, 0.15, *priors, (0, 0.4), (0, 5)))
    assert_allclose(result.interval(0.9), expected, atol=0.03 * np.ptp(expected))


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_count_response_minimises_the_laplace_objective(kind):
    x, y = np.linspace(0, 3, 7), np.array([1, 1, 4, 12, 19, 22, 24])
    method = make(kind, None, (1, 1), (1, 0), (0.5, 0.5), (1, 1))
    found = br.fit(x, y, target=8, response="count", method=method).root

    def value(root):
        prior = 0.25 * correlation(kind, x, root, 1)[0]
        line, eta = np.log(8) + x - root, np.log(y)
        for _ in range(20):  # the textbook iteration, in function space
            rate = np.exp(eta)
            pull = np.linalg.solve(prior + np.diag(1 / rate), eta - line + (y - rate) / rate)
            eta = line + prior @ pull
        occam = np.linalg.slogdet(np.eye(7) + prior * rate)[1]
        return 2 * (rate - y * eta).sum() + pull @ prior @ pull + occam + (root - 1) ** 2

    assert found == pytest.approx(optimize.minimize_scalar(value, bounds=(0.5, 2)).x, abs=1e-3)


def test_a_binary_interval_matches_quadrature():
    x, hits = np.arange(1.0, 6), np.array([1, 4, 9, 16, 19])
    root, slope = np.linspace(1, 5, 401)[:, None, None], np.linspace(0, 4, 201)[:, None]
    rate = special.expit(slope * (x - root) + special.logit(0.7))
    likelihood = (rate**hits * (1 - rate) ** (20 - hits)).prod(axis=2, keepdims=True)
    density = (likelihood * np.exp(-((root - 3) ** 2 + (slope - 1) ** 2) / 2)).sum(axis=(1, 2))
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    method = br.WuMAP(None, (3, 1), (1, 1))
    result = br.fit(x, hits, trials=20, target=0.7, response="binary", method=method)
    assert_allclose(result.interval(), np.interp([0.025, 0.975], cdf, root.ravel()), atol=0.01)
