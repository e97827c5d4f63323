"""Which points would say most about the root. All in unit coordinates.

Points at the root tell the level of f there but not its slope, without which no interval can be
stated. Points off the root tell the slope, but mix curvature into the level. So we choose, one
after another, the points that most shrink the variance of f at several quantiles of the root's
distribution, from candidates that close in as n^(−1/4). At that rate the bias from any curvature
that the model misses stays a fixed small share of the standard error.
"""

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._responses import Continuous, information
from bayesroot.core._validation import Floats
from bayesroot.roots._placing import first_maximum

from ._analysis import Located

_ROOT_QUANTILES = (0.05, 0.26, 0.5, 0.74, 0.95)
_CANDIDATE_STEPS = np.array([0.25, 0.45, 0.7, 1.0])
# The farthest candidate, at n = 1, in distances over which the mean changes by one noise sd.
_REACH = 1.1
_FARTHEST = 0.375
# The share of the way to a bound that binary data and counts may go. A curve that has levelled off
# there would look informative to a model that has not yet seen it do so.
_ROOM = 0.5
# Equally likely normal deviates, to average the information over what is not yet known.
_THIRDS = np.array([-0.97, 0.0, 0.97])


def informative_points(task: Task, located: Located, count: int, repeats: float) -> list[float]:
    """The best `count` points, in order, if each is to be evaluated `repeats` times."""
    fit, response, mixture = located.fit, task.response, located.fit.mixture
    n = float(fit.groups.weight.sum())
    first, *roots, last = located.root.quantiles(0.1, *_ROOT_QUANTILES, 0.9)
    center, sd = roots[2], (roots[3] - roots[1]) / 1.29 + 1e-14
    reach = min(
        _REACH * min(_noise_distance(task, located, center, sd), sd * n**0.5) / n**0.25, _FARTHEST
    )
    above, below = max(reach, last - center), max(reach, center - first)
    if not isinstance(response, Continuous):
        above, below = min(above, _ROOM * (1 - center)), min(below, _ROOM * center)
    offsets = np.concatenate([[0], above * _CANDIDATE_STEPS, -below * _CANDIDATE_STEPS])
    candidates = np.clip(center + offsets, *fit.span)

    r = len(roots)
    rows = fit.design(np.concatenate([roots, candidates]))[mixture.basis]
    spread = rows @ mixture.factor
    covariance = spread @ spread.transpose(0, 2, 1)
    variance = np.einsum("kii->ki", covariance)  # a view, which follows the updates below
    if isinstance(response, Continuous):
        noise = mixture.noise_sd[:, None] ** 2
    else:
        eta = rows[:, r:] @ mixture.mean[:, :, None] + response.to_link(task.target)
        eta = eta + np.sqrt(variance[:, r:, None]) * _THIRDS
        noise = 1 / (information(response, eta).mean(axis=2) + 1e-9)
    noise = noise / max(repeats, 1)

    smallest = 1e-12 * variance[:, :r, None] + 1e-200
    points = []
    for _ in range(count):
        total = np.maximum(variance[:, r:], 0) + noise
        explained = covariance[:, :r, r:] ** 2 / np.maximum(variance[:, :r, None], smallest)
        best = first_maximum(mixture.weight @ (explained.sum(axis=1) / total))
        points.append(float(candidates[best]))
        column = covariance[:, r + best]
        covariance -= column[:, :, None] * (column / total[:, best, None])[:, None]
    return points


def _noise_distance(task: Task, located: Located, center: float, step: float) -> float:
    """The noise sd over the slope; the median slope, since the steepest would dominate a mean."""
    mixture, response = located.fit.mixture, task.response
    design = located.fit.design(np.array([center + step, center - step]))
    rises = np.abs(((design[:, 0] - design[:, 1])[mixture.basis] * mixture.mean).sum(axis=1))
    order = np.argsort(rises)
    rise = np.interp(0.5, np.cumsum(mixture.weight[order]), rises[order])
    if isinstance(response, Continuous):
        noise_sd = np.exp(mixture.weight @ np.log(mixture.noise_sd))
    else:
        noise_sd = information(response, response.to_link(task.target))[0] ** -0.5
    return float(noise_sd * 2 * step / (rise + 1e-100))


def contrasting_point(task: Task, located: Located) -> float:
    """The point nearest to the root that would plainly show that f is not flat."""
    u: Floats = np.linspace(*located.fit.span, 33)
    response = task.response
    mean = located.fit.moments(u)[0]
    if not isinstance(response, Continuous):
        mean = response.from_link(mean + response.to_link(task.target)) - task.target
    plain = u[np.abs(mean) >= 0.85 * np.abs(mean).max()]
    return float(plain[first_maximum(-np.abs(plain - located.root.nearest))])
