"""From the posterior of a line's root, which may lie anywhere, to a verdict within the bounds.

x is in unit coordinates, so the bounds are 0 and 1.
"""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, GridBelief, no_root, undetermined
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous

from ._misfit import Curve, misfit_stretch
from ._readings import weighted_line

# Thresholds on the probability that the root is within the bounds.
_SURELY_OUT, _OUT, _IN, _SURELY_IN = 1e-5, 0.002, 0.5, 0.975
_NARROW = 0.25  # a 95% interval this short places the root even on a bound
_WIDE = 0.9
# Binary and count lines may be all but flat a priori, which by itself makes them cautious.
_DOUBT_ON_DIRECTION, _DOUBT_IF_DISCRETE = 0.01, 0.025


def line_belief(curve: Curve, data: Observations, surrogate: Any) -> Belief:
    task, readings = curve.task, curve.readings
    space = task.space
    guess = space.from_unit(np.array([curve.root if 0 < curve.root < 1 else 0.5]))
    if (missing := _what_is_missing(curve, data)) is not None:
        return undetermined(space, missing, guess, surrogate)

    grid, cdf, rising = curve.marginal()
    if (stretch := misfit_stretch(curve, np.diff(np.interp([0.025, 0.975], cdf, grid))[0] / 2)) > 1:
        # Misfit blurs a root that is within the bounds, and does not move it out of them.
        wider = curve.root + (grid - curve.root) * stretch
        grid = np.clip(wider, np.minimum(grid, 0), np.maximum(grid, 1))
    below, not_above = np.interp([-1e-9, 1 + 1e-9], grid, cdf, left=0.0, right=1.0)
    inside, above = not_above - below, 1 - not_above
    directed = _shows_direction(curve, rising)
    if (inside < _OUT or not directed) and _against_stated_direction(curve, rising):
        note = f"The data go against increasing={task.increasing}. Correct it, or leave it out."
        return undetermined(space, note, guess, surrogate)
    if inside < _OUT and _seen_on_both_sides(curve):
        note = "The response crosses the target, but this model does not. Use MultiscaleModel."
        return undetermined(space, note, guess, surrogate)
    if inside < _OUT:
        decisive = inside < _SURELY_OUT and np.ptp(readings.x) > 0.4 and len(data) >= 10
        note = _where_to_look(curve, directed, below, above)
        return no_root(space, note, surrogate, bool(decisive))

    # The estimate is the model's own if that is within the bounds, and never a bound.
    root = curve.root if 0 < curve.root < 1 else float(np.interp(below + inside / 2, cdf, grid))
    estimate = space.from_unit(np.clip([root], 0, 1))
    low, high = np.interp([0.025, 0.975], cdf, grid)
    if not directed or np.ptp(data.y) == 0:
        note = (
            "The data do not yet show that the response changes with x. Add evaluations, or widen "
            "the bounds so that it varies more."
        )
        return undetermined(space, note, estimate, surrogate)
    caveat = "" if inside > _SURELY_IN else f"The root may lie {_side(task, below > above)}. "
    if (inside < _IN and high - low > _NARROW) or min(high, 1) - max(low, 0) > _WIDE:
        advice = "Add evaluations, or widen the bounds."
        if stretch > 1:
            advice = "This model does not fit them. Narrow the bounds, or use MultiscaleModel."
        return undetermined(space, caveat + advice, estimate, surrogate)

    if stretch > 1:
        caveat += (
            f"The model misses the data by more than their noise explains, so the interval is "
            f"{stretch:.2g} times its own. MultiscaleModel assumes less."
        )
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
        note=caveat.strip(),
        surrogate=surrogate,
        residual=(mean - task.target, np.maximum(sd, np.ptp(ends) / 3.92)),
    )


def _what_is_missing(curve: Curve, data: Observations) -> str | None:
    readings, slope = curve.readings, curve.spec.slope
    if data.count.sum() < 2:
        return "One observation is too few. Add more."
    if readings.distinct < 2 and (curve.spec.slope.log or abs(slope.mean) <= slope.sd):
        return "x has not varied. Add observations at other values of x."
    noise_learned = readings.continuous and curve.spec.noise_sd.fixed is None
    if noise_learned and not readings.known.all() and data.count.sum() < 4:
        return "There are too few observations to tell the noise. Add more, or give se."
    if np.ptp(data.y) == 0 and (np.ptp(readings.x) < 0.9 or data.count.sum() <= 10):
        return "The response has not varied yet. Add evaluations, or widen the bounds."
    return None


def _against_stated_direction(curve: Curve, rising: float) -> bool:
    increasing, readings = curve.task.increasing, curve.readings
    if increasing is None:
        return False
    if readings.continuous:  # asked of the data, because the model was held to that direction
        precision = readings.precision(readings.rough_noise())
        _, _, slope, variance = weighted_line(readings.x, readings.y, precision)
        return bool((-slope if increasing else slope) * np.sqrt(variance * precision.sum()) > 4)
    return abs(rising - increasing) > 1 - _DOUBT_IF_DISCRETE


def _seen_on_both_sides(curve: Curve) -> bool:
    """Whether, within the bounds, a run of rows from one end is clearly above and another below."""
    readings, response = curve.readings, curve.task.response
    if isinstance(response, Continuous):
        gap, precision = readings.y, readings.precision(min(curve.noise_sd, readings.rough_noise()))
    else:
        gap = readings.y - readings.target
        precision = readings.weight / response.variance(curve.task.target)
    inside = (readings.x >= 0) & (readings.x <= 1)
    rows = np.array([gap * precision, precision])[:, inside]
    sums = np.hstack([rows.cumsum(axis=1), rows[:, ::-1].cumsum(axis=1)])
    z = sums[0] / np.sqrt(sums[1])
    return bool((z > 4).any() and (z < -4).any())


def _shows_direction(curve: Curve, rising: float) -> bool:
    increasing = curve.task.increasing
    doubt = min(rising, 1 - rising) if increasing is None else abs(rising - increasing) / 2
    return doubt <= (_DOUBT_ON_DIRECTION if curve.readings.continuous else _DOUBT_IF_DISCRETE)


def _side(task: Task, is_below: bool | np.bool_) -> str:
    if is_below:
        return f"below the lower bound, {task.space.low[0]:g}"
    return f"above the upper bound, {task.space.high[0]:g}"


def _where_to_look(curve: Curve, directed: bool, below: float, above: float) -> str:
    task = curve.task
    mean, sd = curve.predict(np.quantile(curve.readings.x, np.linspace(0, 1, 9)))
    gap, end = np.abs(mean - task.target), 0 if below > above else -1
    turns_away = (gap[end] - gap > 3 * np.hypot(sd, sd[end])).any()
    trend_known = task.increasing is not None or directed
    if min(below, above) > 0.05 or turns_away or not trend_known:
        return "The data do not show on which side to look. Check the target, or widen the bounds."
    return f"Look at {'smaller' if below > above else 'larger'} x, {_side(task, below > above)}."
