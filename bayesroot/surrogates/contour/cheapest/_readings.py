"""The trials as one Gaussian reading of the margin at each distinct point, or site.

The margin z is the mean response less the target, on the scale of the family's link, and signed so
that the target is met where z ≥ 0. A response without a link is put through asinh, which tames huge
values. The variance of a replicate is a smooth function of the site, fitted to the scatter of
repeats: a site's own scatter would give its high values of a skewed response too little weight.
Shapes: k sites, d unknowns.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous
from bayesroot.core._validation import Floats
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._pooling import pool_replicates, pure_error_dof, upper_median
from bayesroot.surrogates.multiscale.system._families import output_families
from bayesroot.surrogates.multiscale.system._linked import LinkedOutput, mean_of
from bayesroot.surrogates.multiscale.system._sites import Sites, merge_neighbours

_STATED_DOF = 10.0  # what the standard error of a single value is taken to be worth
_FEWEST_DOF = 3.0  # with fewer, the noise is left for the surface to learn
_CLEAR = 2.5  # standard errors from the target, beyond which a site starts to count as far
_KNEE_IN_SD = 4.0  # asinh is all but linear over the noise, or skew would bias the mean
_NOISE_TREND = 1.5  # the prior sd of the log variance's slopes and curvatures across the box

Prior: TypeAlias = Callable[[Floats, Floats], Floats]


class Scale(NamedTuple):
    """Takes the margin back to the user's units."""

    family: ResponseFamily
    sign: int = 1  # −1 if the response must stay at or below the target
    knee: float = 1.0  # of asinh, if the family has no link

    def response(self, z: Floats) -> Floats:
        if self.family.linked:
            return mean_of(self.family, self.sign * z)
        return self.family.target + self.knee * np.sinh(np.clip(self.sign * z, -100, 100))


class Readings(NamedTuple):
    u: Floats  # (k, d) unit coordinates
    z: Floats  # (k,)
    variance: Floats | None  # (k,) of z; None if no repeats show it
    replicates: Floats  # (k,)
    far: Floats  # (k,) the part of z that is clearly not noise
    dof: float  # of the variances
    # How calls at one site scatter, in units of `variance`: a sum of squares and its degrees of
    # freedom. None if every call gave one plain value, since `variance` then allows for that.
    between: tuple[float, float] | None
    scale: Scale


class _Pooled(NamedTuple):
    """The sites in the user's units. All but `u` are (k,)."""

    u: Floats
    gap: Floats  # the mean less the target
    replicates: Floats
    squares: Floats  # what shows the variance of a replicate
    dof: Floats
    between: Floats  # the squares between a site's calls
    between_dof: Floats

    @property
    def shows_noise(self) -> bool:
        return bool(self.dof.sum() >= _FEWEST_DOF and self.squares.any())

    def clear_gap(self, usual_variance: float) -> Floats:
        """The gap less its noise. One wild value raises a site's own variance, and so is noise."""
        variance = (
            np.maximum(self.squares / np.maximum(self.dof, 1), usual_variance) / self.replicates
        )
        return np.sign(self.gap) * np.sqrt(np.maximum(self.gap**2 - _CLEAR**2 * variance, 0))


class _Fitted(NamedTuple):
    """As in `Readings`, before the sign. `noise` is the variance of a replicate in user's units."""

    scale: Scale
    z: Floats
    far: Floats
    variance: Floats | None
    noise: Floats
    dof: float


def read(
    task: Task, data: Observations, sign: int, center: Floats | None, prior: Prior
) -> Readings:
    """`prior(u, far)` is a guess at the covariance of z, about whose mode a link is linearised.

    If the sites are too many, those far from the unit point `center` are merged first.
    """
    family, sites = output_families(task, data)[0], _pool(task, data, center)
    if family.linked:
        fitted = _with_link(family, sites, prior)
    else:
        fitted = _without_link(family, sites, data.y[: 8 * task.space.dim, 0])
    between = None
    if fitted.variance is not None and ((data.count > 1).any() or not np.isnan(data.se).all()):
        between = float((sites.between / fitted.noise).sum()), float(sites.between_dof.sum())
    z, far, scale = sign * fitted.z, sign * fitted.far, fitted.scale._replace(sign=sign)
    return Readings(sites.u, z, fitted.variance, sites.replicates, far, fitted.dof, between, scale)


def _pool(task: Task, data: Observations, center: Floats | None) -> _Pooled:
    se, count = data.se[:, 0], data.count
    stated_dof = np.where(count > 1, count - 1, _STATED_DOF * (se > 0))
    dof = np.where(np.isnan(se), pure_error_dof(data), stated_dof)
    squares = np.where(np.isnan(se), data.scatter[:, 0, 0], se**2 * count * dof)
    nodes, gap = task.space.to_unit(data.x)[:, None], data.y - task.target
    none = np.zeros(len(data))
    calls = pool_replicates(data.x, gap, count[:, None], none[:, None, None], none)
    total = calls.grouping.total
    # The scatter within the calls and that between them ride along as two columns.
    sites = Sites(
        nodes[calls.grouping.first],
        calls.y,
        calls.weight,
        calls.weight[:, 0],
        np.column_stack([total(squares), calls.scatter[:, 0, 0]]),
        np.column_stack([total(dof), calls.dof]),
    )
    sites = merge_neighbours(sites, center)
    kind = 0 if dof.sum() >= _FEWEST_DOF and squares.any() else 1
    scatter = sites.scatter[:, kind], sites.dof[:, kind], sites.scatter[:, 1], sites.dof[:, 1]
    return _Pooled(sites.x, sites.y[:, 0], sites.replicates, *scatter)


def _with_link(family: ResponseFamily, sites: _Pooled, prior: Prior) -> _Fitted:
    response, none = family.response, np.zeros(len(sites.u))
    assert not isinstance(response, Continuous)
    at_target = family.unit**2 * float(response.variance(np.array(family.target)))
    # For `far` alone, a mean on a limit of the response is moved a little toward the target.
    limits = family.target + 0.98 * (np.array(response.limits) - family.target)
    is_learned = sites.shows_noise and not isinstance(response, Binary)
    dispersion, dof = none + family.dispersion, np.inf if family.nominal else _FEWEST_DOF
    for _ in range(1 + is_learned):  # the mean and the dispersion, each given the other
        gap = sites.clear_gap(at_target * float(np.average(dispersion, weights=sites.replicates)))
        far = response.to_link(np.clip(family.target + gap / family.unit, *limits)) - family.offset
        weight = sites.replicates / dispersion
        linked = LinkedOutput(family, sites.gap, weight, none, none, prior(sites.u, far), False)
        per_dispersion = 1 / (dispersion * linked.precision)
        if is_learned:
            dispersion, dof = _fit_variance(sites, far, linked.spread**2)
    noise = dispersion * linked.spread**2
    return _Fitted(Scale(family), linked.z, far, dispersion * per_dispersion, noise, dof)


def _without_link(family: ResponseFamily, sites: _Pooled, opening: Floats) -> _Fitted:
    """The knee is set by the opening values, since later ones crowd at the target."""
    seen = sites.dof > 0
    usual = upper_median(sites.squares[seen] / sites.dof[seen]) if sites.shows_noise else 0.0
    knee = max(3 * np.quantile(np.abs(opening - family.target), 0.25), _KNEE_IN_SD * usual**0.5)
    scale = Scale(family, knee=float(knee or np.abs(sites.gap).max() or 1.0))
    z, far = np.arcsinh(np.array([sites.gap, sites.clear_gap(usual)]) / scale.knee)
    unit = (scale.knee * np.cosh(z)) ** 2  # asinh tames a site's scatter as it does its mean
    if not sites.shows_noise:
        return _Fitted(scale, z, far, None, unit, np.inf)
    variance, dof = _fit_variance(sites, far, unit)
    return _Fitted(scale, z, far, variance / sites.replicates, variance * unit, dof)


def _fit_variance(sites: _Pooled, far: Floats, unit: Floats) -> tuple[Floats, float]:
    """Each site's variance over `unit`, by a gamma regression, and its degrees of freedom."""
    squares, dof, seen = sites.squares / unit, sites.dof, sites.dof > 0
    v = sites.u - np.average(sites.u, axis=0, weights=dof)
    basis = np.column_stack([np.ones(len(v)), v, v**2, np.maximum(far, 0), np.minimum(far, 0)])
    ridge = np.r_[0.0, np.full(2 * v.shape[1], _NOISE_TREND**-2), 1.0, 1.0]
    level, beta = squares.sum() / dof.sum(), np.zeros(len(ridge))
    for _ in range(30):
        ratio = squares / (level * np.exp(basis @ beta))
        # Long tails make a variance less certain than that of as many normal values.
        tails = max(float(np.mean((ratio - dof)[seen] ** 2 / (2 * dof[seen]))), 1.0)
        # The larger of the expected and the observed curvature, so that no step overshoots.
        curvature = (basis.T * np.maximum(dof, ratio) / 2) @ basis + np.diag(tails * ridge)
        step = np.linalg.solve(curvature, basis.T @ (ratio - dof) / 2 - tails * ridge * beta)
        beta += step
        if np.abs(basis @ step).max() < 0.02:
            break
    # About half of the repeats bear on the variance at any one place.
    return level * np.exp(basis @ beta), max(float(dof.sum()) / (2 * tails), _FEWEST_DOF)
