"""Simon's (1998) natural procedure, Definition 4, on an average of the responses; one unknown.

The next point is the root of the estimate h, or a random point if it has none. Where h(x) averages
unbiased values of f over [low(x), high(x)] and is clearly above the target, an increasing f has its
root below high(x). That gives the interval, which is Fieller's where low = high = x.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesroot.core._belief import Belief, GridBelief, no_root, undetermined
from bayesroot.core._method import Proposal, Request, Search, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._crossings import fieller_envelope, grid_around

_GRID = np.linspace(0, 1, 65)
# Normal scores at which h is clearly off the target, and at which there is no root.
_CLEAR, _ABSENT = 2.6, 3.3
_LARGEST_GAP = 0.1  # between the points, as a share of the width, before a root is ruled out


class Average(NamedTuple):
    """h at q points, each field (q,)."""

    mean: Floats
    se: Floats
    dof: Floats
    low: Floats
    high: Floats


class Smoother(RegressorMixin, BaseEstimator):
    """Points x (q, d) are in the user's units."""

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimate at X and, if asked, its standard error, which leaves out any bias."""
        check_is_fitted(self)
        if self.n_features_in_ == 1 and np.asarray(X).ndim < 2:
            X = np.asarray(X).reshape(-1, 1)
        x = validate_data(self, X, dtype=np.float64, reset=False)
        return tuple(self._average(x)[:2]) if return_std else self._mean(x)

    @abstractmethod
    def _mean(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _average(self, x: Floats) -> Average: ...

    @abstractmethod
    def _fitted_to(self, data: Observations, task: Task) -> "Smoother | None":
        """A fitted copy; None if no row can be used."""


class SmootherSearch(Search):
    def __init__(self, method: Smoother, task: Task, size: int | None = None) -> None:
        if task.space.dim > 1 or len(task.target) > 1:
            raise ValueError(
                f"{type(method).__name__} solves one equation in one unknown. For a system, use "
                "ZeroMeanKriging or the default method (method=None)."
            )
        self._method, self._task, self._space, self._size = method, task, task.space, size

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space, rng = self._space, self._task.rng(Stream.PROPOSAL, request.number)
        model = self._method._fitted_to(data, self._task)
        if model is None or (crossing := self._crossing(model)) is None:
            points = space.sample(rng, request.how_many)
        else:
            points = space.from_unit(np.full((request.how_many, 1), crossing[0]))
            # Random rounding, so that both of the root's neighbours on a lattice are seen.
            points = points + np.nan_to_num(space.step) * rng.uniform(-0.5, 0.5, points.shape)
        return [Proposal(point, self._size) for point in points]

    def _residual(self, model: Smoother, u: Floats) -> Floats:
        return model._mean(self._space.from_unit(u[:, None])) - self._task.target[0]

    def _crossing(self, model: Smoother) -> tuple[float, float] | None:
        """The zero in unit coordinates that the signs elsewhere suit best, and its direction."""
        signs = np.where(self._residual(model, _GRID) < 0, -1, 1)
        turns = np.diff(signs) / 2
        if self._task.increasing is not None:
            turns *= (turns > 0) == self._task.increasing
        if len(cells := np.flatnonzero(turns)) == 0:
            return None
        cell = cells[(turns * (signs.sum() - 2 * signs.cumsum()[:-1]))[cells].argmax()]
        ends = _GRID[cell : cell + 2]
        known = dict(zip(ends, self._residual(model, ends), strict=True))
        if np.prod(np.sign([*known.values()])) >= 0:  # one of them is the zero, up to rounding
            return min(known, key=lambda u: abs(known[u])), turns[cell]

        def value(u: float) -> float:
            return known[u] if u in known else self._residual(model, np.array([u]))[0]

        return optimize.brentq(value, *ends, xtol=1e-12, disp=False), turns[cell]

    def _scores(self, model: Smoother, u: Floats) -> tuple[Floats, Average]:
        """How far h is from the target, as normal scores."""
        average = model._average(self._space.from_unit(u[:, None]))
        t = (average.mean - self._task.target[0]) / np.maximum(average.se, 1e-150)
        tail = np.maximum(special.stdtr(np.maximum(average.dof, 1), -np.abs(t)), 1e-300)
        return -np.sign(t) * special.ndtri(tail), average

    def believe(self, data: Observations) -> Belief:
        space, model = self._space, self._method._fitted_to(data, self._task)
        if model is None:
            return undetermined(space, "There are no observations that this model can use yet.")
        if (crossing := self._crossing(model)) is None:
            return self._without_root(model, data)
        grid, center = grid_around(crossing[0])
        scores, average = self._scores(model, grid)
        rising, root = (
            fieller_envelope(crossing[1] * scores, center),
            space.from_unit(grid[[center]]),
        )
        if min(-rising[0], rising[-1]) < _CLEAR:
            note = (
                "The estimate is not clearly below the target on one side and above on the other. "
                "Raise the budget, or use the default method (method=None)."
            )
            return undetermined(space, note, root, model)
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
            residual=(average.mean[[center]] - self._task.target, average.se[[center]])
            if unbiased
            else None,
            surrogate=model,
        )

    def _without_root(self, model: Smoother, data: Observations) -> Belief:
        scores, average = self._scores(model, _GRID)
        residual = np.abs(average.mean - self._task.target[0])
        # An average flattens out at a bound, and could hide a root that the trend leads to.
        hidden = (2 * residual[[0, -1]] < residual[[6, -7]]).any()
        seen = np.clip(self._space.to_unit(data.x)[:, 0], 0, 1)
        covered = np.diff(np.sort([0, *seen, 1])).max() <= _LARGEST_GAP
        if covered and not hidden and max(scores.min(), -scores.max()) > _ABSENT:
            note = "The estimate stays clear of the target. Check the target, or widen the bounds."
            return no_root(self._space, note, model, decisive=True)
        note = "The estimate has no root yet, but f might. Raise the budget, or widen the bounds."
        return undetermined(self._space, note, surrogate=model)
