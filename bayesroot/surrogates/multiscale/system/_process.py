"""Gaussian processes for m outputs, averaged over a grid of kernels and signal-to-noise ratios.

At site g, output j is z_gj = f_j(site) + noise of variance σ_j²/precision_gj, and f_j has
covariance σ_j²·r·K_h. σ_j² integrates out, and one eigendecomposition per h serves every r.

Shapes: k sites, d unknowns, m outputs, H kernels, R ratios, q queries. An axis of length g is m,
or 1 when the outputs share their precisions and so their eigendecompositions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Floats

# Signal variance over the variance of the mean of all data. Above 1e13, rounding would show.
_RATIOS = np.logspace(-1, 13, 29)
# The log prior is −this·log r, so that noise wins where the data cannot tell it from signal.
RATIO_PENALTY = 0.1
KNOWN = 1e6  # degrees of freedom that stand for a known noise level
_NEGLIGIBLE = 2e-3
_DRIFT_LENGTH = 1.8
# The share of the nonlinear variance that is too rough for the kernel to follow.
_ROUGH_SHARE = 1e-4
# The kernels, as rows of h, ρ, the log prior, the variance of the drift and a nugget. With ρ > 0,
# far sites may be off by ρ·|u|² each, as where the noise grows, without that counting against
# smoothness near the center. The nugget does the same for noise that varies among the near sites.
# A large h makes f quadratic. Its prior is low, because a few far points fit a quadratic by chance.
_MULTISCALE = np.array(
    [
        (0.006, 0.0, -6.0, 1.5, 0.0),
        (0.025, 0.0, -3.5, 1.5, 0.0),
        (0.1, 0.0, -1.5, 1.5, 0.0),
        (0.4, 0.0, 0.0, 1.5, 0.0),
        (0.2, 0.0, 0.0, 0.15, 0.0),
        (0.2, 0.0, 0.0, 0.003, 0.0),
        (3.0, 0.0, -5.0, 5.0, 0.0),
        (0.1, 0.0, -4.0, 1.5, 0.01),
        (0.2, 0.0, -4.0, 1.5, 0.04),
        (1.0, 1.5, -1.0, 1.5, 0.0),
        (0.4, 8.0, -1.0, 1.5, 0.0),
        (0.2, 50.0, -1.0, 1.5, 0.0),
    ]
)
_STATIONARY = np.array([(h, 0.0, 0.0, 0.0, 0.0) for h in (0.012, 0.035, 0.1, 0.25, 0.6, 1.5, 5.0)])
_SINGLE = np.ones(1)


@dataclass(frozen=True, eq=False)
class MultiscaleKernel:
    """1 + (u·u′)(1 + R(w, w′)): u = (x − center)/radius, w is u at length asinh(|u|/h)."""

    center: Floats
    radius: float
    members: Floats = field(default_factory=_MULTISCALE.copy)

    def __call__(self, a: Floats, b: Floats) -> Floats:
        """(H, ..., n, n′) from points (..., n, d) and (..., n′, d)."""
        (u, stretch, length), (v, other_stretch, other_length) = self._warp(a), self._warp(b)
        inner = u @ v.swapaxes(-1, -2)
        drift = stretch[..., :, None] * other_stretch[..., None, :] * inner
        drift -= length[..., :, None] + other_length[..., None, :]
        drift = np.exp(drift) + 1 - np.exp(-length)[..., :, None]
        drift -= np.exp(-other_length)[..., None, :]
        return 1 + inner * (1 + self.members[:, 3].reshape(-1, *[1] * inner.ndim) * drift)

    def roughness(self, x: Floats) -> Floats:
        """(H, n) variance that is independent from site to site."""
        u, _, length = self._warp(x)
        squares = np.square(u).sum(axis=-1)
        far, drift = self.members[:, 1:2], self.members[:, 3:4]
        return (far * squares) ** 2 - _ROUGH_SHARE * drift * squares * np.expm1(-length)

    def without_far_errors(self) -> "MultiscaleKernel":
        return replace(self, members=self.members[self.members[:, 1] == 0])

    def _warp(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """u, then |w|/|u| and |w|²/2 for each h, with w in correlation lengths."""
        u = (x - self.center) / self.radius
        distance = np.sqrt(np.square(u).sum(axis=-1)) + 1e-100
        w = np.arcsinh(np.multiply.outer(1 / self.members[:, 0], distance)) / _DRIFT_LENGTH
        return u, w / distance, w * w / 2


@dataclass(frozen=True, eq=False)
class StationaryKernel:
    """A constant plus the Matérn 5/2 correlation, for a view of the whole box."""

    members: Floats = field(default_factory=_STATIONARY.copy)
    radius: float = 1.0

    def __call__(self, a: Floats, b: Floats) -> Floats:
        squares = np.square(a[..., :, None, :] - b[..., None, :, :]).sum(axis=-1)
        gap = np.multiply.outer(1 / self.members[:, 0], np.sqrt(5 * squares))
        return 1 + (1 + gap * (1 + gap / 3)) * np.exp(-gap)

    def roughness(self, x: Floats) -> Floats:
        return np.zeros((len(self.members), len(x)))


class Likelihood(NamedTuple):
    """Gaussian observations of each output at the sites."""

    z: Floats  # (k, m)
    precision: Floats  # (k, g)
    # What else is known of σ², as a sum of squares (m,) and its degrees of freedom.
    squares: Floats
    dof: Floats | float
    # The exact −2 log likelihood (m, H, R) of values (m, H, R, k), where z only approximates it.
    deviance: Callable[[Floats], Floats] | None = None
    # With A versions of each output side by side in z, the log Jacobian (A, m) of each version.
    # The version with the most evidence is kept.
    versions: Floats | None = None


def site_covariance(kernel: MultiscaleKernel | StationaryKernel, nodes: Floats) -> Floats:
    """(H, k, k), from each site's nodes (k, s, d)."""
    columns, sites = nodes.swapaxes(0, 1), np.arange(len(nodes))
    gram = np.asarray(sum(_to_sites(kernel, points, nodes) for points in columns)) / len(columns)
    gram[:, sites, sites] += kernel.roughness(nodes.mean(axis=1)) + kernel.members[:, 4:] ** 2
    return gram


def _to_sites(kernel: MultiscaleKernel | StationaryKernel, x: Floats, nodes: Floats) -> Floats:
    columns = nodes.swapaxes(0, 1)
    if len(columns) == 1:
        return kernel(x, columns[0])
    return np.asarray(sum(kernel(x, points) for points in columns)) / len(columns)


class Process:
    """The posterior of f. Each site is the average of f over its `nodes` (k, s, d)."""

    def __init__(
        self,
        kernel: MultiscaleKernel | StationaryKernel,
        nodes: Floats,
        likelihood: Likelihood,
    ) -> None:
        z, precision, squares, dof, deviance, versions = likelihood
        self.kernel, self.nodes = kernel, nodes
        gram = site_covariance(kernel, nodes)
        weight = np.sqrt(precision.T)[:, None, :, None]
        values, vectors = np.linalg.eigh(weight * gram * weight.swapaxes(2, 3))
        basis = weight * vectors  # (g, H, k, k)
        projection = z.T[:, None, None, :] @ basis  # (m, H, 1, k)
        ratio = (_RATIOS / precision.sum(axis=0)[:, None])[:, None, :, None]  # (g, 1, R, 1)
        shrink = 1 / (1 + ratio * np.maximum(values, 0)[:, :, None, :])  # (g, H, R, k)

        misfit = (projection**2 * shrink).sum(axis=3)
        if deviance is not None:
            residual = (projection * shrink) @ vectors.swapaxes(2, 3)
            fitted = z.T[:, None, None, :] - residual / weight.swapaxes(2, 3)
            misfit = (projection**2 * shrink * (1 - shrink)).sum(axis=3) + deviance(fitted)
        misfit += squares[:, None, None]
        total_dof = len(z) + np.reshape(dof, (-1, 1, 1))
        self.dof = float(total_dof.min())
        score = np.log(shrink).sum(axis=3) / 2 - total_dof / 2 * np.log(misfit)
        score += kernel.members[:, 2:3] - RATIO_PENALTY * np.log(_RATIOS)
        best = score.max(axis=(1, 2), keepdims=True)
        share = np.exp(score - best)
        if versions is not None:
            evidence = best.ravel() + np.log(share.sum(axis=(1, 2)))
            self.version = (evidence.reshape(versions.shape) + versions).argmax(axis=0)
            kept = self.version * versions.shape[1] + np.arange(versions.shape[1])
            share, misfit, projection = share[kept], misfit[kept], projection[kept]
            if len(basis) > 1:
                basis, vectors, shrink, ratio = (a[kept] for a in (basis, vectors, shrink, ratio))
                precision = precision[:, kept]
        self.precision = precision
        share /= share.sum(axis=(1, 2), keepdims=True)

        h = share.sum(axis=2).max(axis=0) > _NEGLIGIBLE
        r = share.sum(axis=1).max(axis=0) > _NEGLIGIBLE
        self.kernel = replace(kernel, members=kernel.members[h])
        share, shrink = share[:, h][:, :, r], shrink[:, h][:, :, r]
        self.share = share / share.sum(axis=(1, 2), keepdims=True)  # (m, H, R)
        self._variance = misfit[:, h][:, :, r] / total_dof
        self._basis, self._projection, self.ratio = basis[:, h], projection[:, h], ratio[:, :, r]
        self._gain = self.ratio * shrink
        self._mean_gain = self.share[:, :, None, :] @ self._gain  # (m, H, 1, k)
        coefficients = (self._mean_gain * self._projection) @ self._basis.swapaxes(2, 3)
        self._coefficients = coefficients[:, :, 0].transpose(1, 2, 0)  # (H, k, m)
        self.noise_variance = (self.share * self._variance).sum(axis=(1, 2))  # (m,) σ²
        self.residuals = self._leave_one_out(vectors[:, h], shrink)

    def mean(self, x: Floats) -> Floats:
        """(q, m) at the points (q, d)."""
        return (self._cross(x) @ self._coefficients).sum(axis=0)

    def moments(self, x: Floats, stencil: Floats = _SINGLE) -> tuple[Floats, Floats]:
        """Mean and variance (q, m) of Σ stencil_i·f(x_i), for x (q, len(stencil), d) or (q, d)."""
        x = x.reshape(len(x), len(stencil), -1)
        cross = self._cross(x.reshape(-1, x.shape[2]))
        loadings = (stencil @ cross.reshape(len(cross), *x.shape[:2], -1)) @ self._basis
        loadings = loadings.swapaxes(2, 3)  # (g, H, k, q)
        prior = (
            self.kernel(x, x) @ stencil @ stencil
            + self.kernel.roughness(x[:, 0]) * stencil.sum() ** 2
        )
        means = (self._gain * self._projection) @ loadings  # (m, H, R, q)
        spread = self.ratio * np.maximum(prior[:, None] - self._gain @ loadings**2, 1e-15)
        share = self.share[..., None]
        mean = (share * means).sum(axis=(1, 2), keepdims=True)
        variance = share * (self._variance[..., None] * spread + (means - mean) ** 2)
        return mean[:, 0, 0].T, variance.sum(axis=(1, 2)).T

    def influence(self, x: Floats) -> Floats:
        """(k, m): how far one noise sd at each site moves the mean at the point x, in σ."""
        loadings = self._cross(x[None]) @ self._basis
        weights = ((loadings * self._mean_gain) @ self._basis.swapaxes(2, 3)).sum(axis=(1, 2))
        return weights.T / np.sqrt(self.precision)

    def likeliest(self, output: int) -> tuple[int, int]:
        """The indices of the h and the r with the most weight."""
        h, r = np.unravel_index(self.share[output].argmax(), self.share.shape[1:])
        return int(h), int(r)

    def _cross(self, x: Floats) -> Floats:
        """(H, q, k) covariances between points and sites."""
        return _to_sites(self.kernel, x, self.nodes)

    def _leave_one_out(self, vectors: Floats, shrink: Floats) -> Floats:
        """(k, m) errors in predicting each site from the others, in their own sd."""
        columns = []
        for output in range(len(self.share)):
            (h, r), group = self.likeliest(output), output % len(vectors)
            errors = vectors[group, h] @ (shrink[group, h, r] * self._projection[output, h, 0])
            precisions = vectors[group, h] ** 2 @ shrink[group, h, r]
            columns.append(errors / np.sqrt(precisions * self._variance[output, h, r]))
        return np.transpose(columns)
