"""Choose the trials that most shrink the root's error along the whole curve, one after another."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._failures import among_failures
from bayesroot.roots._placing import Outlook, most_informative

from ._analysis import Analysis
from ._noise import unit_information
from ._root import square_root
from ._surfaces import Sites

# By the number of contexts: those per axis that trials are made at, and how many a plan considers.
_POOL, _CONSIDERED = {1: 161, 2: 25}, {1: 40, 2: 90}
# From the root, in units of the distance over which the response changes by one sd of its noise.
_OFFSETS = np.array([0.0, -0.35, 0.35, -0.8, 0.8, -1.8, 1.8])
# What an error in the log slope costs, relative to the root's variance: it blurs the interval.
_SLOPE_COST = 0.5
# Errors are weighed by this power of 1/sd: 0 would minimise the variance, and 0.5 the mean width.
_EVENNESS = 0.15
_SPREAD = np.array([[-1.0], [1.0]])


class Contexts(NamedTuple):
    """Where trials may be made, in the user's units, with the limits of x there."""

    c: Floats  # (k, p)
    low: Floats  # (k,)
    high: Floats

    @classmethod
    def of(cls, task: Task) -> "Contexts":
        space = task.curve_space
        c = space.contexts(_POOL[space.along.dim])
        low, high = space.x_range(c)
        allowed = ~np.isnan(low)
        return cls(c[allowed], low[allowed], high[allowed])

    def some(self, rng: np.random.Generator) -> "Contexts":
        """Evenly spread, with the first and the last, and others each time."""
        count, wanted = len(self.c), _CONSIDERED[self.c.shape[1]]
        picks = ((np.arange(wanted) + rng.random(wanted)) * count / wanted).astype(int)
        at_edge = (self.c == self.c.min(axis=0)) | (self.c == self.c.max(axis=0))
        kept = np.union1d(picks, np.flatnonzero(at_edge.all(axis=1)))
        return Contexts(*(each[kept] for each in self))


def plan(
    task: Task, data: Observations, analysis: Analysis, contexts: Contexts, request: Request
) -> Floats:
    """`request.how_many` points in the user's units, given that the pending ones will be seen."""
    space, posterior = task.curve_space, analysis.root
    fit, surface, basis = posterior.fit, posterior.surface, posterior.basis
    factor = square_root(fit.covariance)
    low, high = (space.unknown.to_unit(end[:, None])[:, 0] for end in contexts[1:])
    c = space.along.to_unit(contexts.c)
    root = posterior.at(c)
    roots = Sites.at(basis, np.column_stack([root.center, c]))

    noise = fit.noise.dispersion(roots) / unit_information(analysis.cells, np.zeros(1))
    reach = np.sqrt(noise) / np.abs(surface.chord(fit.theta, roots))
    reach = np.hypot(np.minimum(reach, 0.5), 2 * root.scale)
    x = (root.center.clip(low, high) + _OFFSETS[:, None] * reach).clip(low, high)
    x = space.unknown.from_unit(x[..., None])[..., 0]
    if not np.isnan(step := space.step[0]):  # both neighbours, however sharp the root is
        x = x + np.sign(_OFFSETS)[:, None] * step / 2
    points = space.snap(space.points(x.ravel(), np.tile(contexts.c, (len(_OFFSETS), 1))))
    works = ~among_failures(space, data, points)
    if (allowed := works & (space.feasible(points) if space.constraints else True)).any():
        points = points[allowed]
    points = np.vstack([points, request.pending_x])

    unit = space.to_unit(points)
    sites = Sites.at(basis, unit)
    eta, loadings = surface.eta(fit.theta, sites), surface.jacobian(fit.theta, sites) @ factor
    sd = np.sqrt((loadings**2).sum(axis=1))
    information = unit_information(analysis.cells, eta + _SPREAD * sd).mean(axis=0)
    blur = posterior.blur(sites)
    variance = fit.noise.dispersion(sites) / information
    variance += request.size * (fit.noise.model_error(eta, eta) ** 2 + blur**2)

    # A context matters as far as its root may be within the limits, and f works there.
    chance = (root.cdf(high) - root.cdf(low)) * works[: len(c)]
    weight = np.sqrt(chance + 1e-6) / root.scale**_EVENNESS
    errors = roots.splines @ surface.coefficients(factor)
    slopes = posterior.log_chord_jacobian(roots, root.scale) @ factor
    targets = np.vstack([errors, np.sqrt(_SLOPE_COST) * root.scale[:, None] * slopes])
    targets *= np.tile(weight, 2)[:, None]
    outlook = Outlook(np.arange(len(points), dtype=float), loadings, targets, variance)
    return points[most_informative(outlook, len(request.pending_x), request).astype(int)]
