"""Fit a surface by Gauss-Newton, and take Laplace's approximation about the result.

Rounds of a few steps alternate with averaging over the curve's roughness, which gives the prior for
the next round. A fit starts afresh from the data, so it depends on nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats

from ._averaging import Average, average, whitening
from ._basis import RESOLUTION, ContextBasis
from ._cells import Cells
from ._noise import Likelihood, Noise, unit_information
from ._surfaces import FlatSurface, RootedSurface, Sites, Surface

_MOST_ROUNDS, _STEPS_PER_ROUND, _HALVINGS = 10, 3, 8
# A round ends with a step of this squared length in sds, once log φ moves by less than the second.
_SHORT_STEP, _SETTLED_NOISE = 0.5, 0.1
# The mean and sd of the log slope through a link, in sds of one replicate per width of the bounds.
_LINKED_LOG_SLOPE = np.log(5.0), 1.3
_PLAIN_LOG_SLOPE_SD = 2.0


class Sketch(NamedTuple):
    """A regression of the clipped values on x and on a smooth function of the context."""

    score: float  # the slope in x, over its standard error
    slope: float
    error: float
    x: Floats  # (K,) the coefficients of x − ½, smoothed along the context
    gap: Floats  # (K,) and those of the values less their target


def sketch(basis: ContextBasis, cells: Cells, sites: Sites) -> Sketch:
    limit = 3.0 if cells.family.linked else 1.5
    columns = np.column_stack([sites.x - 0.5, cells.gap.clip(-limit, limit)])
    weight = np.sqrt(cells.weight / cells.weight.mean())
    factor = np.hstack([10 * basis.trend, 2 * basis.processes[1]])
    design = sites.splines @ factor
    gram = design.T * weight @ design + np.eye(design.shape[1])
    smoothed = np.linalg.solve(gram, design.T * weight @ columns)
    (xx, xy), (_, yy) = columns.T * weight @ (columns - design @ smoothed) + 1e-12 * np.eye(2)
    error = np.sqrt(max(yy - xy**2 / xx, 1e-12) / xx / max(len(weight) - 2 - basis.p, 1))
    return Sketch(xy / xx / error, xy / xx, error, *(factor @ smoothed).T)


class _Descent:
    """θ on its way to the posterior's mode, with the prior as it is learned."""

    def __init__(self, surface: Surface, sites: Sites, theta: Floats) -> None:
        self.surface, self.sites, self.theta, self.sd = surface, sites, theta, surface.sd
        self.eta = surface.eta(theta, sites)
        rough = 0.2 * surface.basis.processes[-1]
        self._set_prior(rough @ rough.T)

    def _set_prior(self, covariance: Floats) -> None:
        size = len(covariance)
        jitter = RESOLUTION**2 / 10 + 1e-13 * np.trace(covariance)
        self._precision = np.diag(np.append(np.zeros(size), self.sd**-2))
        whiten = whitening(covariance + jitter * np.eye(size))
        self._precision[:size, :size] = whiten.T @ whiten

    def step(self, likelihood: Likelihood) -> tuple[float, Floats]:
        """Returns the squared length of the step in posterior sds, and the cells' leverages."""
        jacobian = self.surface.jacobian(self.theta, self.sites)
        score, information = likelihood.derivatives(self.eta)
        scaled = jacobian.T * np.sqrt(information)
        whiten = whitening(scaled @ scaled.T + self._precision)
        gradient = whiten @ (score @ jacobian - self._precision @ self.theta)
        move, length = whiten.T @ gradient, float(gradient @ gradient)
        before = likelihood.value(self.eta) - self.theta @ self._precision @ self.theta / 2
        for share in 0.5 ** np.arange(_HALVINGS):
            theta = self.theta + share * move
            eta = self.surface.eta(theta, self.sites)
            gain = likelihood.value(eta) - theta @ self._precision @ theta / 2 - before
            if gain > 0.1 * share * length or length < 1e-3:
                self.theta, self.eta = theta, eta
                break
        return length, ((whiten @ scaled) ** 2).sum(axis=0)

    def average(self, likelihood: Likelihood) -> Average:
        """The posterior of the model made linear at θ. It also sets the prior of further steps."""
        surface, theta, size = self.surface, self.theta, self.surface.basis.size
        jacobian = surface.jacobian(theta, self.sites)
        score, information = likelihood.derivatives(self.eta)
        scaled, linear = jacobian.T * np.sqrt(information), jacobian @ theta
        b = (score + information * linear) @ jacobian
        result = average(surface.basis, scaled @ scaled.T, b, self.sd)
        constant = likelihood.value(self.eta) - (score + information * linear / 2) @ linear

        # MacKay's update of each group's variance.
        informed = np.maximum(1 - np.diag(result.covariance)[size:] / self.sd**2, 0)
        squares = np.bincount(surface.groups, (theta[size:] / surface.sd) ** 2) + surface.conviction
        factor = squares / (np.bincount(surface.groups, informed) + surface.conviction)
        self.sd = surface.sd * np.sqrt(np.where(surface.groups, factor[surface.groups], 1))
        self._set_prior(result.prior)
        return result._replace(log_evidence=result.log_evidence + float(constant))


@dataclass(frozen=True, eq=False)
class Fit:
    """A normal posterior of θ."""

    surface: Surface
    theta: Floats
    covariance: Floats
    log_evidence: float
    noise: Noise
    likelihood: Likelihood

    def eta(self, points: Floats) -> tuple[Floats, Floats]:
        """Its mean and sd at unit points."""
        sites = Sites.at(self.surface.basis, points)
        jacobian = self.surface.jacobian(self.theta, sites)
        variance = (jacobian @ self.covariance * jacobian).sum(axis=1)
        return self.surface.eta(self.theta, sites), np.sqrt(np.maximum(variance, 1e-300))


def fit_rooted(basis: ContextBasis, cells: Cells, sites: Sites, first: Sketch, way: int) -> Fit:
    """`way` is the direction: 1 for a response that rises with x, and else −1."""
    surface, theta = _start(basis, cells, sites, first, way)
    descent = _Descent(surface, sites, theta)
    noise = Noise(cells, sites, descent.eta)

    def blur() -> Floats:
        unresolved = sites.splines @ basis.unresolved(descent.theta[: basis.size])
        return np.asarray(unresolved * surface.chord(descent.theta, sites))

    blurred = blur()
    for round_ in range(_MOST_ROUNDS):
        steps = 0
        while steps < _STEPS_PER_ROUND:
            likelihood = noise.likelihood(descent.eta, blurred)
            length, leverage = descent.step(likelihood)
            moved = noise.update(likelihood, descent.eta, blurred, leverage)
            steps += 1
            if is_settled := length < _SHORT_STEP and moved < _SETTLED_NOISE:
                break
        blurred = blur()
        likelihood = noise.likelihood(descent.eta, blurred)
        result = descent.average(likelihood)
        if round_ and is_settled and steps < _STEPS_PER_ROUND:
            break
    # Only the root is averaged: the chord is too far from linear in θ to take that step unchecked.
    root = slice(sum(basis.trend.shape))
    theta = descent.theta.copy()
    theta[root] = result.mean[root]
    return Fit(surface, theta, result.covariance, result.log_evidence, noise, likelihood)


def fit_flat(rooted: Fit, sites: Sites) -> Fit:
    """The rival, with the same weights, so that the evidence of the two can be compared."""
    surface, likelihood = FlatSurface(rooted.surface.basis), rooted.likelihood
    descent = _Descent(surface, sites, np.zeros(surface.basis.size + len(surface.sd)))
    for _ in range(2):
        for _ in range(2 * _STEPS_PER_ROUND):
            if descent.step(likelihood)[0] < _SHORT_STEP:
                break
        result = descent.average(likelihood)
    return Fit(surface, *result[:3], rooted.noise, likelihood)


def _start(
    basis: ContextBasis, cells: Cells, sites: Sites, first: Sketch, way: int
) -> tuple[RootedSurface, Floats]:
    slope = max(way * first.slope, 2 * first.error, 1e-3)
    root = (first.x - first.gap / (way * slope)).clip(-1.5, 1.5)
    family, distance = cells.family, np.abs(sites.x - 0.5 - sites.splines @ root)
    if isinstance(family.response, Binary):
        unit = unit_information(cells, np.zeros(1))[0]
        slope /= np.sqrt(unit * family.target * (1 - family.target))
    else:  # the sketch's slope is that of clipped values
        size = np.abs(np.log(np.maximum(np.abs(cells.y), 0.1)) if family.linked else cells.y)
        far = distance >= np.quantile(distance, 0.9)
        if abs(first.score) > 3:
            slope = max(slope, np.median(size[far]) / (np.median(distance[far]) + 1e-9))
    if family.linked:
        usual, sd = _LINKED_LOG_SLOPE
        prior = usual - np.log(unit_information(cells, np.zeros(1))[0]) / 2, sd
    else:
        prior = np.log(slope), _PLAIN_LOG_SLOPE_SD
    surface = RootedSurface(basis, way, prior)
    return surface, surface.start(root, np.log(slope))
