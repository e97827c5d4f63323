"""Data on one unknown, sorted, pooled and binned, so that a million rows are cheap to fit."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import (
    LEAST_ERROR_SHARE,
    Grouping,
    pool_replicates,
    pure_error_dof,
    row_weights,
    upper_median,
)

# Standard errors that users give weigh as much as this many degrees of freedom. More data than
# that can overrule them.
STATED_NOISE_DOF = 50.0
_TALLEST = 1e40  # y is cut off at this many times its median size, so that its powers stay finite


class Groups(NamedTuple):
    """G groups in increasing order of u. A group's mean has variance σ²/weight."""

    u: Floats  # unit coordinate
    y: Floats  # mean response minus the target, over `ScalarData.scale`
    weight: Floats  # the number of replicates, unless standard errors were given
    squares: Floats  # the sum of squares of pure error within the group
    dof: Floats  # its degrees of freedom

    def take(self, rows: slice) -> "Groups":
        return Groups(*(column[rows] for column in self))

    def within(self, center: float, radius: float) -> "Groups":
        low, high = np.searchsorted(self.u, [center - radius, center + radius * (1 + 1e-9)])
        return self.take(slice(low, high))


class ScalarData(NamedTuple):
    groups: Groups
    scale: float  # keeps squares of y within floating-point range; 1 for binary data and counts
    noise_sd: float | None  # σ, where the user gave it; 0 for exact values
    least_sd: float  # the smallest σ at the root that a response in discrete steps can have
    zeros_and_ones: bool
    outlier: float | None  # where a gross outlier was left out


def scalar_data(task: Task, data: Observations) -> ScalarData:
    """Rescale the trials, weigh them, drop a gross outlier, and pool those at the same x."""
    u = task.space.to_unit(data.x)[:, 0]
    order = np.argsort(u, kind="stable")
    u, y, weight = u[order], data.y[order, 0] - task.target[0], data.count[order]
    scale = 1.0
    if task.response.kind == "continuous" and y.any():
        scale = upper_median(np.abs(y[y != 0]))
        y = np.clip(y, -_TALLEST * scale, _TALLEST * scale)
    y, squares = y / scale, np.minimum(data.scatter[order, 0, 0] / scale / scale, _TALLEST**2)
    dof = pure_error_dof(data)[order]
    if task.response.kind == "binary":  # the spread of 0s and 1s follows from their mean
        squares, dof = 0 * squares, 0 * dof
    rows, noise_sd = Groups(u, y, weight, squares, dof), None
    if not np.isnan(data.se).all():
        rows, noise_sd = _weigh_by_stated_errors(rows, data.se[order, 0] / scale)
    least_sd, outlier = 0.0, None
    if task.response.kind == "continuous":
        least_sd = _least_sd(y) if (dof == 0).all() else 0.0
        if (row := _find_outlier(rows)) is not None:
            rows, outlier = Groups(*(np.delete(column, row) for column in rows)), float(u[row])
    zeros_and_ones = least_sd > 0 and bool(np.isin(data.y, (0, 1)).all())
    return ScalarData(_pool(rows), scale, noise_sd, least_sd, zeros_and_ones, outlier)


def _pool(rows: Groups) -> Groups:
    u, y, weight, squares, dof = rows
    if (u[1:] != u[:-1]).all():
        return rows
    grouping, y, weight, squares, dof = pool_replicates(
        u, y[:, None], weight[:, None], squares[:, None, None], dof
    )
    return Groups(u[grouping.first], y.ravel(), weight.ravel(), squares.ravel(), dof)


def _least_sd(y: Floats) -> float:
    """A floor on σ at the root for a response with few distinct values, and otherwise 0.

    Values such as 0s and 1s can average to the target only by scattering on both sides of it.
    Without the floor, a run of equal values would pass for the absence of noise.
    """
    values = np.sort(y)
    if (
        3 * np.count_nonzero(values[1:] != values[:-1]) >= 2 * len(y)
        or not values[0] < 0 < values[-1]
    ):
        return 0.0
    below, above = -values[values < 0][-1], values[values > 0][0]
    return float(min(below, above) / 3 if 0 in values else np.sqrt(below * above))


def _find_outlier(rows: Groups) -> int | None:
    """The one row, if any, that stands out from its neighbours far more than any other does.

    Among values on both sides of zero it must stand out further still, because at the root a rare
    large value is a part of the mean that is sought.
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
    is_outlier = peak > max(5 * height.max(), factor * np.ptp(around), np.abs(around).max())
    return row if is_outlier else None


def running_median(y: Floats) -> Floats:
    """Of three neighbours; the two ends keep their values."""
    if len(y) < 3:
        return y
    low, high = np.minimum(y[:-2], y[2:]), np.maximum(y[:-2], y[2:])
    return np.concatenate([y[:1], np.minimum(np.maximum(y[1:-1], low), high), y[-1:]])


def _weigh_by_stated_errors(rows: Groups, se: Floats) -> tuple[Groups, float | None]:
    """The rows with their new weights, and the σ of a row of weight 1 if that is now known."""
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
    weight = row_weights(se, rows.weight, LEAST_ERROR_SHARE * typical, unit_sd)
    return rows._replace(weight=weight), float(unit_sd)


def coarsen(groups: Groups, center: float, finest: float, most: int) -> Groups:
    """At most `most` bins, whose widths grow with the distance from the center.

    What a straight line through a bin leaves over counts as pure error.
    """
    if len(groups.u) <= most:
        return groups
    w, weight = np.arcsinh((groups.u - center) / finest), groups.weight
    bins = Grouping(((w - w[0]) * (most * (1 - 1e-6) / (w[-1] - w[0]))).astype(np.int64))
    (u, du), (y, dy) = bins.center(groups.u, weight), bins.center(groups.y, weight)
    uu, uy = bins.total(weight * du * du), bins.total(weight * du * dy)
    sloped = uu > 0
    left_over = bins.total(weight * dy * dy) - uy * uy / np.where(sloped, uu, 1)
    squares = bins.total(groups.squares) + np.maximum(left_over, 0)
    return Groups(
        u, y, bins.total(weight), squares, bins.total(groups.dof) + bins.sizes - 1 - sloped
    )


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
