"""The posterior of a linear model, averaged over a grid of bases and prior scales.

Shapes: H bases, K components, n points, p coefficients. A design has shape (H, n, p), and its
first column is the intercept.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Bools, Floats, Ints

# Components this much less probable than the best one are dropped.
_NEGLIGIBLE = 3e-4
_MOST_SKEW = 0.15


class Mixture(NamedTuple):
    """Coefficients = mean + factor @ z, with z normal or Student, in each of K components."""

    weight: Floats  # (K,)
    basis: Ints  # (K,) which design the component belongs to
    mean: Floats  # (K, p)
    factor: Floats  # (K, p, p)
    noise_sd: Floats  # (K,) of an observation of weight 1
    flat: float  # the Bayes factor for "only the intercept is not zero", against the rest
    dof: float = np.inf
    skewness: float = 0.0  # of the error in the fitted level, where the noise is not normal

    def leading(self, count: int) -> "Mixture":
        """Its most probable components alone, for work that need not be exact."""
        keep = (-self.weight).argsort(kind="stable")[:count]
        weight = self.weight[keep]
        parts = self.basis[keep], self.mean[keep], self.factor[keep], self.noise_sd[keep]
        return Mixture(weight / weight.sum(), *parts, self.flat, self.dof, self.skewness)

    def mean_at(self, design: Floats) -> Floats:
        by_basis = (np.arange(len(design))[:, None] == self.basis) * self.weight @ self.mean
        return (design @ by_basis[:, :, None]).sum(axis=0)[:, 0]

    def components_at(self, design: Floats) -> tuple[Floats, Floats]:
        """Each component's mean and scale, (K, n)."""
        rows = design[self.basis]
        spread = rows @ self.factor
        mean = (rows @ self.mean[:, :, None])[:, :, 0]
        return mean, np.sqrt(np.einsum("knp,knp->kn", spread, spread)) + 1e-300

    def moments(self, design: Floats) -> tuple[Floats, Floats]:
        """The mean and the spread of the whole mixture, (n,)."""
        means, scales = self.components_at(design)
        mean = self.weight @ means
        return mean, np.sqrt(self.weight @ (scales**2 + (means - mean) ** 2))

    def probability_positive(self, design: Floats) -> Floats:
        means, scales = self.components_at(design)
        farthest = 1e6 * scales
        t = np.minimum(np.maximum(means, -farthest), farthest) / scales
        if self.skewness:
            # Hall's (1992) correction for skewness, only where it widens the interval: a sample
            # that missed the rare large values has both a low mean and a small variance.
            at = min(max(self.skewness / 3, -_MOST_SKEW), _MOST_SKEW) * t
            at = np.maximum(np.minimum(at, 0), -0.75)
            t = t * (1 + at + at * at / 3)
        if math.isfinite(self.dof):
            # Wallace's (1959) normal deviate for Student's t, at a tenth of the cost of stdtr.
            dof = self.dof
            t = np.copysign(np.sqrt(dof * np.log1p(t * t / dof)), t) * (8 * dof + 1) / (8 * dof + 3)
        return self.weight @ special.ndtr(t)


def flat_bayes_factor(log_weight: Floats, log_prior: Floats, is_flat: Bools) -> float:
    """Of the flat components; a `log_weight` of −inf marks a component that was dropped."""
    posterior, prior = np.exp(log_weight - log_weight.max()), np.exp(log_prior - log_prior.max())
    if not is_flat.any():
        return 0.0
    flat = is_flat.astype(float)
    sloped = 1 - flat
    odds = posterior @ flat / (posterior @ sloped + 1e-100)
    return float(odds * (prior @ sloped) / (prior @ flat))


def significant(log_weight: Floats) -> tuple[Ints, Floats]:
    """The indices of the components that matter, and their weights."""
    weight = np.exp(log_weight - log_weight.max())
    (keep,) = (weight > _NEGLIGIBLE).nonzero()
    kept = weight[keep]
    return keep, kept / kept.sum()
