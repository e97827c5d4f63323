"""Data on one unknown, sorted, pooled and binned, so that a million rows are cheap to fit."""

from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._dispersion import dispersion
from bayesroot.roots._families import Contrasts, ResponseFamily, choose_family
from bayesroot.roots._pooling import (
    LEAST_ERROR_SHARE,
    Grouping,
    copied_rows,
    pool_replicates,
    pure_error_dof,
    row_weights,
    upper_median,
)
from bayesroot.roots._stated_errors import least_unstated_sd, vet_errors

# Standard errors that users give weigh as much as this many degrees of freedom. More data than
# that can overrule them.
STATED_NOISE_DOF = 50.0
_GROSS, _GROSS_IF_REPEATED = 12.0, 2.0  # times the range of all other values
_FEWEST_AT_ROOT = 12  # with fewer rows, a row's neighbours say little of f at its own x
_MOST_CONTRASTS = 400
# The model could bend through this many proportions or counts and take their scatter for the curve,
# so the scatter is first judged about a stiffer one.
_FEW_ROWS = 20
_TALLEST = 1e40  # y is cut off at this many times its median size, so that its powers stay finite


class Groups(NamedTuple):
    """G groups in increasing order of u. A group's mean has variance σ²/weight."""

    u: Floats  # unit coordinate
    y: Floats  # mean response minus the target, over `ScalarData.scale`
    weight: Floats  # the number of replicates, unless standard errors were given
    squares: Floats  # the sum of squares of pure error within the group
    dof: Floats  # its degrees of freedom

    def take(self, rows: slice | Bools) -> "Groups":
        u, y, weight, squares, dof = self
        return Groups(u[rows], y[rows], weight[rows], squares[rows], dof[rows])

    def within(self, center: float, radius: float) -> "Groups":
        low, high = center - radius, center + radius * (1 + 1e-9)
        return self.take(slice(self.u.searchsorted(low), self.u.searchsorted(high)))


class ScalarData(NamedTuple):
    family: ResponseFamily
    groups: Groups
    rows: Groups  # before those at one x were pooled
    scale: float  # the family's unit or, without a link, one that keeps powers of y finite
    noise_sd: float | None  # σ, where the user gave it; 0 for exact values
    outlier: float | None  # where a gross outlier was left out
    copies: int  # rows left out because they repeat an earlier one to the last digit
    notes: tuple[str, ...]  # on stated errors that were not taken as they stood

    @property
    def noise_values(self) -> float:
        """How many values can show the noise; infinite if the user's errors are taken as stated."""
        is_known = self.noise_sd is not None and not self.notes
        return np.inf if is_known else float(self.rows.weight.sum())

    def keeping(self, groups: Groups) -> "ScalarData":
        """With these of its groups alone."""
        rows = self.rows.take(slice(*np.searchsorted(self.rows.u, groups.u[[0, -1]] + [0, 1e-15])))
        # The foot of a wall has been cut down.
        cut = groups.y[[0, -1]] != self.groups.y[np.searchsorted(self.groups.u, groups.u[[0, -1]])]
        return self._replace(
            groups=groups, rows=rows.take(~np.isin(rows.u, groups.u[[0, -1]][cut]))
        )


def scalar_data(task: Task, data: Observations) -> ScalarData:
    """Find the family, weigh and rescale the trials, and pool those at the same x."""
    u = task.space.to_unit(data.x)[:, 0]
    order = u.argsort(kind="stable")
    u, y, target = u[order], data.y[:, 0][order], float(task.target[0])
    agree = np.count_nonzero((u[1:] == u[:-1]) & (y[1:] == y[:-1]))
    if agree and task.response.kind == "continuous" and len(copied := copied_rows(data)):
        is_new = ~np.isin(order, copied)
        order, u, y = order[is_new], u[is_new], y[is_new]
    gap = y - target
    scale = upper_median(sizes) if len(sizes := np.abs(gap[gap != 0])) else 1.0
    gap = gap.clip(-_TALLEST * scale, _TALLEST * scale) / scale
    scatter = data.scatter[:, 0, 0][order]
    squares = np.minimum(scatter / scale / scale, _TALLEST**2)
    rows = Groups(u, gap, data.count[order], squares, pure_error_dof(data)[order])

    noise_sd, family = None, ResponseFamily(Continuous(), target)
    notes: tuple[str, ...] = ()
    if not np.isnan(data.se).all():
        se, notes = vet_errors(u[:, None], gap[:, None], rows.weight, data.se[order] / scale)
        rows, noise_sd = _weigh_by_stated_errors(rows, se[:, 0])
    wild = _find_outlier(rows) if task.response.kind == "continuous" else None
    # One wild value must not choose the family. If the others call for a link, it is one of them.
    kept = slice(None) if wild is None else np.arange(len(y)) != wild
    if noise_sd is None:
        y = y.clip(target - _TALLEST * scale, target + _TALLEST * scale)[kept]
        others = rows.take(kept)
        family = choose_family(
            task.response, target, y, others.weight, scatter[kept], lambda: _contrasts(others)
        )
    if family.nominal and not task.takes_size and len(data) <= _FEW_ROWS:
        at_root = np.argsort(np.abs(data.y[:, 0] - target), kind="stable")[:3]
        factor = float(dispersion(task, data)[at_root].mean())
        family = family._replace(dispersion=family.dispersion * factor)
    outlier = None
    if family.linked and (wild is None or _admits(family, gap[wild] * scale)):
        share, scale = min(scale / family.unit, _TALLEST), family.unit
        gap = np.clip(data.y[order, 0] - target, -_TALLEST * scale, _TALLEST * scale) / scale
        rows = rows._replace(y=gap, squares=squares * share**2)
        if family.response.kind == "binary":  # the spread of 0s and 1s follows from their mean
            rows = rows._replace(squares=0 * squares, dof=0 * squares)
    else:
        family = ResponseFamily(Continuous(), target)
        if wild is not None:
            outlier, rows = float(rows.u[wild]), rows.take(kept)
    copies = len(data) - len(order)
    return ScalarData(family, _pool(rows), rows, scale, noise_sd, outlier, copies, notes)


def _admits(family: ResponseFamily, gap: float) -> bool:
    """Whether a value this far from the target is within the family's limits."""
    assert not isinstance(family.response, Continuous)
    low, high = family.response.limits
    return low <= family.target + gap / family.unit <= high


def _pool(rows: Groups) -> Groups:
    u, y, weight, squares, dof = rows
    if (u[1:] != u[:-1]).all():
        return rows
    grouping, y, weight, squares, dof = pool_replicates(
        u, y[:, None], weight[:, None], squares[:, None, None], dof
    )
    return Groups(u[grouping.first], y.ravel(), weight.ravel(), squares.ravel(), dof)


def _find_outlier(rows: Groups) -> int | None:
    """The one row, if any, that is as far from its neighbours as a mistyped value would be.

    It is never one near the root, where a rare large value is a part of the mean that is sought,
    nor an outermost one, which may be the foot of a wall.
    """
    y = rows.y
    if len(y) < 4:
        return None
    height = np.abs(y - running_median(y))
    for end, inner in ((0, 1), (-1, -2)):
        height[end] = abs(y[end] - y[inner]) * (rows.u[end] == rows.u[inner])
    row = int(height.argmax())
    spread = range_without(y, row)
    # A repeat at the same x shows that no bend of the curve is to blame.
    is_repeated = np.count_nonzero(rows.u == rows.u[row]) > 1
    if height[row] <= (_GROSS_IF_REPEATED if is_repeated else _GROSS) * spread:
        return None
    if (
        0 < row < len(y) - 1
        and y[row - 1] * y[row + 1] < 0
        and np.ptp(y[[row - 1, row + 1]]) == spread
    ):
        return None  # between the largest values of both signs, as at a pole
    rest = rows.take(np.arange(len(y)) != row)
    beside = rest.y[np.argsort(np.abs(rest.u - rows.u[row]), kind="stable")[:3]].mean()
    noise_sd = 1.5 * upper_median(np.abs(pseudo_residuals(rest)))
    offset = np.abs(rows.u - upper_median(rows.u))
    is_central = len(y) >= _FEWEST_AT_ROOT and offset[row] <= 5 * upper_median(offset)
    at_root = is_central and abs(beside) < 2 * noise_sd
    return None if at_root or spread == 0 else row


def range_without(y: Floats, row: int) -> float:
    """The range of all the other values."""
    ordered = np.sort(y)
    low = ordered[1] if y[row] == ordered[0] else ordered[0]
    high = ordered[-2] if y[row] == ordered[-1] else ordered[-1]
    return float(high - low)


def running_median(y: Floats) -> Floats:
    """Of three neighbours; the two ends keep their values."""
    if len(y) < 3:
        return y
    before, after, median = y[:-2], y[2:], y.copy()
    low, high = np.minimum(before, after), np.maximum(before, after)
    median[1:-1] = np.minimum(np.maximum(y[1:-1], low), high)
    return median


def _weigh_by_stated_errors(rows: Groups, se: Floats) -> tuple[Groups, float | None]:
    """The rows with their new weights, and the σ of a row of weight 1 if that is now known."""
    stated = ~np.isnan(se)
    if not (se > 0).any():
        return rows, 0.0 if stated.all() else None
    unit_sd = typical = float(np.median(se[stated]))
    if (~stated).sum() > 2:
        others = Groups(*(column[~stated] for column in rows))
        scatter = others.squares.sum() + (pseudo_residuals(others) ** 2).sum()
        learned = np.sqrt(scatter / (others.dof.sum() + len(others.u)))
        unit_sd = max(learned, least_unstated_sd(se[stated], others.weight.sum())) or typical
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
    y = groups.y
    if len(y) < 3:
        return np.zeros(len(y))
    left, own, right = _line_coefficients(groups, slice(None, -2), slice(1, -1), slice(2, None))
    inner = left * y[:-2] + own * y[1:-1] + right * y[2:]
    return np.concatenate([inner[:1], inner, inner[-1:]])


def _contrasts(rows: Groups) -> Contrasts:
    """The pseudo-residuals of a few hundred rows at most, for any function of their values."""
    middle = np.arange(1, len(rows.u) - 1, 1 + len(rows.u) // _MOST_CONTRASTS)
    triples = middle - 1, middle, middle + 1
    return Contrasts(np.array(triples).T, np.array(_line_coefficients(rows, *triples)).T)


def _line_coefficients(groups: Groups, before: Any, at: Any, after: Any) -> tuple[Floats, ...]:
    u, variance = groups.u, 1 / groups.weight
    span = u[after] - u[before]
    left = np.divide(u[after] - u[at], span, out=np.full(len(span), 0.5), where=span > 0)
    right = 1 - left
    own = (variance[at] + left**2 * variance[before] + right**2 * variance[after]) ** -0.5
    return -left * own, own, -right * own
