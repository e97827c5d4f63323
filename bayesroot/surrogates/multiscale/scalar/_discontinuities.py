"""Jumps and walls: two shapes that a smooth curve would misplace with great confidence.

A *jump* steps across the target between two flat levels. If those fit the data near the crossing as
well as the noise allows, the root is a change point: uniform a priori, so that each gap between
neighbouring groups has a probability of its length times its likelihood.

A *wall* is a stretch where f is orders of magnitude steeper than at the root. A value of 1e40, or a
penalty of 1e10, says no more about the root than its sign does. Left in the fit, it would set the
scale of both the prior and the noise, and drown the values that matter.
"""

from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Floats
from bayesroot.roots._crossings import Crossing

from .model._groups import Groups, pseudo_residuals

_FEWEST_PER_LEVEL = 4
_CLEAR_LEVEL = 1.3  # the least distance of a level from the target, in its own sds
_FIT = 1.5  # the largest residual variance about the levels, over the noise variance
# Twice the log likelihood ratio that a jump needs over a line, for having been put at the best gap.
_BETTER_THAN_LINE = 8.0
# A wall is this many times steeper than the gentlest stretch around the crossing.
_STEEPER = 12.0
# Values this many times those across the crossing say nothing of where in the gap the root is.
_SHEER = 1000.0
TOWERING = 100.0  # with a link, a wall is this many times the target and every other value


class Jump(NamedTuple):
    """The distribution function of the change point, in unit coordinates."""

    grid: Floats
    cdf: Floats

    def quantile(self, q: float) -> float:
        return float(np.interp(q, self.cdf, self.grid))


def find_jump(groups: Groups, crossing: Crossing, root_variance: float = 0.0) -> Jump | None:
    """`root_variance` is that of a value at the root, where the response's family says it."""
    reach = max(len(groups.u) // 3, 2 * _FEWEST_PER_LEVEL)
    near = groups.take(slice(max(crossing.index - reach, 0), crossing.index + reach))
    u, y, weight = near.u, crossing.direction * near.y, near.weight
    if len(u) < 2 * _FEWEST_PER_LEVEL + 2:
        return None
    # Entry i is for a jump between groups i and i + 1.
    weight_below, sum_below = weight[:-1].cumsum(), (weight * y)[:-1].cumsum()
    weight_above, sum_above = weight.sum() - weight_below, weight @ y - sum_below
    explained = sum_below**2 / weight_below + sum_above**2 / weight_above
    best = int(explained.argmax())
    below, above = sum_below[best] / weight_below[best], sum_above[best] / weight_above[best]
    enough = _FEWEST_PER_LEVEL <= best + 1 <= len(u) - _FEWEST_PER_LEVEL
    if not (enough and below < 0 < above):
        return None
    # A level that noise could take for the target is a shoulder, not a step over the target.
    for level, rows in ((below, slice(best + 1)), (above, slice(best + 1, None))):
        own_variance = np.mean(weight[rows] * (y[rows] - level) ** 2)
        if level**2 < _CLEAR_LEVEL**2 * max(own_variance, root_variance):
            return None
    dof, squares = near.dof.sum() - 2, near.squares.sum()
    floor = 1e-12 * (above - below) ** 2
    variance = max((weight @ y**2 - explained[best] + squares) / (len(u) + dof), floor)
    # A cluster at the root, with a few points far out on a slope, can also pass for two levels.
    line = np.polynomial.Polynomial.fit(u, y, 1, w=np.sqrt(weight))(u)
    if weight @ line**2 + _BETTER_THAN_LINE * variance > explained[best]:
        return None
    rough = np.delete(pseudo_residuals(near), [best, best + 1])
    if variance > _FIT * max((rough @ rough + squares) / (len(u) + dof), floor):
        return None

    mass = np.diff(u) * np.exp((explained - explained[best]) / (2 * variance))
    jump = Jump(u, np.concatenate([[0.0], np.cumsum(mass)]) / mass.sum())
    # Two clusters with nothing between them are better joined by a line.
    width = jump.quantile(0.9) - jump.quantile(0.1)
    return jump if width < min(u[best] - u[0], u[-1] - u[best + 1]) / 2 else None


def side_of_wall(groups: Groups, index: int) -> int:
    """−1 or 1 if the gap at the crossing ends on a wall on that side, and otherwise 0."""
    u, size = groups.u, np.abs(groups.y)
    lower, upper = slice(index - 1, None, -1), slice(index, None)
    for side, foot, wall in ((1, lower, upper), (-1, upper, lower)):
        if min(size[wall][:3]) > _SHEER * max(size[foot][:3]) > 0:
            # Values at the root of a line are tiny too, but a line is as steep on both sides.
            slopes = size[foot] / np.abs(u[foot] - u[wall][0])
            if size[wall][0] / (u[index] - u[index - 1]) > _STEEPER * slopes.max():
                return side
    return 0


def without_walls(groups: Groups, crossing: Crossing) -> Groups:
    """The groups up to the first point of each wall, which is cut down to a moderate height."""
    u, size, index = groups.u, np.abs(groups.y), crossing.index
    first = 4 if len(u) >= 8 else 2  # fewer could all be small by chance
    if len(u) <= first + 1:
        return groups
    # Grow a stretch from the crossing, always on the side that keeps it lower.
    height = np.concatenate(
        [np.maximum.accumulate(size[index - 1 :: -1]), np.maximum.accumulate(size[index:])]
    )
    order = height.argsort(kind="stable")
    rows = np.where(order < index, index - 1 - order, order)
    span = np.maximum.accumulate(u[rows]) - np.minimum.accumulate(u[rows])
    rows, span, height = rows[first:], span[first:], height[order[first:]]
    gentlest = np.minimum.accumulate(np.where(height > 0, height / span, np.inf))
    ceiling = _STEEPER * gentlest * span
    # A wall stays high all the way out, which a rare large value among ordinary ones does not.
    lasting = np.concatenate(
        [np.minimum.accumulate(size[:index]), np.minimum.accumulate(size[: index - 1 : -1])[::-1]]
    )
    (steep,) = (lasting[rows] > ceiling).nonzero()
    if len(steep) == 0:
        return groups

    share, kept = np.ones(len(u)), [0, len(u) - 1]
    for side, walls in enumerate((steep[rows[steep] < index], steep[rows[steep] >= index])):
        if len(walls):
            row = kept[side] = rows[walls[0]]
            share[row] = ceiling[walls[0]] / size[row]
    lowered = groups._replace(y=groups.y * share, squares=groups.squares * share**2)
    return lowered.take(slice(kept[0], kept[1] + 1))


def without_walls_on_log_scale(groups: Groups, crossing: Crossing) -> Groups:
    """For a positive response, whose y is in units of the target.

    A wall is left out whole, since through the logarithm even its foot would set the slope. Only a
    foot that makes the crossing stays.
    """
    size = np.abs(groups.y)
    if size.max() < TOWERING:
        return groups
    # Only the side away from the floor can be this high. Count toward it.
    step = 1 if size.argmax() >= crossing.index else -1
    size, before = 1 + size[::step], crossing.index if step > 0 else len(size) - crossing.index
    highest_before = np.maximum.accumulate(size)[before - 1 : -1]
    lowest_after = np.minimum.accumulate(size[::-1])[::-1][before:]
    if not (is_foot := lowest_after > TOWERING * highest_before).any():
        return groups
    count = before + max(int(is_foot.argmax()), 1)
    if count == len(size):
        return groups
    return groups.take(slice(count) if step > 0 else slice(-count, None))
