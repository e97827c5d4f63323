"""Where `LinearModel` puts its points, so as to learn the root θ.

Shapes: c candidates, N cells of the posterior's grid. x is in unit coordinates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._method import Proposal, Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats
from bayesroot.roots._placing import Outlook, fill_gaps, most_informative
from bayesroot.roots._schedule import RefitSchedule

from .._data import line_data
from .._grid import MOST_BINS, LineGrid, discrete_prior, line_grid
from .._rooted_line import Curve
from .._search import LineSearch
from ._curves import GridCurve, LeastSquaresCurve

_EVEN = np.linspace(0, 1, 11)
_MARGIN = 0.1  # how far beyond a bound it still matters where the root is
_GROWTH = 4  # the grid is laid afresh after each quarter of growth in the data
_LARGEST_RATIO = 20.0  # of a mean count to the target, or one extreme cell would set the variance


class LinearSearch(LineSearch):
    def __init__(self, task: Task, as_surrogate: Callable[[Curve], Any]) -> None:
        super().__init__(task, as_surrogate)
        self._schedule = RefitSchedule(lambda n: n // _GROWTH, 2, by_replicates=False)
        self._absorbed = 0

    def fit_curve(self, data: Observations) -> LeastSquaresCurve | GridCurve:
        pooled = line_data(self.task, data)
        return (LeastSquaresCurve if pooled.continuous else GridCurve)(self.task, pooled)

    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        space = self.task.space
        pending = space.to_unit(request.pending_x)[:, 0]
        if len(data) < 2 or np.ptp(data.x) == 0:
            points = fill_gaps(self.task, data, request)
        else:
            look = (
                self._line_outlook
                if self.task.response.kind == "continuous"
                else self._grid_outlook
            )
            points = most_informative(look(data, pending), len(pending), request)
        return [Proposal(x) for x in space.from_unit(points[:, None])]

    def _admissible(self, x: Floats) -> Floats:
        space = self.task.space
        points = space.snap(space.from_unit(np.clip(x, 0, 1)[:, None]))
        return np.unique(space.to_unit(points))

    def _line_outlook(self, data: Observations, pending: Floats) -> Outlook:
        line = self.curve(data)
        assert isinstance(line, LeastSquaresCurve)
        # To first order, the root's error is the line's at the root, wherever that may be.
        root = float(np.clip(np.nan_to_num(line.root, nan=0.5), -1, 2))
        root_sd = min(line.predict(np.array([root]))[1][0] / (abs(line.slope) or 1e-100), 1.0)
        x = np.append(self._admissible(np.append(np.linspace(0, 1, 41), root)), pending)
        points = np.append(x, [root - root_sd, root + root_sd])
        factor = np.column_stack(
            [np.full(len(points), line.level_sd), line.slope_sd * (points - line.center)]
        )
        return Outlook(
            x,
            factor[:-2],
            factor[-2:],
            np.full(len(x), line.level_sd**2 * self.vetted(data).count.sum()),
        )

    def _grid_outlook(self, data: Observations, pending: Floats) -> Outlook:
        response = self.task.response
        assert not isinstance(response, Continuous)
        weights = self._update(data).weights().ravel()
        means = (
            np.vstack([self._means, self._mean_responses(pending)]) if len(pending) else self._means
        )
        root = np.clip(self._grid.root.ravel(), -_MARGIN, 1 + _MARGIN)
        factor = (means - (means @ weights)[:, None]) * np.sqrt(weights)
        return Outlook(
            np.append(self._candidates, pending),
            factor,
            ((root - root @ weights) * np.sqrt(weights))[None],
            response.variance(means) @ weights * self._dispersion,
        )

    def _update(self, data: Observations) -> LineGrid:
        """The grid of the last refit, with the later rows added one at a time."""
        task = self.task
        assert not isinstance(task.response, Continuous)
        if self._schedule.advance(data):
            self._lay_grid(data.select(slice(self._schedule.last)))
        grid = self._grid
        for row in range(self._absorbed, len(data)):
            eta = self._eta(task.space.to_unit(data.x[row]))[0].reshape(grid.root.shape)
            worth = data.count[row] / self._dispersion
            grid.log_mass[:] += worth * task.response.log_likelihood(eta, data.y[row, 0])
        self._absorbed = len(data)
        return grid

    def _lay_grid(self, data: Observations) -> None:
        pooled = line_data(self.task, data).binned(MOST_BINS)
        self._grid = grid = line_grid(discrete_prior(self.task), pooled, 20, 20)
        self._absorbed, self._dispersion = len(data), pooled.dispersion
        # Candidates are where likely lines cross the middle of the link, the target, or between.
        cells = np.searchsorted(np.cumsum(grid.weights()), (np.arange(40) + 0.5) / 40)
        root, slope = grid.root.ravel()[cells], grid.slope[cells // grid.root.shape[1], 0]
        levels = np.linspace(-2.5, 2.5, 6) - pooled.offset * (pooled.response.kind == "binary")
        crossings = root + np.append(levels, 0)[:, None] / slope
        places = np.quantile(np.clip(crossings, 0, 1), np.linspace(0.02, 0.98, 30))
        self._candidates = self._admissible(np.append(places, _EVEN))
        self._means = self._mean_responses(self._candidates)

    def _eta(self, x: Floats) -> Floats:
        offset, grid = self.task.response.to_link(self.task.target), self._grid
        return (offset + grid.slope * (x[:, None, None] - grid.root)).reshape(len(x), -1)

    def _mean_responses(self, x: Floats) -> Floats:
        means = self.task.response.from_link(self._eta(x))
        if self.task.response.kind == "binary":
            return means
        return np.minimum(means, _LARGEST_RATIO * max(self.task.target[0], 1))
