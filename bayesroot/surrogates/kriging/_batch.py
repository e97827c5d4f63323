"""One output's Kriging under S sets of hyperparameters at once, for the sampler.

scikit-learn evaluates a kernel for one set at a time, at a cost that is mostly overhead. So sums,
products, constants and the kernels of a scaled distance are taken apart here; others are looped.
Shapes: theta (S, t) as in `MarginalLikelihood`; k distinct points, q others, p basis functions.
"""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, Product, Sum

from bayesroot.core._validation import Floats

from ._learning import MarginalLikelihood
from ._process import JITTER

_ORIGIN = np.zeros((1, 1))


class KernelBatch:
    """A kernel's values (S, ...) between points a and b, as a function of its `theta`."""

    def __init__(self, kernel: Any) -> None:
        self.kernel, self.size = kernel, kernel.n_dims
        self.parts = []
        if type(kernel) in (Sum, Product):
            self.parts = [KernelBatch(kernel.k1), KernelBatch(kernel.k2)]
        self.unit = None
        if type(kernel) in (RBF, Matern):
            self.unit = Matern(nu=kernel.nu) if type(kernel) is Matern else RBF()

    def __call__(self, theta: Floats, a: Floats, b: Floats | None) -> Floats:
        """Broadcastable to (S, len(a), len(b)); without b, to the variances (S, len(a), 1)."""
        kernel = self.kernel
        if self.size == 0:
            return _values(kernel, a, b)[None]
        if self.parts:
            first, second = self.parts
            values = first(theta[:, : first.size], a, b), second(theta[:, first.size :], a, b)
            return values[0] + values[1] if type(kernel) is Sum else values[0] * values[1]
        if type(kernel) is ConstantKernel:
            return np.exp(theta[:, :, None]) * np.ones((len(a), 1 if b is None else len(b)))
        if self.unit is None:
            return np.array([_values(kernel.clone_with_theta(row), a, b) for row in theta])
        if b is None:
            return np.ones((1, len(a), 1))
        squares = ((a[:, None] - b) ** 2).reshape(-1, a.shape[1])
        distance = np.sqrt(np.exp(-2 * theta) * np.ones(a.shape[1]) @ squares.T)
        return np.reshape(self.unit(_ORIGIN, distance.reshape(-1, 1)), (-1, len(a), len(b)))


def _values(kernel: Any, a: Floats, b: Floats | None) -> Floats:
    return np.asarray(kernel.diag(a)[:, None] if b is None else kernel(a, b))


class KrigingBatch:
    def __init__(self, likelihood: MarginalLikelihood) -> None:
        self.likelihood, self.data = likelihood, likelihood.data
        self._kernel = KernelBatch(likelihood.process(likelihood.center).kernel)
        self._terms = likelihood.orthonormal(self.data.x)

    def log_likelihood(self, theta: Floats) -> Floats:
        """(S,), as `MarginalLikelihood.log_likelihood`."""
        data, (k, p) = self.data, self._terms.shape
        factor = np.linalg.cholesky(self._covariance(theta, np.zeros((k, 0)))[0])
        whitened = _forward(factor, np.column_stack([self._terms, data.y]))
        # R's diagonal holds the trend's determinant and then, if any, the residual's length.
        diagonal = np.abs(np.asarray(np.linalg.qr(whitened, mode="r")).diagonal(axis1=1, axis2=2))
        value = -np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        value -= np.log(diagonal[:, :p]).sum(axis=1) + (diagonal[:, p:] ** 2).sum(axis=1) / 2
        if self.likelihood.learns_noise:
            value -= data.dof * theta[:, -1] + data.scatter * np.exp(-2 * theta[:, -1]) / 2
        return np.asarray(value)

    def moments(self, theta: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The mean and its sd (S, q)."""
        weights, right, _ = self._weights(theta, points)
        variance = self.kernel(theta, points, None)[..., 0] - (weights * right).sum(axis=1)
        return self.data.y @ weights[:, : len(self.data.y)], np.sqrt(np.maximum(variance, 1e-300))

    def draw(
        self, theta: Floats, points: Floats, scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """Curves (S, k + q) at the data and the points, with given standard scores at points[0]."""
        k, points = len(self.data.y), np.vstack([self.data.x, points])
        weights, _, noise = self._weights(theta, points)
        weights = weights[:, :k].swapaxes(1, 2)
        prior = self.kernel(theta, points, points) * (1 + JITTER / 10 * np.eye(len(points)))
        factor = np.linalg.cholesky(prior)
        # A draw's error is that of Kriging a draw from the prior (Matheron's rule).
        loadings = [factor - weights @ factor[:, :k], weights * np.sqrt(noise[:, None])]
        loading = np.concatenate(loadings, axis=2)
        first = loading[:, k] / np.linalg.norm(loading[:, k], axis=1, keepdims=True)
        z = rng.standard_normal((len(scores), first.shape[1]))
        z += (scores - (z * first).sum(axis=1))[:, None] * first
        errors = z @ loading[0].T if len(loading) == 1 else (loading @ z[..., None])[..., 0]
        return np.asarray(weights @ self.data.y + errors)

    def kernel(self, theta: Floats, a: Floats, b: Floats | None) -> Floats:
        return self._kernel(theta[:, : self._kernel.size], a, b)

    def _covariance(self, theta: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Γ bordered by `terms` (k, p), and the noise variances (S, k)."""
        data, (k, p) = self.data, terms.shape
        matrix = np.zeros((len(theta), k + p, k + p))
        matrix[:, :k, :k] = self.kernel(theta, data.x, data.x)
        matrix[:, :k, k:], matrix[:, k:, :k] = terms, terms.T
        diagonal = np.einsum("sii->si", matrix)[:, :k]
        noise_sd = np.exp(theta[:, -1:]) if self.likelihood.learns_noise else np.nan
        noise = np.maximum(data.variance(noise_sd), JITTER * diagonal)
        diagonal += noise
        return matrix, noise

    def _weights(self, theta: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The solution (S, k + p, q) of the Kriging equations, their right side, and the noise."""
        matrix, noise = self._covariance(theta, self._terms)
        right = np.empty((*matrix.shape[:2], len(points)))
        right[:, : len(self._terms)] = self.kernel(theta, self.data.x, points)
        right[:, len(self._terms) :] = self.likelihood.orthonormal(points).T
        return np.asarray(np.linalg.solve(matrix, right), float), right, noise


def _forward(factor: np.ndarray, right: Floats) -> Floats:
    """L⁻¹·right for each triangular L, which numpy would factor again."""
    solution = np.empty((len(factor), *right.shape))
    for i, row in enumerate(right):
        known = (factor[:, None, i, :i] @ solution[:, :i])[:, 0]
        solution[:, i] = (row - known) / factor[:, i, i, None]
    return solution
