"""How much each cell counts. On the link scale its variance has three parts:

    the family's, times a dispersion φ(x, c)      log φ is a level, a tilt in x and slow terms in c
    (κ·η)²                                        the model's error grows away from the root
    (slope·τ(c))²                                 τ is the detail in r that the splines miss

φ and κ are fitted to the residuals, with allowance for each cell's leverage, as in REML.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._responses import Continuous, information
from bayesroot.core._validation import Floats

from ._cells import Cells
from ._surfaces import Sites

_USUAL_MISFIT, _LEAST_MISFIT, _MISFIT_CONVICTION = 0.08, 0.01, 2.0  # κ
# Plain values count by their logarithm beyond this many sds from the target, so a wall can be fit.
_LINEAR_RANGE = 10.0
_OUTLYING = 3.0  # sds, beyond which a cell that is away from the root has Huber's weight
_REJECTION_LEVEL = 0.02  # of a nominal variance
_VARIATION_SD = 1.0  # of log φ, a priori
_LEAST_LOG_DISPERSION = -50.0
_STEP = np.array([[-1e-4], [1e-4]])


class Likelihood(NamedTuple):
    """The cells' quasi-likelihood of η, with their weights held fixed."""

    cells: Cells
    weight: Floats  # (n,)
    linear_range: Floats  # (n,) of plain values

    def value(self, eta: Floats) -> float:
        return float(self.weight @ self._terms(eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Each cell's score and its Fisher information."""
        family = self.cells.family
        if isinstance(family.response, Continuous):
            slope = 1 / np.hypot(1, eta / self.linear_range)
            return self.weight * slope * self._difference(eta), self.weight * slope**2
        below, above = self._terms(eta + _STEP)
        return self.weight * (above - below) / 2e-4, self.weight * unit_information(self.cells, eta)

    def _difference(self, eta: Floats) -> Floats:
        scale = self.linear_range
        return scale * (np.arcsinh(self.cells.y / scale) - np.arcsinh(eta / scale))

    def _terms(self, eta: Floats) -> Floats:
        family = self.cells.family
        if isinstance(family.response, Continuous):
            return -(self._difference(eta) ** 2) / 2
        return family.response.log_likelihood(eta + family.offset, self.cells.y)


def unit_information(cells: Cells, eta: Floats) -> Floats:
    """Of one replicate about η, if the dispersion is 1."""
    family = cells.family
    if isinstance(family.response, Continuous):
        return np.ones(eta.shape)
    return information(family.response, eta.clip(-30, 30) + family.offset) + 1e-9


class Noise:
    """The estimates, as they follow the fit.

    Attributes
    ----------
    misfit : float
        κ.
    is_nominal : bool
        Whether the stated, binomial or Poisson variance stands. It does until the data reject it.
    """

    def __init__(self, cells: Cells, sites: Sites, eta: Floats) -> None:
        self.cells, self.misfit, self.is_nominal = cells, 0.3, cells.is_single_binary
        self._terms = _terms(sites, np.where(cells.stated, 0.0, cells.stated.any()))
        self._coefficients = np.zeros(self._terms.shape[1])
        self._covariance: Floats = np.zeros((len(self._coefficients),) * 2)
        self._variation = _VARIATION_SD**2
        start = cells.family.dispersion
        if not cells.family.linked:
            start = np.median(cells.weight * (cells.y - eta) ** 2) + 1e-12
        self._coefficients[0] = np.log(start)

    def dispersion(self, sites: Sites) -> Floats:
        """Of a new trial."""
        return self._dispersion(_terms(sites))

    def uncertainty(self, sites: Sites) -> Floats:
        """The variance of the estimate of log φ."""
        terms = _terms(sites)
        return (terms @ self._covariance * terms).sum(axis=1) * (not self.is_nominal)

    def likelihood(self, eta: Floats, blur: Floats) -> Likelihood:
        """With the weights that suit this fit. `blur` is slope·τ."""
        cells = self.cells
        unit = unit_information(cells, eta)
        at_root = self._dispersion(self._terms) / (cells.weight * unit) + blur**2
        weight = 1 / (unit * (at_root + (self.misfit * eta) ** 2))
        likelihood = Likelihood(cells, weight, _LINEAR_RANGE * np.sqrt(at_root))
        if cells.family.linked:
            return likelihood
        likelihood = likelihood._replace(weight=weight * (1 + (eta / likelihood.linear_range) ** 2))
        score, precision = likelihood.derivatives(eta)
        # Near the root no weight depends on the cell's own value, which skewed noise would bias.
        excess = np.abs(score) / np.sqrt(precision) / _OUTLYING * (eta**2 > _OUTLYING**2 * at_root)
        return likelihood._replace(weight=likelihood.weight / np.maximum(excess, 1))

    def update(self, likelihood: Likelihood, eta: Floats, blur: Floats, leverage: Floats) -> float:
        """Learn from the residuals about η. Returns how far log φ has moved, on average."""
        cells = self.cells
        if cells.is_single_binary:
            self.misfit = _USUAL_MISFIT
            return 0.0
        score, precision = likelihood.derivatives(eta)
        squares, free = (score / precision) ** 2, np.maximum(1 - leverage, 1e-3)
        unit = 1 / (cells.weight * unit_information(cells, eta))
        within, dof = self._pure_error(eta)
        before = self._dispersion(self._terms)

        def parts(dispersion: Floats | float) -> tuple[Floats, Floats, Floats]:
            """φ's and κ's shares of each variance, and the squared z scores."""
            own, misfit = dispersion * unit, (self.misfit * eta) ** 2
            variance = own + misfit + blur**2
            # A cell that is away from the root may be far off without saying much about the noise.
            cap = np.where(eta**2 > _OUTLYING**2 * (own + blur**2), 25.0, 400.0)
            return own / variance, misfit / variance, np.minimum(squares / variance, cap)

        # Where an event is rare, one outcome would decide.
        trust = np.exp(-(eta**2) / 10) if cells.family.linked else np.ones(len(eta))
        for _ in range(2):
            dispersion = np.exp(self._terms @ self._coefficients)
            share, misfit_share, z2 = parts(dispersion)
            seen = trust * (share * z2 + within / dispersion)
            expected = trust * (share * free + dof)
            level = self._coefficients[0] + np.log((seen.sum() + 1e-3) / (expected.sum() + 1e-3))
            self._coefficients[0] = max(level, _LEAST_LOG_DISPERSION)
            total = self.misfit**2 * (misfit_share @ z2) + _MISFIT_CONVICTION * _USUAL_MISFIT**2
            misfit = np.sqrt(total / (misfit_share @ free + _MISFIT_CONVICTION))
            self.misfit = float(np.clip(misfit, _LEAST_MISFIT, 1.0))
        seen *= expected.sum() / (seen.sum() + 1e-300)
        self._update_variation(seen, expected, trust * ((share * free) ** 2 + dof))

        if cells.family.nominal:
            share, _, z2 = parts(cells.family.dispersion)
            statistic = trust @ (share * z2 + within / cells.family.dispersion)
            chance = special.chdtrc(trust @ (share * free + dof) + 1e-9, statistic)
            self.is_nominal = bool(chance > _REJECTION_LEVEL)
        moved = np.abs(np.log(self._dispersion(self._terms) / before))
        return float(moved @ expected / (expected.sum() + 1))

    def _update_variation(self, seen: Floats, expected: Floats, information: Floats) -> None:
        """One step of Fisher scoring for a gamma regression, and MacKay's for its prior."""
        terms, coefficients = self._terms, self._coefficients
        # Heavy tails make each square say less than it would for normal noise.
        efficiency = min(0.5, (information.sum() + 1) / (((seen - expected) ** 2).sum() + 2))
        prior = np.full(len(coefficients), 1 / self._variation)
        prior[:2] = 1e-2, 0.1
        hessian = terms.T * (efficiency * information) @ terms + np.diag(prior)
        self._covariance = np.asarray(np.linalg.inv(hessian), float)
        pull = np.append(0, (prior * coefficients)[1:])
        step = self._covariance @ (efficiency * (seen - expected) @ terms - pull)
        coefficients += step / max(1, np.abs(terms @ step).max() / 1.5)
        informed = (1 - prior * np.diag(self._covariance))[2:].sum()
        self._variation = (coefficients[2:] @ coefficients[2:] + _VARIATION_SD**2) / (informed + 1)

    def _pure_error(self, eta: Floats) -> tuple[Floats, Floats]:
        cells, family = self.cells, self.cells.family
        if isinstance(family.response, Continuous) or not cells.dof.any():
            return cells.squares, cells.dof
        mean = family.response.from_link(eta.clip(-30, 30) + family.offset)
        return cells.squares / (family.response.variance(mean) + 1e-9), cells.dof

    def _dispersion(self, terms: Floats) -> Floats:
        if self.is_nominal:
            return np.full(len(terms), self.cells.family.dispersion)
        return np.exp(terms @ self._coefficients)


def _terms(sites: Sites, unstated: Floats | float = 0.0) -> Floats:
    """Of log φ. Cells without a standard error, among others with one, have their own level."""
    ones = np.ones(len(sites.x))
    return np.column_stack([ones, ones * unstated, 2 * sites.x.clip(0, 1) - 1, sites.slow])
