"""The numerical parts of the system model, against dense formulas and other solvers."""

import numpy as np
import pytest
from scipy import stats

from bayesroot.surrogates.multiscale.system._process import (
    _RATIOS,
    RATIO_PENALTY,
    Likelihood,
    MultiscaleKernel,
    Process,
)
from bayesroot.surrogates.multiscale.system._sites import (
    Sites,
    capacity,
    distinct_sites,
    merge_neighbours,
)


def rows_of(x, y):
    n, m = y.shape
    return Sites(x[:, None], y, np.ones((n, 1)), np.ones(n), np.zeros((n, m, m)), np.zeros(n))


def test_the_mixture_equals_dense_gaussian_process_formulas():
    rng = np.random.default_rng(0)
    x, queries, precision = rng.random((25, 2)), rng.random((4, 2)), rng.uniform(1, 3, (25, 1))
    z = np.sin(3 * x[:, :1]) - x[:, 1:] + 0.1 * rng.normal(size=(25, 1))
    kernel = MultiscaleKernel(np.full(2, 0.5), 1.0)
    process = Process(kernel, x[:, None], Likelihood(z, precision, np.zeros(1), 0.0))

    scores, means, variances = [], [], []
    for h, member in enumerate(kernel.members):
        gram, cross = (
            kernel(x, x)[h] + np.diag(kernel.roughness(x)[h] + member[4] ** 2),
            kernel(queries, x)[h],
        )
        prior = np.diag(kernel(queries, queries)[h]) + kernel.roughness(queries)[h]
        for ratio in _RATIOS[:20] / precision.sum():
            covariance = ratio * gram + np.diag(1 / precision[:, 0])
            scale = z[:, 0] @ np.linalg.solve(covariance, z[:, 0]) / len(z)
            evidence = stats.multivariate_normal(cov=scale * covariance).logpdf(z[:, 0])
            weights = ratio * np.linalg.solve(covariance, cross.T).T
            scores.append(evidence + member[2] - RATIO_PENALTY * np.log(ratio))
            means.append(weights @ z[:, 0])
            variances.append(scale * ratio * (prior - (weights * cross).sum(axis=1)))
    share = np.exp(scores - np.max(scores))
    mean = np.average(means, axis=0, weights=share)
    variance = np.average(variances + np.square(means - mean), axis=0, weights=share)

    # The process drops members of negligible weight, hence the tolerances.
    ours = process.moments(queries)
    assert ours[0][:, 0] == pytest.approx(mean, abs=2e-3)
    assert ours[1][:, 0] == pytest.approx(variance, rel=0.05)
    assert process.mean(queries) == pytest.approx(ours[0])
    assert process.influence(queries[0]).T @ (np.sqrt(precision) * z) == pytest.approx(
        ours[0][0, 0]
    )


def test_replicates_keep_their_mean_and_scatter():
    y = np.random.default_rng(1).normal(size=(12, 2))
    sites = distinct_sites(rows_of(np.repeat([[0.1, 0.2], [0.7, 0.4]], 6, axis=0), y))
    assert sites.y[1] == pytest.approx(y[6:].mean(axis=0))
    assert sites.scatter[1] / sites.dof[1] == pytest.approx(np.cov(y[6:].T))


def test_pooled_neighbours_are_exact_for_a_bowl():
    x = np.random.default_rng(2).random((3000, 3))
    sites = merge_neighbours(rows_of(x, (x**2 + x).sum(axis=1, keepdims=True)), np.full(3, 0.3))
    assert len(sites.y) == capacity(3)
    assert (sites.nodes**2 + sites.nodes).sum(axis=2).mean(axis=1) == pytest.approx(sites.y[:, 0])
