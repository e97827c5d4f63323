"""Learn one output's hyperparameters from their marginal likelihood.

The trend is integrated out (restricted likelihood). `theta` holds the logarithms of the kernel's
free hyperparameters, in scikit-learn's order, and then that of the noise sd if it is learned.
Shapes: n rows, k distinct points, m outputs.
"""

import copy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg, optimize
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._pooling import pool_replicates, pure_error_dof
from bayesroot.roots._stated_errors import least_unstated_sd

from ._process import JITTER, RANK_TOLERANCE, Basis, Process, factorize

# Stands in for a variance of 0, so that exact values can be weighted like the rest.
EXACT = 1e-200


@dataclass(frozen=True, eq=False)
class OutputData:
    """One output's rows, with those at the same point averaged."""

    x: Floats  # (k, d)
    y: Floats  # (k,)
    weight: Floats  # (k,) 1/variance; in units of 1/noise_sd² where `learned`
    learned: Bools  # (k,)
    scatter: float  # the replicates' sum of squares about those means, where `learned`
    dof: float  # and its degrees of freedom

    def variance(self, noise_sd: Floats | float) -> Floats:
        return np.where(self.learned, noise_sd**2, 1.0) / self.weight


def by_output(x: Floats, y: Floats, data: Observations, variance: Floats) -> list[OutputData]:
    """Pool the rows y (n, m) of `data`, whose `variance` (n, m) is NaN where it is learned."""
    learned = np.isnan(variance)
    weight = np.where(learned, data.count[:, None], 1 / np.maximum(variance, EXACT))
    keys = np.column_stack([x, learned])
    pooled = pool_replicates(keys, y, weight, data.scatter, pure_error_dof(data))
    first = pooled.grouping.first
    columns = pooled.y.T, pooled.weight.T, learned[first].T, np.einsum("kjj->jk", pooled.scatter)
    return [
        OutputData(x[first], mean, total, rows, scatter[rows].sum(), pooled.dof[rows].sum())
        for mean, total, rows, scatter in zip(*columns, strict=True)
    ]


class MarginalLikelihood:
    """The marginal likelihood of `theta`, with its prior: normal, cut to `bounds`."""

    def __init__(self, kernel: Any, basis: Basis, data: OutputData, span: Floats) -> None:
        self.basis, self.data = basis, data
        _, singular, right = np.linalg.svd(basis(data.x), full_matrices=False)
        kept = singular > RANK_TOLERANCE * singular.max(initial=0)
        self._to_orthonormal = right[kept].T / singular[kept]
        self._terms = terms = self.orthonormal(data.x)
        spread = np.sqrt(np.mean((data.y - (data.y.mean() if terms.size else 0)) ** 2))
        spread = spread or np.sqrt(data.scatter / max(data.dof, 1)) or abs(data.y[0]) or 1.0
        self._kernel = _default_kernel(spread, span) if kernel is None else copy.deepcopy(kernel)
        self.free = [each for each in self._kernel.hyperparameters if not each.fixed]
        self.center = self._kernel.theta
        self.bounds = self._kernel.bounds.reshape(-1, 2)
        self.sd = np.full(len(self.center), np.inf)
        if kernel is None:
            # Weak priors, because a handful of points cannot tell a rough curve from noise.
            self.sd = np.append(3.0, np.ones(len(span)))
        self.learns_noise = bool(data.learned.any())
        if self.learns_noise:
            stated = data.weight[~data.learned] ** -0.5
            least = least_unstated_sd(stated, data.weight[data.learned].sum())
            ends = np.log(max(spread, least)) + np.log([1e-8, 1e6])
            ends[0] = max(ends[0], np.log(least or EXACT))
            self.center = np.append(self.center, np.log(max(0.1 * spread, 2 * least)))
            self.bounds = np.vstack([self.bounds, ends])
            self.sd = np.append(self.sd, 3.0 if kernel is None else np.inf)
        # The count of observations that are left for estimating the noise.
        self.dof = len(data.y) + data.dof - self._terms.shape[1]

    def orthonormal(self, x: Floats) -> Floats:
        """A basis of the trend that is orthonormal over the data."""
        return self.basis(x) @ self._to_orthonormal

    def process(self, theta: Floats) -> Process:
        self._set(theta)
        data = self.data
        variance = np.maximum(data.variance(self.noise_sd(theta)), EXACT)
        return Process(copy.deepcopy(self._kernel), self.basis, data.x, data.y, variance)

    def noise_sd(self, theta: Floats) -> float:
        return float(np.exp(theta[-1])) if self.learns_noise else np.nan

    def log_likelihood(self, theta: Floats) -> tuple[float, Floats]:
        """Up to a constant, with its gradient; −inf where the kernel is not a covariance."""
        data, terms = self.data, self._terms
        self._set(theta)
        covariance, slopes = self._kernel(data.x, eval_gradient=True)
        variance = data.variance(self.noise_sd(theta))
        floor = JITTER * covariance.diagonal()
        try:
            factor = factorize(covariance + np.diag(np.maximum(variance, floor)))
        except linalg.LinAlgError:
            return -np.inf, np.zeros(len(theta))
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        value = -np.log(factor.diagonal()).sum()
        if terms.size:
            q, r = np.linalg.qr(root @ terms)
            value -= np.log(np.abs(r.diagonal())).sum()
            root = root - q @ (q.T @ root)
        whitened = root @ data.y
        alpha = whitened @ root
        value -= whitened @ whitened / 2
        pull = (np.outer(alpha, alpha) - root.T @ root) / 2  # ∂value/∂Γ
        floored, diagonal = variance < floor, pull.diagonal().copy()
        np.fill_diagonal(pull, diagonal * (1 + JITTER * floored))
        gradient = pull.ravel() @ slopes.reshape(pull.size, -1)
        if self.learns_noise:
            misfit = data.scatter / self.noise_sd(theta) ** 2
            value -= data.dof * theta[-1] + misfit / 2
            from_means = 2 * (diagonal * variance)[data.learned & ~floored].sum()
            gradient = np.append(gradient, from_means + misfit - data.dof)
        return float(value), gradient

    def maximize(self) -> Floats:
        """The posterior mode of `theta`, starting at `center` and at a much smaller noise sd."""
        if len(self.center) == 0:
            return self.center

        def loss(theta: Floats) -> tuple[float, Floats]:
            value, gradient = self.log_likelihood(theta)
            score = (theta - self.center) / self.sd
            # asinh compresses a huge loss, or a start far from the mode would overshoot it.
            excess = (score @ score / 2 - max(value, -1e300) - level) / stretch
            slope = (score / self.sd - gradient) / np.hypot(1, excess)
            return stretch * np.arcsinh(excess) / size, slope / size

        starts = [np.clip(self.center, *self.bounds.T)]
        if self.learns_noise:
            starts.append(np.append(starts[0][:-1], starts[0][-1] - 3))
        size = np.sqrt(len(self.data.y) + self.data.dof)
        level, stretch = size**2 * np.log(np.abs(self.data.y).max() or 1), 30 * size**2
        fits = [
            optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=self.bounds)
            for start in starts
        ]
        return np.asarray(min(fits, key=lambda fit: fit.fun).x)

    def _set(self, theta: Floats) -> None:
        """What ``kernel.theta = theta`` does, without its introspection at every step."""
        values, start = np.exp(theta), 0
        for parameter in self.free:
            *path, name = parameter.name.split("__")
            stop = start + parameter.n_elements
            value = values[start:stop] if parameter.n_elements > 1 else values[start]
            setattr(reduce(getattr, path, self._kernel), name, value)
            start = stop


def _default_kernel(spread: float, span: Floats) -> Any:
    """Matérn 5/2 with a length per coordinate, scaled to the data so that units do not matter."""
    length = span * np.sqrt(len(span))
    amplitude = ConstantKernel(spread**2, (1e-8 * spread**2, 1e6 * spread**2))
    return amplitude * Matern(length, np.outer(length, [1e-3, 1e2]), nu=2.5)
