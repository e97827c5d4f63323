"""A Bayesian straight line on the link scale, with points placed to learn its root θ.

A trial at x, with outcome y, lowers the variance of θ by cov(θ, y)²/var(y) on average. That is
exact for one 0/1 outcome, and otherwise the gain of the best linear update. The next point is the
candidate with the largest gain, once pending trials are allowed for in the same way.

Shapes: c candidates, N cells of the posterior's grid. x is in unit coordinates.
"""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Proposal, Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats

from .._model import LineEstimator, LineSearch
from .._readings import read
from ._curves import MOST_BINS, GridCurve, LeastSquaresCurve, discrete_prior
from ._grid import LineGrid, line_grid

_EVEN = np.linspace(0, 1, 11)
_MARGIN = 0.1  # how far beyond a bound it still matters where the root is
_GROWTH = 4  # the grid is laid afresh after each quarter of growth in the data
_LARGEST_RATIO = 20.0  # of a mean count to the target, lest a wild cell set the variance


class LinearModel(LineEstimator):
    """A straight line on the link scale, for when you trust the link.

    Each point goes where it is expected to shrink the variance of the root most, which for an
    extreme quantile is often far from the root. The answer is only as good as the link; where that
    is in doubt, use `MultiscaleModel`. It serves one unknown, and every kind of response.

    For a continuous response the priors are flat: the line is that of least squares, and the
    interval is Fieller's. For a binary or count response the priors are weak and follow from the
    bounds, so the answer is defined before 0s and 1s overlap.

    Attributes
    ----------
    root_, slope_ : float
        The slope is on the link scale, and in log x with ``scale="log"``.
    noise_sd_ : float or None
        Of one replicate of a continuous response, where it was learned.

    Examples
    --------
    >>> import bayesroot as br
    >>> def fires(height, rng):
    ...     return height > rng.normal(10, 1)
    >>> probit, model = br.Binary("probit"), br.LinearModel()
    >>> result = br.find_root(fires, (0, 25), target=0.99, response=probit, method=model, seed=0)
    >>> low, high = result.interval()
    >>> 11 < low < 12.33 < high < 15
    True
    """

    def _search(self, task: Task) -> LineSearch:
        return _LinearSearch(self, task)


class _Outlook(NamedTuple):
    """What trials at the candidates would say. The last candidates are the pending trials."""

    x: Floats  # (c,)
    factor: Floats  # (c, N): its outer product is the covariance of the mean responses
    root: Floats  # (k, N): the same for the root, or for k values that stand for it
    noise: Floats  # (c,) the variance of one replicate


class _LinearSearch(LineSearch):
    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        self._laid_at = self._absorbed = 0

    def fit_curve(self, data: Observations) -> LeastSquaresCurve | GridCurve:
        readings = read(self.task, data)
        return (LeastSquaresCurve if readings.continuous else GridCurve)(self.task, readings)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space = self.task.space
        pending = space.to_unit(request.pending_x)[:, 0]
        if len(data) < 2 or np.ptp(data.x) == 0:
            points = self.spread_out(data, request)
        else:
            look = (
                self._line_outlook
                if self.task.response.kind == "continuous"
                else self._grid_outlook
            )
            points = _most_telling(look(data, pending), len(pending), request)
        return [Proposal(x) for x in space.from_unit(points[:, None])]

    def _admissible(self, x: Floats) -> Floats:
        space = self.task.space
        points = space.snap(space.from_unit(np.clip(x, 0, 1)[:, None]))
        return np.unique(space.to_unit(points))

    def _line_outlook(self, data: Observations, pending: Floats) -> _Outlook:
        line = self.curve(data)
        assert isinstance(line, LeastSquaresCurve)
        # To first order, the root's error is the line's at the root, wherever that may be.
        root = float(np.clip(np.nan_to_num(line.root, nan=0.5), -1, 2))
        doubt = min(line.predict(np.array([root]))[1][0] / (abs(line.slope) or 1e-100), 1.0)
        x = np.append(self._admissible(np.append(np.linspace(0, 1, 41), root)), pending)
        points = np.append(x, [root - doubt, root + doubt])
        factor = np.column_stack(
            [np.full(len(points), line.level_sd), line.slope_sd * (points - line.center)]
        )
        return _Outlook(
            x, factor[:-2], factor[-2:], np.full(len(x), line.level_sd**2 * data.count.sum())
        )

    def _grid_outlook(self, data: Observations, pending: Floats) -> _Outlook:
        response = self.task.response
        assert not isinstance(response, Continuous)
        weights = self._update(data).weights().ravel()
        means = (
            np.vstack([self._means, self._mean_responses(pending)]) if len(pending) else self._means
        )
        root = np.clip(self._grid.root.ravel(), -_MARGIN, 1 + _MARGIN)
        factor = (means - (means @ weights)[:, None]) * np.sqrt(weights)
        return _Outlook(
            np.append(self._candidates, pending),
            factor,
            ((root - root @ weights) * np.sqrt(weights))[None],
            response.variance(means) @ weights,
        )

    def _update(self, data: Observations) -> LineGrid:
        """The grid of the last checkpoint, with the later rows added one at a time."""
        task, checkpoint = self.task, max(self._laid_at, 2)
        assert not isinstance(task.response, Continuous)
        while (following := checkpoint + max(checkpoint // _GROWTH, 1)) <= len(data):
            checkpoint = following
        if checkpoint != self._laid_at:
            self._lay_grid(data.select(slice(checkpoint)))
        grid = self._grid
        for row in range(self._absorbed, len(data)):
            eta = self._eta(task.space.to_unit(data.x[row]))[0].reshape(grid.root.shape)
            grid.log_mass[:] += data.count[row] * task.response.log_likelihood(eta, data.y[row, 0])
        self._absorbed = len(data)
        return grid

    def _lay_grid(self, data: Observations) -> None:
        readings = read(self.task, data).binned(MOST_BINS)
        self._grid = grid = line_grid(discrete_prior(self.task), readings, 20, 20)
        self._laid_at = self._absorbed = len(data)
        # Candidates are where likely lines cross the middle of the link, the target, or between.
        cells = np.searchsorted(np.cumsum(grid.weights()), (np.arange(40) + 0.5) / 40)
        root, slope = grid.root.ravel()[cells], grid.slope[cells // grid.root.shape[1], 0]
        levels = np.linspace(-2.5, 2.5, 6) - readings.offset * (readings.response.kind == "binary")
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


def _most_telling(outlook: _Outlook, pending: int, request: Request) -> Floats:
    """Choose greedily, conditioning on each pending or chosen trial as if it had been seen."""
    x, factor, root, noise = outlook
    count = len(x) - pending
    with_root, variance = root @ factor.T, (factor**2).sum(axis=1)
    noise = noise / request.size + 1e-12 * variance.max() + 1e-300
    chosen: list[int] = []
    explained = np.empty((0, len(x)))
    for step in range(pending + request.how_many):
        if step < pending:
            index = count + step
        else:
            gain = ((with_root**2).sum(axis=0) / (variance + noise))[:count]
            # The first of near ties, so that rounding does not decide.
            chosen.append(index := int((gain >= gain.max() * (1 - 1e-6)).argmax()))
        sd = np.sqrt(variance[index] + noise[index])
        shared = (factor @ factor[index] - explained[:, index] @ explained) / sd
        with_root = with_root - with_root[:, index, None] / sd * shared
        variance = np.maximum(variance - shared**2, 0)
        explained = np.vstack([explained, shared])
    return x[chosen]
