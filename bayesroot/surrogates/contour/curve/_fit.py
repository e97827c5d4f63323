"""Fit a surface by Gauss-Newton, and take Laplace's approximation about the result.

Rounds of a few steps alternate with averaging over the curve's roughness, which gives the prior for
the next round. A fit starts afresh from the data, so it depends on nothing else.
"""

from dataclasses import dataclass

import numpy as np

from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats

from ._averaging import Average, average, whitening
from ._basis import RESOLUTION, ContextBasis
from ._cells import Cells, gentle_reach
from ._noise import Likelihood, Noise, unit_information
from ._sketch import Sketch
from ._surfaces import FlatSurface, RootedSurface, Sites, Surface

_MOST_ROUNDS, _STEPS_PER_ROUND, _HALVINGS = 10, 3, 8
# A round ends with a step of this squared length in sds, once log φ moves by less than the second.
_SHORT_STEP, _SETTLED_NOISE = 0.5, 0.1
# The mean and sd of the log slope through a link, in sds of one replicate per width of the bounds.
_LINKED_LOG_SLOPE = np.log(5.0), 1.3
_PLAIN_LOG_SLOPE_SD = 2.0
# The share of `Surface.pull` that is applied. With none, few 0s and 1s cover too seldom.
_PULL = 0.5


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
        shares = (whiten @ scaled) ** 2
        self._pull = _PULL * self.surface.pull(self.sites, shares)
        gradient = whiten @ (score @ jacobian + self._pull - self._precision @ self.theta)
        move, length = whiten.T @ gradient, float(gradient @ gradient)
        before = likelihood.value(self.eta) - self.theta @ self._precision @ self.theta / 2
        for share in 0.5 ** np.arange(_HALVINGS):
            theta = self.theta + share * move
            eta = self.surface.eta(theta, self.sites)
            gain = likelihood.value(eta) - theta @ self._precision @ theta / 2 - before
            gain += share * self._pull @ move
            if gain > 0.1 * share * length or length < 1e-3:
                self.theta, self.eta = theta, eta
                break
        return length, shares.sum(axis=0)

    def average(self, likelihood: Likelihood) -> Average:
        """The posterior of the model made linear at θ. It also sets the prior of further steps."""
        surface, theta, size = self.surface, self.theta, self.surface.basis.size
        jacobian = surface.jacobian(theta, self.sites)
        score, information = likelihood.derivatives(self.eta)
        scaled, linear = jacobian.T * np.sqrt(information), jacobian @ theta
        b = (score + information * linear) @ jacobian + self._pull
        result = average(surface.basis, scaled @ scaled.T, b, self.sd)
        constant = likelihood.value(self.eta) - (score + information * linear / 2) @ linear
        constant -= self._pull @ theta

        # MacKay's update of each group's variance.
        informed = np.maximum(1 - np.diag(result.covariance)[size:] / self.sd**2, 0)
        squares = np.bincount(surface.groups, (theta[size:] / surface.sd) ** 2) + surface.conviction
        factor = squares / (np.bincount(surface.groups, informed) + surface.conviction)
        self.sd = surface.sd * np.sqrt(np.where(surface.groups, factor[surface.groups], 1))
        # The new prior must allow where θ now is, or any step that left there would be accepted.
        left = (theta - result.mean)[:size]
        self._set_prior(result.prior + np.outer(left, left))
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


def fit_rooted(basis: ContextBasis, cells: Cells, sites: Sites, first: Sketch) -> Fit:
    surface, theta = _start(basis, cells, sites, first)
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
            moved = noise.update(likelihood, descent.eta, blurred, leverage, round_ > 0)
            steps += 1
            if is_settled := length < _SHORT_STEP and moved < _SETTLED_NOISE:
                break
        blurred = blur()
        likelihood = noise.likelihood(descent.eta, blurred)
        result = descent.average(likelihood)
        if round_ > 0 and is_settled and steps < _STEPS_PER_ROUND:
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
    basis: ContextBasis, cells: Cells, sites: Sites, first: Sketch
) -> tuple[RootedSurface, Floats]:
    family, slope = cells.family, first.slope / 2  # a logit is about half a unit of η
    if not isinstance(family.response, Binary):
        distance = np.abs(sites.x - 0.5 - sites.splines @ first.root)
        size = np.abs(np.log(np.maximum(np.abs(cells.y), 0.1)) if family.linked else cells.y)
        if not family.linked:
            size = np.minimum(size, 2 * gentle_reach(cells.y))
        far = distance >= np.quantile(distance, 0.85)
        slope = np.median(size[far]) / (np.median(distance[far]) + 1e-9) or slope
    prior = np.log(slope), _PLAIN_LOG_SLOPE_SD
    if family.linked:
        usual, sd = _LINKED_LOG_SLOPE
        prior = usual - np.log(unit_information(cells, np.zeros(1))[0]) / 2, sd
    surface = RootedSurface(basis, first.direction, prior)
    return surface, surface.start(first.root, np.log(slope))
