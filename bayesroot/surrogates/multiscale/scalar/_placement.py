"""Which points would say most about the root. All in unit coordinates.

Points at the root tell the level of f there but not its slope, without which no interval can be
stated. Points off the root tell the slope, but mix curvature into the level. So we choose, one
after another, the points that most shrink the variance of f at several quantiles of the root's
distribution, from candidates that close in as n^(−1/4). At that rate the bias from any curvature
that the model misses stays a fixed small share of the standard error.
"""

import numpy as np

from bayesroot.core._responses import Continuous, deviance, information
from bayesroot.core._validation import Floats
from bayesroot.posterior._mixture import Mixture
from bayesroot.roots._placing import first_maximum

from ._analysis import Located
from .model._fit import ChordFit

_ROOT_QUANTILES = (0.05, 0.26, 0.5, 0.74, 0.95)
_CANDIDATE_STEPS = (0.25, 0.45, 0.7, 1.0)
# The farthest candidate, at n = 1, in distances over which the mean changes by one noise sd.
_REACH = {"continuous": 0.9, "binary": 1.2, "positive": 1.1}
_FARTHEST = 0.375
# The share of the way to a bound that points may go for 0s and 1s. A curve that has levelled off
# there would look informative to a model that has not yet seen it do so.
_ROOM = 0.5
_COMPONENTS = 16  # of the posterior, which are enough to rank the candidates
_PLAIN_SCORE = 2.5  # a value expected this many sds from the target need not be sought farther out
_AMPLE_SCORE = 6.0  # of a run of values: it shows a sign after every discount, even with bad luck
# Equally likely normal deviates, to average the information over what is not yet known.
_THIRDS = np.array([-0.97, 0.0, 0.97])


def informative_points(located: Located, count: int, repeats: float) -> list[float]:
    """The best `count` points, in order, if each is to be evaluated `repeats` times."""
    fit, response = located.fit, located.fit.family.response
    mixture = fit.mixture.leading(_COMPONENTS)
    n = float(fit.groups.weight.sum()) * fit.dispersion
    first, *roots, last = located.root.quantiles(0.1, *_ROOT_QUANTILES, 0.9).tolist()
    center, sd = roots[2], (roots[3] - roots[1]) / 1.29 + 1e-14
    reach = min(
        _REACH[response.kind]
        * min(_noise_distance(fit, mixture, center, sd), sd * n**0.5)
        / n**0.25,
        _FARTHEST,
    )
    above, below = max(reach, last - center), max(reach, center - first)
    if response.kind == "binary":
        above, below = min(above, _ROOM * (1 - center)), min(below, _ROOM * center)
    offsets = [0.0, *(end * step for end in (above, -below) for step in _CANDIDATE_STEPS)]
    low, high = fit.span
    candidates = [min(max(center + offset, low), high) for offset in offsets]

    r = len(roots)
    rows = fit.design(np.array(roots + candidates))[mixture.basis]
    spread = rows @ mixture.factor
    covariance = spread @ spread.transpose(0, 2, 1)
    variance = covariance.diagonal(axis1=1, axis2=2)  # a view, which follows the updates below
    if isinstance(response, Continuous):
        noise = mixture.noise_sd[:, None] ** 2
    else:
        eta = rows[:, r:] @ mixture.mean[:, :, None] + fit.family.offset
        eta = eta + np.sqrt(variance[:, r:, None]) * _THIRDS
        noise = fit.dispersion / (information(response, eta).mean(axis=2) + 1e-9)
    noise = noise / max(repeats, 1)

    smallest = 1e-12 * variance[:, :r, None] + 1e-200
    points: list[float] = []
    while True:
        total = np.maximum(variance[:, r:], 0) + noise
        explained = covariance[:, :r, r:] ** 2 / np.maximum(variance[:, :r, None], smallest)
        best = first_maximum(mixture.weight @ (explained.sum(axis=1) / total))
        points.append(float(candidates[best]))
        if len(points) == count:
            return points
        column = covariance[:, r + best]
        covariance -= column[:, :, None] * (column / total[:, best, None])[:, None]


def _noise_distance(fit: ChordFit, mixture: Mixture, center: float, step: float) -> float:
    """The noise sd over the slope; the median slope, since the steepest would dominate a mean."""
    design = fit.design(np.array([center + step, center - step]))
    rises = np.abs(((design[:, 0] - design[:, 1])[mixture.basis] * mixture.mean).sum(axis=1))
    order = rises.argsort()
    rise = np.interp(0.5, mixture.weight[order].cumsum(), rises[order])
    if not fit.family.linked:
        noise_sd = np.exp(mixture.weight @ np.log(mixture.noise_sd))
    else:
        noise_sd = (fit.dispersion / fit.information) ** 0.5
    return float(noise_sd * 2 * step / (rise + 1e-100))


def contrasting_point(located: Located, side: int, reach: tuple[float, float]) -> float:
    """The point nearest to the root that is likely to show the sign of f plainly.

    It is on the given side of the root, −1 or 1, or on either if `side` is 0; and within `reach`.
    """
    fit, root, family = located.fit, located.root, located.fit.family
    low, high = reach
    middle = min(max(root.quantiles(0.5)[0], low), high)
    u: Floats = np.linspace(middle if side > 0 else low, middle if side < 0 else high, 33)
    mean, sd = fit.moments(u)
    # Optimistic by one sd, so that places which have not been tried get their turn.
    sign = side * root.direction if side else np.sign(mean)
    hoped = mean + sign * sd * abs(side)
    size = sign * hoped
    if family.linked:  # a value's score is large enough once it is plain
        size = np.sign(size) * np.minimum(_linked_score(fit, hoped), _PLAIN_SCORE)
    plain = u[size >= size.max() - (0.05 if side else 0.15) * abs(size.max())]
    return float(plain[first_maximum(-np.abs(plain - root.nearest))])


def values_to_show(located: Located, side: int, u: float) -> float:
    """How many values at u would show the sign of that side by themselves, at a cautious guess."""
    fit, sign = located.fit, side * located.root.direction
    mean, sd = fit.moments(np.array([u]))
    if (gap := sign * mean - sd)[0] <= 0:
        return np.inf
    if fit.family.linked:
        score = _linked_score(fit, sign * gap)[0]
    else:
        score = min(gap[0] / (fit.mixture.weight @ fit.mixture.noise_sd), _PLAIN_SCORE)
    return float(_AMPLE_SCORE / (score + 1e-100)) ** 2


def _linked_score(fit: ChordFit, eta: Floats) -> Floats:
    """The normal score that one value is expected to have against the target."""
    family, response = fit.family, fit.family.response
    assert not isinstance(response, Continuous)
    expected = response.from_link(np.clip(eta, -30, 30) + family.offset)
    return np.sqrt(deviance(response, expected, np.array(family.target)) / fit.dispersion)
