"""Joseph's and Wu's designs: fit the model, and put the next point at its root (eq. 7)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._limits import too_many_points
from bayesroot.core._method import Proposal, Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._placing import fill_gaps, van_der_corput
from bayesroot.roots._sides import Trust

from .._rooted_line import Curve
from .._search import LineSearch
from ._curve import ErrorCurve
from ._priors import Settings

MOST_POINTS = 300


class ErrorSearch(LineSearch):
    """The design of an error model, Wu's included."""

    def __init__(
        self, task: Task, as_surrogate: Callable[[Curve], Any], settings: Settings, name: str
    ) -> None:
        super().__init__(task, as_surrogate)
        self.settings, self._name = settings, name
        self.trust = Trust(
            settings.noise_sd, shape=True, unseen_side=settings.has_informative_prior
        )
        self.most_points = np.inf if settings.is_line else MOST_POINTS
        if task.budget is not None and not task.takes_size:
            lattice = np.nan_to_num(
                (task.space.high - task.space.low) / task.space.step, nan=np.inf
            )
            self._check_size(min(task.budget, lattice[0] + 1))

    def _check_size(self, points: float) -> None:
        if points > self.most_points:
            raise ValueError(too_many_points(self._name, MOST_POINTS, points))

    def fit_curve(self, data: Observations) -> ErrorCurve:
        if len(data) > self.most_points:
            self._check_size(len(np.unique(data.x)))
        return ErrorCurve(self.settings, self.task, data)

    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        space, prior = self.task.space, self.settings.root
        if self._is_opening(data):
            reach = max(2 * prior.sd, 0.01) * np.array([-1, 1])
            low, high = np.clip(np.clip(prior.mean, 0, 1) + reach, 0, 1)
            points = fill_gaps(self.task, data, request, low, high, self.settings.start)
        else:
            points = self._around_root(data, request)
        x = space.from_unit(np.clip(points, 0, 1)[:, None])
        return [Proposal(point) for point in self._within_limit(x, data, request)]

    def _is_opening(self, data: Observations) -> bool:
        """Whether it is too soon for the model's root to mean anything."""
        if len(data) == 0 or self.settings.knows_slope:
            return len(data) == 0
        if self.task.response.kind == "binary":
            needed = 7
        else:
            needed = 2 if self.settings.is_line and self.task.response.kind == "continuous" else 3
        return data.count.sum() < needed or np.ptp(data.x) == 0 or np.ptp(data.y) == 0

    def _around_root(self, data: Observations, request: Request) -> Floats:
        """The root; while other trials are pending, quantiles of its posterior instead."""
        curve = self.curve(data)
        places = len(request.pending_x) + np.arange(request.how_many)
        if places[-1] == 0:
            return np.array([curve.root])
        grid, cdf, _ = curve.marginal()
        levels = [van_der_corput(int(place) + 1) for place in places]
        ends = np.interp([0, 1], grid, cdf, left=0.0, right=1.0)
        quantiles = np.interp(ends[0] + np.diff(ends) * levels, cdf, grid)
        return np.where(places == 0, curve.root, quantiles)

    def _within_limit(self, x: Floats, data: Observations, request: Request) -> Floats:
        """A run that reaches the limit on distinct points goes on by repeating the nearest."""
        if len(data) + len(request.pending_x) + len(x) <= self.most_points:
            return x
        used = np.unique(np.vstack([data.x, request.pending_x]))
        room = max(MOST_POINTS - len(used), 0)
        used = np.append(used, x[:room])
        x[room:, 0] = used[np.abs(x[room:] - used).argmin(axis=1)]
        return x
