"""How much each cell counts. On the link scale its variance has three parts:

    the family's, times a dispersion φ(x, c)      log φ is a level, a tilt in x and slow terms in c
    (κ·η)²                                        the model's error grows away from the root
    (slope·τ(c))²                                 τ is the detail in r that the splines miss

φ and κ are fitted to the residuals, with allowance for each cell's leverage, as in REML.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._responses import Binary, Continuous, Positive, information
from bayesroot.core._validation import Floats

from ._cells import Cells, dispersion_of_zeros, gentle_reach
from ._surfaces import Sites

_USUAL_MISFIT, _LEAST_MISFIT, _MISFIT_CONVICTION = 0.08, 0.01, 2.0  # κ
# On a log link κ grows by this much per unit of η. Large counts are so precise that the shape of
# their wall would place the root, and errors in that shape do not average out.
_MISFIT_PER_LOG = 0.1
# Plain values count by their logarithm beyond this many sds from the target, so a wall can be fit.
_LINEAR_RANGE = 10.0
_OUTLYING = 3.0  # sds, beyond which a cell that is away from the root has Huber's weight
_WILD = 20.0  # and the same for any cell
_AWAY_ON_LINK = 2.5**2
_REJECTION_LEVEL = 0.02  # of a nominal variance
# Of log φ, a priori. With a link, the variance function has explained most of it.
_VARIATION_SD, _LINKED_VARIATION_SD = 1.0, 0.3
_MOST_VARIATION = 3.0  # times that
_LEAST_LOG_DISPERSION = -50.0
# Makes the prior flat in φ. If flat in log φ, a few residuals would all be put down to κ.
_FLAT_PRIOR = 2.0
_WALL = 2.0  # of plain values begins at this multiple of the gentler side's reach
_SIDES = np.array([[-1.0], [1.0]])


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
        below, above = self._terms(eta + 1e-4 * _SIDES)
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
        self._usual_variation = (
            _LINKED_VARIATION_SD if cells.family.linked else _VARIATION_SD
        ) ** 2
        self._variation = self._usual_variation
        start = cells.family.dispersion
        if not cells.family.linked:
            start = np.median(cells.weight * np.minimum((cells.y - eta) ** 2, 1)) + 1e-12
        self._coefficients[0] = np.log(start)
        # A link flattens walls. To discount its large values too would bias a mean of rare ones.
        self._wall = np.inf if cells.family.linked else _WALL * gentle_reach(cells.y)

    def model_error(self, eta: Floats, seen: Floats) -> Floats:
        """Its sd. The model is about the root, so it need not follow values far up a wall."""
        share: Floats | float = self.misfit
        if isinstance(self.cells.family.response, Positive):
            share = np.hypot(share, _MISFIT_PER_LOG * eta)
        return share * eta * np.maximum(np.abs(seen) / self._wall, 1)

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
        weight = 1 / (unit * (at_root + self.model_error(eta, cells.y) ** 2))
        likelihood = Likelihood(cells, weight, _LINEAR_RANGE * np.sqrt(at_root))
        if isinstance(cells.family.response, Binary):
            return likelihood
        if not cells.family.linked:
            likelihood = likelihood._replace(
                weight=weight * (1 + eta**2 / _LINEAR_RANGE**2 / at_root)
            )
        score, precision = likelihood.derivatives(eta)
        # Near the root a weight must hardly depend on the cell's own value: skew would bias it.
        is_away = eta**2 > (_AWAY_ON_LINK if cells.family.linked else _OUTLYING**2 * at_root)
        excess = np.abs(score) / np.sqrt(precision) / np.where(is_away, _OUTLYING, _WILD)
        return likelihood._replace(weight=likelihood.weight / np.maximum(excess, 1))

    def update(
        self, likelihood: Likelihood, eta: Floats, blur: Floats, leverage: Floats, may_vary: bool
    ) -> float:
        """Learn from the residuals about η. Returns how far log φ has moved, on average.

        φ should not vary before the fit is roughly right, or it would excuse a local misfit.
        """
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
            own, misfit = dispersion * unit, self.model_error(eta, cells.y) ** 2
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
            level = self._coefficients[0] + np.log(
                (seen.sum() + _FLAT_PRIOR) / (expected.sum() + 1e-3)
            )
            self._coefficients[0] = max(level, self._least_log_dispersion(eta))
            total = self.misfit**2 * (misfit_share @ z2) + _MISFIT_CONVICTION * _USUAL_MISFIT**2
            misfit = np.sqrt(total / (misfit_share @ free + _MISFIT_CONVICTION))
            self.misfit = float(np.clip(misfit, _LEAST_MISFIT, 1.0))
        seen *= expected.sum() / (seen.sum() + 1e-300)
        if may_vary:
            self._update_variation(seen, expected, trust * ((share * free) ** 2 + dof))

        if cells.family.nominal:
            share, _, z2 = parts(cells.family.dispersion)
            statistic = trust @ (share * z2 + within / cells.family.dispersion)
            chance = special.chdtrc(trust @ (share * free + dof) + 1e-9, statistic)
            self.is_nominal = bool(chance > _REJECTION_LEVEL)
        moved = np.abs(np.log(self._dispersion(self._terms) / before))
        return float(moved @ expected / (expected.sum() + 1))

    def _least_log_dispersion(self, eta: Floats) -> float:
        """What the zeros imply where the mean is past the target.

        The residuals alone would not do: a curve can thread its way between a few rare values.
        """
        response = self.cells.family.response
        if not isinstance(response, Positive) or self.cells.family.nominal:
            return _LEAST_LOG_DISPERSION
        beyond = response.sign * eta > 0
        if not (least := dispersion_of_zeros(self.cells.y[beyond])):
            return _LEAST_LOG_DISPERSION
        mean = response.from_link(eta[beyond].clip(-30, 30))
        return float(np.log(least * np.mean(mean**2 / response.variance(mean))))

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
        squares = coefficients[2:] @ coefficients[2:] + self._usual_variation
        self._variation = min(squares / (informed + 1), _MOST_VARIATION**2 * self._usual_variation)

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
