"""Pool replicates, and learn one output's hyperparameters from their marginal likelihood.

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

from .._validation import Bools, Floats
from ._kriging_process import JITTER, RANK_TOLERANCE, Basis, Process, factorize

# Stands in for a variance of 0, so that exact values can be weighted like the rest.
EXACT = 1e-200


@dataclass(frozen=True, eq=False)
class Pooled:
    """One output's rows, with those at the same point averaged."""

    x: Floats  # (k, d)
    y: Floats  # (k,)
    weight: Floats  # (k,) 1/variance; in units of 1/noise_sd² where `learned`
    learned: Bools  # (k,)
    scatter: float  # the replicates' sum of squares about those means, where `learned`
    dof: float  # and its degrees of freedom

    def variance(self, noise_sd: float) -> Floats:
        return np.where(self.learned, noise_sd**2, 1.0) / self.weight


def pool(x: Floats, y: Floats, count: Floats, scatter: Floats, variance: Floats) -> list[Pooled]:
    """Pool rows y (n, m) whose `variance` (n, m) is NaN where it is noise_sd²/count."""
    learned = np.isnan(variance)
    keys = np.column_stack([x + 0.0, learned])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    group = group.ravel()
    outputs = []
    for j, rows in enumerate(learned.T):
        weight = np.where(rows, count, 1 / np.maximum(variance[:, j], EXACT))
        total = np.bincount(group, weight)
        mean = np.bincount(group, weight / total[group] * y[:, j])
        within = (scatter[:, j] + count * (y[:, j] - mean[group]) ** 2)[rows].sum()
        dof = count[rows].sum() - rows[first].sum()
        outputs.append(Pooled(x[first], mean, total, rows[first], within, dof))
    return outputs


class Evidence:
    """The marginal likelihood of `theta`, with its prior: normal, cut to `bounds`."""

    def __init__(self, kernel: Any, basis: Basis, data: Pooled, span: Floats) -> None:
        self.basis, self.data = basis, data
        terms = basis(data.x)
        self._terms = linalg.orth(terms, RANK_TOLERANCE) if terms.size else terms
        self._table = np.column_stack([self._terms, data.y])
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
            self.center = np.append(self.center, np.log(0.1 * spread))
            self.bounds = np.vstack([self.bounds, np.log(spread) + np.log([1e-8, 1e6])])
            self.sd = np.append(self.sd, 3.0 if kernel is None else np.inf)
        # The count of observations that are left for estimating the noise.
        self.dof = len(data.y) + data.dof - self._terms.shape[1]

    def process(self, theta: Floats, lasting: bool = True) -> Process:
        """Unless `lasting`, it shares its kernel with this object, and holds until the next call."""
        self._set(theta)
        data = self.data
        variance = np.maximum(data.variance(self.noise_sd(theta)), EXACT)
        kernel = copy.deepcopy(self._kernel) if lasting else self._kernel
        return Process(kernel, self.basis, data.x, data.y, variance)

    def noise_sd(self, theta: Floats) -> float:
        return float(np.exp(theta[-1])) if self.learns_noise else np.nan

    def value(self, theta: Floats) -> float:
        """The log likelihood up to a constant; −inf where the kernel is not a covariance."""
        self._set(theta)
        return self._evaluate(theta, self._kernel(self.data.x, self.data.x))[0]

    def log_likelihood(self, theta: Floats) -> tuple[float, Floats]:
        """The same, with its gradient."""
        data = self.data
        self._set(theta)
        covariance, slopes = self._kernel(data.x, eval_gradient=True)
        value, factor = self._evaluate(theta, covariance)
        if factor is None:
            return value, np.zeros(len(theta))
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        if self._terms.size:
            q = np.linalg.qr(root @ self._terms)[0]
            root = root - q @ (q.T @ root)
        alpha = (root @ data.y) @ root
        pull = (np.outer(alpha, alpha) - root.T @ root) / 2  # ∂value/∂Γ
        variance, diagonal = data.variance(self.noise_sd(theta)), pull.diagonal().copy()
        floored = variance < JITTER * covariance.diagonal()
        np.fill_diagonal(pull, diagonal * (1 + JITTER * floored))
        gradient = pull.ravel() @ slopes.reshape(pull.size, -1)
        if self.learns_noise:
            pooled = 2 * (diagonal * variance)[data.learned & ~floored].sum()
            within = data.scatter / self.noise_sd(theta) ** 2 - data.dof
            gradient = np.append(gradient, pooled + within)
        return value, gradient

    def _evaluate(self, theta: Floats, covariance: Floats) -> tuple[float, Floats | None]:
        """The log likelihood, and the Cholesky factor of Γ."""
        data, noise_sd = self.data, self.noise_sd(theta)
        noise = np.maximum(data.variance(noise_sd), JITTER * covariance.diagonal())
        try:
            factor = factorize(covariance + np.diag(noise))
        except linalg.LinAlgError:
            return -np.inf, None
        whitened = linalg.lapack.dtrtrs(factor, self._table, lower=True)[0]
        # R's diagonal holds the trend's determinant and then, if any is left, the residual's length.
        diagonal = np.abs(linalg.lapack.dgeqrf(whitened)[0].diagonal())
        trend, residual = np.split(diagonal, [self._terms.shape[1]])
        value = -np.log(factor.diagonal()).sum() - np.log(trend).sum() - residual @ residual / 2
        if self.learns_noise:
            value -= data.dof * theta[-1] + data.scatter / noise_sd**2 / 2
        return float(value), factor

    def maximize(self) -> Floats:
        """The posterior mode of `theta`, from the given values and from a much quieter noise."""
        if len(self.center) == 0:
            return self.center

        def loss(theta: Floats) -> tuple[float, Floats]:
            value, gradient = self.log_likelihood(theta)
            score = (theta - self.center) / self.sd
            # asinh tames the first step from a start that is wrong by orders of magnitude.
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
