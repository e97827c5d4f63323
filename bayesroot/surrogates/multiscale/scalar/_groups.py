"""One-dimensional data, sorted and pooled: what makes a million rows as cheap as a hundred."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints

# Standard errors that users give weigh as much as this many degrees of freedom. More data than
# that can overrule them.
STATED_NOISE_DOF = 50.0
_TALLEST = 1e40  # times the median size of y, so that its powers stay finite


class Groups(NamedTuple):
    """G groups in increasing order of u. A group's mean has variance σ²/weight."""

    u: Floats  # unit coordinate
    y: Floats  # mean response minus the target, over `Pooled.scale`
    weight: Floats  # the number of replicates, unless standard errors were given
    squares: Floats  # the sum of squares of pure error within the group
    dof: Floats  # its degrees of freedom

    def take(self, rows: slice) -> "Groups":
        return Groups(*(column[rows] for column in self))

    def within(self, center: float, radius: float) -> "Groups":
        low, high = np.searchsorted(self.u, [center - radius, center + radius * (1 + 1e-9)])
        return self.take(slice(low, high))


class Pooled(NamedTuple):
    groups: Groups
    scale: float  # keeps squares of y within floating-point range; 1 for binary data and counts
    noise_sd: float | None  # σ, where the user gave it; 0 for exact values
    least_sd: float  # the smallest σ at the root that a response in discrete steps can have
    zeros_and_ones: bool
    spike: float | None  # where a wild value was left out


def pool(task: Task, data: Observations) -> Pooled:
    """Merge the trials made at the same x."""
    u = task.space.to_unit(data.x)[:, 0]
    order = np.argsort(u, kind="stable")
    u, y, weight = u[order], data.y[order, 0] - task.target[0], data.count[order]
    scale = 1.0
    if task.response.kind == "continuous" and y.any():
        scale = median(np.abs(y[y != 0]))
        y = np.clip(y, -_TALLEST * scale, _TALLEST * scale)
    y, squares = y / scale, np.minimum(data.scatter[order, 0, 0] / scale / scale, _TALLEST**2)
    # The spread of 0s and 1s follows from their mean, and a stated mean shows no spread.
    dof = np.where(np.isnan(data.se[order, 0]), weight - 1, 0.0)
    if task.response.kind == "binary":
        squares, dof = 0 * squares, 0 * dof
    rows, noise_sd = Groups(u, y, weight, squares, dof), None
    if not np.isnan(data.se).all():
        rows, noise_sd = _weigh_by_stated_errors(rows, data.se[order, 0] / scale)
    least_sd, spike = 0.0, None
    if task.response.kind == "continuous":
        least_sd = _least_sd(y) if (dof == 0).all() else 0.0
        if (row := _find_spike(rows)) is not None:
            rows, spike = Groups(*(np.delete(column, row) for column in rows)), float(u[row])
            u = rows.u
    starts = np.flatnonzero(np.concatenate([[True], u[1:] != u[:-1]]))
    groups = rows if len(starts) == len(u) else _merge(rows, starts)
    zeros_and_ones = least_sd > 0 and bool(np.isin(data.y, (0, 1)).all())
    return Pooled(groups, scale, noise_sd, least_sd, zeros_and_ones, spike)


def _least_sd(y: Floats) -> float:
    """Values such as 0s and 1s can average to the target only by scattering on both sides of it.

    A run of equal values would otherwise pass for the absence of noise.
    """
    values = np.sort(y)
    if (
        3 * np.count_nonzero(values[1:] != values[:-1]) >= 2 * len(y)
        or not values[0] < 0 < values[-1]
    ):
        return 0.0
    below, above = -values[values < 0][-1], values[values > 0][0]
    return float(min(below, above) / 3 if 0 in values else np.sqrt(below * above))


def _find_spike(rows: Groups) -> int | None:
    """The one row, if any, that towers over its neighbours and over every other spike.

    Among values on both sides of zero it must be taller still, because at the root a large value
    is a part of the mean that is sought.
    """
    u, y = rows.u, rows.y
    if len(y) < 4:
        return None
    level = running_median(y)
    level[0], level[-1] = y[int(u[0] == u[1])], y[-1 - int(u[-1] == u[-2])]
    height = np.abs(y - level)
    row = int(height.argmax())
    first = max(min(row - 2, len(y) - 5), 0)
    around = np.delete(y[first : first + 5], row - first)
    height[max(row - 1, 0) : row + 2], peak = 0, height[row]
    factor = 12 if around.min() * around.max() > 0 else 12 + 2 * len(y)
    wild = peak > max(5 * height.max(), factor * np.ptp(around), np.abs(around).max())
    return row if wild else None


def running_median(y: Floats) -> Floats:
    """Of three neighbours; the two ends keep their values."""
    if len(y) < 3:
        return y
    low, high = np.minimum(y[:-2], y[2:]), np.maximum(y[:-2], y[2:])
    return np.concatenate([y[:1], np.minimum(np.maximum(y[1:-1], low), high), y[-1:]])


def _weigh_by_stated_errors(rows: Groups, se: Floats) -> tuple[Groups, float | None]:
    stated = ~np.isnan(se)
    if not (se > 0).any():
        return rows, 0.0 if stated.all() else None
    typical = float(np.median(se[se > 0]))
    if len(se) > 2:
        # An error estimated from the same run as its value tends to rise with it, and weights
        # that depend on the values would bias their mean.
        relative = np.log(np.where(se > 0, se, typical))
        value_ranks = np.sign(rows.y[1:-1] - (rows.y[2:] + rows.y[:-2]) / 2)
        error_ranks = np.sign(2 * relative[1:-1] - relative[2:] - relative[:-2])
        if (value_ranks @ error_ranks) ** 2 > 9 * max(error_ranks @ error_ranks, 1):
            return rows, None
    unit_sd = typical
    if (~stated).sum() > 2:
        others = Groups(*(column[~stated] for column in rows))
        scatter = others.squares.sum() + (pseudo_residuals(others) ** 2).sum()
        unit_sd = np.sqrt(scatter / (others.dof.sum() + len(others.u))) or typical
    weight = np.where(stated, (unit_sd / np.maximum(se, 1e-3 * typical)) ** 2, rows.weight)
    return rows._replace(weight=weight), float(unit_sd)


def coarsen(groups: Groups, center: float, finest: float, bins: int) -> Groups:
    """At most `bins` groups, whose widths grow with the distance from the center."""
    if len(groups.u) <= bins:
        return groups
    w = np.arcsinh((groups.u - center) / finest)
    index = ((w - w[0]) * (bins * (1 - 1e-6) / (w[-1] - w[0]))).astype(np.int64)
    return _merge(groups, np.flatnonzero(np.concatenate([[True], index[1:] != index[:-1]])))


def _merge(groups: Groups, starts: Ints) -> Groups:
    """Pool runs of neighbours; what a straight line through a run leaves over is pure error."""
    members = np.diff(starts, append=len(groups.u))

    def add(values: Floats) -> Floats:
        return np.add.reduceat(values, starts)

    def centre(values: Floats) -> tuple[Floats, Floats]:
        # Measured from the first member, so that equal values leave deviations of exactly 0.
        offsets = values - np.repeat(values[starts], members)
        mean = add(groups.weight * offsets) / weight
        return values[starts] + mean, offsets - np.repeat(mean, members)

    weight = add(groups.weight)
    (u, du), (y, dy) = centre(groups.u), centre(groups.y)
    uu, uy = add(groups.weight * du * du), add(groups.weight * du * dy)
    sloped = uu > 0
    squares = add(groups.weight * dy * dy) - uy * uy / np.where(sloped, uu, 1)
    dof = add(groups.dof) + members - 1 - sloped
    return Groups(u, y, weight, add(groups.squares) + np.maximum(squares, 0), dof)


def pseudo_residuals(groups: Groups) -> Floats:
    """How far each group is from the line through its neighbours, on the scale of σ.

    After Gasser, Sroka and Jennen-Steinmetz (1986). The two ends repeat their neighbours' values.
    """
    u, y, variance = groups.u, groups.y, 1 / groups.weight
    if len(u) < 3:
        return np.zeros(len(u))
    span = u[2:] - u[:-2]
    left = np.divide(u[2:] - u[1:-1], span, out=np.full(len(span), 0.5), where=span > 0)
    right = 1 - left
    gap = y[1:-1] - left * y[:-2] - right * y[2:]
    inner = gap / np.sqrt(variance[1:-1] + left**2 * variance[:-2] + right**2 * variance[2:])
    return np.concatenate([inner[:1], inner, inner[-1:]])


def median(values: Floats) -> float:
    """The upper median, at a tenth of the cost of numpy's on small arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class Crossing(NamedTuple):
    """The data change sign between groups `index − 1` and `index`."""

    index: int  # type: ignore[assignment]
    direction: int


def find_crossing(groups: Groups, increasing: bool | None) -> Crossing | None:
    """The best supported change of sign: the deepest valley, or highest peak, of the running sum.

    For monotone data that is where an isotonic regression crosses zero. Of several roots, the one
    with most data around it wins, so a search stays with the root that it has begun.
    """
    size = np.abs(groups.y)
    if len(size) < 2 or not size.any():
        return None
    typical = 3 * median(size[size > 0])
    score = np.tanh(groups.y / typical) * groups.weight
    second, first = np.argpartition(size, -2)[-2:]
    if len(size) > 3 and size[first] > 10 * size[second]:
        score[first] *= 0.01  # one wild value must not make a root of its own
    rising = np.concatenate([[0.0], np.cumsum(score)])
    sums = np.array([rising, -rising])
    before = np.maximum.accumulate(sums, axis=1) - sums
    after = np.maximum.accumulate(sums[:, ::-1], axis=1)[:, ::-1] - sums
    support = before * after
    if increasing is not None:
        support[int(increasing)] *= 0.01
    if support.max() <= 0:
        return None
    # The first of those that only rounding tells apart, so that units do not matter.
    row, index = divmod(int((support >= support.max() * (1 - 1e-5)).argmax()), support.shape[1])
    direction = 1 - 2 * row
    index += int((direction * groups.y[index:] >= 0).argmax())  # on to the sign change itself
    return Crossing(index, direction)
