"""Simon's (1998) nonparametric estimator, §4.3.

g(y) is the mean of the responses within δ of y, or the nearest one if there are none (eq. 4.15).
h(x) is the mean of g over the ball of radius δ about x (eq. 4.16), and so a weighted sum of the
responses. In one dimension g is a step function and h is exact; in more, h is a quadrature.
Shapes: n rows, q points, d coordinates. Points z are in working coordinates.
"""

from functools import cache

import numpy as np
from scipy import spatial, special
from scipy.stats import qmc

from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._belief import Average

_NODES = 128
_FEWEST_FOR_NOISE = 20


class LocalAverage:
    """Responses are truncated to ±`limit`. Without a `space`, x is taken as it is."""

    def __init__(
        self, data: Observations, delta: float, limit: float, space: SearchSpace | None
    ) -> None:
        self.delta, self._space = delta, space
        z = self._working(data.x)
        order = np.argsort(z[:, 0], kind="stable")
        self._z, self._y = z[order], np.clip(data.y[order, 0], -limit, limit)
        self._count, self._se = data.count[order], data.se[order, 0]
        if z.shape[1] == 1:
            self._lay_out_steps()

    def _lay_out_steps(self) -> None:
        """Where g jumps, the rows [first, stop) that each step averages, and its integral."""
        z, delta = self._z[:, 0], self.delta
        self._edges = np.unique(np.concatenate([z - delta, z + delta, (z[1:] + z[:-1]) / 2]))
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        first, stop = np.searchsorted(z, middles - delta), np.searchsorted(z, middles + delta)
        nearest = z[np.searchsorted((z[1:] + z[:-1]) / 2, middles)]
        self._first = np.where(stop > first, first, np.searchsorted(z, nearest))
        self._stop = np.where(stop > first, stop, np.searchsorted(z, nearest, "right"))
        # Beyond the outermost edges g keeps the value at the outermost point.
        self._first = np.concatenate([[0], self._first, [np.searchsorted(z, z[-1])]])
        self._stop = np.concatenate([[np.searchsorted(z, z[0], "right")], self._stop, [len(z)]])
        counts = np.concatenate([[0], self._count.cumsum()])
        self._middle = float(np.median(self._y))  # taken out, so that the sums stay accurate
        sums = np.concatenate([[0], (self._count * (self._y - self._middle)).cumsum()])
        self._totals = counts[self._stop] - counts[self._first]
        self._heights = (sums[self._stop] - sums[self._first]) / self._totals
        self._areas = np.concatenate([[0], (self._heights[1:-1] * np.diff(self._edges)).cumsum()])

    def _working(self, x: Floats) -> Floats:
        return x if self._space is None else self._space.to_working(x)

    def mean(self, x: Floats) -> Floats:
        z = self._working(x)
        if z.shape[1] > 1:
            return np.array([self._weights(point) @ self._y for point in z])
        ends = z + np.array([-self.delta, self.delta])
        step = np.searchsorted(self._edges, ends)
        start = np.maximum(step - 1, 0)
        integral = self._areas[start] + self._heights[step] * (ends - self._edges[start])
        return self._middle + (integral[:, 1] - integral[:, 0]) / (2 * self.delta)

    def _weights(self, z: Floats) -> Floats:
        """Each response's share (n,) in h at one point."""
        n, delta = len(self._y), self.delta
        if len(z) > 1:
            distances = spatial.distance.cdist(z + delta * _ball(len(z)), self._z)
            used = self._count * (distances <= np.maximum(distances.min(axis=1), delta)[:, None])
            return np.asarray((used / used.sum(axis=1, keepdims=True)).mean(axis=0))
        edges = np.clip(np.concatenate([[-np.inf], self._edges, [np.inf]]), z - delta, z + delta)
        shares = np.diff(edges) / (2 * delta * self._totals)
        changes = np.bincount(self._first, shares, n + 1) - np.bincount(self._stop, shares, n + 1)
        weights = self._count * changes.cumsum()[:n]
        return np.where(weights > 1e-12, weights, 0)

    def average(self, x: Floats) -> Average:
        rows, learned = [], np.isnan(self._se)
        for point in self._working(x):
            weights = self._weights(point)
            variance, dof = np.nansum((weights * self._se) ** 2), np.inf
            if weights[learned].any():
                noise, dof = self._noise(point, int(np.count_nonzero(weights)))
                variance += noise * (weights**2 / self._count)[learned].sum()
            rows.append([np.sqrt(variance), dof, *self._z[np.flatnonzero(weights)[[0, -1]], 0]])
        se, dof, low, high = np.array(rows).T
        if self._space is not None:
            low, high = self._space.from_working(np.array([low, high])[..., None])[..., 0]
        return Average(self.mean(x), se, dof, low, high)

    def _noise(self, z: Floats, used: int) -> tuple[float, int]:
        """One replicate's variance about a plane through the rows nearest to z, and its dof."""
        distances = np.linalg.norm(self._z - z, axis=1)
        rows = np.argsort(distances, kind="stable")[: max(used, _FEWEST_FOR_NOISE)]
        scale = np.sqrt(self._count[rows])
        design = np.column_stack([np.ones(len(rows)), (self._z[rows] - z) / self.delta])
        design, y = scale[:, None] * design, scale * self._y[rows]
        coefficients, _, rank, _ = np.linalg.lstsq(design, y, rcond=None)
        dof = len(rows) - int(rank)
        return (np.square(y - design @ coefficients).sum() / dof if dof else np.inf), dof


@cache
def _ball(dim: int) -> Floats:
    """Evenly spread nodes in the unit ball, symmetric about its centre."""
    u = qmc.Halton(dim + 1, scramble=False).random(_NODES // 2 + 2)[2:]
    directions = special.ndtri(u[:, 1:])
    nodes = directions / np.linalg.norm(directions, axis=1, keepdims=True) * u[:, :1] ** (1 / dim)
    return np.concatenate([nodes, -nodes])
