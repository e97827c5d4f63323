"""The Kriging predictor of one output, for given hyperparameters (Simon 1998, section 4.1).

    y_i = φ(x_i)ᵀβ + ξ(x_i) + e_i,    Cov(ξ(x), ξ(x′)) = kernel(x, x′),    Var e_i = variance_i

β has a flat prior; with no basis functions φ this is zero-mean Kriging (eq. 4.1). Γ = LLᵀ is the
covariance of y. Shapes: k distinct points, d coordinates, p basis functions, q points to predict.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from bayesroot.core._validation import Floats

# The noise variance is at least this share of the kernel's, which keeps Γ positive definite.
JITTER = 1e-10
# Singular values below this share of the largest mark parts of β that the points do not determine.
RANK_TOLERANCE = 1e-11

Basis = Callable[[Floats], Floats]


def factorize(covariance: Floats) -> Floats:
    factor, failed = linalg.lapack.dpotrf(covariance, lower=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        raise linalg.LinAlgError(
            "The kernel's covariance matrix is not positive definite at these points. "
            "Use a kernel that is valid in this dimension, or a larger noise_sd."
        )
    return np.asarray(factor)


class Process:
    """A process conditioned on pooled observations. Never changed: `add` returns a new one."""

    def __init__(
        self,
        kernel: Any,
        basis: Basis,
        x: Floats,
        y: Floats,
        variance: Floats,
        factor: Floats | None = None,
    ) -> None:
        self.kernel, self.basis, self.x, self.y, self.variance = kernel, basis, x, y, variance
        self.noise = np.maximum(variance, JITTER * kernel.diag(x))
        self.factor = factorize(kernel(x, x) + np.diag(self.noise)) if factor is None else factor

        # Generalised least squares for β, by the singular values of L⁻¹Φ.
        whitened = self._solve(np.column_stack([y, basis(x)]))
        self._design = whitened[:, 1:]
        terms = self._design.shape[1]
        padded = np.vstack([self._design, np.zeros((max(terms - len(x), 0), terms))])
        left, singular, right = np.linalg.svd(padded, full_matrices=False)
        smallest = max(RANK_TOLERANCE * singular.max(initial=0), 1e-150)
        determined = singular > smallest
        self._trend_root = right / np.maximum(singular, smallest)[:, None]  # Cov β = its square
        self.beta = self._trend_root.T @ (determined * (whitened[:, 0] @ left[: len(x)]))
        self.alpha = self._solve(whitened[:, 0] - self._design @ self.beta, transposed=True)

    def mean(self, x: Floats) -> Floats:
        return np.asarray(self.kernel(x, self.x) @ self.alpha + self.basis(x) @ self.beta)

    def magnitude(self, x: Floats) -> Floats:
        """The size of the terms that add up to the mean: a true zero is small beside it."""
        terms = np.abs(self.kernel(x, self.x)) @ np.abs(self.alpha)
        return np.asarray(
            terms + np.abs(self.basis(x)).max(axis=1, initial=0) * sum(abs(self.beta))
        )

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean (q,) and its standard deviation (q,), without noise."""
        cross, terms = self.kernel(x, self.x), self.basis(x)
        explained, unexplained = self._split(cross, terms)
        variance = np.maximum(self.kernel.diag(x) - (explained**2).sum(axis=0), 0)
        variance += (unexplained**2).sum(axis=0)
        return cross @ self.alpha + terms @ self.beta, np.sqrt(variance)

    def weights(self, x: Floats) -> Floats:
        """The weights (k, q) of the observations in the mean at x."""
        explained, unexplained = self._split(self.kernel(x, self.x), self.basis(x))
        whitened = explained + self._design @ (self._trend_root.T @ unexplained)
        return self._solve(whitened, transposed=True)

    def add(self, x: Floats, y: float, variance: float) -> "Process":
        """With one more observation at x (d,), in O(k²)."""
        floor = JITTER * self.kernel.diag(x[None])[0]
        same = np.flatnonzero((self.x == x).all(axis=1))
        if len(same):
            return self._add_replicate(same[0], y, variance, floor)
        row = self._solve(self.kernel(self.x, x[None]))[:, 0]
        pivot = self.kernel.diag(x[None])[0] + max(variance, floor) - row @ row
        factor = None
        if pivot > 0:
            factor = np.zeros((len(row) + 1,) * 2, order="F")
            factor[:-1, :-1], factor[-1, :-1], factor[-1, -1] = self.factor, row, np.sqrt(pivot)
        points = np.vstack([self.x, x])
        values, variances = np.append(self.y, y), np.append(self.variance, variance)
        return Process(self.kernel, self.basis, points, values, variances, factor)

    def _add_replicate(self, index: int, y: float, variance: float, floor: float) -> "Process":
        """A replicate lowers one diagonal entry of Γ, so L becomes L·chol(I − vvᵀ)."""
        values, variances = self.y.copy(), self.variance.copy()
        share = variances[index] / (variances[index] + variance)
        values[index] += share * (y - values[index])
        variances[index] = share * variance
        drop = np.zeros(len(values))
        drop[index] = np.sqrt(max(self.noise[index] - max(variances[index], floor), 0))
        v = self._solve(drop)
        after = 1 - np.cumsum(v**2)
        factor = None
        if after[-1] > 1e-6:  # otherwise the update loses too many digits, so factor afresh
            before = np.append(1, after[:-1])
            scaled = self.factor * v
            later = np.cumsum(scaled[:, ::-1], axis=1)[:, ::-1] - scaled
            factor = self.factor * np.sqrt(after / before) - later * (v / np.sqrt(after * before))
            factor = np.asfortranarray(factor)
        return Process(self.kernel, self.basis, self.x, values, variances, factor)

    def _split(self, cross: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Square roots of what the data explain of ξ (k, q), and of what β's error adds (p, q)."""
        explained = self._solve(cross.T)
        return explained, self._trend_root @ (terms.T - self._design.T @ explained)

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        """L⁻¹·right, or L⁻ᵀ·right."""
        solution, _ = linalg.lapack.dtrtrs(self.factor, right, lower=True, trans=int(transposed))
        return np.asarray(solution)
