"""Any regressor, with the sd of its curve from a bootstrap, and the root that the two imply.

The points stay where they are, and new values are drawn about the fitted curve. Their variance is
the stated or binomial one, or else that of the cross-validated residuals nearby, since a flexible
regressor's own residuals are too small. Positions u are in unit coordinates.
Shapes: n rows, B refits, g points of the grid.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Task
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._crossings import best_crossing, grid_around, refine_crossing
from bayesroot.roots._pooling import row_weights

from ._belief import misfit_note
from ._misfit import LackOfFit, Misfit, lack_of_fit
from ._rows import SMALLEST_NOISE, PooledRows

# Refits for an answer, and within a run.
REFITS, FEW_REFITS = 100, 30
_FOLDS, _NEIGHBOURS = 10, 11
_SMALLEST_GROUP = 5  # of binary trials, for their proportion to give its own variance
_GRID = np.linspace(0, 1, 129)
_LARGEST_GAP = 0.3  # between the points, as a share of the bounds, before a root is ruled out
_BIAS = "The bootstrap cannot see the regressor's bias; result.check() looks for it."
_UNWEIGHTED = "The regressor takes no sample_weight, so all trials counted alike, however precise."


class Regression:
    """The regressor fitted to the rows. Its feature is x, or log x on a log scale."""

    def __init__(
        self, estimator: Any, task: Task, rows: PooledRows, rng: np.random.Generator
    ) -> None:
        self.estimator, self.space, self.rows = estimator, task.space, rows
        data = rows.data
        self.u, self.y = task.space.to_unit(data.x)[:, 0], data.y[:, 0]
        se = data.se[:, 0] / rows.unit
        typical = 1.0 if np.isnan(se).all() else float(np.nanmedian(se * np.sqrt(data.count)))
        weight = row_weights(se, data.count / rows.dispersion, SMALLEST_NOISE, typical or 1.0)
        self.weight = weight / weight.mean()
        self._weight_name = _weight_name(estimator) if np.ptp(self.weight) > 1e-9 else None
        self.ignores_weights = np.ptp(self.weight) > 1e-9 and self._weight_name is None
        self.model = self.refit(self.y, rng)

    def refit(self, y: Floats, rng: np.random.Generator, rows: Any = slice(None)) -> Any:
        model = clone(self.estimator)
        # Seeded from the study, so that a run repeats and numpy's global state is left alone.
        unseeded = [
            name
            for name, value in model.get_params().items()
            if value is None and name.rpartition("__")[2] == "random_state"
        ]
        model.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
        options = {self._weight_name: self.weight[rows]} if self._weight_name else {}
        model.fit(self._features(self.u[rows]), y[rows], **options)
        return model

    def mean(self, u: Floats, model: Any = None) -> Floats:
        predicted = (self.model if model is None else model).predict(self._features(u))
        return self.rows.clip(np.asarray(predicted, dtype=float).reshape(len(u)))

    def _features(self, u: Floats) -> Floats:
        return self.space.working_low + u[:, None] * self.space.working_width

    @property
    def misfit(self) -> Misfit | None:
        return self.lack_of_fit.misfit

    @cached_property
    def lack_of_fit(self) -> LackOfFit:
        u = self.space.to_unit(self.rows.x[:, None])[:, 0]
        return lack_of_fit(self.rows, self.mean(u))


def _weight_name(estimator: Any) -> str | None:
    """The keyword by which its `fit` takes weights."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (name := _weight_name(last)) and f"{step}__{name}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


class Bootstrap:
    """`deviations` (B, g) are the refitted curves less their mean, on `grid`."""

    def __init__(self, fit: Regression, refits: int, rng: np.random.Generator) -> None:
        self.sd_of_rows, noise_dof = _noise(fit, rng)
        self.dof = 1 / (1 / noise_dof + 1 / (refits - 1))
        self.grid = np.union1d(_GRID, np.quantile(fit.u, _GRID, method="nearest"))
        center, sd = fit.mean(fit.u), self.sd_of_rows
        is_positive = fit.rows.family is not None and not isinstance(fit.rows.family, Binary)
        if is_positive or get_tags(fit.estimator).target_tags.positive_only:
            center = np.maximum(center, sd / 2)  # gamma noise, so that a log link still applies
            values = center * rng.gamma((center / sd) ** 2, (sd / center) ** 2, (refits, len(sd)))
        else:
            values = rng.normal(center, sd, (refits, len(sd)))
        curves = np.array([fit.mean(self.grid, fit.refit(y, rng)) for y in values])
        self.deviations = curves - curves.mean(axis=0)
        self._sd = (self.deviations / fit.rows.unit).std(axis=0, ddof=1) * fit.rows.unit

    def sd(self, u: Floats) -> Floats:
        """NaN beyond the bounds and the data, where the refits were not evaluated."""
        inside = (u > self.grid[0] - 1e-9) & (u < self.grid[-1] + 1e-9)
        return np.where(inside, np.interp(u, self.grid, self._sd), np.nan)

    def deviations_at(self, u: Floats) -> Floats:
        return np.array([np.interp(u, self.grid, each) for each in self.deviations])


def _noise(fit: Regression, rng: np.random.Generator) -> tuple[Floats, float]:
    """Each row's sd (n,), and the degrees of freedom behind it."""
    rows, data, count = fit.rows, fit.rows.data, len(fit.y)
    stated = np.maximum(data.se[:, 0], SMALLEST_NOISE * rows.unit)
    if not np.isnan(data.se).any():
        return stated, np.inf
    if isinstance(rows.family, Binary) and data.count.min() >= _SMALLEST_GROUP:
        rate = (fit.y * data.count + 0.5) / (data.count + 1)
        return np.sqrt(rows.family.variance(rate) * rows.dispersion / data.count), np.inf
    order, residual = np.argsort(fit.u, kind="stable"), np.empty(count)
    for fold in range(min(_FOLDS, count)):
        held = order[fold::_FOLDS]
        model = fit.refit(fit.y, rng, np.delete(np.arange(count), held))
        residual[held] = fit.y[held] - fit.mean(fit.u[held], model)
    squares = ((residual / rows.unit) ** 2 * fit.weight)[order]
    squares[np.isnan(squares)] = np.nanmean(squares)  # some regressors do not extrapolate
    window = min(max(_NEIGHBOURS, count // 8), count)
    variance = np.empty(count)
    variance[order] = np.maximum(ndimage.uniform_filter1d(squares, window), 0)
    sd = rows.unit * np.maximum(np.sqrt(variance / fit.weight), rows.least_sd)
    return np.where(np.isnan(stated), sd, stated), max(min(count - 2, 2 * window), 1)


def bootstrap_belief(task: Task, fit: Regression, bootstrap: Bootstrap, surrogate: Any) -> Belief:
    """The interval holds every x, near the root, at which the sign of f − target is in doubt."""
    space = task.space

    def sd(u: Floats) -> Floats:
        """With the bias that the rows near each point show, if they show any."""
        x = space.from_unit(u[:, None])[:, 0]
        bias = np.interp(x, fit.rows.x, fit.misfit.local_size) if fit.misfit else 0.0
        return np.hypot(bootstrap.sd(u), bias + 1e-12 * fit.rows.unit)

    def gap(u: Floats) -> Floats:
        return fit.mean(u) - task.target[0]

    def scores(u: Floats) -> tuple[Floats, Floats]:
        """Normal scores of the gap, and the points at which the regressor gives one."""
        t = gap(u) / sd(u)
        tail = np.maximum(special.stdtr(bootstrap.dof, -np.abs(t)), 1e-300)
        return (-np.sign(t) * special.ndtri(tail))[~np.isnan(t)], u[~np.isnan(t)]

    score, u = scores(np.union1d(_GRID, np.clip(bootstrap.grid, 0, 1)))
    # Clear signs count alike, so that a search stays with the root that its points are around.
    crossing = best_crossing(
        np.clip(score, -verdicts.CLEAR_SCORE, verdicts.CLEAR_SCORE),
        np.ones(len(u)),
        task.increasing,
    )
    if crossing is None:
        return _without_root(task, fit, score, surrogate)
    ends = u[crossing.index - 1 : crossing.index + 1]
    center = refine_crossing(lambda each: gap(np.array([each]))[0], ends, gap(ends))
    root = space.from_unit(np.array([center]))
    if verdicts.contradicts(task, crossing.direction):
        return verdicts.against_direction(task, root, surrogate)

    score, u = scores(np.union1d(grid_around(center)[0], u))
    score = score * crossing.direction
    left, right = _outward(-score[u < center][::-1]), _outward(score[u > center])
    below, above = u[u < center][::-1][: len(left)], u[u > center][: len(right)]
    if is_stepwise(fit, center):  # a step may lie anywhere between the points on either side of it
        seen = np.concatenate([[0], np.unique(np.clip(fit.u, 0, 1)), [1]])
        below = seen[np.searchsorted(seen, below, "right") - 1]
        above = seen[np.searchsorted(seen, above)]
    is_open = [
        each.max(initial=0) < special.ndtri(1 - verdicts.NEGLIGIBLE_PROBABILITY)
        for each in (left, right)
    ]
    if all(is_open):
        return verdicts.cannot_place(task, verdicts.ONE_SIDE_ONLY, root, surrogate)
    notes = [
        verdicts.may_lie_beyond(space, 1 if is_open[1] else -1) * (any(is_open) and task.bounded),
        misfit_note(fit.misfit) or _BIAS,
        _UNWEIGHTED * bool(fit.ignores_weights),
        verdicts.OVERDISPERSED * bool((fit.rows.dispersion > 1).any()),
    ]
    grid = np.concatenate(
        [
            [0 if is_open[0] else below[-1]],
            below[::-1],
            [center],
            above,
            [1 if is_open[1] else above[-1]],
        ]
    )
    cdf = special.ndtr(np.concatenate([-left[::-1], [0], right]))
    return GridBelief(
        root=root,
        grid=space.from_unit(grid[:, None])[:, 0],
        cdf=np.pad(cdf, 1, mode="edge"),
        note=verdicts.sentences(*notes),
        surrogate=surrogate,
        residual=(gap(np.array([center])), sd(np.array([center]))),
    )


def is_stepwise(fit: Regression, center: float) -> bool:
    """Whether the curve jumps at its root, as those of trees and of nearest neighbours do."""
    values = fit.mean(center + np.array([-1e-5, -1e-6, 1e-6, 1e-5]))
    return bool(abs(values[2] - values[1]) > abs(values[3] - values[0]) / 2)


def _outward(score: Floats) -> Floats:
    """Scores that lead away from a root, made to rise: each is the least from there on.

    A flexible curve wavers, so one clear value does not end the doubt. A decisive one does, or else
    the clearest, since dips beyond that belong to another root.
    """
    last = np.minimum(score, verdicts.DECISIVE_SCORE).argmax() if len(score) else 0
    return np.maximum(np.minimum.accumulate(score[: last + 1][::-1])[::-1], 0)


def _without_root(task: Task, fit: Regression, score: Floats, surrogate: Any) -> Belief:
    covered = np.diff(np.sort([0, *np.clip(fit.u, 0, 1), 1]))
    # A regressor says nothing reliable beyond its data, so they must reach both bounds.
    is_seen = covered.max() <= _LARGEST_GAP and covered[[0, -1]].max() < 0.01
    least = max(score.min(), -score.max()) if len(score) else 0.0
    if not is_seen or fit.misfit or least < verdicts.NO_ROOT_SCORE:
        return verdicts.cannot_place(task, verdicts.NO_CROSSING_YET, surrogate=surrogate)
    sign = np.sign(score[0])
    return verdicts.stays_off_target(
        task,
        surrogate,
        decisive=least > verdicts.DECISIVE_SCORE and len(fit.y) >= 20,
        sign=sign,
        side=verdicts.side_by_direction(task, sign),
        seen_across=verdicts.seen_across(task, fit.rows.data, sign),
    )
