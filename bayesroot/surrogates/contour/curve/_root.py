"""The posterior of the root r(c), in unit coordinates.

At each context it is Student's. Its variance is proportional to φ/slope², so the uncertainty of
those two sets the degrees of freedom, which widens an interval much as Fieller's method does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats

from ._fit import Fit
from ._surfaces import RootedSurface, Sites

_LEAST_DOF, _MOST_DOF = 2.5, 1e4
_DRAWS = 2000
SLOPE_WEIGHT, NOISE_WEIGHT = 4.0, 1.0


class Marginals(NamedTuple):
    """Student's distributions (k,)."""

    center: Floats
    scale: Floats
    dof: Floats

    def quantile(self, q: Floats | float) -> Floats:
        return np.asarray(self.center + self.scale * special.stdtrit(self.dof, q))

    def cdf(self, x: Floats | float) -> Floats:
        return np.asarray(special.stdtr(self.dof, (x - self.center) / self.scale))


class RootPosterior:
    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.surface, RootedSurface)
        self.fit, self.surface, self.basis = fit, fit.surface, fit.surface.basis
        self._covariance = self.surface.coefficients(self.surface.coefficients(fit.covariance).T)
        self._unresolved = self.basis.unresolved(fit.theta[: self.basis.size])

    def unresolved(self, splines: Floats) -> Floats:
        return splines @ self._unresolved

    def at(self, c: Floats) -> Marginals:
        fit, splines = self.fit, self.basis.splines(c)
        center = self.surface.root(fit.theta, splines)
        variance = np.maximum((splines @ self._covariance * splines).sum(axis=1), 0)
        sd = np.sqrt(variance + self.unresolved(splines) ** 2)
        sites = Sites(center, splines, splines @ self.basis.slow)
        chord = self.log_chord_jacobian(sites, sd)
        doubt = NOISE_WEIGHT * fit.noise.uncertainty(sites)
        doubt += SLOPE_WEIGHT * (chord @ fit.covariance * chord).sum(axis=1)
        return Marginals(center, sd, (2 / np.maximum(doubt, 2 / _MOST_DOF)).clip(_LEAST_DOF))

    def log_chord_jacobian(self, roots: Sites, sd: Floats) -> Floats:
        """(k, P) of the log slope across the root's interval."""
        ends = (roots._replace(x=roots.x + side * 2 * sd) for side in (-1, 1))
        below, above = (self.surface.log_chord_jacobian(self.fit.theta, end) for end in ends)
        return (below + above) / 2

    def draw_scores(self, c: Floats, rng: np.random.Generator) -> Floats:
        """Joint draws (draws, k) of the errors at the contexts, each a standard normal."""
        splines = self.basis.splines(c)
        factor, unresolved = splines @ self._factor, self.unresolved(splines)
        errors = rng.standard_normal((_DRAWS, factor.shape[1])) @ factor.T
        errors += unresolved * rng.standard_normal(errors.shape)
        return np.asarray(errors / np.sqrt((factor**2).sum(axis=1) + unresolved**2))

    @cached_property
    def _factor(self) -> Floats:
        return square_root(self._covariance)


def square_root(covariance: Floats) -> Floats:
    """A factor whose outer product is the covariance, which may be singular to rounding."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / sd / sd[:, None]
    try:
        return sd[:, None] * np.linalg.cholesky(correlation + 1e-13 * np.eye(len(sd)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray(sd[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
