"""What an average h of the responses says about the root.

Where h(x) averages unbiased values of f over [low(x), high(x)] and is clearly above the target, an
increasing f has its root below high(x). That gives the interval, which is Fieller's where
low = high = x.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._crossings import best_crossing, fieller_envelope, grid_around, refine_crossing

_GRID = np.linspace(0, 1, 65)
_LARGEST_GAP = 0.1  # between the points, as a share of the width, before a root is ruled out


class Average(NamedTuple):
    """h at q points, each field (q,)."""

    mean: Floats
    se: Floats
    dof: Floats
    low: Floats
    high: Floats


class AverageCurve(Protocol):
    """The estimate h. Points x (q, d) are in the user's units."""

    delta: float

    def mean(self, x: Floats) -> Floats: ...

    def average(self, x: Floats) -> Average: ...


def find_crossing(task: Task, curve: AverageCurve) -> tuple[float, int] | None:
    """The zero of h, in unit coordinates, that its signs elsewhere suit best, and its direction."""

    def residual(u: Floats) -> Floats:
        return curve.mean(task.space.from_unit(u[:, None])) - task.target[0]

    values = residual(_GRID)
    crossing = best_crossing(np.where(values < 0, -1.0, 1.0), np.ones(len(_GRID)), task.increasing)
    if crossing is None or verdicts.contradicts(task, crossing.direction):
        return None
    gap = slice(crossing.index - 1, crossing.index + 1)
    root = refine_crossing(lambda u: residual(np.array([u]))[0], _GRID[gap], values[gap])
    return root, crossing.direction


def average_belief(task: Task, curve: AverageCurve, data: Observations, surrogate: Any) -> Belief:
    space = task.space
    if (crossing := find_crossing(task, curve)) is None:
        return _without_root(task, curve, data, surrogate)
    grid, center = grid_around(crossing[0])
    scores, average = _scores(task, curve, grid)
    rising, root = fieller_envelope(crossing[1] * scores, center), space.from_unit(grid[[center]])
    if min(-rising[0], rising[-1]) < verdicts.CLEAR_SCORE:
        remedy = "Raise the budget, or use the default method (method=None)."
        return verdicts.cannot_place(task, verdicts.ONE_SIDE_ONLY, root, surrogate, remedy)
    below = np.minimum.accumulate(np.minimum(average.low[center::-1], root))[::-1]
    above = np.maximum.accumulate(np.maximum(average.high[center:], root))
    rising = np.concatenate(
        [np.minimum(rising[:center], 0), [0, 0], np.maximum(rising[center + 1 :], 0)]
    )
    unbiased = average.low[center] == average.high[center] == root[0]
    return GridBelief(
        root=root,
        grid=space.clip(np.concatenate([below, above])),
        cdf=special.ndtr(rising),
        residual=(average.mean[[center]] - task.target, average.se[[center]]) if unbiased else None,
        surrogate=surrogate,
    )


def _scores(task: Task, curve: AverageCurve, u: Floats) -> tuple[Floats, Average]:
    """How far h is from the target, as normal scores."""
    average = curve.average(task.space.from_unit(u[:, None]))
    t = (average.mean - task.target[0]) / np.maximum(average.se, 1e-150)
    tail = np.maximum(special.stdtr(np.maximum(average.dof, 1), -np.abs(t)), 1e-300)
    return -np.sign(t) * special.ndtri(tail), average


def _without_root(task: Task, curve: AverageCurve, data: Observations, surrogate: Any) -> Belief:
    scores, average = _scores(task, curve, _GRID)
    if min(-scores.min(), scores.max()) > verdicts.CLEAR_SCORE and task.increasing is not None:
        return verdicts.against_direction(task, surrogate=surrogate)
    residual = np.abs(average.mean - task.target[0])
    # An average flattens out at a bound, and could hide a root that the trend leads to.
    hidden = (2 * residual[[0, -1]] < residual[[6, -7]]).any()
    seen = np.clip(task.space.to_unit(data.x)[:, 0], 0, 1)
    covered = np.diff(np.sort([0, *seen, 1])).max() <= _LARGEST_GAP
    if covered and not hidden and max(scores.min(), -scores.max()) > verdicts.NO_ROOT_SCORE:
        side = verdicts.side_by_direction(task, scores[0])
        across = verdicts.seen_across(task, data, scores[0])
        return verdicts.stays_off_target(
            task, surrogate, decisive=True, sign=scores[0], side=side, seen_across=across
        )
    return verdicts.cannot_place(task, verdicts.NO_CROSSING_YET, surrogate=surrogate)
