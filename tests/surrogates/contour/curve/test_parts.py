"""The curve model's algebra, against dense formulas, differences and scipy."""

import numpy as np
import pytest
from scipy import special, stats

from bayesroot.surrogates.contour.curve import _averaging
from bayesroot.surrogates.contour.curve._basis import ContextBasis
from bayesroot.surrogates.contour.curve._root import Marginals
from bayesroot.surrogates.contour.curve._surfaces import FlatSurface, RootedSurface, Sites


@pytest.mark.parametrize("p", [1, 2])
def test_the_trend_is_a_plane_also_beyond_the_box(p):
    basis, c = ContextBasis(p, 5), np.random.default_rng(0).uniform(-0.1, 1.1, (50, p))
    expected = np.column_stack([np.ones(50), c - 0.5])
    np.testing.assert_allclose(basis.splines(c) @ basis.trend, expected, atol=1e-12)


def test_the_splines_carry_the_covariance_of_the_process():
    basis, c = ContextBasis(1, 32), np.linspace(0, 1, 30)[:, None]
    factor = basis.splines(c) @ basis.processes[1]
    np.testing.assert_allclose(factor @ factor.T, np.exp(-((c - c.T) ** 2) / 0.18), atol=0.01)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("make", [FlatSurface, lambda basis: RootedSurface(basis, -1, (0.3, 1))])
def test_the_jacobian_is_that_of_differences(make, p):
    rng, surface = np.random.default_rng(0), make(ContextBasis(p, 4))
    sites = Sites.at(surface.basis, rng.random((20, 1 + p)))
    theta = rng.normal(0, 0.1, surface.basis.size + len(surface.sd))
    differences = [
        (surface.eta(theta + step, sites) - surface.eta(theta - step, sites)) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(surface.jacobian(theta, sites).T, differences, atol=1e-6)


def test_the_average_is_the_mixture_of_every_case_solved_densely():
    rng, basis, noise = np.random.default_rng(0), ContextBasis(1, 6), 0.05
    c, sd, size = rng.random((25, 1)), np.array([0.5, 0.5]), basis.size
    design = np.hstack([basis.splines(c), basis.splines(c) @ basis.trend])
    y = 0.6 * np.abs(c[:, 0] - 0.4) + rng.normal(0, noise, 25)

    count, bent = basis.bends.shape[1], _averaging.BEND_PROBABILITY
    bends = [(0 * basis.bends[:, 0], 1 - bent)] + [(each, bent / count) for each in basis.bends.T]
    chances = stats.norm.pdf(np.log(_averaging.AMPLITUDES), np.log(0.35), 1.2)
    chances = 0.88 * chances / chances.sum() + 0.12 * (np.arange(10) == 1)
    logs, means, squares = [], [], []
    for process, log_weight in zip(basis.processes, basis.log_weights, strict=True):
        for amplitude, chance in zip(_averaging.AMPLITUDES, chances, strict=True):
            for bend, share in bends:
                prior = np.diag(np.append(np.zeros(size), sd**2))
                prior[:size, :size] = amplitude**2 * process @ process.T
                prior[:size, :size] += _averaging.BEND_SD**2 * np.outer(bend, bend)
                marginal = design @ prior @ design.T + noise**2 * np.eye(25)
                gain = np.linalg.solve(marginal, design @ prior).T
                density = stats.multivariate_normal.logpdf(y, cov=marginal)
                logs.append(log_weight + np.log(chance * share) + density)
                means.append(gain @ y)
                squares.append(prior - gain @ design @ prior + np.outer(gain @ y, gain @ y))
    weights = special.softmax(logs)
    mean = weights @ means
    covariance = np.tensordot(weights, squares, 1) - np.outer(mean, mean)

    result = _averaging.average(basis, design.T @ design / noise**2, y @ design / noise**2, sd)
    at_zero = stats.norm.logpdf(y, 0, noise).sum()
    assert result.log_evidence + at_zero == pytest.approx(special.logsumexp(logs))
    # The moments are those of a sample of the cases, so they agree to a small part of an sd.
    spread, found = (np.diag(design @ each @ design.T) for each in (covariance, result.covariance))
    assert (np.abs(design @ (result.mean - mean)) < 0.03 * np.sqrt(spread)).all()
    np.testing.assert_allclose(found, spread, rtol=0.03)


def test_a_marginal_is_students_without_skew_and_log_normal_with_it():
    roots = Marginals(*np.array([[1.0, 1.0], [0.5, 0.5], [1e-9, 0.5], [5, 1e9]]))
    for q in 0.01, 0.3, 0.975:
        expected = np.array([stats.t.ppf(q, 5, 1, 0.5), stats.lognorm.ppf(q, 0.5)])
        np.testing.assert_allclose(roots.quantile(q), expected, rtol=1e-6)
        np.testing.assert_allclose(roots.cdf(expected), q, rtol=1e-6)
