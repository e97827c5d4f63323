"""The posterior of the root r(c), in unit coordinates.

At each context it is Student's. Its variance is proportional to φ/slope², so the uncertainty of
those two sets the degrees of freedom, which widens an interval much as Fieller's method does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats

from ._basis import RESOLUTION
from ._fit import Fit
from ._surfaces import RootedSurface, Sites

_LEAST_DOF, _MOST_DOF = 4.0, 1e4
_NO_SKEW = 1e-9
# Skew is a first-order correction. It ends the short tail 1/skew sds out, so it must stay small.
_MOST_SKEW = 0.2
_DRAWS = 2000
_EXTRAPOLATION = 2.0  # the sd of half the root's curvature, beyond the contexts of the data
_CLEARLY_BEYOND = 2.0  # sds of η at a bound


class Marginals(NamedTuple):
    """The distributions (k,) of center + scale·(exp(skew·t) − 1)/skew, where t is Student's."""

    center: Floats
    scale: Floats
    skew: Floats  # never 0
    dof: Floats

    def quantile(self, q: Floats | float) -> Floats:
        exponent = np.minimum(self.skew * special.stdtrit(self.dof, q), 50)
        return np.asarray(self.center + self.scale * np.expm1(exponent) / self.skew)

    def cdf(self, x: Floats | float) -> Floats:
        with np.errstate(divide="ignore"):
            logarithm = np.log1p(np.maximum(self.skew * (x - self.center) / self.scale, -1))
        return np.asarray(special.stdtr(self.dof, logarithm / self.skew))


class RootPosterior:
    """`is_bounded` says that beyond the unit interval only the side matters."""

    def __init__(self, fit: Fit, is_bounded: bool) -> None:
        assert isinstance(fit.surface, RootedSurface)
        self.fit, self.surface, self.basis = fit, fit.surface, fit.surface.basis
        self._is_bounded = is_bounded
        self._covariance = self.surface.coefficients(self.surface.coefficients(fit.covariance).T)
        self._unresolved = self.basis.unresolved(fit.theta[: self.basis.size])

    def unresolved(self, splines: Floats) -> Floats:
        return splines @ self._unresolved

    def blur(self, sites: Sites) -> Floats:
        """What the detail that the splines miss may do to η: an sd, but for its sign."""
        return self.unresolved(sites.splines) * self.surface.chord(self.fit.theta, sites)

    def at(self, c: Floats) -> Marginals:
        fit, splines = self.fit, self.basis.splines(c)
        center = self.surface.root(fit.theta, splines)
        variance = np.maximum((splines @ self._covariance * splines).sum(axis=1), 0)
        beyond = np.abs(c - c.clip(0, 1)).sum(axis=1)
        sd = np.sqrt(variance + self.unresolved(splines) ** 2 + (_EXTRAPOLATION * beyond**2) ** 2)
        sites = Sites(center, splines, splines @ self.basis.slow)
        chord = self.log_chord_jacobian(sites, sd)
        with_chord = chord @ fit.covariance
        slope_variance = (with_chord * chord).sum(axis=1)
        # The change in the log slope that goes with one sd of the root.
        tied = (splines * self.surface.coefficients(with_chord.T).T).sum(axis=1) / sd
        skew = (-tied * (2 - tied**2 / slope_variance)).clip(-_MOST_SKEW, _MOST_SKEW)
        noise_doubt = fit.noise.uncertainty(sites)
        dof = _dof(noise_doubt + 4 * (slope_variance - tied**2))
        root = Marginals(center, sd, np.where(skew == 0, _NO_SKEW, skew), dof)
        if not self._is_bounded or (center == (bound := center.clip(0, 1))).all():
            return root
        # A root far outside is known only vaguely, but the response at the bound shows its side.
        eta, eta_sd = fit.eta(np.column_stack([bound, c]))
        score = np.abs(eta) / eta_sd
        scale = np.abs(center - bound) / np.maximum(score, _CLEARLY_BEYOND)
        plain = Marginals(center, scale + RESOLUTION, _NO_SKEW + 0 * skew, _dof(noise_doubt))
        is_surer = np.abs(plain.cdf(bound) - 0.5) > np.abs(root.cdf(bound) - 0.5)
        return Marginals(*np.where(is_surer & (score > _CLEARLY_BEYOND), plain, root))

    def log_chord_jacobian(self, roots: Sites, sd: Floats) -> Floats:
        """(k, P) of the log slope across the root's interval."""
        ends = (roots._replace(x=(roots.x + side * 2 * sd).clip(0, 1)) for side in (-1, 1))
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


def _dof(log_variance_doubt: Floats) -> Floats:
    """Of a χ² variable whose logarithm has this variance."""
    return (2 / np.maximum(log_variance_doubt, 2 / _MOST_DOF)).clip(_LEAST_DOF)


def square_root(covariance: Floats) -> Floats:
    """A factor whose outer product is the covariance, which may be singular to rounding."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / sd / sd[:, None]
    try:
        return sd[:, None] * np.linalg.cholesky(correlation + 1e-13 * np.eye(len(sd)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray(sd[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
