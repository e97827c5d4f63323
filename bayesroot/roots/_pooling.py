"""Pool the replicates of a point, and weigh rows by the standard errors that users state.

Shapes: n rows, k groups of them, m outputs.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints

# Beside noisy rows, a standard error counts as at least this share of the typical one.
LEAST_ERROR_SHARE = 1e-3


class Grouping:
    """Rows with equal `keys`, (n,) or (n, c), form a group. Groups are in order of their keys."""

    def __init__(self, keys: Any) -> None:
        keys = keys.reshape(len(keys), -1)
        order = np.lexsort(keys.T[::-1])
        # Rows that come sorted are not copied, which matters when there are a million.
        self._order = slice(None) if (order[1:] > order[:-1]).all() else order
        keys = keys[self._order]
        is_edge = np.ones(len(keys) + 1, bool)
        is_edge[1:-1] = (keys[1:] != keys[:-1]).any(axis=1)
        (edges,) = is_edge.nonzero()
        self._starts = edges[:-1]
        self.first: Ints = order[self._starts]  # (k,) each group's first row
        self.sizes: Ints = edges[1:] - self._starts  # (k,)
        self.label: Ints = np.empty(len(keys), np.int64)  # (n,) each row's group
        self.label[self._order] = np.arange(len(self.sizes)).repeat(self.sizes)

    def total(self, values: Floats) -> Floats:
        """The sums (k, ...) of values (n, ...)."""
        return np.add.reduceat(values[self._order], self._starts)

    def center(self, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The weighted means (k, ...), and each row's deviation from its group's (n, ...)."""
        # Measured from the first member, so that equal values deviate by exactly 0.
        first = values[self.first]
        offsets = values - first[self.label]
        mean = self.total(weight * offsets) / self.total(weight)
        return first + mean, offsets - mean[self.label]


class Pooled(NamedTuple):
    """One row for each group of replicates. Its mean has the variance σ²/weight."""

    grouping: Grouping
    y: Floats  # (k, m) weighted mean
    weight: Floats  # (k, m) or (k, 1)
    scatter: Floats  # (k, m, m) sums of squares and products of pure error
    dof: Floats  # (k,) their degrees of freedom


def pool_replicates(keys: Any, y: Floats, weight: Floats, scatter: Floats, dof: Floats) -> Pooled:
    """Merge the rows that have equal `keys`, which loses nothing if the noise is normal.

    The keys are the points, plus any flag that must keep rows apart. The other arguments are as in
    `Pooled`, with n rows.
    """
    grouping = Grouping(keys)
    mean, deviation = grouping.center(y, weight)
    paired = weight[:, :, None]
    if weight.shape[1] > 1:
        paired = np.sqrt(paired) * np.sqrt(weight[:, None])
    between = grouping.total(paired * deviation[:, :, None] * deviation[:, None])
    return Pooled(
        grouping,
        mean,
        grouping.total(weight),
        grouping.total(scatter) + between,
        grouping.total(dof) + grouping.sizes - 1,
    )


def copied_rows(data: Observations) -> Ints:
    """The rows that only repeat an earlier one, as those of a simulator with its own seed do.

    They are found when all repeats of a point agree to the last digit, and other points differ.
    """
    none = np.zeros(0, np.int64)
    if len(data) < 4:
        return none
    ordered = np.sort(data.y[:, 0])
    if (ordered[1:] != ordered[:-1]).all():  # the usual case, and much cheaper to see
        return none
    points = Grouping(np.column_stack([data.x, data.count]))
    if len(data) - len(points.first) < 2 or (data.y != data.y[points.first][points.label]).any():
        return none
    values = Grouping(data.y[points.first])
    repeated = (points.sizes - 1) @ (values.sizes[values.label] == 1)
    return np.delete(np.arange(len(data)), points.first) if repeated >= 2 else none


def without_copies(task: Task, data: Observations) -> Observations:
    """Identical repeats of a point are one observation, unless chance makes them so."""
    if task.response.kind != "continuous" or len(copied := copied_rows(data)) == 0:
        return data
    return data.select(np.delete(np.arange(len(data)), copied))


def pure_error_dof(data: Observations) -> Floats:
    """Of each row's scatter (n,). A mean added from outside, or with an error, shows none."""
    return np.where(np.isnan(data.se).all(axis=1) & (data.tag >= 0), data.count - 1, 0.0)


def row_weights(
    se: Floats, count: Floats, least_se: Floats | float, unit_sd: Floats | float = 1.0
) -> Floats:
    """(unit_sd/se)² where a standard error is stated, and the number of replicates where it is NaN.

    `least_se` keeps the weight of an exact value finite. `unit_sd` is the sd of one replicate, for
    a model that needs both kinds of row on one scale.
    """
    return np.where(np.isnan(se), count, (unit_sd / np.maximum(se, least_se)) ** 2)


def divided_differences(
    x: Floats, y: Floats, variance: Floats, order: int, most: float = np.inf
) -> tuple[Floats, Floats]:
    """Sums of neighbouring values that cancel a polynomial below this order, and their variances.

    x is strictly increasing. Each sum has a scale of its own, and there are `most` at most.
    """
    rows = np.arange(0, len(x) - order, 1 + int(len(x) / most))[:, None] + np.arange(order + 1)
    gaps = (x[rows, None] - x[rows][:, None]) / (x[rows[:, -1]] - x[rows[:, 0]])[:, None, None]
    products = (gaps + np.eye(order + 1)).prod(axis=2)
    products = np.where(products == 0, 1e-300, products)
    coefficients = np.abs(products).min(axis=1, keepdims=True) / products
    centred = y[rows] - y[rows[:, :1]]
    return (coefficients * centred).sum(axis=1), (coefficients**2 * variance[rows]).sum(axis=1)


def upper_median(values: Floats) -> float:
    """At a tenth of the cost of numpy's median on small arrays."""
    values, middle = values.copy(), len(values) // 2
    values.partition(middle)
    return float(values[middle])
