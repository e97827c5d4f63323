"""Observations of one unknown, pooled by x, and their likelihood given any curve's means.

With D the weighted deviance, the log likelihood is −D/2 for rows whose variance is known. For the
others the variance has the prior 1/σ² and is integrated out, which leaves −(n/2)·log D.
Shapes: S curves, G pooled rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous, Count, Linked, Positive, deviance
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._dispersion import dispersion
from bayesroot.roots._pooling import Grouping, pool_replicates, pure_error_dof, row_weights
from bayesroot.roots._stated_errors import least_unstated_sd
from bayesroot.roots._vetting import vet

MOST_ROWS = 1000  # beyond this, neighbours are merged
# Exact values get this share of the range of y as their noise.
SMALLEST_NOISE = 1e-8
_SMALLEST_VARIANCE = 1e-12
# The choices of `Positive.poisson_share`. Zeros need a large one.
_POISSON_SHARES, _SHARES_WITH_ZEROS = (0.1, 0.001, 0.01, 0.3, 0.6, 0.95), (0.6, 0.95)


@dataclass(frozen=True, eq=False)
class PooledRows:
    """In order of x, controls first. Row g has the variance unit²·σ²·V(mean/unit)/weight.

    V is the variance function of `family`, or 1 without one or where an error is `stated`.
    σ² is 1 unless the row is `learned`.
    """

    data: Observations  # as fitted: vetted, with the controls, and not pooled
    dispersion: Floats  # the factor on the binomial or Poisson variance of each row of `data`
    family: Linked | None
    unit: float
    x: Floats  # (G,) in the user's units, as y is
    y: Floats
    weight: Floats
    stated: Bools
    scatter: Floats  # (G,) the sum of squares within each row, over unit²
    dof: Floats  # (G,) and its degrees of freedom
    least_sd: float  # σ is hardly below this

    @cached_property
    def learned(self) -> Bools:
        return ~self.stated & (not isinstance(self.family, Binary | Count))

    @cached_property
    def values(self) -> float:
        """How many values σ is learned from."""
        return float((self.dof + 1)[self.learned].sum())

    @cached_property
    def pure_error(self) -> float:
        """The part of the learned rows' deviance that no curve can remove."""
        within = self.scatter[self.learned].sum()
        if isinstance(self.family, Positive) and self.values:
            data = self.data.select(np.isnan(self.data.se[:, 0]))
            y = data.y[:, 0] / self.unit
            away = Grouping(data.x).center(y, data.count)[1]
            within = data.count @ deviance(self.family, y, y - away) + self.within_trials().sum()
        return float(within + self.values * self.least_sd**2)

    def within_trials(self) -> Floats:
        """Pearson's statistic of the replicates in each row of `data`, for a positive response."""
        assert self.family is not None
        variance = np.maximum(
            self.family.variance(self.data.y[:, 0] / self.unit), _SMALLEST_VARIANCE
        )
        return self.data.scatter[:, 0, 0] / self.unit / self.unit / variance

    def clip(self, mean: Floats) -> Floats:
        """To the values that the response's mean can take."""
        return mean if self.family is None else np.clip(mean, *self.family.limits)

    def variance(self, mean: Floats) -> Floats:
        if self.family is None:
            return np.ones(mean.shape)
        variance = np.maximum(self.family.variance(mean / self.unit), _SMALLEST_VARIANCE)
        return np.where(self.stated, 1.0, variance) if self.stated.any() else variance

    def deviances(self, mean: Floats) -> tuple[Floats, Floats]:
        """The totals (S,) of the rows with a known variance, and of the others."""
        each = ((self.y - mean) / self.unit) ** 2
        if self.family is not None:
            linked = deviance(self.family, self.y / self.unit, mean / self.unit)
            each = np.where(self.stated, each, linked)
        weight = self.weight * self.learned
        return each @ (self.weight - weight), each @ weight + self.pure_error

    def log_likelihood(self, mean: Floats) -> Floats:
        """(S,), up to a constant; −inf for a curve that is not finite at every row."""
        known, learned = self.deviances(mean)
        total = known + (self.values * np.log(learned) if self.values else 0)
        return np.where(np.isfinite(total), -total / 2, -np.inf)

    def noise(self, mean: Floats) -> Floats:
        """σ² (S,) at its likeliest for each curve; 1 if it is not learned."""
        return self.deviances(mean)[1] / self.values if self.values else np.ones(mean.shape[:-1])

    def precision(self, mean: Floats) -> Floats:
        """Of each y/unit (S, G)."""
        scale = np.where(self.learned, self.noise(mean)[..., None], 1.0)
        return self.weight / (scale * self.variance(mean))

    def replicate_variance(self, mean: Floats, noise: float) -> Floats:
        """Of one new value over unit, at means of any shape, when σ² is `noise`."""
        if not self.values and self.stated.any():
            errors = self.data.se[:, 0] / self.unit
            return np.full(mean.shape, np.median(errors**2 * self.data.count))
        shape = (
            np.ones(mean.shape) if self.family is None else self.family.variance(mean / self.unit)
        )
        return shape * noise * float(np.mean(self.dispersion))

    def with_likeliest_variance(self, mean: Floats) -> "PooledRows":
        """For a positive response: with the variance function that best suits these means (G,)."""

        def misfit(rows: PooledRows) -> float:
            variance = rows.variance(mean)[self.learned]
            squares = self.weight * ((self.y - mean) / self.unit) ** 2 + self.scatter
            pearson = (squares[self.learned] / variance).sum() + self.least_sd**2
            return self.values * np.log(pearson) + (self.dof + 1)[self.learned] @ np.log(variance)

        return min((replace(self, family=each) for each in _positives(self.data)), key=misfit)


def _positives(data: Observations) -> list[Positive]:
    return [Positive(each) for each in (_POISSON_SHARES if data.y.all() else _SHARES_WITH_ZEROS)]


def pool_rows(task: Task, data: Observations, with_controls: bool = True) -> PooledRows:
    """From at least one observation."""
    data, factor = _vetted(task, data.with_controls() if with_controls else data)
    response, y, se = task.response, data.y[:, 0], data.se[:, 0]
    family: Linked | None = None
    unit = float(np.ptp(y) or np.abs(y).max()) or 1.0
    if not isinstance(response, Continuous):
        family, unit = Binary() if isinstance(response, Binary) else response, 1.0
    elif response.positive:
        family, unit = _positives(data)[0], float(y.mean()) or 1.0
    stated = ~np.isnan(se)
    weight = row_weights(se / unit, data.count / factor, SMALLEST_NOISE)
    grouping, mean, total, scatter, dof = pool_replicates(
        np.column_stack([data.x[:, 0], stated]),
        data.y / unit,
        weight[:, None],
        data.scatter / unit / unit,
        pure_error_dof(data),
    )
    least = least_unstated_sd(se[stated] / unit, data.count[~stated].sum())
    x, first = data.x[grouping.first, 0], stated[grouping.first]
    pooled = mean[:, 0] * unit, total[:, 0], first, scatter[:, 0, 0], dof
    rows = PooledRows(data, factor, family, unit, x, *pooled, max(least, SMALLEST_NOISE))
    return rows if len(x) <= MOST_ROWS else _merged(task, rows)


def _vetted(task: Task, data: Observations) -> tuple[Observations, Floats]:
    """The rows to fit, and their dispersion. Both are judged along x, where controls come first."""
    space, is_control = task.space, task.space.log & (data.x == 0)
    stand_in = min(data.x[~is_control].min(initial=np.inf), space.low[0])
    stand_in *= np.exp(-space.working_width[0] / 4)
    placed = vet(task, replace(data, x=np.where(is_control, stand_in, data.x)))[0]
    x = np.where(space.log & (placed.x == stand_in), 0.0, placed.x)
    return replace(placed, x=x), dispersion(task, placed)


def _merged(task: Task, rows: PooledRows) -> PooledRows:
    """Half of the cuts are even in rank and half in x, so that no bin is wide."""
    is_control = task.space.log[0] & (rows.x == 0)
    place = task.space.to_working(np.where(is_control, rows.x[~is_control][0], rows.x)[:, None])[
        :, 0
    ]
    by_place = ((place - place[0]) / np.ptp(place) * (MOST_ROWS // 2)).astype(int)
    by_rank = np.arange(len(place)) * (MOST_ROWS // 2) // len(place)
    bins = Grouping(np.column_stack([~is_control, by_place + by_rank, rows.stated]))
    x, y = (bins.center(each, rows.weight)[0] for each in (rows.x, rows.y))
    weight, scatter, dof = map(bins.total, (rows.weight, rows.scatter, rows.dof))
    stated = rows.stated[bins.first]
    return replace(rows, x=x, y=y, weight=weight, stated=stated, scatter=scatter, dof=dof)
