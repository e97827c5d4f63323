"""The posterior of the default model for one unknown, within a window around a center.

The length h and the prior sd of the coefficients (see `_basis`) are averaged over on a grid, never
optimised. The grid includes a flat function, so that pure noise is not mistaken for a root.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Continuous, information
from bayesroot.core._validation import Floats, Ints
from bayesroot.posterior._mixture import Mixture
from bayesroot.roots._families import ResponseFamily

from ._basis import ChordBasis
from ._groups import Groups

# A sample understates the skewness of a heavy tail, and most of all when it has missed that tail.
SKEW_INFLATION = 2.4


class GridPrior(NamedTuple):
    """K components: the basis of each, its coefficients' sd (K, p), and its log weight.

    For normal noise the sd is in units of the noise sd, and the intercept's is infinite.
    """

    basis: Ints
    sd: Floats
    log_weight: Floats


class ChordFit(NamedTuple):
    """From the data within `radius` of `center`, both in unit coordinates."""

    family: ResponseFamily
    center: float
    radius: float
    basis: ChordBasis
    prior: GridPrior
    mixture: Mixture
    groups: Groups  # as fitted: the weights include the relative variances or the dispersion
    misfit: float  # lack of fit against pure error; 0 where there is too little of that
    informative: float  # how many values near the root have shown the size of the noise
    noise_doubt: float = 0.0  # the relative error that heavy tails add to the noise's sd
    too_coarse: bool = False  # whether the data ask for finer detail than this window can show
    dispersion: float = 1.0  # with a link: the factor on the family's variance function
    unit: float = 1.0  # without one: the model's unit of y, as a multiple of the pooled data's
    pure_error: tuple[float, float] = (0.0, 0.0)  # sum of squares and degrees of freedom

    @property
    def span(self) -> tuple[float, float]:
        """The part of the window that lies within the bounds."""
        return max(self.center - self.radius, 0.0), min(self.center + self.radius, 1.0)

    @property
    def information(self) -> float:
        """Of a value of weight 1 at the root: about the link or, without one, in noise sds."""
        response = self.family.response
        if isinstance(response, Continuous):
            return 1.0
        return float(information(response, np.array(self.family.offset)))

    @property
    def level_error(self) -> float:
        """The standard error of f at the root if every value had been taken there."""
        noise_sd = self.mixture.weight @ self.mixture.noise_sd
        return float(noise_sd / np.sqrt(self.groups.weight.sum() * self.information))

    @property
    def standardised_gaps(self) -> Floats:
        """Each group's distance from the target, in sds of a value of weight 1 at the root."""
        family = self.family
        if isinstance(family.response, Continuous):
            return self.groups.y / (self.mixture.weight @ self.mixture.noise_sd)
        return (self.groups.y - family.target) / family.response.variance(
            np.array(family.target)
        ) ** 0.5

    def design(self, u: Floats) -> Floats:
        return self.basis((u - self.center) / self.radius)

    def moments(self, u: Floats) -> tuple[Floats, Floats]:
        return self.mixture.moments(self.design(u))

    def probability_positive(self, u: Floats) -> Floats:
        return self.mixture.probability_positive(self.design(u))


def lack_of_fit(residual: Floats, precision: Floats) -> float:
    """The residuals' largest z score over any run of neighbours, corrected for multiple tests.

    Dümbgen and Spokoiny's (2001) scan statistic, which chance seldom takes above 1.
    """
    sums = np.concatenate([[0.0], np.cumsum(residual * np.sqrt(precision))])
    lengths = np.abs(np.subtract.outer(*[np.arange(len(sums))] * 2))
    lengths = np.maximum(lengths, 1)
    z = np.subtract.outer(sums, sums) / np.sqrt(lengths)
    return float((z - np.sqrt(2 * np.log(len(sums) / lengths))).max())


def skewness_of_sum(terms: Floats) -> float:
    """From its independent terms, each with a mean of 0."""
    squares = terms @ terms
    return float((terms**3).sum() / squares**1.5) if len(terms) >= 10 and squares > 1e-100 else 0.0


def doubt_from_tails(terms: Floats, dof: Floats) -> float:
    """The relative standard error of the sd of a sum, beyond what normal terms would give it.

    A term that is itself a mean shows its own variance, with `dof` degrees of freedom.
    """
    shares, values = terms**2 / (terms @ terms + 1e-300), dof + 1
    return math.sqrt(max(float(shares**2 @ (1 / values)) - 3 / max(values.sum(), 1), 0)) / 2
