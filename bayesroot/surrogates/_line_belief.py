"""From the posterior of a line's root, which may lie anywhere, to a verdict within the bounds.

x is in unit coordinates, so the bounds are 0 and 1.
"""

from typing import Any, Protocol

import numpy as np
from scipy import special

from .._belief import Belief, GridBelief, no_root, undetermined
from .._method import Task
from .._observations import Observations
from .._responses import Continuous
from .._validation import Floats
from ..inference._readings import Readings
from ..inference._specs import RootedLine

# Thresholds on the probability that the root is within the bounds.
_SURELY_OUT, _OUT, _IN, _SURELY_IN = 1e-5, 0.002, 0.5, 0.975
_NARROW = 0.25  # a 95% interval this short places the root even on a bound
_WIDE = 0.9
_DOUBT_ON_DIRECTION = 0.01
_MISFIT_LEVEL = 0.001


class Curve(Protocol):
    """A fitted model. `root`, `slope` and the argument of `predict` are in unit coordinates."""

    task: Task
    readings: Readings
    spec: RootedLine
    root: float
    slope: float
    noise_sd: float

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean response and its sd."""
        ...

    def marginal(self) -> tuple[Floats, Floats, float]:
        """A grid of roots, their distribution function, and P(the curve rises)."""
        ...


def line_belief(curve: Curve, data: Observations, surrogate: Any) -> Belief:
    task, readings = curve.task, curve.readings
    space = task.space
    guess = space.from_unit(np.array([curve.root if 0 < curve.root < 1 else 0.5]))
    if (missing := _what_is_missing(curve, data)) is not None:
        return undetermined(space, missing, guess, surrogate)

    grid, cdf, rising = curve.marginal()
    grid, cdf = _widen(grid, cdf, curve.root, stretch := _stretch(curve, grid, cdf))
    below, not_above = np.interp([-1e-9, 1 + 1e-9], grid, cdf, left=0.0, right=1.0)
    inside, above = not_above - below, 1 - not_above
    if inside < _OUT:
        decisive = inside < _SURELY_OUT and np.ptp(readings.x) > 0.4 and len(data) >= 10
        note = _where_to_look(task, rising, below, above)
        return no_root(space, note, surrogate, bool(decisive))

    # The estimate is the model's own if that is within the bounds, and never a bound.
    root = curve.root if 0 < curve.root < 1 else float(np.interp(below + inside / 2, cdf, grid))
    estimate = space.from_unit(np.clip([root], 0, 1))
    low, high = np.interp([0.025, 0.975], cdf, grid)
    direction = _doubt_on_direction(task, rising)
    if direction is None and np.ptp(data.y) == 0:
        direction = "The response has not varied yet. Add evaluations, or widen the bounds."
    if direction is not None:
        return undetermined(space, direction, estimate, surrogate)
    caveat = "" if inside > _SURELY_IN else f"The root may lie {_side(task, below > above)}. "
    if (inside < _IN and high - low > _NARROW) or min(high, 1) - max(low, 0) > _WIDE:
        return undetermined(
            space, caveat + "Add evaluations, or widen the bounds.", estimate, surrogate
        )

    if stretch > 1:
        caveat += (
            f"The model misses the data by more than their noise explains, so the interval is "
            f"{stretch:.2g} times its own. MultiscaleModel assumes less."
        )
    within = np.concatenate([[0], grid[(grid > 0) & (grid < 1)], [1]])
    mass = np.interp(within, grid, cdf, left=0.0, right=1.0)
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


def _doubt_on_direction(task: Task, rising: float) -> str | None:
    if task.increasing is None:
        doubt = min(rising, 1 - rising)
    else:
        doubt = (1 - rising if task.increasing else rising) / 2
        if doubt > (1 - _DOUBT_ON_DIRECTION) / 2:
            return f"The data go against increasing={task.increasing}. Correct it, or leave it out."
    if doubt <= _DOUBT_ON_DIRECTION:
        return None
    return (
        "The data do not yet show that the response changes with x. Add evaluations, or widen the "
        "bounds so that it varies more."
    )


def _side(task: Task, is_below: bool) -> str:
    if is_below:
        return f"below the lower bound, {task.space.low[0]:g}"
    return f"above the upper bound, {task.space.high[0]:g}"


def _where_to_look(task: Task, rising: float, below: float, above: float) -> str:
    trend_known = task.increasing is not None or _doubt_on_direction(task, rising) is None
    if min(below, above) > 0.05 or not trend_known:
        return "The data do not show on which side to look. Check the target, or widen the bounds."
    return f"Look at {'smaller' if below > above else 'larger'} x, {_side(task, below > above)}."


def _widen(grid: Floats, cdf: Floats, root: float, stretch: float) -> tuple[Floats, Floats]:
    """Stretch about the root. Misfit blurs a root that is within reach; it makes up none."""
    if stretch == 1:
        return grid, cdf
    wider = root + (grid - root) * stretch
    return np.clip(wider, np.minimum(grid, 0), np.maximum(grid, 1)), cdf


def _stretch(curve: Curve, grid: Floats, cdf: Floats) -> float:
    """How much wider the interval must be for misfit that the noise cannot explain; else 1.

    Two things are tested: scatter beyond a noise level that was not learned, and a common offset of
    the half of the data that is nearest to the root.
    """
    readings, response = curve.readings, curve.task.response
    if not 0 < curve.root < 1 or len(readings.x) < 3:
        return 1.0
    if not readings.continuous:
        readings = readings.binned(2000)
    pieces = np.array_split(readings.x, 1 + len(readings.x) // 10_000)
    mean = np.concatenate([curve.predict(piece)[0] for piece in pieces])
    if isinstance(response, Continuous):
        residual, precision = (
            readings.y + readings.target - mean,
            readings.precision(curve.noise_sd),
        )
        learned = curve.spec.noise_sd.fixed is None and not readings.known.all()
        testable, slope = np.full(len(mean), not learned), curve.slope
    else:
        variance = np.maximum(response.variance(mean), 1e-12)
        residual, precision = readings.y - mean, readings.weight / variance
        learned, testable = False, readings.weight * variance >= 2
        slope = np.diff(response.from_link(readings.offset + np.array([0, 1e-4])))[0] * 1e4
        slope *= curve.slope

    stretch, dof = 1.0, np.count_nonzero(testable) - 2
    chi_squared = (precision * residual**2)[testable].sum()
    if dof > 0 and special.chdtrc(dof, chi_squared) < _MISFIT_LEVEL:
        stretch = float(np.sqrt(chi_squared / dof))

    order = np.argsort(np.abs(readings.x - curve.root), kind="stable")
    replicates = np.where(readings.known, 1, readings.weight)[order]
    near = order[: np.searchsorted(np.cumsum(replicates), replicates.sum() / 2) + 1]
    # Binary and count rows are weighed by their replicates, lest one surprise decide.
    weight = precision[near] if readings.continuous else readings.weight[near]
    offset = weight @ residual[near] / weight.sum()
    variance_of_offset, dof = weight**2 @ (1 / precision[near]) / weight.sum() ** 2, np.inf
    if learned:  # the fitted noise level includes the misfit, so measure it afresh
        dof = len(near) - 1 + readings.dof
        squares = weight @ (residual[near] - offset) ** 2 + readings.scatter / curve.noise_sd**2
        variance_of_offset *= max(squares / max(dof, 1), 1e-6)
    elif not readings.continuous and variance_of_offset * weight.sum() ** 2 < 2:
        return stretch
    half_width = np.diff(np.interp([0.025, 0.975], cdf, grid))[0] / 2
    z = abs(offset) / np.sqrt(variance_of_offset)
    if dof >= 2 and slope * half_width != 0 and special.stdtr(dof, -z) < _MISFIT_LEVEL:
        # The slope at the root may well be a third of the fitted one.
        stretch = max(stretch, 1 + 3 * abs(offset / slope) / half_width)
    return stretch
