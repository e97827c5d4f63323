"""Fit the default model through a link: binary, count and positive responses alike.

The likelihood is the family's quasi-likelihood, divided by a dispersion. That is estimated as the
variance of the score near the root over the information there, so the interval stays right where
the variance function is not.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Binary, Continuous, Positive
from bayesroot.core._validation import Floats
from bayesroot.posterior._expectation_propagation import propagated_mixture
from bayesroot.roots._families import ResponseFamily

from ._basis import ChordBasis
from ._fit import (
    SKEW_INFLATION,
    ChordFit,
    GridPrior,
    doubt_from_tails,
    lack_of_fit,
    skewness_of_sum,
)
from ._groups import Groups, ScalarData, coarsen

# Such data are too noisy to fit p and q to, so a few fixed shapes are averaged over.
_SHAPES = np.array([
    # h, p, q, roughness, and the prior weight for binary and for positive responses
    [0.02, 0.0, 0.0, 0.6, 0.1, 0.1],  # rough
    [1.0, 0.0, 0.0, 0.4, 0.7, 1.0],  # nearly straight
    [0.1, 0.3, -0.3, 0.25, 0.45, 0.3],  # levelling off on one side
    [0.1, -0.3, -0.3, 0.25, 0.45, 0.3],
    [0.15, 0.0, 0.3, 0.4, 0.5, 0.0],  # steepening on both sides, as a probit does
    [0.1, 0.6, -0.4, 0.3, 0.28, 0.0],  # reaching a ceiling or a floor on one side
    [0.1, -0.6, -0.4, 0.3, 0.28, 0.0],
    [0.1, 0.5, 0.0, 0.25, 0.0, 0.4],  # like a logarithm
    [0.1, -0.5, 0.0, 0.25, 0.0, 0.4],
    [0.035, 0.5, 0.0, 0.25, 0.0, 0.2],  # the same, with the root near where the mean vanishes
    [0.035, -0.5, 0.0, 0.25, 0.0, 0.2],
    [0.1, 0.0, -0.7, 0.25, 0.0, 0.2],  # levelling off on both sides
])  # fmt: skip
# The change on the link scale across the radius is log-normal a priori, with this median. A
# larger one lets a chance run of 0s and 1s pass for a steep curve.
_SLOPES = np.geomspace(1.0, 500, 7)
_USUAL_SLOPE = 7.0
_FLAT_PRIOR = 0.03
_FINEST_BIN = 0.012  # of the radius

_STEPS = np.array([[-1e-4], [0], [1e-4]])  # for the link's derivative
_GUESS_WEIGHT = 1.5  # of the first guess at the dispersion, in values at the root
_LEAST_DOF = 3.0


@cache
def _grid(kind: str) -> tuple[ChordBasis, GridPrior]:
    weight = _SHAPES[:, 4 + (kind == "positive")]
    used, weight = _SHAPES[weight > 0], weight[weight > 0]
    basis = ChordBasis(used[:, 0], used[:, 1:3], used[:, 3])
    shapes, slopes = np.meshgrid(np.arange(len(used)), _SLOPES)
    sd = np.outer(np.append(slopes, 0.0), np.ones(basis(np.zeros(1)).shape[2]))
    sd[:, 0] = np.hypot(3, sd[:, 1] / 2)  # as if the root could be anywhere in the window
    sloped = np.outer(np.exp(-(np.log(_SLOPES / _USUAL_SLOPE) ** 2) / (2 * 1.3**2)), weight)
    weight = np.append(sloped * (1 - _FLAT_PRIOR) / sloped.sum(), _FLAT_PRIOR)
    return basis, GridPrior(np.append(shapes, 0), sd, np.log(weight))


def fit_linked(data: ScalarData, center: float, radius: float) -> ChordFit:
    family, response = data.family, data.family.response
    assert not isinstance(response, Continuous)
    groups = data.groups.within(center, radius)
    bins = int(20 + 3 * (groups.dof.sum() + len(groups.u)) ** (1 / 3))
    groups = coarsen(groups, center, _FINEST_BIN * radius, bins)
    groups = groups._replace(y=_as_mean(family, groups.y))
    basis, prior = _grid(response.kind)
    design = basis((groups.u - center) / radius)

    # Single 0s and 1s cannot be overdispersed.
    is_fixed = isinstance(response, Binary) and data.rows.weight.max() == 1
    dispersion = _Dispersion(family, groups, family.dispersion)
    mixture = propagated_mixture(
        design,
        groups.y,
        groups.weight / family.dispersion,
        response,
        family.offset,
        *prior,
        rescale=None if is_fixed else dispersion.update,
    )
    eta, informative, doubt = mixture.mean_at(design), np.inf, 0.0
    if dispersion.is_nominal and isinstance(response, Positive):
        informative = dispersion.dof  # a few counts agree with Poisson's variance whatever it is
    elif not (is_fixed or dispersion.is_nominal):
        rows = data.rows.within(center, radius)
        rows = rows._replace(y=_as_mean(family, rows.y))
        scores = _scores(family, rows, np.interp(rows.u, groups.u, eta))
        dof = min(scores.dof(dispersion.value), dispersion.dof) + _LEAST_DOF
        information = float(scores.information @ rows.weight) / dispersion.value
        mixture = mixture._replace(dof=dof, skewness=_skewness(response, scores, information))
        informative = min(2 * information, dispersion.dof)
        doubt = doubt_from_tails(scores.terms, rows.dof)

    if isinstance(response, Binary):
        # The logit overcorrects the skew of a rare outcome's rate, by half of that skew.
        (level,), (se,) = mixture.moments(basis(np.zeros(1)))
        if abs(level) < 2 * se:  # the center is at the root
            mixture = mixture._replace(skewness=(family.target - 0.5) * min(se, 1.0))

    misfit, weight = 0.0, groups.weight / dispersion.value
    if groups.dof.sum() > len(eta):
        mean = response.from_link(family.offset + np.clip(eta, -100, 100))
        misfit = lack_of_fit(groups.y - mean, weight / (response.variance(mean) + 0.5 / weight))
    return ChordFit(
        family,
        center,
        radius,
        basis,
        prior,
        mixture,
        groups._replace(weight=weight),
        misfit,
        informative,
        doubt,
        dispersion=dispersion.value,
    )


def _as_mean(family: ResponseFamily, gap: Floats) -> Floats:
    """Add the target back, and undo any rounding past 0."""
    mean = gap + family.target
    return np.where(mean * family.target > 1e-14, mean, 0.0)


class _Scores(NamedTuple):
    """Each group's part in the estimate of η at the root, tapered away from the root."""

    terms: Floats  # the score of the group's mean
    squares: Floats  # its square over the weight, with the scatter within the group
    information: Floats  # of one replicate: the mean of a square if the dispersion is 1
    expected: Floats  # the same for all of `squares`

    def dof(self, dispersion: float) -> float:
        """Satterthwaite's, for the dispersion. It is small when a few large values decide that."""
        spread = self.squares - dispersion * self.expected
        return float(2 * self.squares.sum() ** 2 / (spread @ spread + 1e-300))


def _scores(family: ResponseFamily, groups: Groups, eta: Floats) -> _Scores:
    response = family.response
    assert not isinstance(response, Continuous)
    eta = eta.clip(-30, 30)
    below, mean, above = response.from_link(family.offset + eta + _STEPS)
    variance = response.variance(mean) + 1e-12
    gain = (above - below) / 2e-4 / variance * np.exp(-(eta**2) / 10)
    residual, information = groups.y - mean, gain**2 * variance
    squares = gain**2 * (groups.weight * residual**2 + groups.squares)
    return _Scores(
        gain * groups.weight * residual, squares, information, information * (groups.dof + 1)
    )


@dataclass
class _Dispersion:
    """The estimate, as it follows the fit."""

    family: ResponseFamily
    groups: Groups
    value: float
    dof: float = 0.0
    is_nominal: bool = False

    @cached_property
    def _at_root(self) -> float:
        """The information of one replicate there."""
        return float(_scores(self.family, self.groups.take(slice(1)), np.zeros(1)).information[0])

    def update(self, eta: Floats, variance: Floats) -> float:
        """The factor by which the weights must change."""
        family, groups = self.family, self.groups
        scores = _scores(family, groups, eta)
        leverage = np.minimum(groups.weight * scores.information * variance / self.value, 0.9)
        dof = float((scores.expected - leverage * scores.information).sum() / self._at_root)
        squares = float(scores.squares.sum() / self._at_root)
        excess = (squares / family.dispersion - dof) / np.sqrt(2 * dof + 2)
        least = -np.inf if isinstance(family.response, Binary) else -3
        self.is_nominal = family.nominal and least < excess < 1.5
        new = (squares + _GUESS_WEIGHT * family.dispersion) / (dof + _GUESS_WEIGHT)
        new, self.dof = family.dispersion if self.is_nominal else new, dof
        if abs(np.log(new / self.value)) < 0.06:
            return 1.0
        new = min(max(new, self.value / 8), self.value * 8)
        factor, self.value = self.value / new, new
        return factor


def _skewness(response: Binary | Positive, scores: _Scores, information: float) -> float:
    """Of the level at the root, beyond what the logarithm takes out."""
    if isinstance(response, Binary):
        return 0.0
    se = (information + 1) ** -0.5
    seen = response.sign * skewness_of_sum(scores.terms)
    return response.sign * max(SKEW_INFLATION * max(seen, 2 * se) - 1.5 * se, 0)
