"""The default model for one unknown: a chord slope that drifts with the log of the distance.

With c near the root and v = (u − c)/radius, the response minus its target, on the link scale, is

    a + v·(b + ε(w)),   w = asinh(v/h),   ε a Gaussian process with ε(0) = 0

So b is the slope at c, and far points stop mattering by themselves, on a plateau or an exponential
wall alike. ε is a sum of Gaussian bumps, which makes this a linear model. The length h and the
coefficients' prior sd are averaged over on a grid.
"""

from dataclasses import dataclass

import numpy as np

from .._responses import Binary, Continuous, Count, Response
from .._validation import Floats
from ..inference._conjugate import conjugate_mixture
from ..inference._expectation_propagation import propagated_mixture
from ..inference._mixture import Mixture
from ._groups import STATED_NOISE_DOF, Groups, coarsen
from ._noise import relative_variances

P = dict(amp=1.0, ampb=1.0, hp=0.0, hpb=0.0, width=1.3)
_BUMPS = np.linspace(-6, 6, 11)
_FINEST = 0.004
_LENGTHS = np.geomspace(_FINEST, 4, 7)
_LINK_LENGTHS = np.geomspace(0.006, 2, 4)
# Slope sd over the standard error of the mean of all data; 0 is a flat function.
_RATIOS = np.concatenate([[0.0], np.geomspace(1, 3e7, 22)])
_LINK_SLOPES = np.geomspace(0.7, 700, 7)
_FLAT_PRIOR = 0.2


def chord_design(v: Floats, lengths: Floats, amp: float) -> Floats:
    """The columns 1, v and v·bump(w), with shape (lengths, points, 13)."""
    w = np.arcsinh(v / lengths[:, None])
    design = np.empty((len(lengths), len(v), 2 + len(_BUMPS)))
    design[:, :, 0], design[:, :, 1] = 1, v
    bumps = np.exp((w[:, :, None] - _BUMPS) ** 2 / (-2 * P["width"] ** 2))
    design[:, :, 2:] = (bumps - np.exp(_BUMPS**2 / (-2 * P["width"] ** 2))) * (amp * v)[:, None]
    return design


@dataclass(frozen=True)
class ChordFit:
    """The posterior, from the data within `radius` of `center` (both in unit coordinates)."""

    center: float
    radius: float
    lengths: Floats
    mixture: Mixture
    groups: Groups  # as fitted: weights include the relative variances or the dispersion
    unit: float  # the model's unit of y, as a multiple of that of the pooled data
    misfit: float  # lack of fit against pure error, in standard deviations
    amp: float

    def design(self, u: Floats) -> Floats:
        return chord_design((u - self.center) / self.radius, self.lengths, self.amp)

    def moments(self, u: Floats) -> tuple[Floats, Floats]:
        return self.mixture.moments(self.design(u))

    def probability_positive(self, u: Floats) -> Floats:
        return self.mixture.probability_positive(self.design(u))


def fit_chord_model(
    groups: Groups,
    center: float,
    radius: float,
    response: Response,
    target: float,
    stated_sd: float | None,
) -> ChordFit:
    groups = groups.within(center, radius)
    size = (groups.dof.sum() + len(groups.u)) ** (1 / 3)
    if isinstance(response, Continuous):
        groups = coarsen(groups, center, _FINEST * radius, int(60 + 4 * size))
        return _fit_continuous(groups, center, radius, stated_sd)
    groups = coarsen(groups, center, 3 * _FINEST * radius, int(20 + 3 * size))
    return _fit_discrete(groups, center, radius, response, target)


def _fit_continuous(
    groups: Groups, center: float, radius: float, stated_sd: float | None
) -> ChordFit:
    relative, rough_sd = relative_variances(groups, center, stated_sd)
    weight = groups.weight / relative
    unit = max(rough_sd, 1e-6 * np.sqrt(weight @ groups.y**2 / weight.sum()))
    y, squares = groups.y / unit, groups.squares / unit**2 / relative
    pure_squares, pure_dof = squares.sum(), groups.dof.sum()
    if stated_sd:
        pure_squares += STATED_NOISE_DOF * (stated_sd / unit) ** 2
        pure_dof += STATED_NOISE_DOF
    design = chord_design((groups.u - center) / radius, _LENGTHS, P["amp"])
    log_prior = np.log(np.where(_RATIOS == 0, _FLAT_PRIOR, (1 - _FLAT_PRIOR) / (len(_RATIOS) - 1)))
    log_prior = log_prior + P["hp"] * np.log(_LENGTHS)[:, None]
    ratios = _RATIOS / np.sqrt(weight.sum())
    mixture = conjugate_mixture(design, y, weight, (pure_squares, pure_dof), ratios, log_prior)
    misfit = 0.0
    if pure_dof > 2 * len(y) and pure_squares > 0:
        lack = weight @ (y - mixture.moments(design)[0]) ** 2
        misfit = _excess(lack * pure_dof / pure_squares, len(y))
    fitted = Groups(groups.u, y, weight, squares, groups.dof)
    return ChordFit(center, radius, _LENGTHS, mixture, fitted, unit, misfit, P["amp"])


def _fit_discrete(
    groups: Groups, center: float, radius: float, response: Binary | Count, target: float
) -> ChordFit:
    """Quasi-likelihood: the weights are divided by the dispersion that the residuals show."""
    design = chord_design((groups.u - center) / radius, _LINK_LENGTHS, P["ampb"])
    offset = float(response.to_link(np.array(target)))
    lengths, slopes = np.meshgrid(np.arange(len(_LINK_LENGTHS)), _LINK_SLOPES)
    basis, slope = np.append(lengths, 0), np.append(slopes, 0.0)
    prior_sd = np.repeat(slope[:, None], design.shape[2], axis=1)
    prior_sd[:, 0] = np.hypot(3, slope / 2)
    log_prior = P["hpb"] * np.log(_LINK_LENGTHS[basis])
    log_prior += np.log((1 - _FLAT_PRIOR) / np.exp(log_prior[:-1]).sum())
    log_prior[-1] = np.log(_FLAT_PRIOR)
    y = np.maximum(groups.y + target, 0)
    single_trials = isinstance(response, Binary) and groups.weight.sum() <= (groups.dof + 2).sum()

    dispersion = 1.0
    for _ in range(3):
        count = groups.weight / dispersion
        mixture = propagated_mixture(design, y, count, response, offset, basis, prior_sd, log_prior)
        eta, sd = mixture.moments(design)
        mean = response.from_link(offset + eta)
        variance = response.variance(mean) + 0.5 / groups.weight
        pearson = groups.weight * (y - mean) ** 2 / variance
        if single_trials:
            break
        # Judged where the response is about as variable as at the root, less what the fit took.
        relevance = np.minimum(response.variance(mean) / response.variance(np.array(target)), 1)
        rise = (response.from_link(offset + eta + sd) - response.from_link(offset + eta - sd)) / 2
        leverage = np.minimum(count * rise**2 / variance, 1)
        dof = relevance @ (groups.dof + 1 - leverage)
        squares = relevance @ (pearson + groups.squares / variance)
        previous, dispersion = dispersion, _dispersion(squares, dof, isinstance(response, Count))
        if abs(np.log(dispersion / previous)) < 0.1:
            break
    fitted = groups._replace(y=y, weight=count)
    misfit = _excess(pearson.sum() / dispersion, len(y))
    return ChordFit(center, radius, _LINK_LENGTHS, mixture, fitted, 1.0, misfit, P["ampb"])


def _dispersion(squares: float, dof: float, may_be_below_one: bool) -> float:
    """Pearson's estimate if it clearly differs from 1, else 1."""
    excess = _excess(squares, dof + 1)
    if excess > 1.5 or (may_be_below_one and excess < -3):
        return max((squares + 1) / (dof + 1), 1e-3)
    return 1.0


def _excess(chi_squared: float, dof: float) -> float:
    return float((chi_squared - dof) / np.sqrt(2 * dof))
