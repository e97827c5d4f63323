"""Joseph's objective (eq. 8): −2 log posterior, with the error process integrated out.

    η = β·u + τ·Φ(θ, λ)·w,    u = x − θ,    w ~ N(0, I)

The slope β enters linearly, so it is minimised, or integrated, in closed form. For binary and count
responses the integral over w is Laplace's. x is in unit coordinates.

Shapes: n rows, B points (θ, λ, τ, σ), and a grid of L decays, G roots, T taus and S noise levels.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats

from .._data import LineData
from .._pinned import covariance, features
from .._rooted_line import RootedLine

# Up to this many rows all decays share one call. With more, it pays to give each its own features.
_FEW_ROWS = 16
_NUMBERS_PER_CALL = 2_000_000
_NUMBERS_IN_CACHE = 50_000
# Numerical noise, as a share of the prior variance, that keeps a covariance positive definite.
_JITTER = 2e-15


class Fit(NamedTuple):
    """Given (θ, λ, τ, σ), before the prior on θ and any limit on the slope's sign."""

    deviance: Floats
    slope: Floats
    slope_variance: Floats
    rise: Floats  # η(last x) − η(first x), in its own standard deviations


class Objective(ABC):
    """The posterior of one model on one set of data."""

    def __init__(self, model: RootedLine, pooled: LineData) -> None:
        self.model, self.pooled = model, pooled
        self.is_line = model.tau.high == 0

    @abstractmethod
    def fit_points(self, points: Floats) -> Fit:
        """At each row (θ, λ, τ, σ) of `points`."""

    @abstractmethod
    def _fit_grid(self, root: Floats, decay: Floats, tau: Floats, noise_sd: Floats) -> Fit: ...

    @abstractmethod
    def score_and_curvature(self, point: Floats, slope: float) -> tuple[Floats, Floats]:
        """The slope and the curvature of each row's log likelihood in η, at the fitted curve."""

    def fit_grid(self, root: Floats, decay: Floats, tau: Floats, noise_sd: Floats) -> Fit:
        """At every combination: arrays (L, G, T, S)."""
        n = len(self.pooled.x)
        per_root = n * max(1 if self.is_line else n, len(tau) * len(noise_sd))
        if n <= _FEW_ROWS and per_root * len(root) * len(decay) <= _NUMBERS_PER_CALL:
            return self._fit_grid(root, decay, tau, noise_sd)
        blocks = np.array_split(root, min(1 + per_root * len(root) // _NUMBERS_PER_CALL, len(root)))
        fits = [
            np.concatenate([self._fit_grid(block, one, tau, noise_sd) for block in blocks], axis=2)
            for one in decay[:, None]
        ]
        return Fit(*np.concatenate(fits, axis=1))

    def value(self, fit: Fit, root: Floats) -> Floats:
        """Eq. 8, at the best slope of the permitted sign."""
        value = fit.deviance + self._root_penalty(root)
        prior = self.model.slope
        if prior.sd > 0 and (prior.low == 0 or prior.high == 0):
            value += (
                fit.slope - np.clip(fit.slope, prior.low, prior.high)
            ) ** 2 / fit.slope_variance
        return value

    def log_density(self, fit: Fit, root: Floats) -> Floats:
        """The log posterior with the slope integrated out too."""
        density = -(fit.deviance + self._root_penalty(root)) / 2
        prior = self.model.slope
        if prior.sd > 0:
            density += np.log(fit.slope_variance) / 2
            if prior.low == 0 or prior.high == 0:
                sign = 1 if prior.low == 0 else -1
                density += special.log_ndtr(sign * fit.slope / np.sqrt(fit.slope_variance))
        return density

    def _root_penalty(self, root: Floats) -> Floats:
        prior = self.model.root
        return ((root - prior.mean) / (prior.sd or 1.0)) ** 2

    def _features(self, root: Floats, decay: Floats, neglect: float) -> Floats:
        if self.is_line:
            return np.zeros((len(decay), root.shape[1], len(self.pooled.x), 0))
        return features(self.model, self.pooled.x, root, decay, neglect)


class NormalObjective(Objective):
    """For a continuous response, where everything is exact."""

    def fit_points(self, points: Floats) -> Fit:
        pooled, n = self.pooled, len(self.pooled.x)
        if len(points) > (most := max(_NUMBERS_IN_CACHE // n**2, 1)):
            order = np.argsort(points[:, 1], kind="stable")  # equal decays share their work
            pieces = np.split(points[order], range(most, len(points), most))
            return Fit(*np.hstack([self.fit_points(piece) for piece in pieces])[:, order.argsort()])
        # Bordered with u and y, the Cholesky factor holds both of them whitened.
        bordered = np.zeros((len(points), n + 2, n + 2))
        bordered[:, :n, :n] = self._covariance(points)
        bordered[:, n, :n], bordered[:, n + 1, :n] = pooled.x - points[:, :1], pooled.y
        bordered[:, n, n] = bordered[:, n + 1, n + 1] = 1e250
        factor = np.linalg.cholesky(bordered)
        u, y = factor[:, n, :n], factor[:, n + 1, :n]
        slope, variance, penalty = self._best_slope((u * u).sum(axis=1), (u * y).sum(axis=1), 0.0)
        misfit = ((y - slope[:, None] * u) ** 2).sum(axis=1)
        log_determinant = 2 * np.log(factor.diagonal(axis1=1, axis2=2)[:, :n]).sum(axis=1)
        deviance = log_determinant + misfit + penalty + self._replicates(points[:, 3])
        return Fit(deviance, slope, variance, np.full(len(points), np.nan))

    def score_and_curvature(self, point: Floats, slope: float) -> tuple[Floats, Floats]:
        residual = self.pooled.y - slope * (self.pooled.x - point[0])
        score = np.linalg.solve(self._covariance(point[None])[0], residual)
        return score, self.pooled.precision(point[3])

    def _covariance(self, points: Floats) -> Floats:
        x = self.pooled.x
        root, decay, tau, noise_sd = points.T[:, :, None, None]
        decay = decay[:1] if (decay == decay[0]).all() else decay
        matrix = covariance(self.model, x[:, None], x, root, decay)
        matrix *= tau**2
        diagonal = np.einsum("bii->bi", matrix)
        noise = 1 / self.pooled.precision(noise_sd[:, 0])
        diagonal += np.maximum(noise, _JITTER * diagonal.sum(axis=1, keepdims=True))
        return matrix

    def _fit_grid(self, root: Floats, decay: Floats, tau: Floats, noise_sd: Floats) -> Fit:
        pooled = self.pooled
        if pooled.known.any() and len(noise_sd) > 1:  # σ is then no common factor of the noise
            fits = [self._fit_grid(root, decay, tau, one) for one in noise_sd[:, None]]
            return Fit(*np.concatenate(fits, axis=-1))
        precision = pooled.precision(noise_sd[0])
        whiten, inflation = np.sqrt(precision), (noise_sd / noise_sd[0]) ** 2
        u, y = (pooled.x - root[:, None]) * whiten, pooled.y * whiten
        # Taking a rough line out of y first keeps the differences below from cancelling.
        uu = (u * u).sum(axis=1, keepdims=True)
        rough = u @ y[:, None] / np.maximum(uu, 1e-300)
        y = y - rough * u
        neglect = 1e-3 / max(precision.max() * tau[-1] ** 2, 1e-3)
        basis = self._features(root[None], decay, neglect)
        ends = basis[:, :, -1] - basis[:, :, 0]
        basis = basis * whiten[:, None]
        values, vectors = np.linalg.eigh(basis.swapaxes(2, 3) @ basis)
        vector = np.concatenate([np.stack([u, y], axis=1) @ basis, ends[:, :, None]], axis=2)
        turned = vector @ vectors

        ratio = (tau[:, None] ** 2 / inflation).ravel()
        gain = 1 + np.maximum(values, 0)[..., None] * ratio
        pairs = turned[:, :, [0, 0, 1, 0, 1, 2]] * turned[:, :, [0, 1, 1, 2, 2, 2]]
        shape = (len(decay), len(root), len(tau), len(noise_sd))
        forms = np.moveaxis(pairs @ (ratio / gain), 2, 0).reshape(6, *shape)
        uu, rough, yy = uu[..., None], rough[..., None], (y * y).sum(axis=1)[:, None, None]
        uu = np.maximum(uu - forms[0], 1e-14 * uu) / inflation
        uy, yy = -forms[1] / inflation, np.maximum(yy - forms[2], 1e-14 * yy) / inflation
        change, variance, penalty = self._best_slope(uu, uy, rough)
        deviance = np.log(gain).sum(axis=2).reshape(shape) + penalty
        deviance += np.maximum(yy - change * (2 * uy - change * uu), 0)
        deviance += self._replicates(noise_sd) + len(whiten) * np.log(inflation)
        deviance -= np.log(precision).sum()
        span = pooled.x[-1] - pooled.x[0]
        rise = rough * span + change * (span - forms[3]) + forms[4]
        rise /= np.sqrt((span - forms[3]) ** 2 * variance + forms[5] * inflation + 1e-200)
        return Fit(deviance, rough + change, variance, rise)

    def _best_slope(
        self, uu: Floats, uy: Floats, rough: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """β − rough, its variance and its prior's penalty, from uᵀΣ⁻¹u and uᵀΣ⁻¹(y − rough·u)."""
        prior = self.model.slope
        mean = prior.mean - rough
        if prior.sd == 0:
            return mean + 0 * uu, 0 * uu, 0 * uu
        variance = 1 / np.maximum(uu + prior.sd**-2, 1e-200)
        change = variance * (uy + mean * prior.sd**-2)
        return change, variance, ((change - mean) / prior.sd) ** 2

    def _replicates(self, noise_sd: Floats) -> Floats:
        return self.pooled.scatter / noise_sd**2 + 2 * self.pooled.dof * np.log(noise_sd)
