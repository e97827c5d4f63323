"""A noisy jump across the target, which a smooth curve would misplace with great confidence.

Near the crossing the data are compared with two flat levels. If those fit as well as the noise
allows, the root is a change point: uniform a priori, so that each gap between neighbouring groups
has a probability of its length times its likelihood.
"""

from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Floats

from ._groups import Crossing, Groups, pseudo_residuals

_FEWEST_PER_LEVEL = 4
_HEIGHT = 2.5  # the least, in noise sds
_FIT = 1.5  # the most that the levels may leave over, as a multiple of the noise variance
# The levels are estimated from the same few values, so the likelihood is tempered.
_CAUTION = 2.0


class Jump(NamedTuple):
    """The distribution function of the change point, in unit coordinates."""

    grid: Floats
    cdf: Floats

    def quantile(self, q: float) -> float:
        return float(np.interp(q, self.cdf, self.grid))


def find_jump(groups: Groups, crossing: Crossing) -> Jump | None:
    reach = max(len(groups.u) // 3, 2 * _FEWEST_PER_LEVEL)
    near = groups.take(slice(max(crossing.index - reach, 0), crossing.index + reach))
    u, y, weight = near.u, crossing.direction * near.y, near.weight
    if len(u) < 2 * _FEWEST_PER_LEVEL + 2:
        return None
    # Entry i is for a jump between groups i and i + 1.
    weight_below, sum_below = np.cumsum(weight)[:-1], np.cumsum(weight * y)[:-1]
    weight_above, sum_above = weight.sum() - weight_below, weight @ y - sum_below
    explained = sum_below**2 / weight_below + sum_above**2 / weight_above
    best = int(explained.argmax())
    below, above = sum_below[best] / weight_below[best], sum_above[best] / weight_above[best]
    dof, squares = near.dof.sum() - 2, near.squares.sum()
    floor = 1e-12 * (above - below) ** 2
    variance = max((weight @ y**2 - explained[best] + squares) / (len(u) + dof), floor)
    enough = _FEWEST_PER_LEVEL <= best + 1 <= len(u) - _FEWEST_PER_LEVEL
    if not (enough and below < 0 < above and (above - below) ** 2 > _HEIGHT**2 * variance):
        return None
    rough = np.delete(pseudo_residuals(near), [best, best + 1])
    if variance > _FIT * max((rough @ rough + squares) / (len(u) + dof), floor):
        return None

    mass = np.diff(u) * np.exp((explained - explained[best]) / (2 * _CAUTION * variance))
    jump = Jump(u, np.concatenate([[0.0], np.cumsum(mass)]) / mass.sum())
    # Two clusters with nothing between them are better joined by a line.
    width = jump.quantile(0.9) - jump.quantile(0.1)
    return jump if width < min(u[best] - u[0], u[-1] - u[best + 1]) / 2 else None
