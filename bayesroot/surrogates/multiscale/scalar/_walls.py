"""Keep walls out of the fit: stretches where f is orders of magnitude steeper than at the root.

A value of 1e40, or a penalty of 1e10, says no more about the root than its sign does. Left in, it
would set the scale of both the prior and the noise, and drown the values that matter.
"""

import numpy as np

from ._groups import Crossing, Groups

# A wall is this many times steeper than the gentlest stretch around the crossing.
_STEEPER = 12.0
# A value this many times those across the crossing hides where the wall begins.
_SHEER = 1000.0


def gap_before_wall(groups: Groups, index: int) -> tuple[float, float] | None:
    """The gap at the crossing, if it ends on a wall. The root can then be anywhere in it."""
    size = np.abs(groups.y)
    below, above = size[max(index - 3, 0) : index], size[index : index + 3]
    if above.min() > _SHEER * below.max() > 0 or below.min() > _SHEER * above.max() > 0:
        return float(groups.u[index - 1]), float(groups.u[index])
    return None


def without_walls(groups: Groups, crossing: Crossing) -> Groups:
    """The groups up to the first point of each wall, which is cut down to a moderate height."""
    u, size, index = groups.u, np.abs(groups.y), crossing.index
    # Grow a stretch from the crossing, always on the side that keeps it lower.
    height = np.concatenate(
        [np.maximum.accumulate(size[index - 1 :: -1]), np.maximum.accumulate(size[index:])]
    )
    order = np.argsort(height, kind="stable")
    rows = np.where(order < index, index - 1 - order, order)
    span = np.maximum.accumulate(u[rows]) - np.minimum.accumulate(u[rows])
    first = 4 if len(u) >= 8 else 2  # fewer could all be small by chance
    if len(u) <= first + 1:
        return groups
    rows, span, height = rows[first:], span[first:], height[order[first:]]
    gentlest = np.minimum.accumulate(np.where(height > 0, height / span, np.inf))
    ceiling = _STEEPER * gentlest * span
    # A wall stays high all the way out, which a rare large value among ordinary ones does not.
    lasting = np.concatenate(
        [np.minimum.accumulate(size[:index]), np.minimum.accumulate(size[: index - 1 : -1])[::-1]]
    )
    steep = np.flatnonzero(lasting[rows] > ceiling)
    if len(steep) == 0:
        return groups

    share, kept = np.ones(len(u)), [0, len(u) - 1]
    for side, walls in enumerate((steep[rows[steep] < index], steep[rows[steep] >= index])):
        if len(walls):
            row = kept[side] = rows[walls[0]]
            share[row] = ceiling[walls[0]] / size[row]
    lowered = groups._replace(y=groups.y * share, squares=groups.squares * share**2)
    return lowered.take(slice(kept[0], kept[1] + 1))
