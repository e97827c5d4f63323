"""From the posterior of a line's root, which may lie anywhere, to a verdict within the bounds.

x is in unit coordinates, so the bounds are 0 and 1. Without bounds, those are the ends of the data.
"""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.roots import _verdicts as verdicts

from ._data import weighted_line
from ._misfit import misfit_stretch
from ._rooted_line import Curve

_IN = 0.5  # below this probability of a root within the bounds, only a narrow interval locates it
_WIDE = 0.9  # an interval over this share of the bounds locates nothing
# The largest probability of the opposite slope at which a direction counts as shown. Binary and
# count lines get more, because their prior already gives much weight to nearly flat lines.
_DIRECTION_RISK, _DIRECTION_RISK_IF_DISCRETE = 0.01, 0.025
_FARTHEST = 1000.0  # times the data's range; a root beyond that could be anywhere
_LARGEST_LOG = 690.0  # exp() of this is still finite
_MISSES_CROSSING = "The response crosses the target, but this model does not."
_MISFIT, _USE_DEFAULT = "This model does not fit the data.", "Use MultiscaleModel."


def line_belief(curve: Curve, data: Observations, surrogate: Any) -> Belief:
    task, pooled = curve.task, curve.pooled
    space = task.space
    guess = space.from_unit(np.array([curve.root if 0 < curve.root < 1 else 0.5]))
    if (missing := _what_is_missing(curve, data)) is not None:
        return verdicts.cannot_place(task, missing[0], guess, surrogate, missing[1])

    grid, cdf, rising = curve.marginal()
    stretch = misfit_stretch(curve, np.diff(np.interp([0.025, 0.975], cdf, grid))[0] / 2)
    if not task.bounded:
        return _without_bounds(curve, data, stretch, surrogate)
    if stretch > 1:
        # Misfit blurs a root that is within the bounds, and does not move it out of them.
        wider = curve.root + (grid - curve.root) * stretch
        grid = np.clip(wider, np.minimum(grid, 0), np.maximum(grid, 1))
    below, not_above = np.interp([-1e-9, 1 + 1e-9], grid, cdf, left=0.0, right=1.0)
    inside, above = not_above - below, 1 - not_above
    directed = _shows_direction(curve, rising)
    outside, side = inside < verdicts.NO_ROOT_PROBABILITY, -1 if below > above else 1
    if (outside or not directed) and _against_stated_direction(curve, rising):
        return verdicts.against_direction(task, None, surrogate)
    if outside and _seen_on_both_sides(curve):
        return verdicts.cannot_place(task, _MISSES_CROSSING, guess, surrogate, _USE_DEFAULT)
    if outside:
        sure = inside < verdicts.DECISIVE_PROBABILITY
        decisive = bool(sure and np.ptp(pooled.x) > 0.4 and len(data) >= 10)
        trend_known = task.increasing is not None or directed
        shown = trend_known and min(below, above) <= 0.05 and not _turns_away(curve, side)
        side = side if shown else 0
        sign = float(np.sign(curve.predict(np.array([0.5]))[0][0] - task.target[0]))
        across = verdicts.seen_across(task, data, sign)
        return verdicts.stays_off_target(
            task, surrogate, decisive=decisive, sign=sign, side=side, seen_across=across
        )

    # The estimate is the model's own if that is within the bounds, and never a bound.
    root = curve.root if 0 < curve.root < 1 else float(np.interp(below + inside / 2, cdf, grid))
    estimate = space.from_unit(np.clip([root], 0, 1))
    low, high = np.interp([0.025, 0.975], cdf, grid)
    if not directed or np.ptp(data.y) == 0:
        return verdicts.cannot_place(task, verdicts.NO_TREND, estimate, surrogate)
    near_bound = 1 - inside >= verdicts.NEGLIGIBLE_PROBABILITY
    caveat = verdicts.may_lie_beyond(space, side) if near_bound else ""
    if (inside < _IN and high - low > verdicts.NARROW) or min(high, 1) - max(low, 0) > _WIDE:
        remedy = "Add evaluations." if near_bound else verdicts.MORE_DATA
        if stretch > 1:
            remedy = f"{_MISFIT} Narrow the bounds, or use MultiscaleModel."
        return verdicts.cannot_place(task, caveat, estimate, surrogate, remedy)

    kept = (grid >= 0) & (grid <= 1)
    within = np.concatenate([[0], grid[kept], [1]])
    mass = np.concatenate([[below], cdf[kept], [not_above]])
    if inside < _IN:  # keep at least half of the mass off the bounds
        mass = below / (2 - 2 * inside) + (mass - below) / (2 * inside)
    mean, sd = curve.predict(np.array([root]))
    ends = curve.predict(np.clip([low, high], 0, 1))[0]
    return GridBelief(
        root=estimate,
        grid=space.from_unit(within[:, None])[:, 0],
        cdf=mass,
        note=verdicts.sentences(caveat, *_widenings(curve, stretch)),
        surrogate=surrogate,
        residual=(mean - task.target, np.maximum(sd, np.ptp(ends) / 3.92)),
    )


def _without_bounds(curve: Curve, data: Observations, stretch: float, surrogate: Any) -> Belief:
    """The line is followed beyond the data, as long as it fits them and has a clear slope."""
    task, space = curve.task, curve.task.space
    grid, cdf, rising = curve.marginal()
    grid = curve.root + (grid - curve.root) * stretch if stretch > 1 else grid
    reach = np.array([-_FARTHEST, _FARTHEST])
    if space.log[0]:
        finite = (np.array([-_LARGEST_LOG, _LARGEST_LOG]) - space.working_low) / space.working_width
        reach = np.clip(reach, *finite)
    kept, among_data = (grid > reach[0]) & (grid < reach[1]), 0 <= curve.root <= 1
    estimate = space.from_unit(np.array([curve.root])) if reach[0] < curve.root < reach[1] else None
    directed = _shows_direction(curve, rising) and np.ptp(data.y) > 0
    if not (directed and among_data) and _against_stated_direction(curve, rising):
        return verdicts.against_direction(task, None, surrogate)
    if not directed or estimate is None or not kept.any():
        return verdicts.cannot_place(
            task, verdicts.NO_TREND, estimate if among_data else None, surrogate
        )
    if not among_data and _seen_on_both_sides(curve):
        return verdicts.cannot_place(task, _MISSES_CROSSING, None, surrogate, _USE_DEFAULT)
    if not among_data and stretch > 1:
        reason = f"The root seems to lie beyond the data. {_MISFIT} So it cannot be followed there."
        return verdicts.cannot_place(task, reason, estimate, surrogate)
    return GridBelief(
        root=estimate,
        grid=space.from_unit(grid[kept, None])[:, 0],
        cdf=cdf[kept],
        note=verdicts.sentences(*_widenings(curve, stretch)),
        surrogate=surrogate,
    )


def _widenings(curve: Curve, stretch: float) -> list[str]:
    """A sentence for each reason why the interval is wider than the plain model's."""
    notes = [verdicts.OVERDISPERSED] * (curve.pooled.dispersion > 1)
    if stretch > 1:
        notes.append(
            "The model misses the data by more than their noise explains, so the interval is "
            f"{stretch:.2g} times its own. MultiscaleModel assumes less."
        )
    return notes


def _what_is_missing(curve: Curve, data: Observations) -> tuple[str, str] | None:
    """The reason why no root can be placed yet, and the remedy."""
    pooled, slope = curve.pooled, curve.spec.slope
    if data.count.sum() < 2:
        return verdicts.TOO_FEW, "Add more."
    if pooled.distinct < 2 and (curve.spec.slope.log or abs(slope.mean) <= slope.sd):
        return "x has not varied.", "Add trials at other values of x."
    noise_learned = pooled.continuous and curve.spec.noise_sd.fixed is None
    if noise_learned and not pooled.known.all() and data.count.sum() < 4:
        return verdicts.TOO_FEW, "Add more, or give se so that the noise need not be learned."
    if np.ptp(data.y) == 0 and (np.ptp(pooled.x) < 0.9 or data.count.sum() <= 10):
        return verdicts.NO_TREND, verdicts.MORE_DATA
    return None


def _against_stated_direction(curve: Curve, rising: float) -> bool:
    increasing, pooled = curve.task.increasing, curve.pooled
    if increasing is None:
        return False
    if pooled.continuous:  # asked of the data, because the model was held to that direction
        precision = pooled.precision(pooled.rough_noise())
        _, _, slope, variance = weighted_line(pooled.x, pooled.y, precision)
        return bool((-slope if increasing else slope) * np.sqrt(variance * precision.sum()) > 4)
    return abs(rising - increasing) > 1 - _DIRECTION_RISK_IF_DISCRETE


def _seen_on_both_sides(curve: Curve) -> bool:
    """Whether, within the bounds, a run of rows from one end is clearly above and another below."""
    pooled, response = curve.pooled, curve.task.response
    if isinstance(response, Continuous):
        gap, precision = pooled.y, pooled.precision(min(curve.noise_sd, pooled.rough_noise()))
    else:
        gap = pooled.y - pooled.target
        precision = pooled.weight / response.variance(curve.task.target)
    inside = (pooled.x >= 0) & (pooled.x <= 1)
    rows = np.array([gap * precision, precision])[:, inside]
    sums = np.hstack([rows.cumsum(axis=1), rows[:, ::-1].cumsum(axis=1)])
    z = sums[0] / np.sqrt(sums[1])
    return bool((z > 4).any() and (z < -4).any())


def _shows_direction(curve: Curve, rising: float) -> bool:
    increasing = curve.task.increasing
    risk = min(rising, 1 - rising) if increasing is None else abs(rising - increasing) / 2
    return risk <= (_DIRECTION_RISK if curve.pooled.continuous else _DIRECTION_RISK_IF_DISCRETE)


def _turns_away(curve: Curve, side: int) -> bool:
    """Whether the curve is clearly nearer to the target somewhere than at its end on that side."""
    mean, sd = curve.predict(np.quantile(curve.pooled.x, np.linspace(0, 1, 9)))
    gap, end = np.abs(mean - curve.task.target), 0 if side < 0 else -1
    return bool((gap[end] - gap > 3 * np.hypot(sd, sd[end])).any())
