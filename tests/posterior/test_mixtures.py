import numpy as np
import pytest
from scipy import special, stats

import bayesroot as br
from bayesroot.core._responses import Count
from bayesroot.posterior._expectation_propagation import propagated_mixture
from bayesroot.surrogates.multiscale.scalar.model._conjugate import conjugate_mixture


def test_the_conjugate_mixture_matches_dense_formulas():
    rng = np.random.default_rng(0)
    design = np.concatenate([np.ones((2, 15, 1)), rng.normal(size=(2, 15, 3))], axis=2)
    y, weight, ratios = rng.normal(size=15), rng.uniform(0.5, 2, 15), np.array([0.1, 0.5])
    mixture = conjugate_mixture(design, y, weight, (3.0, 4.0), ratios, np.zeros((2, 2)))

    evidence = []
    for k, (basis, ratio) in enumerate(np.ndindex(2, 2)):
        rows = design[basis]
        precision = rows.T * weight @ rows + np.diag([0, 1, 1, 1]) / ratios[ratio] ** 2
        mean = np.linalg.solve(precision, rows.T @ (weight * y))
        squares = 3 + weight @ (y * (y - rows @ mean))
        np.testing.assert_allclose(mixture.mean[k], mean)
        covariance = mixture.factor[k] @ mixture.factor[k].T
        np.testing.assert_allclose(covariance, squares / 18 * np.linalg.inv(precision), atol=1e-12)
        evidence.append(ratios[ratio] ** -3 * np.linalg.det(precision) ** -0.5 * squares**-9)
    np.testing.assert_allclose(mixture.weight, evidence / np.sum(evidence))

    means, scales = mixture.components_at(design)
    exact = mixture.weight @ stats.t.cdf(means / scales, 18)
    np.testing.assert_allclose(mixture.probability_positive(design), exact, atol=1e-3)


@pytest.mark.parametrize(
    ("response", "y"),
    [
        (br.Binary(), [0, 0.25, 0.25, 1, 1]),
        (br.Binary("probit"), [0, 0, 0, 1, 1]),  # separated, where Laplace's method fails
        (Count(), [0, 0.5, 1, 2.25, 5]),
    ],
)
def test_expectation_propagation_matches_a_brute_force_grid(response, y):
    design = np.column_stack([np.ones(5), np.linspace(-1, 1, 5)])
    y, count, prior_sd = np.array(y, float), np.full(5, 4.0), np.array([[2.0, 1.5], [2.0, 6.0]])
    mixture = propagated_mixture(
        design[None], y, count, response, 0.0, np.zeros(2, int), prior_sd, np.zeros(2)
    )

    grid = np.stack(np.meshgrid(np.linspace(-10, 10, 301), np.linspace(-10, 30, 401)), -1).reshape(
        -1, 2
    )
    log_likelihood = response.log_likelihood(grid @ design.T, y) @ count
    log_mass = log_likelihood + stats.norm.logpdf(grid, 0, prior_sd[:, None]).sum(axis=2)
    mass = special.softmax(log_mass)
    np.testing.assert_allclose(mixture.weight, mass.sum(axis=1), atol=0.03)
    mean = mass.sum(axis=0) @ grid
    sd = np.sqrt(mass.sum(axis=0) @ (grid - mean) ** 2)
    ours = mixture.moments(np.eye(2)[None])
    np.testing.assert_allclose(ours[0] / sd, mean / sd, atol=0.25)
    np.testing.assert_allclose(ours[1], sd, rtol=0.25)  # a Gaussian cuts the long tail short


def test_counts_of_any_size_leave_the_fit_finite():
    x = np.linspace(-1, 1, 6)
    design = np.vander(x, 9, increasing=True)[None]
    prior = np.zeros(1, int), np.full((1, 9), 100.0), np.zeros(1)
    fit = propagated_mixture(design, np.exp(x), np.full(6, 1e18), Count(), 0.0, *prior)
    assert fit.mean_at(design) == pytest.approx(x, abs=0.01)
